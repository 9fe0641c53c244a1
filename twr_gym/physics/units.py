"""Decibels."""

from typing import Any

import numpy as np

from twr_gym.numerics import Floats


def from_db(db: Any) -> Floats:
    """Decibels as a linear power ratio."""
    return 10.0 ** (np.asarray(db, dtype=np.float64) / 10.0)
