"""The paper's own price iteration, with the sign corrected and a projection."""

import math

import numpy as np

from twr_agents.oracle.power import LOWEST_PRICE
from twr_agents.oracle.purchases import shares_bought
from twr_agents.oracle.recovery import refined
from twr_agents.oracle.scaled import RELAY
from twr_agents.oracle.solver import Solver

_MAX_PASSES = 300


def descend_by_subgradient(solver: Solver, precision: float) -> list[float]:
    """λ ← max(0, λ − ω·(P − Σp)) with a diminishing step, then exact powers at the best λ.

    The paper gives no step. Here ω falls as 1/√pass, in units of the starting price. It shrinks
    further when a relay overspends by more than its budget, as demand explodes near a zero price.

    It takes a batch of one, and returns the dual function at each pass.
    """
    start = solver.state.prices[0].copy()
    prices, duals = start, []
    bound, best_prices, best_assignment = math.inf, start, solver.best.assignment
    while solver.passes < _MAX_PASSES:
        (dual,), assignment = solver.respond(prices)
        duals.append(dual)
        if dual < bound:
            bound, best_prices, best_assignment = dual, prices, assignment
        solver.report(bound)
        (demand,) = shares_bought(solver, assignment, prices[None])
        imbalance = 1.0 - np.bincount(assignment[0, RELAY], demand, len(prices))
        settled = np.abs(imbalance) @ prices <= precision * dual and imbalance.min() > -1
        if settled or solver.is_exhausted:
            break
        step = 0.5 * start / math.sqrt(solver.passes) / max(1.0, -imbalance.min())
        prices = np.maximum(LOWEST_PRICE * start, prices - step * imbalance)
    solver.state.bound[0], solver.state.best_prices[0] = bound, best_prices
    solver.best = refined(solver.scaled, solver.limits, best_assignment, solver.watch.stop)
    return duals
