"""A slot as one row of numbers: the simulator's state, and the order of the observation."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twr_gym.numerics import Floats
from twr_gym.problem import Problem

_PROBLEM_FIELDS = ("bs_gain", "ms_gain", "weights", "bs_power", "ms_power", "relay_power")


class Layout:
    """Where each field of a `Problem` lies in its row. The fields that a task `added` follow."""

    def __init__(
        self,
        users: int,
        relays: int,
        subcarriers: int,
        added: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        self.shape = (users, relays, subcarriers)
        shapes = (relays, subcarriers), self.shape, (users,), (1,), (1,), (relays,)
        self.fields: dict[str, tuple[int, ...]] = dict(zip(_PROBLEM_FIELDS, shapes, strict=True))
        self.fields |= added or {}
        self._slices = {}
        self.size = 0
        for name, shape in self.fields.items():
            self._slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    @property
    def gain_count(self) -> int:
        """The gains come first."""
        return self._slices["ms_gain"].stop

    @functools.cached_property
    def settings(self) -> slice:
        """The problem's weights and powers."""
        return slice(self.gain_count, self.problem_size)

    @functools.cached_property
    def problem_size(self) -> int:
        return self._slices["relay_power"].stop

    def field(self, rows: Any, name: str) -> Any:
        """A view of one field of NumPy or torch rows, which may have leading axes."""
        flat, shape = rows[..., self._slices[name]], self.fields[name]
        return flat if len(shape) == 1 else flat.reshape(rows.shape[:-1] + shape)

    def split(self, rows: Any) -> dict[str, Any]:
        """Views of the problem's fields."""
        return {name: self.field(rows, name) for name in _PROBLEM_FIELDS}

    def named(self, rows: Any) -> dict[str, Any]:
        """Views of all fields, the task's too."""
        return {name: self.field(rows, name) for name in self.fields}

    def problem(self, row: Floats) -> Problem:
        return Problem(**self.split(row))

    def row(self, problem: Problem) -> Floats:
        """The first `problem_size` numbers of a row."""
        if not isinstance(problem, Problem):
            raise TypeError(f"Expected a twr_gym.Problem, got {type(problem).__name__}.")
        if problem.shape != self.shape:
            users, relays, subcarriers = problem.shape
            raise ValueError(
                f"The problem has (users, relays, subcarriers) = {problem.shape}, but the env has "
                f"{self.shape}. Make the env with users={users}, relays={relays}, "
                f"subcarriers={subcarriers}."
            )
        return np.concatenate([np.ravel(getattr(problem, name)) for name in _PROBLEM_FIELDS])
