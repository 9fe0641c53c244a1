"""Gains from a table: which of its columns hold them, and in what unit."""

import contextlib
import re

import numpy as np

from twr_gym.labels import counted
from twr_gym.loading.faults import FileProblem, option
from twr_gym.loading.gains import Gains, Others, power_gains, unit_named, unit_unknown
from twr_gym.loading.grid import on_grid
from twr_gym.loading.header import UNNAMED
from twr_gym.loading.numerals import column_numbers, decimal_mark, is_number, number, plain
from twr_gym.loading.omissions import settings_named
from twr_gym.loading.options import Reading
from twr_gym.loading.sheets import Sheet
from twr_gym.numerics import Floats

# The columns that hold the values, and the unit that their names suggest.
_FORMS = {
    ("re", "im"): "coefficient",
    ("gain",): "gain",
    ("gain_db",): "db",
    ("magnitude",): "coefficient",
    (UNNAMED,): "gain",
    ("h",): "coefficient",
}
# These names leave the last word to an option or a unit column.
_OPEN = ("gain",), ("magnitude",), (UNNAMED,), ("h",)

Form = tuple[str, ...]


def gains_from_table(sheet: Sheet, reading: Reading) -> Gains:
    reading.refuse("a table", "bs_variable", "ms_variable", "axes")
    forms = _forms(sheet, reading.unit)
    unused = _unused(sheet, forms[0])
    blocks = [block for form in forms for name in form for block in sheet.values[name]]
    decimal = reading.decimal or decimal_mark(blocks, sheet.semicolons)
    doubts: list[str] = []
    (gains, units), *others = (_gains(sheet, form, decimal, reading, doubts) for form in forms)
    if not all(np.allclose(gains, other, 0.02, 0, equal_nan=True) for other, _ in others):
        names = " and ".join(_FORMS[form] for form in forms)
        raise FileProblem(f"the columns for {names} disagree; choose one with {option('unit')}.")
    if forms == [("gain",)] and units == ["gain"] and not reading.unit:
        doubts += _signs_of_another_unit(sheet)
    grid, lines, labels = on_grid(sheet, gains, decimal, reading, doubts)
    return Gains(grid, labels, units, "", _others(sheet, decimal), unused, doubts, lines)


def _unused(sheet: Sheet, form: Form) -> list[str]:
    """The other columns and sheets. A table that may have more of its channels there is refused."""
    header, stems = sheet.header, list(map(_stem, sheet.header.titles))
    values = [place for name in form for place in header.values[name]]
    used = {*header.label_places, *values, *[header.words.get("unit")] * _has_units(sheet, form)}
    names, numeric, numbered = {}, list[int](), list[int]()
    for place, title in enumerate(map(str.strip, header.titles)):
        if place in used:
            continue
        cells = [row[place] for row in sheet.sample if place < len(row) and row[place]]
        if cells or title:
            names[place] = f"column {repr(title)[:40] if title else place + 1}"
            if any(map(is_number, cells[:5])):
                (numbered if re.search(r"\d", title) else numeric).append(place)

    # In a wide table, numbered columns may be of another kind, such as phases. In a long one, only
    # a numbered series could be channels.
    if header.subcarriers:
        own_stems = {stems[place] for place in values}
        lost, most = [place for place in numbered if stems[place] in own_stems], numeric
    else:
        families = ([n for n in numbered if stems[n] == stem] for stem in set(stems))
        lost, most = [], max(families, key=len)
    if lost := lost or most * (len(most) > len(used)):
        raise FileProblem(
            f"{'most' if len(lost) > len(used) else 'some'} of its numbers would not be read: "
            f"{counted(len(lost), 'column')}, from {names[lost[0]]} on. Remove them, or if they "
            "are subcarriers, give all of those titles of one form and unit, such as sc0 and sc1."
        )
    return [*names.values(), *(f"sheet {title!r}" for title in sheet.other_sheets)]


def _stem(title: str) -> str:
    """What f2412MHz, f2.5GHz and f2412p5 have in common."""
    return re.sub(r"[kmg]?hz|[pm]?\d", "", plain(title))


def _has_units(sheet: Sheet, form: Form) -> bool:
    """Beside values in several forms, a column of units could be about any."""
    return "unit" in sheet.words and len(sheet.values) == len(form)


def _signs_of_another_unit(sheet: Sheet) -> list[str]:
    if any(re.search(r"(?i)\b(units?|gains?|values)\b\W*(are |in )*db\b", n) for n in sheet.notes):
        sign, unit = "a note says that it is in dB", "db"
    elif sheet.header.has_phase:
        sign, unit = "beside a phase it is usually an amplitude", "coefficient"
    else:
        return []
    return [
        f"gain is read as a linear power gain, but {sign}. If so, pass {option('unit', unit)}, and "
        f"else {option('unit', 'gain')}."
    ]


