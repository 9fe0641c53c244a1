"""A table in an .xlsx workbook. Its cells become text, and go the way of any other table's."""

import csv
import decimal
import io
import math
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twr_gym.loading.faults import FileProblem, check_size, library_reads, option
from twr_gym.loading.header import ROWS_BEFORE_HEADER, Header, NoHeader, find_header
from twr_gym.loading.options import Reading
from twr_gym.loading.sheets import Sheet
from twr_gym.loading.text import read_table

Rows = list[Sequence[Any]]


def read_workbook(path: Path, archive: zipfile.ZipFile, reading: Reading) -> Sheet:
    check_size("The workbook", sum(member.file_size for member in archive.infolist()))
    headers: dict[str, tuple[Header, int]] = {}
    notes, starts = list[str](), _sheets(path)
    for title, rows in starts.items():
        header, above = find_header(list(map(_as_text, row)) for row in rows)
        headers |= {title: (header, len(above) + 1)} if header else {}
        notes += (cell for row in above for cell in row)
    if not headers:
        raise NoHeader
    title = reading.sheet or next(iter(headers))
    if title not in headers or (reading.sheet is None and len(headers) > 1):
        titles = ", ".join(map(repr, headers))
        raise FileProblem(
            f"the sheets with channels are {titles}; pick one with {option('sheet')}."
        )

    with library_reads():
        xml = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    (header, line), rows = headers[title], _sheets(path, title)[title]
    if re.search(rb"<(\w+:)?f[ >]", xml):
        promised = bool(re.search(rb'fullCalcOnLoad="(1|true)"', xml))
        _check_formulas(rows, _sheets(path, title, formulas=True)[title], header, promised)
    width, merged = max(map(len, rows)), header.words.values() if b"mergeCell " in xml else []
    text, cells = io.StringIO(), [""] * width
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows, start=1):
        previous, cells = cells, [*map(_as_text, row), *[""] * (width - len(row))]
        for place in merged if number > line + 1 and any(cells) else ():
            cells[place] = cells[place] or previous[place]  # Only a merged range's top has a value.
        writer.writerow(cells)
    text.seek(0)
    sheet = read_table(text, reading.decimal)
    others = tuple(other for other in starts if other != title and starts[other])
    return sheet._replace(notes=notes + sheet.notes, other_sheets=others)


def _sheets(path: Path, whole: str | None = None, formulas: bool = False) -> dict[str, Rows]:
    """The rows of the sheet `whole`, or else the first rows of every sheet."""
    import openpyxl

    with path.open("rb") as file, library_reads(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        sheets, last = ([book[whole]], None) if whole else (book.worksheets, ROWS_BEFORE_HEADER)
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs state a wrong extent.
        return {s.title: list(s.iter_rows(max_row=last, values_only=True)) for s in sheets}


def _check_formulas(rows: Rows, formulas: Rows, header: Header, promised: bool) -> None:
    """Programs that write formulas save no value, or a 0 and the `promised` recalculation."""
    for place in header.label_places + header.value_places:
        saved = {
            line: row[place]
            for line, (row, written) in enumerate(zip(rows, formulas, strict=True), start=1)
            # A row of no values at all comes of formulas that were filled down too far.
            if row[place:][:1] != written[place:][:1] and (promised or set(row) != {None})
        }
        is_value = place in header.value_places
        blanks = (None, 0) if promised and is_value else (None,)
        lines = [line for line, value in saved.items() if value in blanks]
        # LibreOffice saves the zeros again, without the promise. Only im may well be 0 throughout.
        is_suspect = is_value and not header.subcarriers and [place] != header.values.get("im")
        if (promised or is_suspect) and not any(saved.values()):
            lines = list(saved)
        if lines:
            raise FileProblem(
                f"a formula on line {lines[0]} has no calculated value. Open the workbook in a "
                "spreadsheet program, recalculate it (Ctrl+Shift+F9 in LibreOffice), and save it."
            )


def _as_text(cell: Any) -> str:
    """A number gets no decimal mark, since the cells that are text may use either."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, float) and math.isfinite(cell):
        sign, digits, exponent = decimal.Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if cell is None else re.sub(r"[\r\n]", " ", str(cell))
