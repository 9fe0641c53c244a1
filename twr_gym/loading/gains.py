"""What every reader arrives at: linear power gains, and what it has to say of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twr_gym.labels import Labels
from twr_gym.loading.faults import FileProblem, option
from twr_gym.numerics import Floats
from twr_gym.physics import from_db

# The rest of a file by name, each with its distinct numbers where those were read.
Others = dict[str, list[float]]


class Gains(NamedTuple):
    """A file's channels.

    Attributes:
        bs: (instances, K, N).
        ms: (instances, M, K, N).
        origin: What they were read from, and in which unit.
        doubts: Reasons to think that the file means something else.
    """

    bs: Floats
    ms: Floats
    labels: Labels
    origin: str
    others: Others
    doubts: list[str]


def power_gains(values: np.ndarray, unit: str, place: Callable[[int], str]) -> Floats:
    """`place` puts a flat index into words."""

    def refuse(faulty: np.ndarray, fix: str) -> None:
        if faulty.any():
            index = int(faulty.argmax())
            raise FileProblem(f"{place(index)} is {values.flat[index]:.6g}; {fix}.")

    with np.errstate(all="ignore"):
        refuse(np.isnan(values), "fill it in, with 0 (or -inf in dB) for a null subcarrier")
        if unit == "coefficient":
            gains = np.abs(np.asarray(values, np.complex128)) ** 2
        else:
            hint = f"that is complex, so not a gain: pass {option('unit', 'coefficient')}"
            refuse(np.iscomplex(values), hint)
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
