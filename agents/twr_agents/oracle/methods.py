"""What each set of options asks of the solver."""

import math
import time
from typing import Literal, NamedTuple

import numpy as np

from twr_agents.oracle.batch import Problems
from twr_agents.oracle.branching import close_gap
from twr_agents.oracle.solver import UNLIMITED, Solver
from twr_agents.oracle.subgradient import descend_by_subgradient
from twr_agents.oracle.watch import Watch
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats, Ints, one_of, real_number, whole_number

Method = Literal["bundle", "subgradient"]

# How close the default solve comes to the lowest dual bound, relatively.
_PRECISION = 1e-6
# Beyond this gap the default solve visits a few branches too, for their allocations alone.
_WIDE_GAP, _RESCUE_BRANCHES = 1e-3, 16
# Added to every bound. It covers rounding, and what Newton's method leaves of each profit.
_MARGIN = 1e-10


class Answers(NamedTuple):
    """For each problem of a batch, what its `Solution` is made of. A price is of a whole budget."""

    decisions: Decisions
    bounds: Floats
    prices: Floats
    passes: Ints


class Options(NamedTuple):
    """The keywords of `solve`, with infinite limits for None."""

    method: Method = "bundle"
    tolerance: float | None = None
    time_limit: float = math.inf
    max_passes: int = UNLIMITED

    @classmethod
    def checked(
        cls,
        method: Method,
        tolerance: float | None,
        time_limit: float | None,
        max_passes: int | None,
    ) -> "Options":
        one_of("method", method, ("bundle", "subgradient"))
        if tolerance is not None:
            tolerance = real_number("tolerance", tolerance, 1e-9, 0.5)
            if method == "subgradient":
                raise ValueError(
                    "method='subgradient' cannot prove a tolerance; leave out one of them."
                )
        seconds = (
            math.inf if time_limit is None else real_number("time_limit", time_limit, 0, math.inf)
        )
        passes = UNLIMITED if max_passes is None else whole_number("max_passes", max_passes, 1)
        return cls(method, tolerance, seconds, min(passes, UNLIMITED))

    @property
    def suit_a_batch(self) -> bool:
        """Otherwise `solve` takes one problem at a time."""
        return self.method == "bundle" and self.tolerance is None and self.time_limit == math.inf

    def solve(self, problems: Problems, watch: Watch) -> Answers:
        deadline = time.perf_counter() + self.time_limit
        polish = self.method == "bundle"
        solver = Solver.recycled(problems, watch, polish, deadline, self.max_passes)
        state, left_over = solver.state, []
        if self.method == "subgradient":
            if state.bound.item() > 0:
                descend_by_subgradient(solver, _PRECISION)
            bounds, prices = state.bound, state.best_prices.copy()
        elif self.tolerance is not None:
            bounds, prices = _prove(solver, self.tolerance - 2 * _MARGIN)
        else:
            solver.descend(_PRECISION, accepted_gap=_PRECISION)
            bounds, prices = state.bound.copy(), state.best_prices.copy()
            each = zip(solver.best.rate.flat, bounds.tolist(), state.passes.tolist(), strict=True)
            left_over = [
                n
                for n, (rate, bound, passes) in enumerate(each)
                if rate < (1 - _WIDE_GAP) * bound and passes < self.max_passes
            ]
            if left_over and len(bounds) == 1:
                close_gap(solver, solver.root(), _WIDE_GAP, _RESCUE_BRANCHES)
                left_over = []

        bounds = bounds * (1 + _MARGIN)
        answers = Answers(solver.best.decisions(), bounds, prices, state.passes.copy())
        solver.retire()
        for n in left_over:  # Branching needs the last pass, which a batch has not kept.
            alone = self.solve(problems.part(n, n + 1), watch)
            answers.passes[n] = alone.passes[0]
            for whole, part in zip(answers.decisions, alone.decisions, strict=True):
                whole[n] = part[0]
        return answers


def _prove(solver: Solver, tolerance: float) -> tuple[Floats, Floats]:
    """Search ever more precisely until the gap is met; failing that, branch."""
    precision, finest = tolerance, min(_PRECISION, 0.1 * tolerance)
    while True:
        solver.descend(precision, accepted_gap=tolerance)
        bound, prices = solver.state.bound.copy(), solver.state.best_prices.copy()
        if solver.rate >= (1 - tolerance) * bound.item() or solver.is_exhausted:
            return bound, prices
        if precision <= finest:
            return np.array([close_gap(solver, solver.root(), tolerance)]), prices
        precision = max(finest, precision / 4)
