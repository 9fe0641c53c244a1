"""An OFDMA two-way relay network as a Gymnasium environment. Importing registers the env ids."""

from twr_gym.loading import load_problems
from twr_gym.moved import forward_modules as _forward_modules
from twr_gym.problem import Allocation, Problem
from twr_gym.registration import register_presets as _register_presets
from twr_gym.registration import register_task
from twr_gym.scenario import ChannelGenerator, Scenario
from twr_gym.tasks import Episodes, Metric, Task, Transmission

__all__ = [
    "Allocation",
    "ChannelGenerator",
    "Episodes",
    "Metric",
    "Problem",
    "Scenario",
    "Task",
    "Transmission",
    "load_problems",
    "register_task",
]

_register_presets()
_forward_modules(
    {
        "twr_gym.actions": "twr_gym.engine.actions",
        "twr_gym.fairness": "twr_gym.tasks.fairness",
        "twr_gym.layout": "twr_gym.engine.layout",
        "twr_gym.observations": "twr_gym.engine.observations",
        "twr_gym.simulator": "twr_gym.engine.simulator",
    }
)
