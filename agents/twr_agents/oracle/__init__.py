"""The oracle: a feasible allocation, with a proof of how close to optimal it is.

docs/oracle.md explains the method. Reading order: scaled, power, pricing, assignment, mixing,
search, recovery, solver, branching.
"""

import functools
import math
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twr_agents.oracle.branching import close_gap
from twr_agents.oracle.heuristics import equal_power_assignment, refined, unpaired_assignment
from twr_agents.oracle.scaled import ScaledProblem, to_allocation
from twr_agents.oracle.solver import Solver
from twr_agents.oracle.subgradient import descend
from twr_gym import Allocation, Problem
from twr_gym.numerics import Floats, one_of, real_number, whole_number

__all__ = [
    "ScaledProblem",
    "Solution",
    "Solver",
    "descend",
    "equal_power_assignment",
    "refined",
    "solve",
    "solve_many",
    "to_allocation",
    "unpaired_assignment",
]

Method = Literal["bundle", "subgradient"]

# How close the default solve comes to the lowest dual bound, relatively.
_PRECISION = 1e-6
# Beyond this gap the default solve visits a few branches too, for their allocations alone.
_WIDE_GAP, _RESCUE_BRANCHES = 1e-3, 16
# Added to every bound. It covers rounding, and what Newton's method leaves of each profit.
_MARGIN = 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes:
        allocation: Feasible.
        rate: Its weighted sum-rate.
        upper_bound: No allocation has a higher rate.
        prices: (K,) rate per unit of each relay's power, at the lowest dual bound found. Zero
            for a relay with no budget.
        iterations: Passes over the candidates.
    """

    allocation: Allocation
    rate: float
    upper_bound: float
    prices: Floats
    iterations: int

    @property
    def gap(self) -> float:
        """``1 − rate / upper_bound``: the largest share of the optimum that can be missing."""
        return 1.0 - self.rate / self.upper_bound if self.upper_bound > 0 else 0.0


def solve(
    problem: Problem,
    *,
    method: Method = "bundle",
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Allocate by the dual method.

    Args:
        problem: The instance.
        method: The price search. ``"subgradient"`` is the paper's: slower, and poor on ties.
        tolerance: The largest gap to accept, at least 1e-9; branch and bound closes a wider
            one. By default the bound is the paper's dual bound.
        time_limit: Seconds after which to return the best allocation, with the gap proved so
            far. Set one with a tolerance: a proof can take very long, above all on flat channels.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"solve() takes a twr_gym.Problem, got {type(problem).__name__}.")
    _check_options(method, tolerance, time_limit)
    solver = Solver(problem, time.perf_counter() + (math.inf if time_limit is None else time_limit))
    if solver.rate == 0 and solver.scaled.is_dead:
        bound, share_prices = 0.0, np.zeros(len(problem.relay_power))
    else:
        bound, share_prices = _bound(solver, method, tolerance)

    allocation = to_allocation(problem, solver.best.assignment, solver.best.shares)
    budgets = problem.relay_power
    prices = np.divide(share_prices, budgets, out=np.zeros(len(budgets)), where=budgets > 0)
    return Solution(
        allocation, problem.rate(allocation), bound * (1 + _MARGIN), prices, solver.passes
    )


def solve_many(
    problems: Iterable[Problem],
    *,
    workers: int = 1,
    method: Method = "bundle",
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> list[Solution]:
    """`solve` each problem, on `workers` threads.

    The results do not depend on the number of workers, unless a problem meets its time limit.
    """
    whole_number("workers", workers, least=1, most=1024)
    _check_options(method, tolerance, time_limit)
    solve_one = functools.partial(solve, method=method, tolerance=tolerance, time_limit=time_limit)
    if workers == 1:
        return list(map(solve_one, problems))
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(solve_one, problems))


def _bound(solver: Solver, method: Method, tolerance: float | None) -> tuple[float, Floats]:
    """Run the solver. Returns the upper bound, and the prices of the dual bound."""
    root = solver.root()
    if method == "subgradient":
        descend(solver, root, _PRECISION)
    elif tolerance is None:
        solver.relax(root, _PRECISION)
        if solver.rate < (1 - _WIDE_GAP) * root.bound:
            close_gap(solver, root, _WIDE_GAP, _RESCUE_BRANCHES)
    else:
        solver.relax(root, min(_PRECISION, 0.1 * tolerance))
        return float(close_gap(solver, root, tolerance - 2 * _MARGIN)), root.prices
    return root.bound, root.prices


def _check_options(method: Method, tolerance: float | None, time_limit: float | None) -> None:
    one_of("method", method, ("bundle", "subgradient"))
    if time_limit is not None:
        real_number("time_limit", time_limit, 0.0, math.inf)
    if tolerance is not None:
        real_number("tolerance", tolerance, 1e-9, 0.5)
        if method == "subgradient":
            raise ValueError(
                "method='subgradient' cannot prove a tolerance; leave out one of them."
            )
