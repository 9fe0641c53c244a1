"""A table in an .xlsx workbook. Its cells become text, and go the way of any other table's."""

import csv
import decimal
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from twr_gym.loading.faults import (
    FileProblem,
    check_size,
    library_reads,
    option,
    read_by_library,
)
from twr_gym.loading.header import ROWS_BEFORE_HEADER, Header, NoHeader, header_in
from twr_gym.loading.options import Reading
from twr_gym.loading.sheets import Sheet, read_rows

Rows = Iterator[Sequence[Any]]


def read_workbook(path: Path, archive: zipfile.ZipFile, reading: Reading) -> Sheet:
    check_size("The workbook", sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        sheets, found, notes = _sheets(file, formulas=False), {}, []
        for title, rows in sheets.items():
            for line, row in enumerate(itertools.islice(rows, ROWS_BEFORE_HEADER), start=1):
                cells = ["" if cell is None else str(cell) for cell in row]
                if header := header_in(cells):
                    found[title] = header, line
                    break
                notes += cells
        if not found:
            raise NoHeader
        title = reading.sheet or next(iter(found))
        if title not in found or (reading.sheet is None and len(found) > 1):
            titles = ", ".join(map(repr, found))
            raise FileProblem(
                f"the sheets with channels are {titles}; pick one with {option('sheet')}."
            )

        (header, line), rows = found[title], sheets[title]
        if _mentions(archive, rb"<(\w+:)?f[ >]"):
            formulas = itertools.islice(_sheets(file, formulas=True)[title], line, None)
            promised = _mentions(archive, rb'fullCalcOnLoad="(1|true)"')
            rows = _calculated(rows, formulas, header, line + 1, promised)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(map(_as_text, row[: header.width]) for row in rows)
    text.seek(0)
    return read_rows(text, header, ",", line + 1, notes, reading.decimal)


def _sheets(file: Any, formulas: bool) -> dict[str, Rows]:
    import openpyxl

    with library_reads():
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong extent.
    return {s.title: read_by_library(s.iter_rows(values_only=True)) for s in book.worksheets}


def _mentions(archive: zipfile.ZipFile, pattern: bytes) -> bool:
    with library_reads():
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        return any(re.search(pattern, part) for part in parts)


def _calculated(rows: Rows, formulas: Rows, header: Header, first: int, promised: bool) -> Rows:
    """Programs that write formulas save no value, or a 0 and the `promised` recalculation."""
    values, labels = set(header.value_places), set(header.label_places)
    zeros: dict[int, int] = {}  # For each column of formulas, the first line if all give 0.
    for line, (row, written) in enumerate(zip(rows, formulas, strict=True), start=first):
        for place, (value, formula) in enumerate(zip(row, written, strict=True)):
            if value == formula or not (place in values or place in labels):
                continue
            is_blank = all(cell is None for cell in row)  # As formulas filled down too far give.
            if (value is None and (promised or not is_blank)) or (
                value == 0 and promised and place in values
            ):
                raise _never_calculated(line)
            zeros[place] = zeros.get(place, line) if value == 0 else 0
        yield row
    # LibreOffice saves the zeros again, without the promise. Only im may well be 0 throughout.
    suspects = values - set(header.values.get("im", ())) if not header.subcarriers else set()
    if lines := [line for place, line in zeros.items() if line and (promised or place in suspects)]:
        raise _never_calculated(lines[0])


def _never_calculated(line: int) -> FileProblem:
    return FileProblem(
        f"a formula on line {line} has no calculated value. Open the workbook in a spreadsheet "
        "program, recalculate it (Ctrl+Shift+F9 in LibreOffice), and save it."
    )


def _as_text(cell: Any) -> str:
    """A number gets no decimal mark, since the cells that are text may use either."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, float) and math.isfinite(cell):
        sign, digits, exponent = decimal.Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if cell is None else re.sub(r"[\r\n]", " ", str(cell))
