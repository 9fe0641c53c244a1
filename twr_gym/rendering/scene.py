"""What a frame shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twr_gym.labels import Labels
from twr_gym.numerics import Floats, Ints
from twr_gym.problem import Allocation, Problem
from twr_gym.scenario import Scenario
from twr_gym.tasks import Gauge


@dataclass(frozen=True)
class Scene:
    """A problem, the allocation made for it if any, the users' positions if known, and gauges.

    Attributes:
        given_labels: A file's own, in place of the indices.
        in_db: Whether to show the powers in dB.
    """

    problem: Problem
    allocation: Allocation | None
    scenario: Scenario
    user_positions: Floats | None
    gauges: Sequence[Gauge] = ()
    given_labels: Labels | None = None
    in_db: bool = False

    @property
    def labels(self) -> Labels:
        return self.given_labels or Labels.numbered((1, *self.problem.shape))

    @property
    def title(self) -> str:
        users, relays, subcarriers = self.problem.shape
        size = f"{users} users, {relays} relays, {subcarriers} subcarriers"
        if self.allocation is None:
            return f"{size}: no allocation yet"
        return f"{size}: weighted sum-rate {self.problem.rate(self.allocation):.3f} bit/s/Hz"

    @property
    def used(self) -> Ints:
        """The MAC subcarriers whose pairs have power."""
        return np.flatnonzero([] if self.allocation is None else self.allocation.power)

    @property
    def pairs_per_link(self) -> Ints:
        """(M, K) counts of the pairs in use."""
        counts = np.zeros(self.problem.shape[:2], dtype=np.int64)
        if self.allocation is not None:
            np.add.at(
                counts, (self.allocation.user[self.used], self.allocation.relay[self.used]), 1
            )
        return counts
