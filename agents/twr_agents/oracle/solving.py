"""`solve` and `solve_many`."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from twr_agents.oracle.batch import Problems
from twr_agents.oracle.methods import Method, Options
from twr_agents.oracle.running import split, watched
from twr_agents.oracle.watch import Watch
from twr_gym import Allocation, Problem
from twr_gym.numerics import Floats, whole_number


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes:
        allocation: The best one found, which is always feasible.
        rate: Its weighted sum-rate, in bit/s/Hz.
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
    max_passes: int | None = None,
) -> Solution:
    """Allocate by the dual method.

    Args:
        problem: The instance.
        method: The price search. ``"subgradient"`` is the paper's: slower, and poor on ties.
        tolerance: The largest gap to accept, at least 1e-9. The search stops as soon as it is
            met, and branch and bound closes a wider one. By default the bound is the paper's
            dual bound.
        time_limit: Seconds after which to return the best allocation, with the gap proved so
            far. Set one with a tolerance: a proof can take very long, above all on flat channels.
        max_passes: Likewise, but after so many passes over the candidates, so that the result
            does not depend on the machine's speed.
    """
    options = Options.checked(method, tolerance, time_limit, max_passes)
    return watched(functools.partial(_solutions, options), [Problems.of([_checked(problem)])])[0][0]


def solve_many(
    problems: Iterable[Problem],
    *,
    workers: int = 1,
    method: Method = "bundle",
    tolerance: float | None = None,
    time_limit: float | None = None,
    max_passes: int | None = None,
) -> list[Solution]:
    """`solve` each problem, in batches, on `workers` threads.

    The results are those of `solve`, unless a problem meets its time limit.

    Args:
        problems: The instances, which may differ in size.
        workers: The number of threads.
        method: As in `solve`.
        tolerance: As in `solve`.
        time_limit: As in `solve`, in seconds for each problem.
        max_passes: As in `solve`.
    """
    whole_number("workers", workers, least=1, most=1024)
    options = Options.checked(method, tolerance, time_limit, max_passes)
    problems = list(map(_checked, problems))
    # With several workers, enough batches that none is left waiting for long at the end.
    most = len(problems) if workers == 1 else math.ceil(len(problems) / (4 * workers))
    batches = list(_batches(problems, most if options.suit_a_batch else 1))
    answers = watched(functools.partial(_solutions, options), batches, workers=workers)
    return list(itertools.chain.from_iterable(answers))


def _checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"solve() takes a twr_gym.Problem, got {type(problem).__name__}.")
    return problem


def _solutions(options: Options, batch: Problems, watch: Watch) -> list[Solution]:
    decisions, bounds, prices, passes = options.solve(batch, watch)
    prices /= np.where(batch.relay_power > 0, batch.relay_power, np.inf)
    allocations, rates = batch.allocations(decisions)
    return [
        Solution(allocation, rates.item(n), bounds.item(n), prices[n], passes.item(n))
        for n, allocation in enumerate(allocations)
    ]


def _batches(problems: list[Problem], most: int) -> Iterator[Problems]:
    for _, alike in itertools.groupby(problems, lambda problem: problem.shape):
        yield from split(Problems.of(list(alike)), most)
