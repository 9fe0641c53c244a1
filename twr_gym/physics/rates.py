"""The rate of amplify-and-forward two-way relaying (Zhang, Liu and Tao, 2012).

Every score comes from here. The inner loops of the oracle and of the sampled bound rearrange the
formula for speed, and tests/test_agents/test_rate_forms.py holds them to this one.
"""

import math
from typing import Any

from twr_gym.numerics import Floats, Ints, inlined, kernel, log_of_sum

# Half of log2: each direction uses one of the two phases.
BITS_PER_NAT = 0.5 / math.log(2.0)


@inlined
def end_to_end_snrs(ms_snr: Any, bs_snr: Any, to_bs: Any, to_ms: Any) -> tuple[Any, Any]:
    """Uplink and downlink SNR of a pair. Plain arithmetic, so it suits NumPy, numba and torch.

    Args:
        ms_snr: SNR of the user's signal at the relay, on the MAC subcarrier (A).
        bs_snr: SNR of the base station's signal at the relay, on the MAC subcarrier (B).
        to_bs: Relay power times the gain to the base station, on the BC subcarrier.
        to_ms: Relay power times the gain to the user, on the BC subcarrier.
    """
    received = 1.0 + ms_snr + bs_snr
    return ms_snr * to_bs / (to_bs + received), bs_snr * to_ms / (to_ms + received)


@inlined
def two_way_snr(ms_snr: Any, bs_snr: Any, to_bs: Any, to_ms: Any) -> Any:
    """The one SNR whose rate is the uplink's plus the downlink's, which saves a logarithm."""
    up, down = end_to_end_snrs(ms_snr, bs_snr, to_bs, to_ms)
    return up + down + up * down


@inlined
def snr_and_slope(ms_snr: Any, bs_snr: Any, to_bs: Any, to_ms: Any) -> tuple[Any, Any]:
    """`two_way_snr`, and the slope of the rate in nats against the log of the relay's power."""
    up, down = end_to_end_snrs(ms_snr, bs_snr, to_bs, to_ms)
    received = 1.0 + ms_snr + bs_snr
    slope = up / ((1 + up) * (to_bs + received)) + down / ((1 + down) * (to_ms + received))
    return up + down + up * down, received * slope


@kernel
def score(
    instances: Ints,
    bs_gain: Floats,
    ms_gain: Floats,
    weights: Floats,
    bs_power: Floats,
    ms_power: Floats,
    power_unit: Floats,
    pairing: Ints,
    user: Ints,
    relay: Ints,
    power: Floats,
    rate: Floats,
    uplink: Floats,
    downlink: Floats,
    spent: Floats,
) -> None:
    """Add up the weighted sum-rate, each user's rates and each relay's power, pair by pair.

    `instances` picks rows of the other arrays. A pair's `power` is in its relay's `power_unit`.
    The indices must be in range, and the four results must start at zero.
    """
    subcarriers = pairing.shape[1]
    for n in instances:
        bs_share, ms_share = bs_power[n, 0] / subcarriers, ms_power[n, 0] / subcarriers
        for i in range(subcarriers):
            j, u, k = pairing[n, i], user[n, i], relay[n, i]
            p = power[n, i] * power_unit[n, k]
            up, down = end_to_end_snrs(
                ms_share * ms_gain[n, u, k, i],
                bs_share * bs_gain[n, k, i],
                p * bs_gain[n, k, j],
                p * ms_gain[n, u, k, j],
            )
            up, down = BITS_PER_NAT * log_of_sum(1.0, up), BITS_PER_NAT * log_of_sum(1.0, down)
            rate[n] += weights[n, u] * (up + down)
            uplink[n, u] += up
            downlink[n, u] += down
            spent[n, k] += p
