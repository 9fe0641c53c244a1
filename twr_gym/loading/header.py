"""A table's header: where it is, and what its columns hold."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.omissions import settings_named

ROWS_BEFORE_HEADER = 100
# East Asian keyboards type ASCII in these forms.
FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}

LABELS = ("instance", "node", "relay", "subcarrier")
_VALUES = {"gain": "gain", "gaindb": "gain_db", "re": "re", "real": "re"}
_VALUES |= dict.fromkeys(("im", "imag", "imaginary"), "im")
# These count only where none of the above is, since they may also be a user's own extras.
_AMPLITUDES = ("magnitude", "mag", "amplitude", "amp", "abs")
_OTHER_VALUES = dict.fromkeys(_AMPLITUDES, "magnitude") | {f"{a}db": "gain_db" for a in _AMPLITUDES}
_PHASE = re.compile(r"(phase|angle|arg)(deg|degrees?|rad|radians?)?")
# A column of one subcarrier, such as -4, sc12, gain_db_3 or re(7).
_NUMBERED = re.compile(r"(\D*?)((?<![a-z])-)?(\d{1,15})(?:\.0+)?(\D*)")
_SUBCARRIER = re.compile(r"^[fhknx]$|subcarrier|carrier|tone|bin|sc")
UNNAMED = "the value"


class NoHeader(FileProblem):
    def __init__(self) -> None:
        super().__init__(
            f"no header in the first {ROWS_BEFORE_HEADER} rows. A table needs the columns node, "
            "relay, subcarrier, and one of gain, gain_db, magnitude, or re and im. Arrays need "
            ".npz, .mat or HDF5."
        )


class Header(NamedTuple):
    """The places of a table's columns.

    Attributes:
        words: Of those that repeat a few values: labels, the unit and stored settings.
        values: Of the channels. In a wide table each kind of value has one for each subcarrier.
        subcarriers: Their numbers, in a wide table.
    """

    width: int
    words: dict[str, int]
    values: dict[str, list[int]]
    subcarriers: list[str]
    has_phase: bool


def header_in(row: Sequence[str]) -> Header | None:
    cells = [cell.translate(FULL_WIDTH).replace("−", "-").strip().lower() for cell in row]
    names = [_plain(cell) for cell in cells]
    names = ["unit" if name == "units" else name for name in names]
    if not {"node", "relay"} <= set(names):
        return None

    # For each kind of value, the place of each subcarrier's column.
    found: list[tuple[str, str, int]] = []
    for place, (cell, name) in enumerate(zip(cells, names, strict=True)):
        if "subcarrier" in names:
            found.append((name, "", place))
        elif parts := _NUMBERED.fullmatch(cell):
            kind = _SUBCARRIER.sub("", _plain(parts[1])) + _plain(parts[4])
            found.append(("gaindb" if kind == "db" else kind, (parts[2] or "") + parts[3], place))
    tiers = _VALUES, _OTHER_VALUES, {} if "subcarrier" in names else {"": UNNAMED}
    kinds = next((tier for tier in tiers if any(name in tier for name, *_ in found)), {})
    columns: dict[str, dict[str, int]] = defaultdict(dict)
    for name, number, place in found:
        if name in kinds and columns[kinds[name]].setdefault(number, place) != place:
            raise _twice(row[place])
    if not columns and "subcarrier" not in names:
        return None
    numbers = list(next(iter(columns.values()), ""))
    if any(set(places) != set(numbers) for places in columns.values()):
        raise FileProblem(f"{' and '.join(columns)} have columns for different subcarriers.")

    for name in LABELS:
        if names.count(name) > 1:
            raise _twice(name)
    words = {name: names.index(name) for name in (*LABELS, "unit") if name in names}
    taken = {*words.values(), *(place for each in columns.values() for place in each.values())}
    for place, name in enumerate(names):
        # As columns, these are more likely a row's number and a gain in another form.
        if place not in taken and settings_named(name) and not re.match("no$|snr|unit", name):
            words[row[place].strip()] = place
    values = {kind: [places[n] for n in numbers] for kind, places in columns.items()}
    has_phase = any(_PHASE.fullmatch(name) for name, *_ in found)
    return Header(len(row), words, values, [] if "subcarrier" in names else numbers, has_phase)


def _plain(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell)


def _twice(name: str) -> FileProblem:
    return FileProblem(f"the header has the column {name.strip()!r} twice; remove or rename one.")
