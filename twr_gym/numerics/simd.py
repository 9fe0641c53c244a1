"""Elementary functions for kernels, accurate to a few units in the last place.

A call to the C library would stop the loop around it from vectorising.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from twr_gym.numerics.jit import inlined

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SINGLE_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))
_ALL_BUT_SIGN = 2**63 - 1
_LN_2 = math.log(2.0)
_ATANH_SERIES = np.array([2.0 / n for n in range(19, 0, -2)])
_COSINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])
_SINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """The bits of a float as an integer of its size, or the reverse."""
    result = getattr(
        types, f"{'int' if isinstance(value, types.Float) else 'float'}{value.bitwidth}"
    )

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@inlined
def sort_key(x: float) -> int:
    """An integer in the same order as the floats. Their minimum vectorises, unlike a float's."""
    bits = _reinterpret(x)
    return bits ^ ((bits >> 63) & _ALL_BUT_SIGN)


@inlined
def from_sort_key(key: int) -> float:
    return _reinterpret(key ^ ((key >> 63) & _ALL_BUT_SIGN))


@inlined
def log_of_sum(x: float, plus: float) -> float:
    """Natural logarithm of a positive, normal x + plus. With x = 1 it serves as ``log1p``."""
    # Split the sum into 2^exponent · mantissa, with the mantissa in [√½, √2).
    bits = _reinterpret(x + plus)
    biased = (bits - _SQRT_HALF_BITS + (1023 << 52)) >> 52
    mantissa = _reinterpret(bits - ((biased - 1023) << 52))
    exponent = _reinterpret(biased | _TWO_52_BITS) - (2.0**52 + 1023)
    z = ((x - 1.0) + plus if biased == 1023 else mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for term in range(len(_ATANH_SERIES)):
        series = series * (z * z) + _ATANH_SERIES[term]
    return exponent * _LN_2 + z * series


@inlined
def single_log1p(x: Any) -> Any:
    """``log1p`` in float32, to a relative 1e-6, by the method of `log_of_sum`."""
    one = np.float32(1.0)
    bits = _reinterpret(one + x)
    exponent = np.int32(bits - _SINGLE_SQRT_HALF_BITS) >> 23
    mantissa = _reinterpret(np.int32(bits - (exponent << 23)))
    z = (x if exponent == 0 else mantissa - one) / (mantissa + one)
    series = np.float32(2 / 5) + z * z * np.float32(2 / 7)
    series = np.float32(2.0) + z * z * (np.float32(2 / 3) + z * z * series)
    return np.float32(np.int32(exponent)) * np.float32(_LN_2) + z * series


@inlined
def log(x: float) -> float:
    return log_of_sum(x, 0.0)


@inlined
def unit_circle(turn: float) -> tuple[float, float]:
    """Cosine and sine of 2π·(turn − ½) for a turn in [0, 1], from the series of half that angle."""
    half = math.pi * (turn - 0.5)
    cosine = sine = 0.0
    for term in range(len(_COSINE_SERIES)):
        cosine = cosine * (half * half) + _COSINE_SERIES[term]
        sine = sine * (half * half) + _SINE_SERIES[term]
    sine *= half
    return cosine * cosine - sine * sine, 2.0 * sine * cosine
