"""Gains from named arrays: which two, and in what unit."""

import itertools
import math
import re
from collections.abc import Callable

import numpy as np

from twr_gym.labels import Labels
from twr_gym.loading.attributes import named_axes, stated_unit, unpacked
from twr_gym.loading.axes import PARTS, Shapes, choose_layout
from twr_gym.loading.containers import (
    DAMAGED,
    TOO_LARGE,
    Leaf,
    Variables,
    by_name,
    is_link_response,
    refuse_fault,
    stacked,
)
from twr_gym.loading.faults import FileProblem, option
from twr_gym.loading.gains import IQ_IN_TURN, Gains, power_gains, unit_unknown
from twr_gym.loading.omissions import settings_named
from twr_gym.loading.options import Reading


def wanted_names(reading: Reading) -> re.Pattern[str]:
    return _pattern(*itertools.chain(*reading.variable_pairs))


def gains_from_variables(leaves: list[Leaf], reading: Reading) -> Gains:
    reading.refuse("a file of arrays", "sheet", "decimal", "bs_node")
    variables, doubts = by_name(leaves), list[str]()
    names = _choose(variables, reading)
    bs_leaf, ms_leaf = (variables[name][0] for name in names)
    stored = {name: stacked(variables[name]) for name in names}
    bs, ms = (unpacked(name, stored[name], variables, doubts) for name in names)
    if 0 in (bs.size, ms.size):
        raise FileProblem(f"{names[bs.size > 0]!r} is empty; save the channels in it.")

    is_real = not (np.iscomplexobj(bs) or np.iscomplexobj(ms))
    named_gains = all(map(_pattern("bs_gain", "ms_gain").search, names))
    usual = "gain" if named_gains else "" if is_real else "coefficient"
    stated = [_unit(name, usual, variables, reading) for name in names]
    may_be_parts = is_real and set(stated) <= {"", "coefficient"}
    axis_names, turn = named_axes(names, (bs.ndim, ms.ndim), variables)
    shapes = Shapes(
        names, bs.transpose(turn).shape, ms.shape, ms_leaf.from_matlab,
        user_first=bool(ms_leaf.grid) and not bs_leaf.grid,
        relays=_relays_in_cells(bs_leaf, ms_leaf, bs.shape),
        may_be_parts=may_be_parts and bool((bs < 0).any() or (ms < 0).any()),
        axis_names=axis_names,
    )  # fmt: skip
    layout = choose_layout(shapes, reading.axes, doubts)
    in_parts = PARTS in layout.order
    if in_parts and not may_be_parts:
        raise FileProblem(f"an axis {PARTS} needs real arrays, and no other {option('unit')}.")
    if is_real and not (all(stated) or usual or in_parts):
        question = unit_unknown(f"{names[0]!r} and {names[1]!r} are real, so they")
        raise FileProblem(" ".join([question, *doubts]))

    units = [unit or ("coefficient" if in_parts else usual) for unit in stated]
    bs_gain, ms_gain = (
        power_gains(array, unit, _places(leaf, stored[leaf.name], array), reading.drop_missing)
        for leaf, array, unit in zip((bs_leaf, ms_leaf), (bs, ms), units, strict=True)
    )
    if ms.dtype.kind == "i" and shapes.may_be_parts and not in_parts and ms.shape[-1] % 2 == 0:
        doubts.append(f"{names[1]!r} holds signed integers, which may be {IQ_IN_TURN}.")
    doubts += _pickled_settings(variables)
    links = layout.arranged(bs_gain.transpose(turn), ms_gain)
    return Gains(
        links, Labels.numbered(layout.sizes, first=int(ms_leaf.from_matlab)), units,
        f" in {names[0]!r} and {names[1]!r}, axes {','.join(layout.order)}",
        {name: _numbers(found) for name, found in variables.items() if settings_named(name)},
        _unused(variables, names), doubts, slots=layout.slots,
    )  # fmt: skip


