"""A table's header: where it is, and what its columns hold."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.numerals import FULL_WIDTH, plain
from twr_gym.loading.omissions import settings_named

ROWS_BEFORE_HEADER = 100

LABELS = ("instance", "node", "relay", "subcarrier")
_VALUES = {"gain": "gain", "gaindb": "gain_db", "re": "re", "real": "re"}
_VALUES |= dict.fromkeys(("im", "imag", "imaginary"), "im")
# These count only where none of the above is, since they may also be a user's own extras.
_AMPLITUDES = ("magnitude", "mag", "amplitude", "amp", "abs")
_OTHER_VALUES = dict.fromkeys(_AMPLITUDES, "magnitude") | {f"{a}db": "gain_db" for a in _AMPLITUDES}
_PHASE = re.compile(r"\w*phase\w*|(angle|arg|phi|theta)(deg|degrees?|rad|radians?)?")
# A column of one subcarrier, such as -4, sc12, gain_db_3, re(7) or 2412.5 MHz.
_NUMBERED = re.compile(r"(\D*?)(-?)(\d{1,18}(?:[.,]\d+)?(?:e[-+]?\d{1,3})?)(\D*)")
_SUBCARRIER = re.compile(r"^[fknx]$|subcarrier|carrier|tone|bin|sc|freq(uency)?")
UNNAMED = "the value"
_WIDE_VALUES, _LONG_VALUES = {"": UNNAMED, "h": "h"}, {"i": "re", "q": "im"}

# What a column may hold, the number of its subcarrier in a wide table, and its place.
Found = list[tuple[str, str, int]]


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
        titles: Of all columns.
        words: Of those that repeat a few values: labels, the unit and stored settings.
        values: Of the channels. In a wide table each kind of value has one for each subcarrier.
        subcarriers: Their numbers, in a wide table.
    """

    titles: list[str]
    words: dict[str, int]
    values: dict[str, list[int]]
    subcarriers: list[str]
    has_phase: bool

    @property
    def width(self) -> int:
        return len(self.titles)

    @property
    def value_places(self) -> list[int]:
        return [place for places in self.values.values() for place in places]

    @property
    def label_places(self) -> list[int]:
        return [self.words[name] for name in LABELS if name in self.words]


def find_header(rows: Iterable[Sequence[str]]) -> tuple[Header | None, list[Sequence[str]]]:
    """The header, and the rows above it."""
    above: list[Sequence[str]] = []
    for row in itertools.islice(rows, ROWS_BEFORE_HEADER):
        if header := header_in(row):
            return header, above
        above.append(row)
    return None, above


def header_in(row: Sequence[str]) -> Header | None:
    cells = [cell.translate(FULL_WIDTH).replace("−", "-").strip().lower() for cell in row]
    names = [re.sub(r"^(gain|value)?units?$", "unit", plain(cell)) for cell in cells]
    if not {"node", "relay"} <= set(names):
        return None

    is_wide = "subcarrier" not in names
    found = _numbered(cells) if is_wide else [(name, "", n) for n, name in enumerate(names)]
    tiers = _VALUES, _OTHER_VALUES, _WIDE_VALUES if is_wide else _LONG_VALUES
    kinds = next((tier for tier in tiers if any(name in tier for name, *_ in found)), {})
    columns: dict[str, dict[str, int]] = defaultdict(dict)
    for name, number, place in found:
        if name in kinds and columns[kinds[name]].setdefault(number, place) != place:
            raise _twice(row[place])
    if is_wide and not columns:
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
        if is_wide and name != "" and (name == "dc" or name in kinds):
            raise FileProblem(f"the column {row[place].strip()!r} needs its subcarrier's number.")
        # As columns, these are more likely a row's number and a gain in another form.
        if place not in taken and settings_named(name) and not re.match("no$|snr|unit", name):
            words[row[place].strip()] = place
    values = {kind: [places[n] for n in numbers] for kind, places in columns.items()}
    kinds_found = {name for name, *_ in found}
    has_phase = any(map(_PHASE.fullmatch, kinds_found)) and not kinds_found & set(_AMPLITUDES)
    return Header(list(row), words, values, numbers if is_wide else [], has_phase)


def _numbered(cells: list[str]) -> Found:
    """Each kind of value has one spelling, so an N0 beside sc1 and sc2 is no subcarrier."""
    spellings = defaultdict(list)
    for place, cell in enumerate(cells):
        if parts := _NUMBERED.fullmatch(cell):
            spellings[plain(parts[1]), plain(parts[4])].append((parts, place))
    found: dict[str, Found] = {}
    for (before, after), columns in sorted(spellings.items(), key=lambda item: len(item[1])):
        kind = re.sub("[kmg]?hz", "", _SUBCARRIER.sub("", before) + after)
        kind = "gaindb" if kind == "db" else kind
        is_hyphen = all(parts[2] and parts[1][-1:].isalpha() for parts, _ in columns)
        found[kind] = [(kind, ("" if is_hyphen else p[2]) + p[3], place) for p, place in columns]
    return [column for columns in found.values() for column in columns]


def _twice(name: str) -> FileProblem:
    return FileProblem(f"the header has the column {name.strip()!r} twice; remove or rename one.")
