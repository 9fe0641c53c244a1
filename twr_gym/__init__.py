"""An OFDMA two-way relay network as a Gymnasium environment. Importing registers the env ids."""

from twr_gym.problem import Allocation, Problem
from twr_gym.registration import register_envs as _register_envs
from twr_gym.scenario import Scenario

__all__ = ["Allocation", "Problem", "Scenario"]

_register_envs()
