"""What the relays would do with no budgets, were their power for sale at given prices."""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import POWER
from twr_agents.oracle.pricing import price_assignment
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem, pick
from twr_agents.oracle.solver import Solver
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats, Ints, kernel


class Purchases(NamedTuple):
    """For a batch.

    Attributes:
        decisions: The most profitable ones. A relay's shares may add up to more than 1.
        profit: (batch,) no allocation has a higher weighted sum-rate less the cost of its power.
    """

    decisions: Decisions
    profit: Floats


def purchases(solver: Solver, prices: Floats) -> Purchases:
    """One exact pass, at positive (batch, K) prices of each relay's whole budget."""
    dual, assignments = solver.respond(prices)
    shares = shares_bought(solver, assignments, prices)
    pairing, user, relay = (assignments[:, row].copy() for row in (PAIRING, USER, RELAY))
    # The margin covers rounding, and what Newton's method leaves of each profit.
    return Purchases(
        Decisions(pairing, user, relay, shares), dual * (1 + 1e-9) - prices.sum(axis=1)
    )


def shares_bought(solver: Solver, assignments: Ints, prices: Floats) -> Floats:
    """(batch, N) the most profitable share of its relay's budget, for each pair."""
    shares = np.empty(assignments[:, 0].shape)
    _buy(solver.scaled, assignments, prices, solver.scratch.table, shares)
    return shares


@kernel
def _buy(
    batch: ScaledProblem, assignments: Ints, prices: Floats, table: Floats, shares: Floats
) -> None:
    for n in range(len(shares)):
        price_assignment(pick(batch, n), assignments[n], prices[n], table)
        for i in range(shares.shape[1]):
            shares[n, i] = table[POWER, i]
