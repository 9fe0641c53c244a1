"""A bound on the best mean rate of one allocation over draws of a slot's gains.

The best allocation for the draws does at least as well on them as the one that is best in
expectation, so the bound's own mean is above any policy's (Mak, Morton and Wood, 1999). It is the
oracle's dual function, with each pair's rate replaced by its mean over the draws.
"""

import numpy as np

from twr_agents.oracle import Problems, Solver, watched
from twr_gym.numerics import Floats, Ints, inlined, kernel, log_of_sum, routine
from twr_gym.physics import BITS_PER_NAT

# At most so many passes correct the prices. They end when a step would gain less than this share.
_PASSES, _GAP = 6, 2e-4
# A pair's profit is bounded to within this share, or for so many steps.
_PRECISION, _STEPS = 3e-4, 12


def sampled_bound(problem: Problems, gains: Floats) -> float:
    """`problem` is one, and gives the powers and weights. `gains` is (1 + M, K, N, draws)."""
    from scipy.optimize import linear_sum_assignment

    _, users, relays, subcarriers = problem.shape
    mean = gains.mean(axis=3)[None]
    expected = problem._replace(bs_gain=mean[:, 0].copy(), ms_gain=mean[:, 1:].copy())
    ((prices,),) = watched(lambda part, watch: Solver(part, watch).state.prices, [expected])
    powers = np.append(problem.bs_power, np.repeat(problem.ms_power, users)) / subcarriers
    snr, reach = gains * powers[:, None, None, None], gains * problem.relay_power[0, :, None, None]
    weights = problem.weights[0] * BITS_PER_NAT / gains.shape[3]

    profit, share = np.empty((2, subcarriers, subcarriers))
    link, bound = np.zeros(profit.shape, np.int64), np.inf
    share[:], terms = relays / subcarriers, np.empty((2, gains.shape[3]))
    for _ in range(_PASSES):
        _price_pairs(snr, reach, weights, prices, profit, link, share, terms)
        pairs = linear_sum_assignment(profit, maximize=True)
        bound = min(bound, prices.sum() + profit[pairs].sum())
        spent = np.bincount(link[pairs] % relays, share[pairs] * (profit[pairs] > 0), relays)
        # Spending goes about as 1 / price, and half that step in the log does not overshoot. The
        # bound's slope in a price is 1 - spent, from which follows what the step may gain.
        steps = np.clip(spent, 0.2, 5) ** 0.5
        if prices @ ((steps - 1) * (spent - 1)) / 2 <= _GAP * bound:
            break
        prices = prices * steps
    return float(bound)


@kernel
def _price_pairs(
    snr: Floats, reach: Floats, weights: Floats, prices: Floats, profit: Floats, link: Ints,
    share: Floats, terms: Floats,
) -> None:  # fmt: skip
    """Bound each pair's profit on its best link. The last winner goes first, to set a high bar."""
    relays, subcarriers = snr.shape[1:3]
    links, first = len(weights) * relays, 0
    for i, j in np.ndindex(subcarriers, subcarriers):
        best, start = 0.0, min(max(share[i, max(j - 1, 0)], 0.1 / subcarriers), 1.0)
        for turn in range(links):
            u, k = divmod((first + turn) % links, relays)
            draws = (
                snr[1 + u, k, i],
                snr[0, k, i],
                reach[0, k, j],
                reach[1 + u, k, j],
                terms[0],
                terms[1],
            )
            found, bought = _best_profit(draws, weights[u], prices[k], start, best)
            if found > best:
                best, link[i, j], share[i, j] = found, u * relays + k, bought
        profit[i, j], first = best, int(link[i, j])


@routine
def _best_profit(
    draws: tuple[Floats, ...], weight: float, price: float, share: float, bar: float
) -> tuple[float, float]:
    """Profit is concave in the share of the budget, so two tangents around its peak bound it."""
    low, at_low, rise = 0.0, 0.0, -1.0  # No tangent is known on the left yet.
    high, at_high, fall = 1.0, 0.0, 1.0  # Nor on the right.
    bound = peak = 0.0
    for _ in range(_STEPS):
        rate, slope = _rate_and_slope(draws, share)
        value, slope = weight * rate - price * share, weight * slope - price
        if slope > 0:
            low, at_low, rise = share, value, slope
        else:
            high, at_high, fall = share, value, slope
        if fall > 0:
            bound, peak, share = at_low + rise * (1 - low), low, min(2 * low, 1.0)
        elif rise < 0:
            bound, peak, share = at_high - fall * high, high, high / 2.5
        else:
            peak = share = (at_high - at_low + rise * low - fall * high) / (rise - fall)
            bound = at_low + rise * (peak - low)
        if bound <= bar or bound - value <= _PRECISION * bound:
            break
    return bound, peak


@inlined
def _rate_and_slope(draws: tuple[Floats, ...], share: float) -> tuple[float, float]:
    """Summed over the draws, in nats. `draws` has the SNRs of `end_to_end_snrs`, then scratch."""
    ms_snr, bs_snr, to_bs, to_ms, rates, slopes = draws
    for s in range(len(ms_snr)):
        received = 1.0 + ms_snr[s] + bs_snr[s]
        up, down = ms_snr[s] * to_bs[s], bs_snr[s] * to_ms[s]
        b, d = received + share * to_bs[s], received + share * to_ms[s]
        up, down = up / b, down / d
        gained = share * (up + down + share * up * down)
        rates[s] = log_of_sum(1.0, gained)
        slopes[s] = (
            received
            * (up * d * (1 + share * down) + down * b * (1 + share * up))
            / (b * d * (1 + gained))
        )
    rate = slope = 0.0
    for s in range(len(rates)):  # Apart, so that the loop above can vectorise.
        rate, slope = rate + rates[s], slope + slopes[s]
    return rate, slope
