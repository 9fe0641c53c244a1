"""Agents that learn nothing: the baselines, and the references built on the oracle."""

from twr_agents.classical.baselines import RandomAllocator, epa
from twr_agents.classical.prices import decide_at_prices, price_space
from twr_agents.classical.references import oracle

__all__ = [
    "RandomAllocator",
    "baselines",
    "decide_at_prices",
    "epa",
    "oracle",
    "price_space",
    "references",
]
