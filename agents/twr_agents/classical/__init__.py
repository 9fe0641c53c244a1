"""Agents that learn nothing: the baselines, and the references built on the oracle."""

from twr_agents.classical.baselines import RandomAllocator, epa_rule
from twr_agents.classical.prices import decide_at_prices, price_space
from twr_agents.classical.references import oracle_rule, quick_rule
from twr_agents.classical.rules import RuleAgent, apply

__all__ = [
    "RandomAllocator",
    "RuleAgent",
    "apply",
    "baselines",
    "decide_at_prices",
    "epa_rule",
    "oracle_rule",
    "price_space",
    "quick_rule",
    "references",
]
