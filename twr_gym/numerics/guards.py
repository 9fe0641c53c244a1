"""Guards against an exact zero, for a value that is never negative.

Blocked links, empty batteries and zero weights are all allowed. Each guard adds so little that any
other value stays the same to its last digit. They suit NumPy, numba and torch.
"""

from typing import Any

from twr_gym.numerics.jit import inlined


@inlined
def nonzero(value: Any) -> Any:
    """For a logarithm or a divisor. Then 0 / 0 gives 0, and any other quotient needs a clip."""
    return value + 1e-300


@inlined
def nonzero_with_room(value: Any) -> Any:
    """For a value that is yet to be squared or to divide a large one, with no overflow."""
    return value + 1e-100


@inlined
def nonzero_single(value: Any) -> Any:
    """For a value that is float32 or will become so, where the other guards would round to zero."""
    return value + 1e-30
