"""From assignments to a feasible allocation: exact powers, then a local search.

When links tie, as on a flat channel, the assignment at the best prices can give every pair to
one relay. The search mends that by borrowing cycles of pairs from the other assignments that the
price search met, and by moving single pairs to other links.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import (
    LOWEST_PRICE,
    POWER,
    PRICE,
    PROFIT,
    RELAY_PRICE,
    buy_power,
    fill_profits,
    load,
    water_fill,
)
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem
from twr_gym.numerics import Floats, Ints, kernel, routine


class Incumbent(NamedTuple):
    """The best feasible allocation so far.

    Attributes:
        rate: (1,)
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
    def none(cls, relays: int, subcarriers: int) -> "Incumbent":
        assignment, trial = np.empty((2, 3, subcarriers), np.int64)
        shares, profits = np.empty((2, subcarriers))
        return cls(np.full(1, -1.0), assignment, shares, np.empty(relays), profits, trial)


@kernel
def recover(
    scaled: ScaledProblem,
    assignments: Ints,
    best: Incumbent,
    good_enough: float,
    polished: bool,
    table: Floats,
    labels: Ints,
    relays: Floats,
) -> None:
    """Try each of the (S, 3, N) assignments, then improve the best until `good_enough`.

    A best that is already `polished` is left alone, unless one of the assignments beats it.
    """
    users, subcarriers = len(scaled.weights), len(best.shares)
    improved = not polished
    for s in range(len(assignments)):
        _copy(assignments[s], best.trial)
        improved |= _attempt(scaled, best, table, labels[0], relays)

    mac_of, visited = labels[1], labels[2]
    while improved and best.rate[0] < good_enough:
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
                    load(table, count, scaled, i, j, u, k)
                    table[PRICE, count] = best.prices[k]
                    visited[i], gain, count, i = 1, gain - best.profits[i], count + 1, mac_of[j]
                if differs:
                    buy_power(table, count)
                    fill_profits(table, count)
                    for c in range(count):
                        gain += table[PROFIT, c]
                    if gain > 0:
                        improved |= _attempt(scaled, best, table, labels[0], relays)
                    _copy(best.assignment, best.trial)

        for i in range(subcarriers):
            for k in range(len(best.prices)):
                for u in range(users):
                    load(table, u, scaled, i, best.assignment[PAIRING, i], u, k)
                    table[PRICE, u] = best.prices[k]
                buy_power(table, users)
                fill_profits(table, users)
                top = 0
                for u in range(users):
                    top = u if table[PROFIT, u] > table[PROFIT, top] else top
                differs = (top != best.trial[USER, i]) | (k != best.trial[RELAY, i])
                if differs and table[PROFIT, top] > best.profits[i]:
                    best.trial[USER, i], best.trial[RELAY, i] = top, k
                    improved |= _attempt(scaled, best, table, labels[0], relays)


@routine
def _attempt(
    scaled: ScaledProblem, best: Incumbent, table: Floats, relay: Ints, relays: Floats
) -> bool:
    """Give the trial its exact powers, and keep it if it is better. Then trial = best."""
    trial, subcarriers = best.trial, len(best.shares)
    for i in range(subcarriers):
        relay[i] = trial[RELAY, i]
        load(table, i, scaled, i, trial[PAIRING, i], trial[USER, i], relay[i])
    water_fill(table, relay, subcarriers, relays)
    fill_profits(table, subcarriers)
    rate = 0.0
    for i in range(subcarriers):
        rate += table[PROFIT, i] + table[PRICE, i] * table[POWER, i]

    better = rate > best.rate[0] * (1.0 + 1e-11)
    if better:
        _copy(trial, best.assignment)
        best.rate[0] = rate
        for i in range(subcarriers):
            best.shares[i], best.profits[i] = table[POWER, i], table[PROFIT, i]
        for k in range(len(best.prices)):
            best.prices[k] = max(relays[RELAY_PRICE, k], LOWEST_PRICE * rate, 1e-300)
    _copy(best.assignment, trial)
    return better


@routine
def _copy(source: Ints, target: Ints) -> None:
    for row in range(3):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]
