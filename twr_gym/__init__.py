"""An OFDMA two-way relay network as a Gymnasium environment. Importing registers the env ids."""

from twr_gym.channels.given import ChannelGenerator
from twr_gym.loading import load_problems
from twr_gym.problem import Allocation, Problem
from twr_gym.registration import register_envs as _register_envs
from twr_gym.scenario import Scenario

__all__ = ["Allocation", "ChannelGenerator", "Problem", "Scenario", "load_problems"]

_register_envs()
