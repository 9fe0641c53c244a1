"""A table in a text file, as people save them: its encoding, its delimiter and its header."""

import codecs
import contextlib
import csv
import itertools
import re
from pathlib import Path
from typing import TextIO

from twr_gym.loading.faults import DamagedFile, check_size
from twr_gym.loading.header import ROWS_BEFORE_HEADER, NoHeader, find_header, header_in
from twr_gym.loading.options import Reading
from twr_gym.loading.sheets import Sheet, columns_of
from twr_gym.loading.splitting import clean, split_rows

_DELIMITERS = ",;\t| "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, reading: Reading) -> Sheet:
    reading.refuse("a text file", "sheet")
    check_size("The file", path.stat().st_size)
    encoding = encoding_of(path)
    with path.open(encoding=encoding, errors="replace") as source:
        sheet = read_table(source, reading.decimal)
    if encoding.startswith(("utf-16", "utf-32")) and not _decodes(path, encoding):
        raise DamagedFile(f"it is not {encoding.upper()} throughout")
    return sheet


def read_table(source: TextIO, decimal: str | None) -> Sheet:
    start = list(map(clean, itertools.islice(source, 2 * ROWS_BEFORE_HEADER)))
    for delimiter in _DELIMITERS:
        reader = csv.reader(start, delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            header, above = find_header(reader)
            if header:
                break
    else:
        raise NoHeader
    is_spaced = delimiter == " "
    notes = list(map(" ".join, above) if is_spaced else itertools.chain(*above))
    line, sample = reader.line_num, list[list[str]]()
    below = [text for text in start[line:] if text.strip() and not re.match(r"#\s", text)]
    if header.titles[0].startswith("#") and below and delimiter not in below[0]:
        delimiter = next((d for d in _DELIMITERS if d in below[0]), delimiter)  # As savetxt does.
    with contextlib.suppress(csv.Error):
        sample += filter(any, csv.reader(below, delimiter=delimiter, skipinitialspace=True))
    header = header_in(_as_meant(header.titles, sample, is_spaced)) or header

    source.seek(0)
    for _ in range(line):
        source.readline()
    blocks = split_rows(source, header, delimiter, line + 1, decimal, notes)
    return Sheet(header, *columns_of(blocks, header), delimiter == ";", notes, sample)


def _as_meant(titles: list[str], sample: list[list[str]], is_spaced: bool) -> list[str]:
    """A title for each column, where the rows show that the header has too few or too many."""

    def are_too_many() -> bool:
        return is_spaced and sum(map(bool, titles)) > sum(map(bool, (*sample, titles)[0]))

    names = {row[0] for row in sample if len(row) == len(titles) + 1}
    if len(names) == len(sample) > 1 and any(row[-1] for row in sample):  # R's row names.
        return ["", *titles]
    # Spaces also part savetxt's "#" from its header, and "(dB)" from "gain".
    if titles[0] == "#" and are_too_many():
        titles = titles[1:]
    if are_too_many():
        titles = re.sub(r"(?i)\0(?=[(\[]|db\b)", " ", "\0".join(titles)).split("\0")
    return titles


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(2000)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) // 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    # Headers and numbers are ASCII, which all legacy code pages share.
    return "utf-8" if _decodes(path, "utf-8") else "cp1252"


def _decodes(path: Path, encoding: str) -> bool:
    with path.open(encoding=encoding, newline="") as file:
        try:
            while file.read(2**20):
                pass
        except UnicodeError:
            return False
    return True
