"""From each pair's chances of each relay to one relay.

Where relays nearly tie, as on a flat channel, the likeliest relay would get every pair. Carrying
the rounding error from pair to pair gives each relay about its expected number of them instead.
"""

import math

import numpy as np

from twr_gym.numerics import Floats, Ints, kernel

# A relay this much less likely than a pair's favourite is never given the pair.
_LEAST_ODDS = 0.02


def round_relays(chances: Floats, order: Ints) -> Ints:
    """(batch, N) relays from (batch, N, K) chances. Pairs choose in the (batch, N) order."""
    relay = np.zeros(order.shape, np.int64)
    possible = chances >= _LEAST_ODDS * chances.max(axis=2, keepdims=True)
    _carry_errors(chances * possible, order, np.zeros((len(order), chances.shape[2])), relay)
    return relay


@kernel
def _carry_errors(chances: Floats, order: Ints, owed: Floats, relay: Ints) -> None:
    for n in range(len(order)):
        for i in order[n]:
            most = -math.inf
            for k in range(owed.shape[1]):
                owed[n, k] += chances[n, i, k]
                if chances[n, i, k] > 0 and owed[n, k] > most:
                    most, relay[n, i] = owed[n, k], k
            owed[n, relay[n, i]] -= 1.0
