"""One instance of the resource allocation problem, and an answer to it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.numerics import MAX_VALUE, Floats, Ints, check_sizes, linear_arrays, real_array
from twr_gym.physics import score

__all__ = [
    "ACTION_SLACK",
    "Allocation",
    "Problem",
    "check_feasible",
    "check_indices",
    "problems_with",
    "unchecked_allocation",
    "whole_numbers",
]

# A relay may overspend by this share of its budget, to allow for rounding. An action is scaled
# to the budget anyway, and may have been planned for a budget read from a float32 observation.
_BUDGET_SLACK, ACTION_SLACK = 1e-9, 1e-5


class _FrozenArrays:
    """Equality, hashing and pickling for a frozen dataclass of read-only arrays."""

    def _freeze(self, **values: Any) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        vars(self).update(values)

    def _values(self: Any) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(
            map(np.array_equal, self._values(), other._values())
        )

    def __hash__(self) -> int:
        return hash(tuple(tuple(np.ravel(value).tolist()) for value in self._values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()  # Through __init__, so that copies are read-only too.


@dataclass(frozen=True, eq=False, init=False)
class Allocation(_FrozenArrays):
    """A decision for each first-phase (MAC) subcarrier. Every array has shape (N,).

    Attributes:
        pairing: The second-phase (BC) subcarrier that it is forwarded on.
        user: The user that the pair serves.
        relay: The relay that forwards it.
        power: That relay's power on the pair, linear. Zero leaves the pair unused.
    """

    pairing: Ints
    user: Ints
    relay: Ints
    power: Floats

    def __init__(
        self, pairing: ArrayLike, user: ArrayLike, relay: ArrayLike, power: ArrayLike
    ) -> None:
        arrays = {
            "pairing": whole_numbers("pairing", pairing),
            "user": whole_numbers("user", user),
            "relay": whole_numbers("relay", relay),
            "power": real_array("power", power).astype(np.float64),
        }
        shapes = {name: array.shape for name, array in arrays.items()}
        if len(set(shapes.values())) != 1 or len(shapes["power"]) != 1:
            raise ValueError(
                f"An allocation needs four arrays of one shape, (subcarriers,); got {shapes}."
            )
        self._freeze(**arrays)


def unchecked_allocation(pairing: Ints, user: Ints, relay: Ints, power: Floats) -> Allocation:
    """It takes over arrays that are known to fit, several times as fast as the constructor."""
    allocation = object.__new__(Allocation)
    allocation._freeze(pairing=pairing, user=user, relay=relay, power=power)
    return allocation


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(_FrozenArrays):
    """A network of M users, K relays and N subcarriers, in linear units with unit noise.

    Attributes:
        bs_gain: (K, N) power gains between the base station and the relays.
        ms_gain: (M, K, N) power gains between the users and the relays.
        bs_power: The base station's total power, spread evenly over the subcarriers.
        ms_power: Each user's total power, spread likewise.
        relay_power: (K,) power budgets. A scalar is given to every relay.
        weights: (M,) weights of the users' rates. A scalar is given to every user.
    """

    bs_gain: Floats
    ms_gain: Floats
    bs_power: float
    ms_power: float
    relay_power: Floats
    weights: Floats

    def __init__(
        self,
        bs_gain: ArrayLike,
        ms_gain: ArrayLike,
        bs_power: float = 10.0,
        ms_power: float = 10.0,
        relay_power: ArrayLike = 10.0,
        weights: ArrayLike = 1.0,
    ) -> None:
        bs_gain, ms_gain = real_array("bs_gain", bs_gain), real_array("ms_gain", ms_gain)
        if ms_gain.ndim != 3 or bs_gain.shape != ms_gain.shape[1:]:
            raise ValueError(
                "bs_gain must have shape (relays, subcarriers) and ms_gain (users, relays, "
                f"subcarriers); got {bs_gain.shape} and {ms_gain.shape}."
            )
        users, relays, subcarriers = ms_gain.shape
        check_sizes(users, relays, subcarriers)
        arrays = linear_arrays(
            bs_gain=bs_gain,
            ms_gain=ms_gain,
            bs_power=bs_power,
            ms_power=ms_power,
            relay_power=relay_power,
            weights=weights,
        )
        self._freeze(
            bs_gain=arrays["bs_gain"],
            ms_gain=arrays["ms_gain"],
            bs_power=_scalar("bs_power", arrays["bs_power"]),
            ms_power=_scalar("ms_power", arrays["ms_power"]),
            relay_power=_one_each("relay_power", arrays["relay_power"], relays, "relay"),
            weights=_one_each("weights", arrays["weights"], users, "user"),
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """(users, relays, subcarriers)."""
        users, relays, subcarriers = self.ms_gain.shape
        return users, relays, subcarriers

    def __repr__(self) -> str:
        users, relays, subcarriers = self.shape
        return f"<Problem: {users} users, {relays} relays, {subcarriers} subcarriers>"

    def rate(self, allocation: Allocation) -> float:
        """The weighted sum-rate in bit/s/Hz, summed over the pairs.

        Args:
            allocation: One with an entry for each of the N subcarriers.

        Raises:
            ValueError: If the allocation is infeasible. The message names the rule it breaks.
        """
        check_feasible(self, allocation)
        users, relays, _ = self.shape
        rate = np.zeros(1)
        score(
            np.zeros(1, np.int64), self.bs_gain[None], self.ms_gain[None], self.weights[None],
            np.array([[self.bs_power]]), np.array([[self.ms_power]]), np.ones((1, relays)),
            allocation.pairing[None], allocation.user[None], allocation.relay[None],
            allocation.power[None],
            rate, np.zeros((1, users)), np.zeros((1, users)), np.zeros((1, relays)),
        )  # fmt: skip
        return rate.item()


def problems_with(links: Floats, *settings: Any) -> list[Problem]:
    """One for each (1 + M, K, N) array of gains, with the base station's first.

    Checking them all at once is several times as fast as the constructor.
    """
    is_sound = ((links >= 0) & (links <= MAX_VALUE)).all(axis=(1, 2, 3))
    first_fault = links[is_sound.argmin()]  # The constructor names it, if there is one.
    checked = vars(Problem(first_fault[0], first_fault[1:], *settings))
    problems = [object.__new__(Problem) for _ in links]
    for problem, gains in zip(problems, links, strict=True):
        problem._freeze(**checked | {"bs_gain": gains[0].copy(), "ms_gain": gains[1:].copy()})
    return problems


def check_feasible(problem: Problem, allocation: Allocation, slack: float = _BUDGET_SLACK) -> None:
    """Raise a ValueError that names the first rule that the allocation breaks."""
    if not isinstance(allocation, Allocation):
        raise TypeError(f"Expected a twr_gym.Allocation, got {type(allocation).__name__}.")
    users, relays, subcarriers = problem.shape
    if len(allocation.power) != subcarriers:
        raise ValueError(
            f"The allocation has {len(allocation.power)} entries; it needs one for each of the "
            f"{subcarriers} subcarriers."
        )
    for name, count in (("pairing", subcarriers), ("user", users), ("relay", relays)):
        check_indices(name, getattr(allocation, name), count)
    uses = np.bincount(allocation.pairing)
    if np.count_nonzero(uses) < subcarriers:
        raise ValueError(
            f"pairing must be a permutation, but BC subcarrier {uses.argmax()} is used "
            f"{uses.max()} times."
        )
    if np.count_nonzero(allocation.power >= 0) < subcarriers:
        i = np.argmin(allocation.power >= 0)
        raise ValueError(f"power[{i}] is {allocation.power[i]:g}; power must be non-negative.")
    spent = np.bincount(allocation.relay, allocation.power, relays)
    overspent = spent > problem.relay_power * (1 + slack)
    if np.count_nonzero(overspent):
        k = overspent.argmax()
        raise ValueError(
            f"Relay {k} spends {spent[k]:.12g}, over its power budget of "
            f"{problem.relay_power[k]:.12g}; scale its powers down."
        )


def check_indices(name: str, indices: np.ndarray, count: int) -> None:
    """Refuse an index outside 0..count-1."""
    outside = indices.astype(np.uint64) >= count  # Negative ones wrap around.
    if np.count_nonzero(outside):
        place = np.argwhere(outside)[0].tolist()
        raise ValueError(
            f"{name}{place} is {indices[tuple(place)]}, out of range; it must be from 0 to "
            f"{count - 1}."
        )


def whole_numbers(name: str, value: ArrayLike) -> Ints:
    """An int64 copy of indices, which may arrive as whole floats."""
    array = real_array(name, value)
    if array.dtype.kind == "f":
        whole = (np.abs(array) < 2**31) & (array == np.round(array))
        if not whole.all():
            raise ValueError(f"{name} must hold whole numbers, got {array[~whole].flat[0]:g}.")
    return array.astype(np.int64)


def _scalar(name: str, array: Floats) -> float:
    if array.size != 1:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}.")
    return array.item()


def _one_each(name: str, array: Floats, count: int, owner: str) -> Floats:
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be a single number or one per {owner}, shape ({count},); "
            f"got shape {array.shape}."
        )
    return array if array.ndim else np.full(count, array)
