"""What every reader arrives at: linear power gains, and what it has to say of them."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twr_gym.labels import Labels, counted
from twr_gym.loading.faults import DROP_THEM, FileProblem, option
from twr_gym.loading.numerals import plain
from twr_gym.numerics import Bools, Floats
from twr_gym.physics import from_db

_UNIT_WORDS = {
    "db": r"db|decibels?",
    "gain": r"(linear)?(power|gain|powergain)",
    "coefficient": r"(linear)?(coefficient|complex|amplitude|magnitude)",
    "linear": r"lin|linear|ratio|dimensionless",
}
IQ_IN_TURN = "I and Q in turn: give each pair a last axis of its own, and call it re-im in --axes"

# The rest of a file by name, each with its distinct numbers where those were read.
Others = dict[str, list[float]]


class Gains(NamedTuple):
    """A file's channels.

    Attributes:
        links: (instances, 1 + M, K, N), with the base station first. A missing value is NaN.
        units: Those that they were stored in.
        origin: What they were read from.
        unused: The names of whatever else the file holds.
        doubts: Reasons to think that the file means something else.
        lines: In a table, the line of each gain.
        slots: So many instances in turn are the time steps of one run.
    """

    links: Floats
    labels: Labels
    units: list[str]
    origin: str
    others: Others
    unused: list[str]
    doubts: list[str]
    lines: np.ndarray | None = None
    slots: int = 1

    @property
    def sizes(self) -> tuple[int, ...]:
        """(instances, M, K, N)."""
        instances, nodes, *rest = self.links.shape
        return instances, nodes - 1, *rest

    @property
    def are_empty(self) -> Bools:
        """For each instance, whether it is stored as zeros, as one that was never written is.

        A flat channel of 0 dB, or one array's zeros, may be meant. They count only at the end.
        """
        is_zero = (self.links == 0).all(axis=(2, 3))
        signs = [is_zero[:, 0], is_zero[:, 1:].all(axis=1) & (len(self.labels.users) > 1)]
        signs += [(self.links == 1).all(axis=(1, 2, 3))] if "db" in self.units else []
        tails = [np.minimum.accumulate(sign[::-1])[::-1] & ~sign.all() for sign in signs]
        return np.any([is_zero.all(axis=1), *tails], axis=0)

    def instances_in_words(self, chosen: Bools) -> str:
        """Such as "instances 2, 4 to 7"."""
        labels, edges = self.labels.instances, np.diff(chosen, prepend=False, append=False)
        spans = [
            f"{labels[first]!r:.40}" + f" to {labels[end - 1]!r:.40}" * (end > first + 1)
            for first, end in np.flatnonzero(edges).reshape(-1, 2).tolist()
        ]
        noun = "instances" if chosen.sum() > 1 else "instance"
        return f"{noun} {', '.join(spans[:5])}{' and more' if spans[5:] else ''}"

    def without_missing(self) -> "Gains":
        """A run goes as a whole, so that the others keep their slots."""
        missing = np.isnan(self.links).any(axis=(1, 2, 3)) | self.are_empty
        missing = missing.reshape(-1, self.slots).any(axis=1).repeat(self.slots)
        if missing.all():
            fix = f"To see the first, leave {option('drop_missing')} out."
            raise FileProblem(f"no instance is left, since each is empty or lacks a value. {fix}")
        if not missing.any():
            return self
        kept = np.flatnonzero(~missing).tolist()
        told = (
            f"left out {missing.sum():,} of {counted(len(missing), 'instance')} for missing "
            f"values: {self.instances_in_words(missing)}."
        )
        return self._replace(
            links=self.links[kept],
            labels=self.labels._replace(instances=[self.labels.instances[n] for n in kept]),
            doubts=[*self.doubts, told],
            lines=None if self.lines is None else self.lines[kept],
        )


def unit_named(word: str, expected: str) -> str:
    """The unit that a file's word means, or nothing. "Linear" fits any `expected` one but dB."""
    unit = next(
        (unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, plain(word))), ""
    )
    return unit if unit != "linear" else "gain" if expected == "db" else expected


def power_gains(
    values: np.ndarray, unit: str, place: Callable[[int], str], may_miss: bool
) -> Floats:
    """`place` puts a flat index into words."""

    def refuse(faulty: np.ndarray, fix: str) -> None:
        if faulty.any():
            index = int(faulty.argmax())
            raise FileProblem(f"{place(index)} is {values.flat[index]:.6g}; {fix}.")

    with np.errstate(all="ignore"):
        hint = f"fill that missing value in, with 0 (-inf in dB) for a null subcarrier{DROP_THEM}"
        refuse(np.isnan(values) & (not may_miss), hint)
        if unit == "coefficient":
            gains = np.abs(np.asarray(values, np.complex128)) ** 2
        else:
            hint = f"that is complex, so not a gain: pass {option('unit', 'coefficient')}"
            refuse(np.iscomplex(values) & ~np.isnan(values), hint)
            real = np.asarray(values.real, np.float64)
            gains = from_db(real) if unit == "db" else real
    hint = f"a linear gain cannot be negative. If the values are in dB, pass {option('unit', 'db')}"
    refuse(gains < 0, hint)
    refuse(np.isinf(gains), f"that is an infinite gain. Check the value, and {option('unit')}")
    return gains


def unit_unknown(what: str) -> str:
    return (
        f"{what} could be power gains, dB or amplitudes. Pass {option('unit', 'gain')}, db or "
        "coefficient."
    )
