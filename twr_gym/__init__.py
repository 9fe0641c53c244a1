"""An OFDMA two-way relay network as a Gymnasium environment. Importing registers the env ids."""

from twr_gym.loading import load_problems
from twr_gym.moved import forward_modules as _forward_modules
from twr_gym.problem import Allocation, Problem
from twr_gym.registration import register_envs as _register_envs
from twr_gym.scenario import ChannelGenerator, Scenario

__all__ = ["Allocation", "ChannelGenerator", "Problem", "Scenario", "load_problems"]

_register_envs()
_forward_modules(
    {
        "twr_gym.actions": "twr_gym.engine.actions",
        "twr_gym.fairness": "twr_gym.tasks.fairness",
        "twr_gym.layout": "twr_gym.engine.layout",
        "twr_gym.observations": "twr_gym.engine.observations",
        "twr_gym.simulator": "twr_gym.engine.simulator",
    }
)
