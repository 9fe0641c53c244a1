"""One pass: the dual function at given prices, and an assignment that attains it.

The assignment is first solved on upper bounds of the profits, so its dual variables give a true
bound at once. Only if that lies too far above the assignment's own exact profit do the few
candidates near those dual variables get their exact powers.
"""

import math

from twr_agents.oracle.assignment import assign, bid_up, surplus
from twr_agents.oracle.power import PROFIT
from twr_agents.oracle.pricing import (
    Allowed,
    bound_links,
    bound_pairs,
    choose_links,
    price_assignment,
    price_pairs,
)
from twr_agents.oracle.scaled import PAIRING, Limits, ScaledProblem
from twr_agents.oracle.workspace import Profits
from twr_gym.numerics import Floats, Ints, section

# A pass may overstate the dual function by this share of what the search has yet to close,
# and always by this share of itself.
_SHARE_OF_GAP, _EXACT = 0.2, 1e-9
# A link is looked at if it might earn this share of a subcarrier's expected surplus.
_CONTENDS = 0.9


@section
def dual_function(
    scaled: ScaledProblem,
    limits: Limits,
    allowed: Allowed,
    prices: Floats,
    lower: float,
    rent: Floats,
    assignment: Ints,
    profits: Profits,
    table: Floats,
    labels: Ints,
    owner: Ints | None,
    stop: Ints,
) -> float:
    """A bound on the rate of every allowed allocation; minus infinity if there is none.

    Args:
        lower: The rate that the search has reached. The nearer, the more exact the pass.
        rent, assignment: An earlier pass's, as a guide to what matters. They receive this one's.
        owner: From `auction_room`.
    """
    subcarriers, cost = len(rent), 0.0
    for price in prices:
        cost += price
    bound_links(scaled, limits, prices, profits.rough)
    # The earlier assignment, priced anew, tells about what surplus to expect. Less is safer.
    mean = price_assignment(scaled, assignment, prices, table) / subcarriers
    for i in range(subcarriers):
        profits.surplus[i] = table[PROFIT, i] - rent[assignment[PAIRING, i]] - 0.05 * mean
        profits.skipped[i] = math.inf

    margin, is_close = 0.0, False
    while True:
        for i in range(subcarriers):
            bar = profits.surplus[i] - margin
            if stop[0]:
                return math.inf
            if profits.skipped[i] > max(bar, 0.0):
                bound_pairs(i, _CONTENDS * max(bar, 0.0), scaled, limits, allowed, prices, profits)
            if margin > 0:
                price_pairs(
                    i, bar, scaled, limits.ceiling, allowed, prices, rent, profits, table, labels
                )
        if not is_close:
            bid_up(profits.pair, rent, owner, table[0], stop)
        if not assign(profits.pair, rent, assignment[PAIRING], table, labels, stop):
            return -math.inf
        choose_links(scaled, allowed, prices, profits.link, assignment)

        dual, hidden = cost, 0.0  # What skipped links might add.
        for i in range(subcarriers):
            profits.surplus[i] = surplus(profits.pair[i], rent)
            dual += rent[i] + profits.surplus[i]
            if profits.skipped[i] > max(profits.surplus[i], 0.0):
                hidden += profits.skipped[i] - profits.surplus[i]
        dual += hidden
        error = dual - cost - price_assignment(scaled, assignment, prices, table)
        if margin > dual or not error > max(_EXACT * dual, _SHARE_OF_GAP * (dual - lower)):
            return dual
        is_close = error < 1e-4 * dual
        if hidden < 0.5 * error:
            margin = 4 * max(margin, error / subcarriers)
