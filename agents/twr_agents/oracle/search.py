"""The search for the prices that give the lowest upper bound.

It alternates two steps. A pass finds the best assignment at the prices, whose Lagrangian bounds
the optimum from above. Mixing finds the best time-sharing of the assignments so far, whose rate
bounds the dual optimum from below and whose marginal rates are the next prices.

That is simplicial decomposition (von Hohenbalken, 1977) of the time-sharing relaxation. Seen from
the dual side it is a cutting-plane method, and the assignments that it keeps are its *bundle*.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.dual import dual_function
from twr_agents.oracle.mixing import Mixer, mix
from twr_agents.oracle.power import LAST_RESORT_PRICE, LOWEST_PRICE, RELAY_PRICE
from twr_agents.oracle.pricing import Allowed
from twr_agents.oracle.recovery import Incumbent, copy_assignment
from twr_agents.oracle.scaled import Limits, ScaledProblem, pick
from twr_agents.oracle.workspace import Profits, Scratch
from twr_gym.numerics import Floats, Ints, inlined, keep_small, kernel


class Searches(NamedTuple):
    """Where the search stands, for each problem of a batch.

    Attributes:
        bound: (batch,) the lowest so far.
        lower: (batch,) the rate of the latest mixture.
        prices: (batch, K) of the latest pass, or else of the first.
        best_prices: (batch, K) of the lowest bound.
        rent: (batch, N) the latest pass's dual variables, which warm-start the next.
        assignments: (batch, S, 3, N) room for the bundle of assignments to mix.
        weights: (batch, S) their weights in the mixture.
        size: (batch,) how many there are.
        passes: (batch,) how many have been made.
    """

    bound: Floats
    lower: Floats
    prices: Floats
    best_prices: Floats
    rent: Floats
    assignments: Ints
    weights: Floats
    size: Ints
    passes: Ints

    @classmethod
    def empty(cls, batch: int, relays: int, subcarriers: int) -> "Searches":
        room = bundle_room(relays)
        (bound, lower), (size, passes) = np.empty((2, batch)), np.empty((2, batch), np.int64)
        prices, best_prices = np.empty((2, batch, relays))
        rent, weights = np.empty((batch, subcarriers)), np.empty((batch, room))
        assignments = np.empty((batch, room, 3, subcarriers), np.int64)
        return cls(bound, lower, prices, best_prices, rent, assignments, weights, size, passes)


def bundle_room(relays: int) -> int:
    """The best mixture needs K + 1 assignments. Keeping more saves finding them again."""
    return 2 * relays + 8


@kernel
def begin(state: Searches, start: Incumbent, user_weights: Floats) -> None:
    """Each search starts from an allocation: at its marginal rates, with it alone in the bundle."""
    keep_small()
    for n in range(len(state.bound)):
        # A relay that the start leaves idle has no price yet, and would outbid all the others.
        floor = 0.0
        for price in start.prices[n]:
            floor = max(floor, 0.1 * price)
        for weight in user_weights[n]:
            floor = max(floor, LAST_RESORT_PRICE * weight)
        for k in range(state.prices.shape[1]):
            state.prices[n, k] = state.best_prices[n, k] = max(start.prices[n, k], floor)
        for i in range(state.rent.shape[1]):
            state.rent[n, i] = 0.5 * start.profits[n, i]
        for s in range(state.weights.shape[1]):
            copy_assignment(start.assignment[n], state.assignments[n, s])
            state.weights[n, s] = s == 0
        state.bound[n], state.lower[n] = np.inf, start.rate[n, 0]
        state.size[n], state.passes[n] = 1, 0


@kernel
def search(
    batch: ScaledProblem,
    batch_limits: Limits,
    allowed: Allowed,
    state: Searches,
    profits: Profits,
    mixer: Mixer,
    scratch: Scratch,
    owner: Ints | None,
    stop: Ints,
    cutoff: float,
    precision: float,
    first_pass: int,
    last_pass: int,
) -> bool:
    """Lower each problem's bound. Returns whether every search has come to its end.

    Args:
        cutoff: If positive, the search only needs to tell whether the bound can get below this.
        precision: Otherwise it ends this close to the dual optimum, relatively.
        first_pass: A search that has made this many passes takes its prices as they are given.
        last_pass: One that has made this many pauses.
    """
    keep_small()
    table, labels, relays = scratch
    all_ended = True
    for n in range(len(state.bound)):
        scaled, chosen, weights = pick(batch, n), state.assignments[n], state.weights[n]
        limits = Limits(
            batch_limits.ceiling[n], batch_limits.top_reach[n], batch_limits.relative_reach[n]
        )
        prices, size, bound, lower = state.prices[n], state.size[n], state.bound[n], state.lower[n]
        while not (stop[0] or _has_ended(bound, lower, cutoff, precision)):
            if state.passes[n] >= last_pass:
                all_ended = False
                break
            if state.passes[n] > first_pass:
                lower = mix(
                    scaled,
                    chosen[:size],
                    weights,
                    bound,
                    lower,
                    prices,
                    mixer,
                    table,
                    labels[0],
                    relays,
                )
                if _has_ended(bound, lower, cutoff, precision):
                    break
                for k in range(len(prices)):
                    prices[k] = max(relays[RELAY_PRICE, k], LOWEST_PRICE * max(lower, 1e-3 * bound))

            # A copy of the newest guides the pass. In a full bundle it replaces the least used.
            newest, place, is_full = size - 1, size, size == len(chosen)
            if is_full:
                size = place = newest
                for s in range(size):
                    place = s if weights[s] < weights[place] else place
                weights[place] = weights[newest]
            copy_assignment(chosen[newest], chosen[place])
            dual = dual_function(
                scaled, limits, allowed, prices, max(lower, cutoff), state.rent[n], chosen[size],
                profits, table, labels, owner, stop,
            )  # fmt: skip
            weights[size], size = 0.0 if size else 1.0, size + 1
            lower = 0.0 if is_full else lower  # The mixture has lost a part: mix again.
            state.passes[n] += 1
            if dual < bound:
                bound = dual
                for k in range(len(prices)):
                    state.best_prices[n, k] = prices[k]
        state.size[n], state.bound[n], state.lower[n] = size, bound, lower
    return all_ended


@inlined
def _has_ended(bound: float, lower: float, cutoff: float, precision: float) -> bool:
    if bound == np.inf:  # Before the first pass.
        return False
    out_of_reach = (cutoff > 0) & (bound - lower < 0.5 * (lower - cutoff))
    return (bound <= cutoff) | (bound - lower <= precision * lower) | out_of_reach
