"""Gains from named arrays: which variables, in what unit, with which axes."""

import functools
import warnings

import numpy as np

from twr_gym.loading.containers import Variables
from twr_gym.loading.options import AXES, FileProblem, Reading, option
from twr_gym.loading.values import power_gains
from twr_gym.numerics import Floats

_ONE, _FIRST, _LAST = AXES[1:], AXES, (*AXES[1:], AXES[0])


def gains_from_variables(
    variables: Variables, reading: Reading, matlab: bool
) -> tuple[Floats, Floats]:
    """(instances, K, N) and (instances, M, K, N)."""
    reading.refuse("a file of arrays", "sheet", "decimal")
    names = _choose(variables, reading)
    arrays = [variables[name]() for name in names]
    for name, array in zip(names, arrays, strict=True):
        if array.size == 0:
            raise FileProblem(f"{name!r} is empty; save the channels in it.")
    if ignored := sorted({"bs_power", "ms_power", "relay_power", "weights"} & set(variables)):
        warnings.warn(
            f"The file's {', '.join(ignored)} are not read; powers and weights come from options "
            f"such as {option('relay_power_db')}.",
            stacklevel=2,
        )

    unit = reading.unit or _unit(names, arrays)
    bs_gain, ms_gain = (
        power_gains(array, unit, functools.partial(_place, name, array.shape, matlab))
        for name, array in zip(names, arrays, strict=True)
    )
    shapes = f"{names[0]!r} has shape {bs_gain.shape} and {names[1]!r} {ms_gain.shape}"
    return _arrange(bs_gain, ms_gain, reading.axes, matlab, shapes)


def _choose(variables: Variables, reading: Reading) -> tuple[str, str]:
    choices = reading.variable_pairs
    pairs = [pair for pair in choices if set(pair) <= set(variables)]
    if len(pairs) == 1:
        return pairs.pop()
    wanted = " or ".join(f"{bs!r} and {ms!r}" for bs, ms in choices)
    found = ", ".join(map(repr, list(variables)[:20])) or "no variables"
    raise FileProblem(
        f"it needs {'either ' if pairs else ''}{wanted}, and holds {found}. Name the two with "
        f"{option('bs_variable')} and {option('ms_variable')}."
    )


def _unit(names: tuple[str, str], arrays: list[np.ndarray]) -> str:
    if names == ("bs_gain", "ms_gain"):
        return "gain"
    if any(np.iscomplexobj(array) for array in arrays):
        return "coefficient"
    raise FileProblem(
        f"{names[0]!r} and {names[1]!r} are real, so they could be power gains, dB or amplitudes. "
        f"Pass {option('unit', 'gain')}, db or coefficient."
    )


def _place(name: str, shape: tuple[int, ...], matlab: bool, index: int) -> str:
    position = [int(n) + matlab for n in np.unravel_index(index, shape)]
    return f"{name}({', '.join(map(str, position))})" if matlab else f"{name}{position}"


def _arrange(
    bs_gain: Floats, ms_gain: Floats, axes: str | None, matlab: bool, shapes: str
) -> tuple[Floats, Floats]:
    """Try each order of the users' array. The base station's is the same without the user axis."""
    readings: dict[tuple[str, ...], tuple[Floats, Floats]] = {}
    for order in [_parse_axes(axes)] if axes else [_ONE, _FIRST, _LAST]:
        bs = _as_instances(bs_gain, [axis for axis in order if axis != "user"], matlab)
        ms = _as_instances(ms_gain, list(order), matlab)
        if bs is None or ms is None or bs.shape != (len(ms), *ms.shape[2:]):
            continue
        if not any(
            np.array_equal(ms, other) and np.array_equal(bs, b) for b, other in readings.values()
        ):
            readings[order] = bs, ms

    if len(readings) > 1 and _ONE in readings and ms_gain.ndim == 3:
        # The other reading has a single subcarrier, whose axis MATLAB would have dropped.
        warnings.warn(
            f"{shapes}: read as one instance. If they are instances of a single subcarrier, pass "
            f"{option('axes', ','.join(_FIRST))}.",
            stacklevel=2,
        )
        return readings[_ONE]
    if len(readings) > 1:
        options = " or ".join(option("axes", ",".join(order)) for order in readings)
        raise FileProblem(f"{shapes}, which can be read in two ways. Pass {options}.")
    if not readings:
        expected = axes or "user,relay,subcarrier, with an instance axis first, last or not at all"
        raise FileProblem(
            f"{shapes}, which do not fit the axes {expected}. The first array needs the second's "
            f"axes without the user axis; give their order with {option('axes')}."
        )
    ((bs, ms),) = readings.values()
    if not axes and bs.shape[1] > max(8, bs.shape[2]):
        warnings.warn(
            f"{shapes}: read as {bs.shape[1]} relays and {bs.shape[2]} subcarriers. If the axes "
            f"are in another order, pass {option('axes')}.",
            stacklevel=2,
        )
    return bs, ms


def _as_instances(array: Floats, order: list[str], matlab: bool) -> Floats | None:
    shape = list(array.shape)
    while matlab and len(shape) > len(order) and shape[-1] == 1:
        shape.pop()
    if matlab:  # It drops trailing axes of length 1.
        shape += [1] * (len(order) - len(shape))
    if len(shape) != len(order):
        return None
    array = array.reshape(shape).transpose([order.index(axis) for axis in AXES if axis in order])
    return array if "instance" in order else array[None]


def _parse_axes(axes: str) -> tuple[str, ...]:
    order = tuple(axis.strip().lower().removesuffix("s") for axis in str(axes).split(","))
    if sorted(order) not in (sorted(_ONE), sorted(AXES)):
        raise FileProblem(
            f"{option('axes')} must list user, relay, subcarrier and perhaps instance, once each, "
            f"with commas between; got {axes!r}."
        )
    return order
