"""Array types and checks, the way kernels are compiled, and counter-based random numbers."""

from twr_gym.numerics.arrays import Bools, Coded, Floats, Ints, Singles, Words, select, unbatch
from twr_gym.numerics.checks import (
    MAX_DB,
    MAX_SIZES,
    MAX_VALUE,
    check_sizes,
    linear_arrays,
    linear_values,
    one_of,
    real_array,
    real_number,
    suggestions,
    unknown_name,
    whole_number,
)
from twr_gym.numerics.compiling import has_terminal
from twr_gym.numerics.jit import inlined, keep_small, kernel, routine, section
from twr_gym.numerics.simd import (
    from_sort_key,
    log,
    log_of_sum,
    single_log1p,
    sort_key,
    unit_circle,
)
from twr_gym.numerics.streams import (
    draw_shuffled,
    draw_uniform,
    fill_rayleigh,
    fill_uniform,
    stream_key,
)

__all__ = [
    "MAX_DB",
    "MAX_SIZES",
    "MAX_VALUE",
    "Bools",
    "Coded",
    "Floats",
    "Ints",
    "Singles",
    "Words",
    "check_sizes",
    "draw_shuffled",
    "draw_uniform",
    "fill_rayleigh",
    "fill_uniform",
    "from_sort_key",
    "has_terminal",
    "inlined",
    "keep_small",
    "kernel",
    "linear_arrays",
    "linear_values",
    "log",
    "log_of_sum",
    "one_of",
    "real_array",
    "real_number",
    "routine",
    "section",
    "select",
    "single_log1p",
    "sort_key",
    "stream_key",
    "suggestions",
    "unbatch",
    "unit_circle",
    "unknown_name",
    "whole_number",
]
