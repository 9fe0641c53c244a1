"""Many problems of one size as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twr_gym import Allocation, Problem, Transmission
from twr_gym.engine import Decisions, Layout
from twr_gym.numerics import MAX_VALUE, Floats, are_within


class Problems(NamedTuple):
    """A batch of one size: the fields of `Problem`, each with a leading axis."""

    bs_gain: Floats
    ms_gain: Floats
    weights: Floats
    bs_power: Floats
    ms_power: Floats
    relay_power: Floats

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Problems":
        rows = [
            (p.bs_gain, p.ms_gain, p.weights, [p.bs_power], [p.ms_power], p.relay_power)
            for p in problems
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))

    @classmethod
    def in_rows(cls, layout: Layout, rows: Floats) -> "Problems":
        if not are_within(rows[:, : layout.problem_size].ravel(), 0.0, MAX_VALUE):
            for row in rows:
                layout.problem(row)  # One of them raises, and names the field.
        return cls(*[layout.field(rows, name).copy() for name in cls._fields])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(batch, users, relays, subcarriers)."""
        batch, users, relays, subcarriers = self.ms_gain.shape
        return batch, users, relays, subcarriers

    def part(self, start: int, stop: int) -> "Problems":
        return Problems(*(field[start:stop] for field in self))

    def allocations(self, decisions: Decisions) -> tuple[list[Allocation], Floats]:
        """With their weighted sum-rates, exactly as `Problem.rate` gives them."""
        each = [decisions.allocation(n, self.relay_power[n]) for n in range(len(self.weights))]
        return each, self.transmit(decisions).weighted_sum_rate

    def transmit(self, decisions: Decisions) -> Transmission:
        return decisions.transmit(self, np.arange(len(self.weights)))
