"""Wrappers. Each is one `Change`, which `wrap` adapts to the three kinds of env."""

from twr_agents.wrappers.adapters import VectorAdapter
from twr_agents.wrappers.oracle_reward import OracleReward
from twr_agents.wrappers.price_actions import PriceActions

__all__ = ["OracleReward", "PriceActions"]

# Specs and pickles from 0.1 look here for these two, and for the two classes above.
_VectorOracleReward = _VectorPriceActions = VectorAdapter
