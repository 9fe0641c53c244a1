"""Rows of cells from text files and workbooks, as people save them, from the header down."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from twr_gym.loading.options import (
    DamagedFile,
    FileProblem,
    Reading,
    check_size,
    library_reads,
    option,
    read_by_library,
)

_REQUIRED = ("node", "relay", "subcarrier")
_KNOWN = {
    name.replace("_", ""): name for name in (*_REQUIRED, "instance", "gain", "gain_db", "re", "im")
}
_KNOWN |= {"real": "re", "imag": "im", "imaginary": "im"}
_ROWS_BEFORE_HEADER = 100
# East Asian keyboards type ASCII in these forms.
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

NumberedRows = Iterator[tuple[int, Sequence[Any]]]


class Sheet(NamedTuple):
    """The known columns of a table.

    Attributes:
        lines: The number of each row in the file.
        columns: Each column's cells, as stripped text or as numbers.
        semicolons: Whether the delimiter suggests a decimal comma.
    """

    lines: list[int]
    columns: dict[str, list[Any]]
    semicolons: bool


def read_text(path: Path, reading: Reading) -> Sheet:
    reading.refuse("a text file", "sheet")
    check_size("The file", path.stat().st_size)
    try:
        text = _decode(path.read_bytes())
    except UnicodeError as error:
        raise DamagedFile(str(error)) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    for delimiter in ",;\t| ":
        source = io.StringIO(text, newline="")
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, row) for row in read_by_library(reader))
        try:
            header = _find_header(rows)
        except DamagedFile:
            continue
        if header:
            return _collect(header, rows, delimiter)
    raise _no_header()


def read_workbook(path: Path, archive: zipfile.ZipFile, reading: Reading) -> Sheet:
    import openpyxl

    check_size("The workbook", sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        with library_reads():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        found = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state a wrong extent.
            rows = enumerate(read_by_library(sheet.iter_rows(values_only=True)), start=1)
            if header := _find_header(rows):
                found[sheet.title] = header, rows
        if not found:
            raise _no_header()
        name = reading.sheet or next(iter(found))
        if name not in found or (reading.sheet is None and len(found) > 1):
            names = ", ".join(map(repr, found))
            raise FileProblem(
                f"the sheets with channels are {names}; pick one with {option('sheet')}."
            )
        return _collect(*found[name], delimiter=None)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:2000]
    if start.count(0) > len(start) // 4:
        return content.decode(
            "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
        )
    try:
        return content.decode()
    except UnicodeDecodeError:  # Names and numbers are ASCII, which all legacy code pages share.
        return content.decode("cp1252", errors="replace")


def _column_names(row: Sequence[Any]) -> list[str | None]:
    return [_KNOWN.get(re.sub(r"[\W_]", "", str(cell).lower())) for cell in row]


def _find_header(rows: NumberedRows) -> list[str | None] | None:
    for _, row in itertools.islice(rows, _ROWS_BEFORE_HEADER):
        if set(_REQUIRED) <= set(names := _column_names(row)):
            return names
    return None


def _collect(
    header: list[str | None], rows: Iterable[tuple[int, Sequence[Any]]], delimiter: str | None
) -> Sheet:
    places = {name: place for place, name in enumerate(header) if name}
    for name in places:
        if header.count(name) > 1:
            raise FileProblem(f"the header has the column {name!r} twice; remove or rename one.")
    sheet = Sheet([], {name: [] for name in places}, delimiter == ";")
    for line, row in rows:
        cells = [
            "" if c is None else c.translate(_FULL_WIDTH).strip() if isinstance(c, str) else c
            for c in row
        ]
        cells += [""] * (len(header) - len(cells))
        is_empty = all(cells[place] == "" for place in places.values())
        is_header = str(cells[places["node"]]).lower() == "node"  # Files were joined end to end.
        if is_empty or is_header or str(cells[0]).startswith("# "):
            continue
        if delimiter and any(cells[len(header) :]):
            raise FileProblem(
                f"line {line} has more cells than the header. If its numbers have decimal commas, "
                "save the file with semicolons between the cells."
            )
        sheet.lines.append(line)
        for name, place in places.items():
            sheet.columns[name].append(cells[place])
    if not sheet.lines:
        raise FileProblem("there are no rows below the header; add one for each gain.")
    return sheet


def _no_header() -> FileProblem:
    return FileProblem(
        f"no header in the first {_ROWS_BEFORE_HEADER} rows. A table needs the columns node, "
        "relay, subcarrier, and one of gain, gain_db, or re and im. Arrays need .npz or .mat."
    )
