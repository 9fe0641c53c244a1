"""From a file's numbers to linear power gains."""

from collections.abc import Callable

import numpy as np

from twr_gym.loading.options import FileProblem, option
from twr_gym.numerics import Floats
from twr_gym.physics import from_db


def power_gains(values: np.ndarray, unit: str, place: Callable[[int], str]) -> Floats:
    """`place` puts a flat index into words."""

    def refuse(faulty: np.ndarray, fix: str) -> None:
        if faulty.any():
            index = int(faulty.argmax())
            raise FileProblem(f"{place(index)} is {values.flat[index]:.6g}; {fix}.")

    with np.errstate(all="ignore"):
        refuse(np.isnan(values), "fill it in, with 0 (or -inf in dB) for a null subcarrier")
        if unit == "coefficient":
            gains = np.abs(values.astype(np.complex128)) ** 2
        else:
            hint = f"that is complex, so not a gain: pass {option('unit', 'coefficient')}"
            refuse(values.imag != 0, hint)
            real = values.real.astype(np.float64)
            gains = from_db(real) if unit == "db" else real
    hint = f"a linear gain cannot be negative. If the values are in dB, pass {option('unit', 'db')}"
    refuse(gains < 0, hint)
    refuse(np.isinf(gains), f"that is an infinite gain. Check the value, and {option('unit')}")
    return gains
