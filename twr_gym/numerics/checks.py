"""The limits on sizes and values, and the checks that turn bad input into a clear error."""

import difflib
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from twr_gym.numerics.arrays import Floats
from twr_gym.numerics.jit import kernel

MAX_SIZES = {"users": 256, "relays": 64, "subcarriers": 4096}
MAX_ENVS = 65_536
MAX_GAINS_PER_PROBLEM = 2**22
MAX_GAINS_PER_BATCH = 2**27

# Gains, powers and weights stay below this, so that no product of them overflows.
MAX_DB = 200.0
MAX_VALUE = 10 ** (MAX_DB / 10)

_WHOLE = (int, numbers.Integral)  # The first is quick to test for.


def check_sizes(users: int, relays: int, subcarriers: int, envs: int = 1) -> None:
    """Refuse a network or a batch beyond the limits."""
    for (name, most), size in zip(MAX_SIZES.items(), (users, relays, subcarriers), strict=True):
        whole_number(name, size, least=1, most=most)
    whole_number("the number of envs", envs, least=1, most=MAX_ENVS)
    gains = (users + 1) * relays * subcarriers
    if gains > MAX_GAINS_PER_PROBLEM:
        raise ValueError(
            f"(users + 1) · relays · subcarriers is {gains:,}, above the limit of "
            f"{MAX_GAINS_PER_PROBLEM:,}; make one of the three smaller."
        )
    if gains * envs > MAX_GAINS_PER_BATCH:
        raise ValueError(
            f"{envs:,} envs of this size hold {gains * envs:,} gains, above the limit of "
            f"{MAX_GAINS_PER_BATCH:,}; use at most {MAX_GAINS_PER_BATCH // gains:,} envs."
        )


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """The value as an int, if it is one within the bounds."""
    is_whole = isinstance(value, _WHOLE) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        span = f"from {least:,} to {most:,}" if most < np.inf else f"of at least {least:,}"
        raise ValueError(f"{name} must be a whole number {span}, got {value!r}.")
    return int(value)


def real_number(name: str, value: Any, least: float, most: float) -> float:
    """The value as a float, if it is a number within the bounds."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and least <= value <= most):
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, got {value!r}.")
    return float(value)


def real_array(name: str, value: Any) -> np.ndarray:
    """The value as an array of real numbers, not copied if it already is one."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; pass a regular array.") from None
    if array.dtype.kind == "c":
        hint = "; a power gain is abs(coefficient)**2" if "gain" in name else ""
        raise ValueError(f"{name} must be real, got complex numbers{hint}.")
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold numbers, got {value!r:.60}.")
    return array


def linear_values(name: str, value: Any) -> Floats:
    """A float64 copy of gains, powers or weights, which must lie in [0, MAX_VALUE]."""
    array = np.array(real_array(name, value), dtype=np.float64, order="C")
    legal = (array >= 0) & (array <= MAX_VALUE)
    if np.count_nonzero(legal) < array.size:  # Several times quicker than all() on small arrays.
        place = np.argwhere(~legal)[0].tolist()
        found = array[tuple(place)]
        hint = " If it is in dB, pass 10**(x/10)." if found < 0 and name != "weights" else ""
        raise ValueError(
            f"{name}{place or ''} is {found:g}; it must be a linear value from 0 to "
            f"{MAX_VALUE:g}.{hint}"
        )
    return array


def linear_arrays(**values: Any) -> dict[str, Floats]:
    """`linear_values` of each. One check for all is several times quicker on small arrays."""
    arrays = {name: real_array(name, v).astype(np.float64, order="C") for name, v in values.items()}
    joined = np.concatenate(list(arrays.values()), axis=None)
    if joined.min() >= 0 and joined.max() <= MAX_VALUE:
        return arrays
    return {name: linear_values(name, array) for name, array in arrays.items()}


@kernel
def are_within(values: Floats, low: float, high: float) -> bool:
    """For a flat array, in one call where NumPy needs four. NaN is not within."""
    within = True
    for n in range(len(values)):
        within &= (low <= values[n]) & (values[n] <= high)
    return within


def one_of(what: str, name: Any, known: Collection[str]) -> None:
    """Refuse a name that is not known, and suggest the nearest one that is."""
    if isinstance(name, str) and name in known:
        return
    raise ValueError(unknown_name(what, name, known))


def unknown_name(what: str, name: Any, known: Collection[str]) -> str:
    """The message for a misspelt name."""
    return f"Unknown {what} {name!r}. {suggestions(name, known)}"


def suggestions(name: Any, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(str(name), known, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."