def _forms(sheet: Sheet, unit: str | None) -> list[Form]:
    forms = [form for form in _FORMS if set(form) <= set(sheet.values)]
    if not forms:
        raise FileProblem(
            "the header has no values; add a column gain, gain_db, magnitude, or re and im."
        )
    if unit is None or (len(forms) == 1 and forms[0] in _OPEN):
        return forms
    if chosen := [form for form in forms if _FORMS[form] == unit]:
        return chosen
    raise FileProblem(f"{option('unit', unit)} contradicts the header; leave it out.")


def _gains(
    sheet: Sheet, form: Form, decimal: str, reading: Reading, doubts: list[str]
) -> tuple[Floats, list[str]]:
    """The gains, and the units that they were read in."""
    values, *imaginary = (
        column_numbers(sheet.values[name], name, decimal, reading.drop_missing) for name in form
    )
    if imaginary:
        if np.iscomplexobj(values) or np.iscomplexobj(imaginary[0]):
            raise FileProblem("re and im must be real; put values such as 1+2i in a column gain.")
        values = values.astype(np.complex128)
        values.imag = imaginary.pop()

    unit = reading.unit or ("coefficient" if np.iscomplexobj(values) else _FORMS[form])
    unit = unit if form in _OPEN else _FORMS[form]
    stated = _stated_units(sheet, form, unit, reading, doubts)
    if form[0] in (UNNAMED, "h") and not (stated or reading.unit or np.iscomplexobj(values)):
        if form == ("h",) or not (values < 0).any():
            raise FileProblem(unit_unknown("the columns name no unit, so their values"))
        unit = "db"

    def convert(unit: str, rows: np.ndarray | slice) -> Floats:
        def place(row: int) -> str:
            return f"{'/'.join(form)} on line {sheet.lines[rows][row]}"

        if form == ("magnitude",) and unit == "coefficient" and not np.iscomplexobj(values):
            power_gains(values[rows], "gain", place, True)  # A magnitude is never negative either.
        return power_gains(values[rows], unit, place, reading.drop_missing)

    units = list(dict.fromkeys(stated)) or [unit]
    if len(units) == 1:
        return convert(units[0], slice(None)), units
    gains = np.empty(len(values))
    for unit in units:
        rows = np.equal(stated, unit)[sheet.words["unit"].codes]
        gains[rows] = convert(unit, rows)
    return gains, units


def _stated_units(
    sheet: Sheet, form: Form, unit: str, reading: Reading, doubts: list[str]
) -> list[str]:
    """What each distinct cell of the unit column says, where it may overrule `unit`."""
    cells = sheet.words["unit"].cells if _has_units(sheet, form) else []
    stated, is_open = [unit_named(cell, unit) for cell in cells], form in _OPEN and not reading.unit

    def place(index: int) -> str:
        return f"the unit on line {sheet.first_line('unit', index)} is {cells[index]!r:.40}"

    for index, (cell, found) in enumerate(zip(cells, stated, strict=True)):
        # Beside a header that names the unit, only dB and linear can be at odds with it.
        counts = form in _OPEN or re.match(r"(?i)\W*(db|lin)", cell)
        if not is_open and counts and found not in ("", unit):
            other = option("unit", unit) if reading.unit else "the header"
            raise FileProblem(f"{place(index)}, which contradicts {other}; correct one of them.")
    if is_open and "" in stated:
        unknown, fix = place(stated.index("")), f"say what the values are with {option('unit')}"
        if set(stated) - {"", unit} or "db" in "".join(cells).lower():
            raise FileProblem(f"{unknown}; write dB, linear or amplitude on every line, or {fix}.")
        if re.search(r"[^\W\d]", cells[stated.index("")]):
            doubts.append(f"{unknown}, which is ignored; {fix}.")
    return stated if is_open and all(stated) else []


def _others(sheet: Sheet, decimal: str) -> Others:
    """Columns of settings, and notes such as ``# noise = -104 dBm``."""
    others: Others = {}
    for note in sheet.notes:
        for name in re.findall(r"([^\W\d][\w ()\[\]/]*?) *(?:[:=]|$)", note):
            if (
                len(name) > 1
                and name.lower() != "no"
                and settings_named(name) not in ((), ("unit",))
            ):
                others[name] = []
    for name, column in sheet.words.items():
        if name != "unit" and settings_named(name):
            others[name] = []
            with contextlib.suppress(ValueError, OverflowError):
                others[name] = [number(cell, decimal).real for cell in column.cells[:256] if cell]
    return others