def _unit(name: str, expected: str, variables: Variables, reading: Reading) -> str:
    """That of the option or of the array's attribute, or nothing."""
    stated = stated_unit(name, reading.unit or expected, variables)
    if stated and reading.unit not in (None, stated):
        given = option("unit", reading.unit)
        raise FileProblem(f"{given} contradicts the units of {name!r}; correct one of them.")
    return reading.unit or stated


def _relays_in_cells(bs: Leaf, ms: Leaf, bs_shape: tuple[int, ...]) -> int | None:
    """Their number, if each cell holds one link."""
    are_links = bs.grid and ms.grid and is_link_response(bs_shape[len(bs.grid) :])
    return math.prod(bs.grid) if are_links else None


def _pickled_settings(variables: Variables) -> list[str]:
    return [
        f"{name!r} is pickled, so any powers, weights or noise in it are not read."
        for name, (leaf, *_) in variables.items()
        if "pickled" in leaf.fault and re.search("param|conf|cfg|setting|meta", name.lower())
    ]


def _unused(variables: Variables, names: tuple[str, str]) -> list[str]:
    """The two arrays' attributes first. Those of other arrays, and NetCDF's own, go unnamed."""
    owners = {name: name.partition("@")[0] for name in variables if name not in names}
    unused = [
        name
        for name, owner in owners.items()
        if (owner == name or owner not in owners) and not re.search("@_(NC|Netcdf)", name)
    ]
    unused.sort(key=lambda name: owners[name] not in names)
    return [repr(name)[:60] for name in unused]


def _pattern(*names: str) -> re.Pattern[str]:
    """For any of the names, in either case, and inside any struct or group."""
    paths = ("[./]".join(map(re.escape, re.split("[./]", name.strip("/")))) for name in names)
    return re.compile(f"(?i)(^|[./])({'|'.join(paths)})$")


def _choose(variables: Variables, reading: Reading) -> tuple[str, str]:
    """An exact name beats any other spelling."""

    def matches(name: str) -> list[str]:
        return list(filter(_pattern(name).search, variables))

    choices = reading.variable_pairs
    pairs = [pair for pair in choices if set(pair) <= set(variables)]
    given = reading.bs_variable, reading.ms_variable
    for choice in () if pairs else choices:
        found = (
            [name] if name in given and name in variables else matches(name) for name in choice
        )
        pairs += itertools.islice(itertools.product(next(found), next(found)), 2)
    if len(pairs) == 1:
        return pairs[0]

    name_them = f"Name the two with {option('bs_variable')} and {option('ms_variable')}."
    if pairs:
        either = " or ".join(f"{bs!r} and {ms!r}" for bs, ms in pairs[:2])
        raise FileProblem(f"the channels could be either {either}. {name_them}")
    for name, (leaf, *_) in variables.items():  # The arrays may be inside what could not be read.
        unopened = leaf.fault == TOO_LARGE and "." not in name and len(variables) == 1
        if unopened or leaf.fault.startswith((DAMAGED, "a MATLAB", "in Octave")):
            refuse_fault(leaf)
    wanted = " or ".join(f"{bs!r} and {ms!r}" for bs, ms in choices)
    held = ", ".join(map(repr, list(variables)[:20])) or "no variables"
    fix = (
        name_them if len(variables) > 1 else "Save the base station's and the users' arrays in it."
    )
    raise FileProblem(f"it needs {wanted}, and holds {held}. {fix}")


def _numbers(leaves: list[Leaf]) -> list[float]:
    if any(leaf.fault for leaf in leaves):
        return []
    return np.unique(np.concatenate([leaf.read().real for leaf in leaves], axis=None)).tolist()


def _places(leaf: Leaf, stored: np.ndarray, values: np.ndarray) -> Callable[[int], str]:
    def place(index: int) -> str:
        inside = ", ".join(str(n + leaf.from_matlab) for n in np.unravel_index(index, stored.shape))
        was = "" if values is stored else f", stored as {stored.flat[index]:.6g},"
        return f"{leaf.name}({inside}){was}" if leaf.from_matlab else f"{leaf.name}[{inside}]{was}"

    return place
