"""Gains from a table: which of its columns hold them, and in what unit."""

import contextlib
import re

import numpy as np

from twr_gym.loading.faults import FileProblem, option
from twr_gym.loading.gains import Gains, Others, power_gains, unit_unknown
from twr_gym.loading.grid import on_grid
from twr_gym.loading.header import UNNAMED
from twr_gym.loading.numerals import column_numbers, decimal_mark, number
from twr_gym.loading.omissions import settings_named
from twr_gym.loading.options import UNITS, Reading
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
_UNIT_WORDS = {
    "db": r"db|decibels?",
    "gain": r"(linear)?(power|gain|powergain)",
    "coefficient": r"(linear)?(coefficient|complex|amplitude|magnitude)",
    "linear": r"lin|linear|ratio",
}

Form = tuple[str, ...]


def gains_from_table(sheet: Sheet, reading: Reading) -> Gains:
    reading.refuse("a table", "bs_variable", "ms_variable", "axes")
    forms = _forms(sheet, reading.unit)
    blocks = [block for form in forms for name in form for block in sheet.values[name]]
    decimal = reading.decimal or decimal_mark(blocks, sheet.semicolons)
    doubts: list[str] = []
    (gains, units), *others = (_gains(sheet, form, decimal, reading, doubts) for form in forms)
    if not all(np.allclose(gains, other, rtol=0.02, atol=0) for other, _ in others):
        names = " and ".join(_FORMS[form] for form in forms)
        raise FileProblem(f"the columns for {names} disagree; choose one with {option('unit')}.")
    if forms == [("gain",)] and units == ["gain"] and not reading.unit:
        doubts += _signs_of_another_unit(sheet)
    grid, labels, gaps = on_grid(sheet, gains, decimal, reading.bs_node)
    origin = " and ".join(UNITS[unit] for unit in units)
    return Gains(grid[:, 0], grid[:, 1:], labels, origin, _others(sheet, decimal), doubts + gaps)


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
    values, *imaginary = (column_numbers(sheet.values[name], name, decimal) for name in form)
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

        is_size = form == ("magnitude",) and unit == "coefficient"
        if is_size and not np.iscomplexobj(values):
            power_gains(values[rows], "gain", place)  # A magnitude is never negative either.
        return power_gains(values[rows], unit, place)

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
    if "unit" not in sheet.words or len(sheet.values) > len(form):
        return []
    linear = unit if unit != "db" else "gain"
    cells, stated = sheet.words["unit"].cells, []
    for cell in cells:
        word = re.sub(r"[\W_]", "", cell.lower())
        found = next((name for name, words in _UNIT_WORDS.items() if re.fullmatch(words, word)), "")
        stated.append(linear if found == "linear" else found)

    def place(index: int) -> str:
        return f"the unit on line {sheet.first_line('unit', index)} is {cells[index]!r:.40}"

    if form not in _OPEN:  # Beside such a header, only dB and linear can be at odds with it.
        at_odds = (re.search(r"(?i)^\W*(db|lin)", cell) for cell in cells)
        stated = [found if odd else "" for found, odd in zip(stated, at_odds, strict=True)]
    if reading.unit or form not in _OPEN:
        for index in (index for index, found in enumerate(stated) if found not in ("", unit)):
            other = option("unit", unit) if reading.unit else "the header"
            raise FileProblem(f"{place(index)}, which contradicts {other}; correct one of them.")
        return []
    if "" not in stated:
        return stated
    unknown = place(stated.index(""))
    if set(stated) - {"", unit} or "db" in "".join(cells).lower():
        raise FileProblem(
            f"{unknown}; write dB, linear or amplitude on every line, or pass {option('unit')}."
        )
    if re.search(r"[^\W\d]", cells[stated.index("")]):
        doubts.append(
            f"{unknown}, which is ignored. Say what the values are with {option('unit')}."
        )
    return []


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
