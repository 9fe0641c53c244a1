"""Each rearranged form of the rate, against the formula of docs/model.md."""

import gymnasium as gym
import numba
import numpy as np
import pytest

from twr_agents import solve
from twr_agents.causal.sampled import _rate_and_slope
from twr_agents.oracle import Problems, power, scale
from twr_gym import Problem
from twr_gym.physics import snr_and_slope

# The SNRs at the relay, and at the two ends for the whole budget, from -30 to 50 dB.
SNRS = 10 ** np.random.default_rng(0).uniform(-3, 5, (30, 4))
SHARE, STEP = 0.3, 1e-20
sampled_form, fill_profits = numba.njit(_rate_and_slope), numba.njit(power.fill_profits)


def nats(a, b, to_bs, to_ms, p):
    x, y = to_bs / (1 + a + b), to_ms / (1 + a + b)
    return np.log(1 + a * p * x / (1 + p * x)) + np.log(1 + b * p * y / (1 + p * y))


def rate_and_slope(snrs, p=SHARE):
    """The slope is by a complex step, which loses no digits."""
    value = nats(*snrs, p + STEP * 1j)
    return value.real, value.imag / STEP


def test_the_networks_slope_and_the_sampled_bounds():
    for snrs in SNRS:
        rate, slope = rate_and_slope(snrs)
        both, in_log = snr_and_slope(*snrs[:2], *(SHARE * snrs[2:]))
        assert (np.log1p(both), in_log / SHARE) == pytest.approx((rate, slope), rel=1e-6)
        draws = (*snrs[:, None], *np.empty((2, 1)))
        assert sampled_form(draws, SHARE) == pytest.approx((rate, slope), rel=1e-6)


def test_the_oracles_rate_its_two_derivatives_and_its_ceiling():
    for a, b, to_bs, to_ms in SNRS:
        # One subcarrier and a budget of 1, so the gains are the SNRs at the two ends.
        problem = Problem([[to_bs]], [[[to_ms]]], b / to_bs, a / to_ms, 1.0, 2 * np.log(2))
        batch, limits = scale(Problems.of([problem]))
        table = power.candidate_table(1)
        power.load(table, 0, type(batch)(*(array[0] for array in batch)), 0, 0, 0, 0, 0.0)
        table[power.POWER] = SHARE
        fill_profits(table, 1)
        snrs = a, b, to_bs, to_ms
        before, after = (rate_and_slope(snrs, SHARE * side)[1] for side in (0.9999, 1.0001))
        expected = *rate_and_slope(snrs), (before - after) / (2e-4 * SHARE)
        assert (table[power.PROFIT, 0], *power.marginal(table, 0)) == pytest.approx(expected, 1e-4)
        assert limits.ceiling.item() == pytest.approx(nats(*snrs, 1e30))


@pytest.mark.parametrize("silent", ["bs_power_db", "ms_power_db"])
def test_a_silent_end_leaves_one_way_relaying(silent):
    env = gym.make("TwoWayRelaySmall-v0", **{silent: -np.inf}).unwrapped
    env.reset(seed=0)
    problem, found = env.problem, solve(env.problem, tolerance=1e-6)
    i, (j, u, k, p) = np.arange(problem.shape[2]), vars(found.allocation).values()
    if silent == "bs_power_db":
        first, second = problem.ms_power * problem.ms_gain[u, k, i], p * problem.bs_gain[k, j]
    else:
        first, second = problem.bs_power * problem.bs_gain[k, i], p * problem.ms_gain[u, k, j]
    first = first / len(i)
    one_way = np.log2(1 + first * second / (1 + first + second)).sum() / 2
    assert (found.rate, found.upper_bound) == pytest.approx((one_way, one_way), rel=2e-6)
    assert one_way > 0.1
