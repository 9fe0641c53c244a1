"""The rule "dp": approximate dynamic programming, decomposed by prices.

One programme for all batteries and queues at once would be far too large. But relays and users
meet only in their competition for subcarriers. So each *bids*: a relay names the price of its
energy, and a user the weight of its rate. Each subcarrier goes to the link with the highest
weighted rate less the cost of its power. Against the others' bids, each can then plan alone.

1. `curves` gives a relay's spending in this slot at each price, and a user's rate at each weight.
2. `programmes` gives, at each price, the charge that is worth keeping for later slots, and at each
   weight, the bits that should not wait.
3. `planner` finds the price at which spending and keeping add up to the charge, and the weight at
   which the rate meets those bits. All answer each other's bids for two rounds.
4. `agent` hands the resulting budgets and weights to a one-slot solver, and does all of this again
   in the next slot.

Without batteries there is nothing to price, and it only weighs the users by their urgency.
"""

from twr_agents.planning.agent import PlanningAgent
from twr_agents.planning.planner import Plan, Planner

__all__ = ["Plan", "Planner", "PlanningAgent"]
