"""Primal recovery: from the assignments that the price search met to one feasible allocation.

An *assignment* gives each MAC subcarrier a BC subcarrier, a user and a relay. The dual method's
assignments ignore the relays' budgets, so each is first given its best powers within them, by
water-filling. The best so far is the *incumbent*.

That is nearly always enough. But when links tie, as on a flat channel, an assignment can give every
pair to one relay. A local search then improves the incumbent by two kinds of move, until neither
helps: `_borrow_cycles` and `_move_links`.

A pair's *profit* is its weighted rate less the cost of its power, at the incumbent's water-filling
prices. By weak duality, a move adds no more to the rate than it adds to the profits. So that cheap
test rules out most moves, and only the rest are water-filled, in `_attempt`.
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
from twr_gym.numerics import Floats, Ints, keep_small, kernel, nonzero, routine, section

# The `least_gain` for the allocation that the price search starts from, which need not be perfect.
_POLISHING_GAIN = 0.1
# A smaller relative gain may be rounding, on which the search could go round for ever.
_REAL_GAIN = 1e-11


class Incumbent(NamedTuple):
    """The best feasible allocation so far. For a batch, every array has a leading axis.

    Attributes:
        rate: (1,) `refined` sets it to −1 at first, so that any allocation beats it.
        assignment: (3, N)
        shares: (N,) of the relay's budget.
        prices: (K,) each relay's marginal rate.
        profits: (N,) each pair's profit at those prices.
        trial: (3, N) the assignment to try next. Between moves it equals `assignment`.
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
    good_enough, is_polished = np.array([np.inf if polish else 0.0] * batch), False
    recover(
        scaled, limits.ceiling, bundles, sizes, best, good_enough, _POLISHING_GAIN, is_polished,
        scratch, stop,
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
    scratch: Scratch,
    stop: Ints,
) -> None:
    """Try each problem's assignments, then improve its best until that is `good_enough`.

    Args:
        ceilings: (batch, M, K, N) each link's rate at infinite power, for `rough_bound`.
        bundles: (batch, S, 3, N) the assignments, of which the first `sizes` are in use.
        least_gain: A single link is changed only if that may add this times a pair's mean rate.
        polished: Whether the bests need no search, unless one of the assignments beats them.
        stop: (1,) another thread sets it to end the work early.
    """
    keep_small()
    for n in range(len(bundles)):
        scaled, assignments = pick(batch, n), bundles[n][: sizes[n]]
        best = Incumbent(
            bests.rate[n], bests.assignment[n], bests.shares[n], bests.prices[n], bests.profits[n],
            bests.trial[n],
        )  # fmt: skip
        improved = not polished
        for s in range(len(assignments)):
            copy_assignment(assignments[s], best.trial)
            improved |= _attempt(scaled, best, scratch)

        untried = len(best.shares)
        while improved and best.rate[0] < good_enough[n] and not stop[0]:
            improved = False
            for s in range(len(assignments)):
                improved |= _borrow_cycles(scaled, best, assignments[s], scratch, stop)
            untried = len(best.shares) if improved else untried
            untried = _move_links(scaled, ceilings[n], best, untried, least_gain, scratch, stop)
            improved |= untried > 0


@section
def _borrow_cycles(
    scaled: ScaledProblem, best: Incumbent, other: Ints, scratch: Scratch, stop: Ints
) -> bool:
    """Try each cycle of the `other` assignment's pairs in the incumbent. Did any improve it?

    When a MAC subcarrier takes its BC subcarrier from `other`, it displaces the one that has it
    now. That one does the same, and so on back to the start, so the pairing stays one to one.
    """
    # `mac_of` inverts the pairing. The first row of labels is for `_attempt`.
    table, mac_of, visited = scratch.table, scratch.labels[1], scratch.labels[2]
    trial, subcarriers, improved = best.trial, len(best.shares), False
    for i in range(subcarriers):
        mac_of[best.assignment[PAIRING, i]], visited[i] = i, 0
    for start in range(subcarriers):
        i, length, differs, gain = start, 0, False, 0.0
        while not visited[i]:
            j, u, k = other[PAIRING, i], other[USER, i], other[RELAY, i]
            differs |= (length > 0) | (u != trial[USER, i]) | (k != trial[RELAY, i])
            trial[PAIRING, i], trial[USER, i], trial[RELAY, i] = j, u, k
            load(table, length, scaled, i, j, u, k, best.prices[k])
            gain -= best.profits[i]
            visited[i], length, i = 1, length + 1, mac_of[j]
        if differs and not stop[0]:
            buy_power(table, length)
            for c in range(length):
                gain += table[PROFIT, c]
            if gain > 0:
                improved |= _attempt(scaled, best, scratch)
            copy_assignment(best.assignment, trial)
    return improved


@section
def _move_links(
    scaled: ScaledProblem, ceiling: Floats, best: Incumbent, untried: int, least_gain: float,
    scratch: Scratch, stop: Ints,
) -> int:  # fmt: skip
    """Keep the pairing, and try each pair on each relay, with that relay's most profitable user.

    Only the first `untried` pairs are looked at, since the others have failed on this incumbent.
    A success makes the later ones worth a look again. Returns `untried` for the next call, which is
    zero if nothing has improved.
    """
    table, user_of, trial = scratch.table, scratch.labels[0], best.trial
    subcarriers, end, still_untried = len(best.shares), untried, 0
    for i in range(subcarriers):
        if i >= end:
            break
        for k in range(len(best.prices)):
            j, count = best.assignment[PAIRING, i], 0
            to_beat = best.profits[i] + least_gain * best.rate[0] / subcarriers
            for u in range(len(scaled.weights)):
                lead = first_gain(scaled, i, j, u, k) / best.prices[k]  # Above 1, power pays.
                differs = (u != trial[USER, i]) | (k != trial[RELAY, i])
                if differs and rough_bound(ceiling[u, k, i], lead) > to_beat:
                    load(table, count, scaled, i, j, u, k, best.prices[k])
                    user_of[count] = u
                    count += 1
            if count == 0 or stop[0]:
                continue
            buy_power(table, count)
            top = 0
            for c in range(count):
                top = c if table[PROFIT, c] > table[PROFIT, top] else top
            if table[PROFIT, top] > to_beat:
                trial[USER, i], trial[RELAY, i] = user_of[top], k
                if _attempt(scaled, best, scratch):
                    end, still_untried = subcarriers, i + 1
    return still_untried


@routine
def _attempt(scaled: ScaledProblem, best: Incumbent, scratch: Scratch) -> bool:
    """Water-fill the trial, and make it the incumbent if it is better. Else it is undone."""
    keep_small()
    table, relay, relays = scratch.table, scratch.labels[0], scratch.relays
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

    better = rate > best.rate[0] * (1.0 + _REAL_GAIN)
    if better:
        copy_assignment(trial, best.assignment)
        best.rate[0] = rate
        for i in range(subcarriers):
            best.shares[i], best.profits[i] = table[POWER, i], table[PROFIT, i]
        for k in range(len(best.prices)):
            best.prices[k] = max(relays[RELAY_PRICE, k], LOWEST_PRICE * rate, nonzero(0.0))
    copy_assignment(best.assignment, trial)
    return better


@routine
def copy_assignment(source: Ints, target: Ints) -> None:
    for row in range(3):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]
