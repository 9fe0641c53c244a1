"""The dynamic programmes of one relay and of one user, by the endogenous grid method.

That method (Carroll, 2006) works on marginal values. A best plan gives the last unit that is used
now the same value as the last one that is kept. So at each such value, what an owner has is what
it uses in the slot plus what it keeps. A step back in time adds those two curves and inverts the
sum, and needs no search.
"""

import numpy as np

from twr_agents.planning.curves import PRICES, WEIGHTS
from twr_gym.numerics import Floats, Ints, kernel, nonzero, nonzero_with_room, routine

# Charges and queues, as shares of the largest. Marginal values change fastest near zero.
_CHARGES, _QUEUES = np.linspace(0, 1, 64) ** 2, np.linspace(0, 1, 32) ** 2


def worth_keeping(
    later: Floats, charge: Floats, capacity: float, source: Floats, slots: Ints
) -> Floats:
    """(envs, prices) the charge that a relay should keep, at each of `PRICES`.

    Args:
        later: (envs, slots, prices) what it is expected to spend in each later slot.
        source: (envs, 4) its harvest while on, and the chance that it is on after a slot off,
            after a slot on, and in the very next slot.
        slots: (envs,) how many of those slots there are.
    """
    top = nonzero_with_room(np.minimum(capacity, charge + source[:, 0] * slots)[:, None])
    levels, kept = top * _CHARGES, np.empty((len(later), len(PRICES)))
    harvested = levels + source[:, :1]
    # The share of each level's cell in which a harvest does not overflow.
    fits = np.clip((capacity - harvested) / np.gradient(levels, axis=1) + 0.5, 0, 1)
    values = np.zeros((len(later), 4, len(_CHARGES)))
    _keep(later, slots, source, levels, harvested, fits, -PRICES, values, kept)
    return kept


def worth_serving(past: Floats, draws: Ints, correlations: Floats, due: Floats) -> Floats:
    """(envs, weights) the bits that a user should be served now, at each of `WEIGHTS`.

    Args:
        past: (envs, slots, weights) its curves, the present one first.
        draws: (envs,) how many of them later slots draw from.
        correlations: How much of the present curve each later slot keeps.
        due: (envs, slots) the bits that must have left by the end of this slot and later ones.
    """
    wanted = np.repeat(due[:, :1], len(WEIGHTS), axis=1)
    levels, scratch = due[:, -1:] * _QUEUES, np.empty((2, len(_QUEUES)))
    left, served = np.zeros((2, *wanted.shape))
    _serve(past, draws, correlations, due, levels, scratch[0], scratch[1], left, served, wanted)
    return wanted


@kernel
def _keep(
    later: Floats, slots: Ints, source: Floats, levels: Floats, harvested: Floats, fits: Floats,
    prices: Floats, values: Floats, kept: Floats,
) -> None:  # fmt: skip
    """Backward induction, from the last slot to the present one, which is 0.

    `value[is_on]` is the marginal value of each level of charge in the next slot, by the state of
    the source there. A kept unit is worth the `expected` value of that, after any harvest, and
    nothing if it overflows. Inverting this gives what is `kept` at each price. With the slot's
    spending added, it is the charge that has this price, and inverting again gives `value`.

    Prices and marginal values are negated, so that they rise with the charge.
    """
    for env in range(len(later)):
        value, if_on, expected = values[env, :2], values[env, 2], values[env, 3]
        for slot in range(slots[env], -1, -1):
            _interpolate(harvested[env], levels[env], value[1], if_on)
            for is_on in range(1, -1 if slot else 0, -1):
                chance = source[env, 1 + is_on] if slot else source[env, 3]
                for j in range(len(expected)):
                    expected[j] = chance * fits[env, j] * if_on[j] + (1 - chance) * value[0, j]
                _interpolate(prices, expected, levels[env], kept[env])
                if slot:
                    for n in range(len(prices)):
                        kept[env, n] += later[env, slot - 1, n]
                    _interpolate(levels[env], kept[env], prices, value[is_on])


@kernel
def _serve(
    past: Floats, draws: Ints, correlations: Floats, due: Floats, levels: Floats, cost: Floats,
    drawn: Floats, left: Floats, served: Floats, wanted: Floats,
) -> None:  # fmt: skip
    """One more later slot at a time, so as to look at each deadline in turn.

    `left` is the bits that so many later slots can be left with, at each expected marginal `cost`.
    Whatever else is due by then is wanted now. The most pressing deadline decides.
    """
    for env in range(len(past)):
        for slot in range(1, due.shape[1]):
            lasting = correlations[min(slot, len(correlations)) - 1]
            for j in range(len(cost)):
                cost[j] = 0.0
            for draw in range(draws[env]):
                for n in range(len(WEIGHTS)):
                    curve = lasting * past[env, 0, n] + (1 - lasting) * past[env, draw, n]
                    served[env, n] = left[env, n] + curve
                _interpolate(levels[env], served[env], WEIGHTS, drawn)
                for j in range(len(cost)):
                    # Rounding must not leave a cost short of the highest weight.
                    cost[j] += drawn[j] * (1 + 1e-9) / draws[env]
            _interpolate(WEIGHTS, cost, levels[env], left[env])
            for n in range(len(WEIGHTS)):
                wanted[env, n] = max(wanted[env, n], due[env, slot] - left[env, n])


@routine
def _interpolate(at: Floats, xs: Floats, ys: Floats, out: Floats) -> None:
    """`np.interp` in one sweep, since `at` rises too."""
    n = 1
    for j in range(len(at)):
        while n + 1 < len(xs) and xs[n] <= at[j]:
            n += 1
        part = (at[j] - xs[n - 1]) / nonzero(xs[n] - xs[n - 1])
        out[j] = ys[n - 1] + min(max(part, 0.0), 1.0) * (ys[n] - ys[n - 1])
