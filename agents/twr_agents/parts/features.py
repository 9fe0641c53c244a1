"""Helpers for the kernels that sum up a situation. NumPy would take a call for each feature."""

from typing import Any

from twr_gym.engine import FLAT_LIMIT
from twr_gym.numerics import Floats, inlined

COMMON_FEATURES, RELAY_FEATURES, USER_FEATURES = 3, 5, 6


@inlined
def bounded(feature: float) -> float:
    """Within the box of an observation."""
    return -FLAT_LIMIT if feature < -FLAT_LIMIT else FLAT_LIMIT if feature > FLAT_LIMIT else feature


@inlined
def fill_features(row: Floats, features: Any) -> None:
    for n in range(len(features)):
        row[n] = bounded(features[n])


@inlined
def largest(values: Floats) -> float:
    top = values[0]
    for n in range(1, len(values)):
        top = max(top, values[n])
    return top
