"""Checks on what a task gives back, since a wrong shape would broadcast into a wrong number.

They run at every step, so each has a quick way to pass, and words its message only on a fault.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from gymnasium import spaces

from twr_gym.numerics import Floats, are_within, kernel, real_array

_FLOAT = np.dtype(np.float64)
_LARGEST = float(np.finfo(np.float32).max)
# A Box is float32 by default, so a value may lie this far past its rounded bound, relatively.
_ROUNDING = 1e-6

Shape = tuple[int, ...]


class Limits(NamedTuple):
    """Of an observed field, flat."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, box: spaces.Box) -> "Limits":
        return cls(box.low.astype(np.float64).ravel(), box.high.astype(np.float64).ravel())


class Answer:
    """Checks for the answers of one method of a task."""

    def __init__(self, task: object, method: str) -> None:
        self.method = f"{type(task).__name__}.{method}()"

    def named(self, given: Any) -> Mapping[str, Any]:
        if type(given) is not dict and not isinstance(given, Mapping):
            raise TypeError(f"{self.method} must return a dict of arrays, got {given!r:.40}.")
        return given

    def numbers(
        self, name: str, value: Any, shape: Shape, low: float = -_LARGEST, high: float = _LARGEST
    ) -> np.ndarray:
        """A copy of the value, of its own type."""
        if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape:
            array = floats = value.copy()
        else:
            array = self._real(name, value, shape).copy()
            floats = array.astype(_FLOAT)
        if not are_within(floats.ravel(), low, high):
            self._refuse_values(name, array, low, high)
        return array

    def observed(self, name: str, value: Any, shape: Shape, limits: Limits) -> Floats:
        """A copy of the value, exactly within the limits."""
        array = self._real(name, value, shape).astype(_FLOAT, "C")
        rows = array.reshape(len(array), -1)
        if not _clip_rounding(rows, *limits):
            low, high = limits
            self._refuse_values(
                name, rows, low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
            )
        return array

    def state(self, given: Mapping[str, Any], kept: Mapping[str, np.ndarray]) -> None:
        """That it can take the place of the kept one."""
        if given.keys() != kept.keys():
            raise ValueError(
                f"{self.method} left the state with {sorted(given)}; it must keep the arrays that "
                f"start() first gave, {sorted(kept)}."
            )
        for name, old in kept.items():
            new = np.asarray(given[name])
            if new.shape != old.shape:
                self._refuse_shape(name, new, old.shape)
            if new.dtype is not old.dtype and not np.can_cast(new.dtype, old.dtype, "same_kind"):
                raise TypeError(
                    f"{self.method} made {name!r} {new.dtype}, but start() gave it as "
                    f"{old.dtype}; give it the same type in both."
                )

    def _real(self, name: str, value: Any, shape: Shape) -> np.ndarray:
        if type(value) is not np.ndarray or value.dtype.kind not in "fiub":
            value = real_array(f"{name!r} from {self.method}", value)
        if value.shape != shape:
            self._refuse_shape(name, value, shape)
        return value

    def _refuse_shape(self, name: str, array: np.ndarray, shape: Shape) -> NoReturn:
        raise ValueError(
            f"{self.method} gave {name!r} the shape {array.shape}; it must be {shape}, with a row "
            "for each episode."
        )

    def _refuse_values(self, name: str, array: np.ndarray, low: Any, high: Any) -> NoReturn:
        array = array.astype(np.float64)
        found = array[~((array >= low) & (array <= high))][0]
        raise ValueError(
            f"{self.method} gave {name!r} the value {found:g}; it must be from {np.min(low):g} to "
            f"{np.max(high):g}."
        )


@kernel
def _clip_rounding(rows: Floats, low: Floats, high: Floats) -> bool:
    """Stops with False at a value that lies further out than rounding explains."""
    for row in rows:
        for n in range(len(row)):
            if not low[n] - _ROUNDING * abs(low[n]) <= row[n] <= high[n] + _ROUNDING * abs(high[n]):
                return False
            row[n] = min(max(row[n], low[n]), high[n])
    return True
