"""The cheap bounds, against the best profit by a search in float64."""

import numba
import numpy as np
import pytest

from twr_agents.oracle.screening import SINGLE_RANGE, fill_tight_bounds, rough_bound

compiled = numba.njit(fill_tight_bounds, error_model="numpy", fastmath={"contract"})


def best_profit(a, b, x, y):
    """The profit is concave in the power, and nothing above 2 pays."""

    def profit(log_power):
        p = np.exp(log_power)
        return np.log1p(a * p * x / (1 + p * x)) + np.log1p(b * p * y / (1 + p * y)) - p

    low, high = np.full(x.shape, -80.0), np.ones(x.shape)
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rises = profit(left) <= profit(right)
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return np.maximum(profit(low), 0)


@pytest.mark.parametrize(("least", "most"), [(0.1, 100), (1e-12, SINGLE_RANGE)])
def test_the_bounds_hold_and_are_tight_at_usual_values(least, most):
    random, excess = np.random.default_rng(0), []
    for _ in range(300):
        a, b, top_x, top_y = np.exp(random.uniform(np.log(least), np.log(most), 4))
        shares = random.random((2, 128)) ** random.choice([1, 30], 128)
        # Some candidates barely pay for any power, where float32 loses most.
        lead = a * top_x * shares[0, :32] + b * top_y * shares[1, :32]
        shares[:, :32] *= np.minimum(1, (1 + np.geomspace(1e-9, 1e-2, 32)) / lead)
        x, y, ceiling = top_x * shares[0], top_y * shares[1], np.log1p(a) + np.log1p(b)
        bounds, exact = np.empty(128, np.float32), best_profit(a, b, x, y)
        compiled(*np.float32([a, b, top_x, top_y, ceiling]), *shares.astype(np.float32), bounds)
        assert (bounds >= exact).all()
        assert all(
            rough_bound(ceiling, g) >= e for g, e in zip(a * x + b * y, exact, strict=True) if g > 0
        )
        excess.append(bounds.sum() / max(exact.sum(), 1e-9) - 1)
    assert least < 0.1 or np.median(excess) < 1e-4
