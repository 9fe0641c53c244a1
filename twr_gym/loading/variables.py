"""Gains from named arrays: which two, and in what unit."""

import functools
import itertools
import math
import re

import numpy as np

from twr_gym.labels import Labels
from twr_gym.loading.axes import PARTS, Shapes, choose_layout
from twr_gym.loading.containers import (
    DAMAGED,
    TOO_LARGE,
    Leaf,
    by_name,
    is_link_response,
    refuse_fault,
    stacked,
)
from twr_gym.loading.faults import FileProblem, option
from twr_gym.loading.gains import Gains, power_gains, unit_unknown
from twr_gym.loading.omissions import settings_named
from twr_gym.loading.options import UNITS, Reading


def wanted_names(reading: Reading) -> re.Pattern[str]:
    return _pattern(*itertools.chain(*reading.variable_pairs))


def gains_from_variables(leaves: list[Leaf], reading: Reading) -> Gains:
    reading.refuse("a file of arrays", "sheet", "decimal", "bs_node")
    variables = by_name(leaves)
    names = _choose(variables, reading)
    bs, ms = arrays = [stacked(variables[name]) for name in names]
    for name, array in zip(names, arrays, strict=True):
        if array.size == 0:
            raise FileProblem(f"{name!r} is empty; save the channels in it.")

    bs_leaf, ms_leaf = (variables[name][0] for name in names)
    is_real = not any(map(np.iscomplexobj, arrays))
    signed = is_real and min(bs.min(), ms.min()) < 0
    named_gains = all(map(_pattern("bs_gain", "ms_gain").search, names))
    are_links = bs_leaf.grid and ms_leaf.grid and is_link_response(bs.shape[len(bs_leaf.grid) :])
    shapes = Shapes(
        names, bs.shape, ms.shape, ms_leaf.from_matlab,
        user_first=bool(ms_leaf.grid) and not bs_leaf.grid,
        relays=math.prod(bs_leaf.grid) if are_links else None,
        may_be_parts=signed and reading.unit in (None, "coefficient"),
    )  # fmt: skip
    layout, doubts = choose_layout(shapes, reading.axes)
    in_parts = PARTS in layout.order
    if in_parts and (not is_real or reading.unit not in (None, "coefficient")):
        raise FileProblem(f"an axis {PARTS} needs real arrays, and no other {option('unit')}.")

    unit = reading.unit or ("gain" if named_gains and not in_parts else "coefficient")
    if is_real and not (reading.unit or named_gains or in_parts):
        question = unit_unknown(f"{names[0]!r} and {names[1]!r} are real, so they")
        raise FileProblem(" ".join([question, *doubts]))
    bs_gain, ms_gain = layout.arranged(
        *(
            power_gains(array, unit, functools.partial(_place, leaf, array.shape))
            for leaf, array in ((bs_leaf, bs), (ms_leaf, ms))
        )
    )
    others = {name: _numbers(found) for name, found in variables.items() if settings_named(name)}
    doubts += [
        f"{name!r} is pickled, so any powers, weights or noise in it are not read."
        for name, (leaf, *_) in variables.items()
        if "pickled" in leaf.fault and re.search("param|conf|cfg|setting|meta", name.lower())
    ]
    origin = f"{UNITS[unit]} in {names[0]!r} and {names[1]!r}, axes {','.join(layout.order)}"
    labels = Labels.numbered(ms_gain.shape, first=int(ms_leaf.from_matlab))
    return Gains(bs_gain, ms_gain, labels, origin, others, doubts)


def _pattern(*names: str) -> re.Pattern[str]:
    """For any of the names, in either case, and inside any struct or group."""
    paths = ("[./]".join(map(re.escape, re.split("[./]", name.strip("/")))) for name in names)
    return re.compile(f"(?i)(^|[./])({'|'.join(paths)})$")


def _choose(variables: dict[str, list[Leaf]], reading: Reading) -> tuple[str, str]:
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


def _place(leaf: Leaf, shape: tuple[int, ...], index: int) -> str:
    position = [int(n) + leaf.from_matlab for n in np.unravel_index(index, shape)]
    inside = ", ".join(map(str, position))
    return f"{leaf.name}({inside})" if leaf.from_matlab else f"{leaf.name}[{inside}]"
