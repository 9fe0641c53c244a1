"""A problem as one row of numbers: the simulator's state, and the order of the observation."""

import math
from typing import Any

import numpy as np

from twr_gym.numerics.arrays import Floats
from twr_gym.problem import Problem


class Layout:
    """Where each field of a `Problem` lies in its row."""

    def __init__(self, users: int, relays: int, subcarriers: int) -> None:
        self.shape = (users, relays, subcarriers)
        self.fields: dict[str, tuple[int, ...]] = {
            "bs_gain": (relays, subcarriers),
            "ms_gain": (users, relays, subcarriers),
            "weights": (users,),
            "bs_power": (1,),
            "ms_power": (1,),
            "relay_power": (relays,),
        }
        self._slices = {}
        self.size = 0
        for name, shape in self.fields.items():
            self._slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def field(self, rows: Any, name: str) -> Any:
        """A view of one field of NumPy or torch rows, which may have leading axes."""
        return rows[..., self._slices[name]].reshape(*rows.shape[:-1], *self.fields[name])

    def split(self, rows: Any) -> dict[str, Any]:
        """Views of every field."""
        return {name: self.field(rows, name) for name in self.fields}

    def problem(self, row: Floats) -> Problem:
        return Problem(**self.split(row))

    def row(self, problem: Problem) -> Floats:
        if not isinstance(problem, Problem):
            raise TypeError(f"Expected a twr_gym.Problem, got {type(problem).__name__}.")
        if problem.shape != self.shape:
            users, relays, subcarriers = problem.shape
            raise ValueError(
                f"The problem has (users, relays, subcarriers) = {problem.shape}, but the env has "
                f"{self.shape}. Make the env with users={users}, relays={relays}, "
                f"subcarriers={subcarriers}."
            )
        return np.concatenate([np.ravel(getattr(problem, name)) for name in self.fields])
