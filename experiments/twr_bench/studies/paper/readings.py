"""Other readings of the paper: its baselines at their strongest, and its quartic as printed."""

import dataclasses

import numpy as np

from twr_gym import Allocation, Problem
from twr_gym.engine import Decisions, Layout
from twr_gym.numerics import Floats
from twr_gym.physics import two_way_snr


def rescaled(decisions: Decisions) -> Decisions:
    """Each relay spreads its whole budget evenly over its own pairs."""
    same_relay = decisions.relay[:, :, None] == decisions.relay[:, None, :]
    return decisions._replace(share=1 / same_relay.sum(axis=2))


def with_best_users(decisions: Decisions, rows: Floats, layout: Layout) -> Decisions:
    """The same pairs, relays and powers, each for the user that gains most."""
    fields, n, i = layout.split(rows), np.arange(len(rows))[:, None], np.arange(layout.shape[2])
    j, k = decisions.pairing, decisions.relay
    power = decisions.share * fields["relay_power"][n, k]
    both = two_way_snr(
        fields["ms_power"][..., None] / len(i) * fields["ms_gain"][n, :, k, i],
        (fields["bs_power"] / len(i) * fields["bs_gain"][n, k, i])[..., None],
        (power * fields["bs_gain"][n, k, j])[..., None],
        power[..., None] * fields["ms_gain"][n, :, k, j],
    )
    rates = fields["weights"][:, None] * np.log1p(both)
    return decisions._replace(user=rates.argmax(axis=2))


def with_printed_powers(problem: Problem, allocation: Allocation) -> Allocation:
    """The same assignment, with powers from the printed quartic at prices that spend the budgets.

    That quartic is w·(A·x/(1 + px)² + B·y/(1 + py)²) = 2·ln2·λ with its fractions cleared.
    """
    j, u, k = allocation.pairing, allocation.user, allocation.relay
    i, budgets = np.arange(len(j)), problem.relay_power
    a = problem.ms_power / len(i) * problem.ms_gain[u, k, i]
    b = problem.bs_power / len(i) * problem.bs_gain[k, i]
    x, y = problem.bs_gain[k, j] / (1 + a + b), problem.ms_gain[u, k, j] / (1 + a + b)
    a, b = problem.weights[u] * a * x, problem.weights[u] * b * y

    def powers(log_price: Floats) -> Floats:
        p = np.zeros(len(i))
        for _ in range(6):  # Newton's method on the left side's inverse square root.
            up, down = a / (1 + p * x) ** 2, b / (1 + p * y) ** 2
            fall = up * x / (1 + p * x) + down * y / (1 + p * y)
            p = np.maximum(
                0, p + (up + down) * (np.sqrt((up + down) / np.exp(log_price[k])) - 1) / fall
            )
        return p

    low, high = np.full(len(budgets), -40.0), np.full(len(budgets), 40.0)
    for _ in range(28):
        middle = (low + high) / 2
        overspent = np.bincount(k, powers(middle), len(budgets)) > budgets
        low, high = np.where(overspent, middle, low), np.where(overspent, high, middle)
    return dataclasses.replace(allocation, power=powers(high))
