"""The paper's own price iteration, with the sign corrected and a projection."""

import math

import numpy as np

from twr_agents.oracle.heuristics import refined
from twr_agents.oracle.power import LOWEST_PRICE, POWER, PRICE, buy_power, load
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem
from twr_agents.oracle.solver import Branch, Solver
from twr_gym.numerics import Floats, Ints, kernel


def descend(solver: Solver, root: Branch, precision: float, max_passes: int = 300) -> None:
    """λ ← max(0, λ − ω·(P − Σp)) with a diminishing step, then exact powers at the best λ.

    The paper gives no step. Here ω falls as 1/√pass, in units of the starting price. It shrinks
    further when a relay overspends by more than its budget, as demand explodes near a zero price.
    """
    start, table = root.prices, solver.work.table
    prices, best_assignment = start.copy(), solver.best.assignment
    while solver.passes < max_passes:
        dual, assignment = solver.respond(root, prices)
        if dual < root.bound:
            root.bound, root.prices, best_assignment = dual, prices, assignment
        _buy(solver.scaled, assignment, prices, table)
        demand = table[POWER, : assignment.shape[1]]
        imbalance = 1.0 - np.bincount(assignment[RELAY], demand, len(prices))
        settled = np.abs(imbalance) @ prices <= precision * dual and imbalance.min() > -1
        if settled or solver.out_of_time:
            break
        step = 0.5 * start / math.sqrt(solver.passes) / max(1.0, -imbalance.min())
        prices = np.maximum(LOWEST_PRICE * start, prices - step * imbalance)
    solver.best = refined(solver.scaled, best_assignment)


@kernel
def _buy(scaled: ScaledProblem, assignment: Ints, prices: Floats, table: Floats) -> None:
    for i in range(assignment.shape[1]):
        k = assignment[RELAY, i]
        load(table, i, scaled, i, assignment[PAIRING, i], assignment[USER, i], k)
        table[PRICE, i] = prices[k]
    buy_power(table, assignment.shape[1])
