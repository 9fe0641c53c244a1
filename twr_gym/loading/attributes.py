"""What an array's attributes say of it: a scale, a fill value, a unit, the names of its axes.

They are those of the CF conventions, which NetCDF and xarray follow. Each function takes the
attributes that it uses out of the file's variables, so that the rest can be named as unused.
"""

import re
from collections.abc import Iterator

import numpy as np

from twr_gym.loading.axes import PARTS
from twr_gym.loading.containers import Leaf, Variables
from twr_gym.loading.faults import FileProblem
from twr_gym.loading.gains import unit_named
from twr_gym.loading.numerals import plain

_ROLES = {
    "instance": "instance|batch|reali[sz]ation|drop|episode|run|trial",
    "slot": "slot|t|time|(time)?step|(ofdm)?symbol|snapshot|packet|frame",
    "user": "user|ue|ms|mobile",
    "relay": "relay|rn",
    "subcarrier": "(sub)?carrier|sc|freq|frequenc(y|ie)|tone|bin",
    PARTS: "ri|reim|realimag|iq|complex",
}


def unpacked(name: str, stored: np.ndarray, variables: Variables, doubts: list[str]) -> np.ndarray:
    """With NaN for each fill value or invalid one, and then scaled and offset."""

    def taken(keys: str, count: int | None = 1) -> Iterator[np.ndarray]:
        for leaf in _attributes(name, keys, variables):
            if leaf.fault or count not in (None, leaf.read().size):
                raise FileProblem(f"{leaf.name!r} must be a number; correct it, or remove it.")
            yield variables.pop(leaf.name)[0].read().ravel()

    values, each_part = stored, 1 + 1j if np.iscomplexobj(stored) else 1
    for fills in taken("fillvalue|missingvalue|nodata", None):
        fills = fills.astype(stored.dtype) if stored.dtype.kind == "f" else fills
        values = np.where(np.isin(stored, [fills, fills * each_part]), np.nan, values)
    for least, most in taken("validrange", 2):
        values = np.where((stored.real < least) | (stored.real > most), np.nan, values)
    for scale in taken("scalefactor"):
        values = values * scale.astype(np.float64)
    for offset in taken("addoffset"):
        values = values + offset.astype(np.float64) * each_part
    group = name[: name.rfind(".") + 1]
    owners = "|".join(map(re.escape, (f"{name}@", f"{group[:-1]}@")))
    for other, (leaf, *_) in variables.items():
        is_unclear = re.fullmatch(f"(?i)({owners})_?(scale|scaling|offset|slope|unsigned)", other)
        is_astray = re.fullmatch(
            f"(?i)({owners}|{re.escape(group)})(scale_factor|add_offset)", other
        )
        neutral = 0 if "offset" in other.lower() else 1
        if (is_unclear or is_astray) and (leaf.fault or (leaf.read() != neutral).any()):
            doubts.append(
                f"{other!r} is not applied. If it changes the values, apply it before saving, or "
                "give it to each array as an attribute scale_factor or add_offset."
            )
    return values


def stated_unit(name: str, expected: str, variables: Variables) -> str:
    for leaf in _attributes(name, "units?", variables):
        if unit := unit_named(leaf.text, expected):
            del variables[leaf.name]
            return unit
    return ""


def named_axes(
    names: tuple[str, str], counts: tuple[int, int], variables: Variables
) -> tuple[list[str], list[int]]:
    """The names of the users' axes, and the transposition that puts the first array's in order."""
    bs, ms = (_axis_names(*each, variables) for each in zip(names, counts, strict=True))
    if len(set(bs) & set(ms)) < counts[0]:
        return ms, list(range(counts[0]))
    if len(ms) == len(bs) + 1 and "user" not in ms:  # Whatever the base station's array lacks.
        ms = [axis if axis in bs or axis in _ROLES else "user" for axis in ms]
    return ms, np.argsort([ms.index(axis) for axis in bs]).tolist()


def _axis_names(name: str, count: int, variables: Variables) -> list[str]:
    """Ours where a name is one of `_ROLES`. A library's made-up names count as none."""
    for leaf in _attributes(name, "dimension(list|labels)|(array)?dimensions|dims|axes", variables):
        words = list(map(plain, leaf.text.split("," if "," in leaf.text else None)))
        if len(words) == count and not any(re.match(r"(phony)?dim\d", word) for word in words):
            del variables[leaf.name]
            return list(map(_role, words))
    return []


def _role(word: str) -> str:
    spelt = (r for r in _ROLES if re.fullmatch(f"(n|num)?({_ROLES[r]})(s|id|idx|index)?", word))
    return next(spelt, word)


def _attributes(name: str, keys: str, variables: Variables) -> list[Leaf]:
    own = (each for each in variables if each.startswith(f"{name}@"))
    return [variables[each][0] for each in own if re.fullmatch(keys, plain(each[len(name) :]))]
