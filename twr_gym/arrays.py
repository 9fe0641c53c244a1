"""Names for the array types used in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Bools: TypeAlias = NDArray[np.bool_]

# An observation or an action, or a batch of them: one array, or named arrays in "dict" mode.
Coded: TypeAlias = Any


def select(batch: Coded, rows: Any) -> Coded:
    """Index the leading axis of an array, or of every array in a dict."""
    if isinstance(batch, dict):
        return {name: array[rows] for name, array in batch.items()}
    return batch[rows]
