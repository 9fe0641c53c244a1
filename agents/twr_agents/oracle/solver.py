"""The state of the dual method on a batch of problems, or on the branches of one."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from twr_agents.oracle.assignment import auction_room
from twr_agents.oracle.batch import Problems
from twr_agents.oracle.equal_power import unpaired_assignments
from twr_agents.oracle.mixing import Mixer
from twr_agents.oracle.pricing import Allowed
from twr_agents.oracle.recovery import Incumbent, recover, refined
from twr_agents.oracle.scaled import is_dead, room_to_scale, scale
from twr_agents.oracle.search import Searches, begin, bundle_room, search
from twr_agents.oracle.watch import Watch
from twr_agents.oracle.workspace import Profits, Scratch
from twr_gym.numerics import Floats, Ints

UNLIMITED = 2**62

# Some tens of milliseconds of passes go between two looks at the clock.
_CANDIDATES_PER_CALL = 30_000_000

# A small solver that nobody is using, under its problems' shape. A thread takes it by removing it.
_retired: dict[tuple[int, ...], "Solver"] = {}
_MOST_GAINS_KEPT = 1024


@dataclass
class Branch:
    """A part of one problem's search space, and what is known of it.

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
    """Starts from the allocation of "greedy", which `polish` improves by changing single links.

    Attributes:
        best: The best allocations so far.
        state: The searches for the prices.
        profits: What the latest pass found.
    """

    def __init__(
        self,
        problems: Problems,
        watch: Watch,
        polish: bool = True,
        deadline: float = math.inf,
        max_passes: int = UNLIMITED,
    ) -> None:
        self._shape = batch, users, relays, subcarriers = problems.shape
        room = bundle_room(relays)
        self.scaled, self.limits = room_to_scale(self._shape)
        self.best = Incumbent.empty(batch, relays, subcarriers)
        self.state = Searches.empty(batch, relays, subcarriers)
        self.scratch = Scratch.empty(subcarriers * max(users * relays, room), relays)
        self.profits = Profits.empty(users, relays, subcarriers)
        self._mixer = Mixer.empty(room, relays, subcarriers)
        self._owner = auction_room(subcarriers)
        self._everything = Allowed.everything(users, relays, subcarriers)
        self._passes_per_search = 60 + 20 * relays
        self._passes_per_call = max(1, _CANDIDATES_PER_CALL // (users * relays**2 * subcarriers**2))
        self._start(problems, watch, polish, deadline, max_passes)

    @classmethod
    def recycled(cls, problems: Problems, *settings: Any) -> "Solver":
        """As good as new, but in the arrays of the last one to `retire`, if they fit."""
        if (solver := _retired.pop(problems.shape, None)) is None:
            return cls(problems, *settings)
        solver._start(problems, *settings)
        return solver

    def retire(self) -> None:
        """None of its arrays may be used after this. New ones would add a fifth to a solve."""
        if math.prod(self._shape) <= _MOST_GAINS_KEPT:
            _retired.clear()
            _retired[self._shape] = self

    def _start(
        self, problems: Problems, watch: Watch, polish: bool, deadline: float, max_passes: int
    ) -> None:
        self.watch, self._deadline, self._max_passes = watch, deadline, max_passes
        scaled, limits = scale(problems, (self.scaled, self.limits))
        start = unpaired_assignments(scaled)
        refined(scaled, limits, start, watch.stop, polish, (self.best, self.scratch))
        begin(self.state, self.best, scaled.weights)
        for n, rate in enumerate(self.state.lower.tolist()):
            if rate == 0 and is_dead(scaled, n):
                self.state.bound[n] = self.state.best_prices[n] = 0.0

    def descend(self, precision: float, accepted_gap: float) -> None:
        """Search on to this precision, then recover allocations until within the gap."""
        self._search(self._everything, 0.0, precision, first_pass=0)
        self._recover(accepted_gap)

    def respond(self, prices: Floats) -> tuple[Floats, Ints]:
        """One exact pass at (batch, K) prices: the dual function, and the assignments."""
        state, passes = self.state, int(self.state.passes.max())
        state.prices[:], state.size[:], state.passes[:] = prices, 0, passes
        state.bound[:] = np.inf  # So the search makes its pass, whose result becomes the bound.
        state.lower[:] = np.inf  # A pass may overstate by a share of its lead over this: by none.
        self._call(self._everything, 0.0, 0.0, passes, passes + 1)
        return state.bound.copy(), state.assignments[:, 0].copy()

    # The rest is for a batch of one.

    @property
    def rate(self) -> float:
        return self.best.rate.item()

    @property
    def passes(self) -> int:
        return self.state.passes.item()

    @property
    def is_exhausted(self) -> bool:
        """Whether the time or the passes have run out."""
        return time.perf_counter() >= self._deadline or self.passes >= self._max_passes

    def report(self, bound: float) -> None:
        self.watch.report(self.passes, 1 - self.rate / bound)

    def root(self) -> Branch:
        """The whole problem, as `descend` has left it."""
        return self._branch(Allowed(*(mask.copy() for mask in self._everything)))

    def relax(self, branch: Branch, precision: float, cutoff: float) -> Branch:
        """The branch with the bound of the dual method. Recovers what allocation it offers."""
        state, size = self.state, len(branch.weights)
        state.assignments[0, :size], state.weights[0, :size] = branch.assignments, branch.weights
        state.prices[0] = state.best_prices[0] = branch.prices
        state.size[0], state.bound[0], state.lower[0] = size, branch.bound, self.rate
        self._search(branch.allowed, cutoff, precision, first_pass=self.passes)
        if state.bound[0] > cutoff:
            self._recover(precision, polished=True)
        return self._branch(branch.allowed)

    def _branch(self, allowed: Allowed) -> Branch:
        """With each assignment once, so that copies do not crowd the others out of the bundle."""
        state, places = self.state, dict[bytes, int]()
        found = state.assignments[0, : state.size[0]]
        first = [places.setdefault(each.tobytes(), s) for s, each in enumerate(found)]
        weights = np.bincount(first, state.weights[0, : len(found)]).astype(np.float64)
        distinct, prices = list(places.values()), state.best_prices[0].copy()
        return Branch(allowed, state.bound.item(), prices, found[distinct], weights[distinct])

    def _search(self, allowed: Allowed, cutoff: float, precision: float, first_pass: int) -> None:
        last_pass = min(first_pass + self._passes_per_search, self._max_passes)
        if len(self.state.bound) > 1:  # A batch is brief, and has no deadline.
            self._call(allowed, cutoff, precision, first_pass, last_pass)
            return
        while True:
            pause = min(self.passes + self._passes_per_call, last_pass)
            has_ended = self._call(allowed, cutoff, precision, first_pass, pause)
            if has_ended or pause == last_pass or self.is_exhausted:
                return
            if not cutoff:
                self.report(self.state.bound.item())

    def _call(
        self, allowed: Allowed, cutoff: float, precision: float, first_pass: int, last_pass: int
    ) -> bool:
        all_ended = search(
            self.scaled, self.limits, allowed, self.state, self.profits, self._mixer, self.scratch,
            self._owner, self.watch.stop, cutoff, precision, first_pass, last_pass,
        )  # fmt: skip
        self.watch.check()
        return all_ended

    def _recover(self, accepted_gap: float, polished: bool = False) -> None:
        state = self.state
        recover(
            self.scaled, self.limits.ceiling, state.assignments, state.size, self.best,
            state.bound * (1 - accepted_gap), 0.0, polished, self.scratch, self.watch.stop,
        )  # fmt: skip
        self.watch.check()
