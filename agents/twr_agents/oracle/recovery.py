"""From assignments to a feasible allocation: exact powers, then a local search.

When links tie, as on a flat channel, the assignment at the best prices can give every pair to
one relay. The search mends that by borrowing cycles of pairs from the other assignments that the
price search met, and by moving single pairs to other links.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import (
    EXACT_STEP,
    LOWEST_PRICE,
    POWER,
    PRICE,
    PROFIT,
    RELAY_PRICE,
    buy_power,
    fill_profits,
    first_gain,
    load,
    water_fill,
)
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, Limits, ScaledProblem, pick
from twr_agents.oracle.screening import rough_bound
from twr_agents.oracle.workspace import Scratch
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats, Ints, keep_small, kernel, routine

# The `least_gain` for a start, which need not be perfect.
_POLISHING_GAIN = 0.1


class Incumbent(NamedTuple):
    """The best feasible allocation so far. For a batch, every array has a leading axis.

    Attributes:
        rate: (1,) −1 until there is one.
        assignment: (3, N)
        shares: (N,) of the relay's budget.
        prices: (K,) each relay's marginal rate.
        profits: (N,) each pair's profit at those prices.
        trial: (3, N) the assignment to try next.
    """

    rate: Floats
    assignment: Ints
    shares: Floats
    prices: Floats
    profits: Floats
    trial: Ints

    @classmethod
    def empty(cls, batch: int, relays: int, subcarriers: int) -> "Incumbent":
        assignment, trial = np.empty((2, batch, 3, subcarriers), np.int64)
        shares, profits = np.empty((2, batch, subcarriers))
        rate, prices = np.empty((batch, 1)), np.empty((batch, relays))
        return cls(rate, assignment, shares, prices, profits, trial)

    def decisions(self) -> Decisions:
        rows = self.assignment.swapaxes(0, 1).copy()
        return Decisions(rows[PAIRING], rows[USER], rows[RELAY], np.minimum(self.shares, 1.0))


def refined(
    scaled: ScaledProblem,
    limits: Limits,
    assignments: Ints,
    stop: Ints,
    polish: bool = False,
    room: tuple[Incumbent, Scratch] | None = None,
) -> Incumbent:
    """The (batch, 3, N) assignments with their exact powers. `polish` may change single links."""
    batch, nodes, relays, subcarriers = scaled.snr.shape
    best, scratch = room or (
        Incumbent.empty(batch, relays, subcarriers),
        Scratch.empty(max(nodes, subcarriers), relays),
    )
    best.rate.fill(-1.0)
    best.shares.fill(0.0)
    bundles, sizes = assignments.reshape(batch, 1, 3, subcarriers), np.array([1] * batch)
    good_enough = np.array([np.inf if polish else 0.0] * batch)
    recover(
        scaled, limits.ceiling, bundles, sizes, best, good_enough, _POLISHING_GAIN, True, *scratch,
        stop,
    )  # fmt: skip
    return best


@kernel
def recover(
    batch: ScaledProblem,
    ceilings: Floats,
    bundles: Ints,
    sizes: Ints,
    bests: Incumbent,
    good_enough: Floats,
    least_gain: float,
    polished: bool,
    table: Floats,
    labels: Ints,
    relays: Floats,
    stop: Ints,
) -> None:
    """Try each problem's assignments, then improve its best until that is `good_enough`.

    `bundles` is (batch, S, 3, N), of which `sizes` are in use. A best that is already `polished`
    is left alone, unless one of the assignments beats it. A single link is changed only if that
    may add `least_gain` times a pair's mean rate.
    """
    keep_small()
    for n in range(len(bundles)):
        scaled, assignments = pick(batch, n), bundles[n][: sizes[n]]
        best = Incumbent(
            bests.rate[n], bests.assignment[n], bests.shares[n], bests.prices[n], bests.profits[n],
            bests.trial[n],
        )  # fmt: skip
        users, subcarriers = len(scaled.weights), len(best.shares)
        improved = not polished
        for s in range(len(assignments)):
            copy_assignment(assignments[s], best.trial)
            improved |= _attempt(scaled, best, table, labels[0], relays)

        user_of, mac_of, visited = labels[0], labels[1], labels[2]
        untried = subcarriers  # The single moves beyond these have failed on the present best.
        while improved and best.rate[0] < good_enough[n] and not stop[0]:
            improved = False
            # A move cannot gain more than it gains at today's prices, so most need no attempt.
            for s in range(len(assignments)):
                other = assignments[s]
                for i in range(subcarriers):
                    mac_of[best.assignment[PAIRING, i]], visited[i] = i, 0
                for start in range(subcarriers):
                    i, count, differs, gain = start, 0, False, 0.0
                    while not visited[i]:
                        j, u, k = other[PAIRING, i], other[USER, i], other[RELAY, i]
                        differs |= (
                            (count > 0) | (u != best.trial[USER, i]) | (k != best.trial[RELAY, i])
                        )
                        best.trial[PAIRING, i], best.trial[USER, i], best.trial[RELAY, i] = j, u, k
                        load(table, count, scaled, i, j, u, k, best.prices[k])
                        visited[i], gain, count, i = 1, gain - best.profits[i], count + 1, mac_of[j]
                    if differs and not stop[0]:
                        buy_power(table, count)
                        for c in range(count):
                            gain += table[PROFIT, c]
                        if gain > 0:
                            improved |= _attempt(scaled, best, table, labels[0], relays)
                        copy_assignment(best.assignment, best.trial)

            end, untried = subcarriers if improved else untried, 0
            for i in range(subcarriers):
                if i >= end:
                    break
                for k in range(len(best.prices)):
                    j, count = best.assignment[PAIRING, i], 0
                    bar = best.profits[i] + least_gain * best.rate[0] / subcarriers
                    for u in range(users):
                        lead = first_gain(scaled, i, j, u, k) / best.prices[k]
                        differs = (u != best.trial[USER, i]) | (k != best.trial[RELAY, i])
                        if differs and rough_bound(ceilings[n, u, k, i], lead) > bar:
                            load(table, count, scaled, i, j, u, k, best.prices[k])
                            user_of[count] = u
                            count += 1
                    if count == 0 or stop[0]:
                        continue
                    buy_power(table, count)
                    top = 0
                    for c in range(count):
                        top = c if table[PROFIT, c] > table[PROFIT, top] else top
                    if table[PROFIT, top] > bar:
                        best.trial[USER, i], best.trial[RELAY, i] = user_of[top], k
                        if _attempt(scaled, best, table, labels[0], relays):
                            improved, end, untried = True, subcarriers, i + 1


@routine
def _attempt(
    scaled: ScaledProblem, best: Incumbent, table: Floats, relay: Ints, relays: Floats
) -> bool:
    """Give the trial its exact powers, and keep it if it is better. Then trial = best."""
    keep_small()
    trial, subcarriers = best.trial, len(best.shares)
    for i in range(subcarriers):
        relay[i] = trial[RELAY, i]
        load(table, i, scaled, i, trial[PAIRING, i], trial[USER, i], relay[i], 0.0)
        table[POWER, i] = best.shares[i]  # Most pairs are the same, so this is a close start.
    water_fill(table, relay, subcarriers, relays, EXACT_STEP)
    fill_profits(table, subcarriers)
    rate = 0.0
    for i in range(subcarriers):
        rate += table[PROFIT, i] + table[PRICE, i] * table[POWER, i]

    better = rate > best.rate[0] * (1.0 + 1e-11)
    if better:
        copy_assignment(trial, best.assignment)
        best.rate[0] = rate
        for i in range(subcarriers):
            best.shares[i], best.profits[i] = table[POWER, i], table[PROFIT, i]
        for k in range(len(best.prices)):
            best.prices[k] = max(relays[RELAY_PRICE, k], LOWEST_PRICE * rate, 1e-300)
    copy_assignment(best.assignment, trial)
    return better


@routine
def copy_assignment(source: Ints, target: Ints) -> None:
    for row in range(3):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]
