"""The state of one solve, and the dual method on one branch of it."""

import time
from dataclasses import dataclass

import numpy as np

from twr_agents.oracle.heuristics import refined, unpaired_assignment
from twr_agents.oracle.mixing import MIX, Bundle
from twr_agents.oracle.pricing import Allowed
from twr_agents.oracle.recovery import recover
from twr_agents.oracle.scaled import ScaledProblem
from twr_agents.oracle.search import search
from twr_agents.oracle.workspace import Workspace
from twr_gym import Problem
from twr_gym.numerics import Floats, Ints

# About a tenth of a second of passes goes between two looks at the clock.
_CANDIDATES_PER_CALL = 3_000_000


@dataclass
class Branch:
    """A part of the search space, and what is known of it.

    Attributes:
        allowed: Its choices.
        bound: No allocation in it has a higher rate.
        prices: (K,) the best prices found for it.
        assignments: (S, 3, N) assignments in it...
        weights: (S,) ...and their weights in the best mixture found.
    """

    allowed: Allowed
    bound: float
    prices: Floats
    assignments: Ints
    weights: Floats


class Solver:
    """Holds the best allocation so far, and counts the passes."""

    def __init__(
        self, problem: Problem, deadline: float = np.inf, passes_per_call: int = 0
    ) -> None:
        users, relays, subcarriers = problem.shape
        self.scaled = ScaledProblem.of(problem)
        self.deadline = deadline
        self.passes = 0
        self.bounds: list[float] = []  # One for each call of the search, to plot its convergence.
        self.best = refined(self.scaled, unpaired_assignment(self.scaled))
        self._bundle = Bundle.empty(relays, subcarriers)
        self.work = Workspace.empty(*problem.shape, len(self._bundle.assignments))
        self._max_passes = 60 + 20 * relays
        candidates = users * relays * subcarriers**2
        self._passes_per_call = passes_per_call or max(1, _CANDIDATES_PER_CALL // candidates)

    @property
    def rate(self) -> float:
        return self.best.rate.item()

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline

    def root(self) -> Branch:
        """The whole problem, from the incumbent."""
        nodes, relays, subcarriers = self.scaled.snr.shape
        # A relay that the start leaves idle has no price yet, and would outbid all the others.
        # The second floor keeps powers finite after a start that is worth nothing.
        floor = max(0.1 * self.best.prices.max(), 1e-50 * self.scaled.weights.max())
        prices = np.maximum(self.best.prices, floor)
        allowed = Allowed.everything(nodes - 1, relays, subcarriers)
        return Branch(allowed, np.inf, prices, self.best.assignment[None].copy(), np.ones(1))

    def respond(self, branch: Branch, prices: Floats) -> tuple[float, Ints]:
        """One pass: the dual function at the prices, and the assignment that attains it."""
        # An infinite cutoff ends the search straight after its first pass.
        _, dual, _, _ = search(
            self.scaled, branch.allowed, self._bundle, self.work, prices, prices,
            0, np.inf, np.inf, 0.0, 1,
        )  # fmt: skip
        self.passes += 1
        self.bounds.append(dual)
        return dual, self._bundle.assignments[0].copy()

    def relax(self, branch: Branch, precision: float, cutoff: float = 0.0) -> None:
        """Bound the branch by the dual method, and recover what allocation it offers."""
        bundle, work, size = self._bundle, self.work, len(branch.weights)
        bundle.assignments[:size], bundle.numbers[MIX, :size] = branch.assignments, branch.weights
        next_prices, branch.prices = branch.prices.copy(), branch.prices.copy()
        remaining = self._max_passes
        while remaining:
            size, branch.bound, passes, finished = search(
                self.scaled, branch.allowed, bundle, work, next_prices, branch.prices,
                size, branch.bound, cutoff, precision, min(remaining, self._passes_per_call),
            )  # fmt: skip
            self.passes += passes
            self.bounds.append(branch.bound)
            remaining = 0 if finished or self.out_of_time else remaining - passes
        if branch.bound > cutoff:
            branch.assignments = bundle.assignments[:size].copy()
            branch.weights = bundle.numbers[MIX, :size].copy()
            recover(
                self.scaled, branch.assignments, self.best, branch.bound * (1 - precision),
                cutoff > 0, work.table, work.labels, work.relays,
            )  # fmt: skip
