"""The search for the prices that give the lowest upper bound.

It alternates two steps. A pass finds the best assignment at the prices, whose Lagrangian bounds
the optimum from above. Mixing finds the best time-sharing of the assignments so far, whose rate
bounds the dual optimum from below and whose marginal rates are the next prices.
"""

import math

from twr_agents.oracle.assignment import assign
from twr_agents.oracle.mixing import MIX, Bundle, mix
from twr_agents.oracle.power import LOWEST_PRICE, RELAY_PRICE
from twr_agents.oracle.pricing import Allowed, choose_links, price_pairs
from twr_agents.oracle.scaled import PAIRING, ScaledProblem
from twr_agents.oracle.workspace import Workspace
from twr_gym.numerics import Floats, kernel


@kernel
def search(
    scaled: ScaledProblem,
    allowed: Allowed,
    bundle: Bundle,
    work: Workspace,
    prices: Floats,
    best_prices: Floats,
    size: int,
    bound: float,
    cutoff: float,
    precision: float,
    max_passes: int,
) -> tuple[int, float, int, bool]:
    """Lower the bound, from `prices` and the bundle's first `size` assignments.

    Args:
        prices: Where to make the first pass. Receives where to make the next.
        best_prices: Receives the prices of each new lowest bound.
        bound: The lowest so far.
        cutoff: If positive, the search only needs to tell whether the bound can get below this.
        precision: Otherwise it stops this close to the dual optimum, relatively.

    Returns:
        The bundle's size, the bound, the passes made, and whether the search is finished.
    """
    chosen, weights = bundle.assignments, bundle.numbers[MIX]
    for passes in range(1, max_passes + 1):
        if size == len(chosen):  # Drop the assignment with the least weight.
            least = 0
            for s in range(size):
                least = s if weights[s] < weights[least] else least
            size -= 1
            weights[least] = weights[size]
            for row in range(3):
                for i in range(chosen.shape[2]):
                    chosen[least, row, i] = chosen[size, row, i]

        price_pairs(scaled, allowed, prices, work.profit, work.link, work.table, work.labels)
        dual = assign(work.profit, work.rent, chosen[size, PAIRING], work.table[0], work.labels)
        if dual > -math.inf:
            choose_links(scaled, allowed, prices, work.link, chosen[size])
        for k in range(len(prices)):
            work.prices[k] = prices[k]
            dual += prices[k]
        if dual < bound:
            bound = dual
            for k in range(len(prices)):
                best_prices[k] = prices[k]
        if bound <= cutoff:
            return size, bound, passes, True

        # The newcomer starts with half of the mixture, and no weight starts at the barrier.
        total = 0.0
        for s in range(size):
            total += weights[s] + 1e-4
        for s in range(size):
            weights[s] = 0.5 * (weights[s] + 1e-4) / total
        weights[size] = 0.5 if size else 1.0
        size += 1
        rate = mix(scaled, bundle, size, bound, work.table, work.labels[0], work.relays)
        for k in range(len(prices)):
            prices[k] = max(work.relays[RELAY_PRICE, k], LOWEST_PRICE * max(rate, 1e-3 * bound))

        out_of_reach = cutoff > 0 and bound - rate < 0.5 * (rate - cutoff)
        if bound - rate <= precision * rate or out_of_reach:
            return size, bound, passes, True
    return size, bound, max_passes, False
