"""How much a relay would spend at each price, and a user would get at each weight, in one slot.

The curves leave pairing out, and take powers from a grid. So a whole curve costs less than one
pass of the oracle, and the errors are alike in the slots between which a plan chooses.
"""

import numpy as np

from twr_gym.numerics import Bools, Floats, kernel, nonzero_with_room
from twr_gym.physics import BITS_PER_NAT, two_way_snr

# The bids at which curves are traced. A price is the rate that one slot's mean harvest must earn,
# in `Market.unit`. A weight is relative to the task's highest. Along either grid, the curves rise.
PRICES, WEIGHTS = np.geomspace(30, 3e-5, 56), np.geomspace(1e-3, 1, 24)
_POWER_LEVELS = 20


def power_grid(subcarriers: int, capacity: float) -> Floats:
    """What one pair may get, in slots of the mean harvest."""
    most = np.clip(capacity, 1e-3, 100)
    return np.append(0, np.geomspace(0.05 * min(most, 1) / subcarriers, most, _POWER_LEVELS))


def link_rates(fields: dict[str, Floats], mean_harvest: Floats, powers: Floats) -> Floats:
    """(envs, M, K, N, powers) each link's rate on each subcarrier, were it paired with itself."""
    bs_gain, ms_gain = fields["bs_gain"][:, None, ..., None], fields["ms_gain"][..., None]
    ms_power, bs_power = (
        fields[name][..., None, None, None] / ms_gain.shape[3] for name in ("ms_power", "bs_power")
    )
    power = mean_harvest[:, None, :, None, None] * powers
    snr = two_way_snr(ms_power * ms_gain, bs_power * bs_gain, power * bs_gain, power * ms_gain)
    return BITS_PER_NAT * np.log1p(snr)


def trace(
    rates: Floats, powers: Floats, weights: Floats, prices: Floats, user: int = -1, relay: int = -1
) -> Floats:
    """(envs, grid) the curve of that user or of that relay, against its rivals' bids.

    At each bid on its grid, it wins the subcarriers on which one of its links has the highest
    profit. The curve adds up a user's rates on those, or a relay's powers.
    """
    users, relays = rates.shape[1:3]
    is_own = (np.arange(users) == user)[:, None] | (np.arange(relays) == relay)
    curves = np.zeros((len(rates), len(PRICES if user < 0 else WEIGHTS)))
    _trace(rates, powers, weights, prices, is_own, user >= 0, curves, *np.empty((2, len(PRICES))))
    return curves


def crossing(excess: Floats, values: Floats) -> Floats:
    """(envs,) the value where each rising row of `excess` passes zero, or at the nearer end."""
    above = np.clip((excess <= 0).sum(axis=1), 1, excess.shape[1] - 1)
    ends = np.arange(len(excess)), np.stack([above - 1, above])
    (low, high), (first, second) = excess[ends], np.broadcast_to(values, excess.shape)[ends]
    return first + (second - first) * np.clip(-low / nonzero_with_room(high - low), 0, 1)


@kernel
def _trace(
    rates: Floats, powers: Floats, weights: Floats, prices: Floats, is_own: Bools, of_user: bool,
    curves: Floats, best: Floats, taken: Floats,
) -> None:  # fmt: skip
    envs, users, relays, subcarriers, levels = rates.shape
    for env, i in np.ndindex(envs, subcarriers):
        rival = 0.0
        for u, k in np.ndindex(users, relays):
            weight, price = weights[env, u], prices[env, k]
            for p in range(0 if is_own[u, k] or weight == 0 else levels):
                rival = max(rival, weight * rates[env, u, k, i, p] - price * powers[p])
        for n in range(len(best)):
            best[n], taken[n] = rival, 0.0
        for u, k in np.ndindex(users, relays):
            rate, p = rates[env, u, k, i], 0
            for n in range(curves.shape[1] if is_own[u, k] else 0):
                weight = WEIGHTS[n] if of_user else weights[env, u]
                price = prices[env, k] if of_user else PRICES[n]
                while p + 1 < levels and (
                    weight * (rate[p + 1] - rate[p]) > price * (powers[p + 1] - powers[p])
                ):
                    p += 1
                profit = weight * rate[p] - price * powers[p]
                if profit > best[n]:
                    best[n], taken[n] = profit, rate[p] if of_user else powers[p]
        for n in range(curves.shape[1]):
            curves[env, n] += taken[n]
