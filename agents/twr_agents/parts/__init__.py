"""The counterpart of each supply and demand. Nothing else here asks which ones a task has.

`supplies` and `demands` have the counterparts, and two more files their terms in a bound.
"""

from twr_agents.parts.counterparts import Parts
from twr_agents.parts.demand_terms import Demand
from twr_agents.parts.energy_terms import Energy
from twr_agents.parts.features import (
    COMMON_FEATURES,
    RELAY_FEATURES,
    USER_FEATURES,
    bounded,
    fill_features,
    largest,
)
from twr_agents.parts.future import Future
from twr_agents.parts.programme import Programme
from twr_agents.parts.supplies import Outlook

__all__ = [
    "COMMON_FEATURES",
    "RELAY_FEATURES",
    "USER_FEATURES",
    "Demand",
    "Energy",
    "Future",
    "Outlook",
    "Parts",
    "Programme",
    "bounded",
    "fill_features",
    "largest",
]
