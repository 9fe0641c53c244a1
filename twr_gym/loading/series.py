"""A harvest or traffic log: a column of values for each owner, in a table or an array."""

import collections
import csv
import os
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np

from twr_gym.labels import counted
from twr_gym.loading.containers import by_name, read_npz, stacked
from twr_gym.loading.faults import FileProblem, check_size, library_reads, naming
from twr_gym.loading.numerals import (
    BETWEEN_CELLS,
    FULL_WIDTH,
    MISSING,
    Block,
    column_numbers,
    decimal_mark,
    is_number,
)
from twr_gym.loading.ordering import seconds_of
from twr_gym.loading.splitting import clean
from twr_gym.loading.text import encoding_of
from twr_gym.tasks import Trace

_TIME = re.compile(
    r"n|#|id|no|min|ms|unnamed.*|(date|time).*|"
    r"|(t|slot|step|index|sample|epoch|year|month|day|hour|minute|sec(ond)?)s?([ _(\[].*)?"
)
_SUMMARY = re.compile(r"((grand |sub)?total|sum|mean|average)s?\b", re.IGNORECASE)
_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")

# A line's number, and its cells.
Row = tuple[int, list[str]]


def read_series(name: str, path: str | os.PathLike[str], owners: int) -> Trace:
    """The file that the keyword `name` names. It should have one column, or one for each owner."""
    with naming(path) as file:
        check_size("The file", file.stat().st_size)
        with file.open("rb") as opened:
            start = opened.read(8192)
        if start.startswith(b"\x93NUMPY"):
            with library_reads():
                values, told = np.load(file, allow_pickle=False), ""
        elif start.startswith(b"PK"):
            values, told = _from_npz(file, name)
        elif re.match(rb"(?s)(?!\xff\xfe|\xfe\xff).{0,500}[\1-\x08]", start):
            raise FileProblem("it is no CSV, .npy or .npz file; save the values as one of those.")
        else:
            values, told = _from_table(_rows(file), name, owners)
        try:
            trace = Trace(name, values)
        except ValueError as error:
            raise FileProblem(str(error)) from None
    steps = np.diff(trace.values[:, 0])
    if trace.values.shape[1] > 1 and len(steps) > 2 and 0 < 0.99 * steps.max() < steps.min():
        warnings.warn(
            f"The first column of {path} rises evenly, but is read as values. If it is the time, "
            "remove it.",
            stacklevel=2,
        )
    sizes = map(counted, trace.values.shape, ("slot", "column"))
    trace.origin = f"Read {path}: {' in '.join(sizes)}{told}."
    return trace


def _from_npz(file: Path, name: str) -> tuple[np.ndarray, str]:
    with library_reads():
        archive = zipfile.ZipFile(file)
    with archive:
        arrays = by_name(read_npz(archive))
        if not arrays:
            raise FileProblem("it is a workbook or another archive; save the values as CSV.")
        found = [name] if name in arrays else [n for n in arrays if not _TIME.fullmatch(n.lower())]
        if len(found) != 1:
            raise FileProblem(f"it holds {', '.join(arrays)}; name the one to read {name}.")
        return stacked(arrays[found[0]]), f", from the array {found[0]}"


def _rows(file: Path) -> list[Row]:
    """Split by the first delimiter that the lines have, without comments and final blanks."""
    text = clean(file.read_text(encoding_of(file), errors="replace")).translate(FULL_WIDTH)
    # NumPy writes a header as a comment.
    text = re.sub(r"\A((?:# .*\n)*)# (?=(?i:t|time|slot|step)[;\t|, ].*\n[^#])", r"\1", text)
    lines = [(n, line) for n, line in enumerate(text.rstrip().split("\n"), 1) if line[:2] != "# "]
    body = [line.strip() for _, line in lines if line.strip()][-100:]
    if not body:
        raise FileProblem("it is empty; save the values in it.")
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in body]
    delimiter = next(
        (d for d in ";\t|, " if 2 * sum(d in line for line in unquoted) > len(body)), ";"
    )
    if delimiter == "," and _is_one_column([line.strip() for _, line in lines if line.strip()]):
        delimiter = ";"
    with library_reads():
        split = (
            csv.reader([line], delimiter=delimiter, skipinitialspace=True) for _, line in lines
        )
        cells = [[cell.strip() for cell in next(reader, [])] for reader in split]
    rows = [(n, row) for (n, _), row in zip(lines, cells, strict=True)]
    while not any(rows[-1][1]) and len(rows) > 1:
        rows.pop()
    return rows


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas are decimal marks. The title then has none, or else whole numbers."""
    is_plain = [bool(re.fullmatch(r"\d+(,\d+)?([eE][-+]?\d+)?", line)) for line in lines]
    if 2 * sum(is_plain) <= len(lines):
        return False
    first = is_plain.index(True)
    return "," not in lines[first - 1] if first else sum("," not in line for line in lines) > 1


def _from_table(rows: list[Row], name: str, owners: int) -> tuple[np.ndarray, str]:
    ((width, _),) = collections.Counter(len(cells) for _, cells in rows if cells).most_common(1)
    body = [cells for _, cells in rows if len(cells) == width][-100:]
    numeric = [n for n in range(width) if 2 * sum(is_number(row[n]) for row in body) > len(body)]
    titles, rows = _below_header(rows, width, numeric)
    if not (numeric and rows):
        raise FileProblem("it has no column of numbers; give one value for each slot, a line each.")
    rows = [(line, cells or [""]) for line, cells in rows if any(cells) or width == 1]
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise FileProblem(
                f"line {line} has {counted(len(cells), 'cell')}, and the others {width}."
            )

    if _SUMMARY.match(rows[-1][1][0]):
        raise FileProblem(f"line {rows[-1][0]} sums up the others, and is no slot; remove it.")
    for n in set(range(width)) - set(numeric):
        if titles[n] and _kind(titles[n]) in {_kind(titles[other]) for other in numeric}:
            raise FileProblem(f"the column {titles[n]!r} has too few numbers; fill it in.")

    lines = np.array([line for line, _ in rows])
    blocks = {n: Block(lines, BETWEEN_CELLS.join(cells[n] for _, cells in rows)) for n in numeric}
    try:
        mark = decimal_mark(blocks.values(), semicolons=False)
    except FileProblem as problem:  # A log has no options.
        fix = "Save it with decimal points, and no marks for thousands."
        raise FileProblem(re.sub("Name the decimal mark.*", fix, str(problem))) from None
    stamps = [[cells[n] for _, cells in rows] for n in range(width) if _STAMP.match(rows[0][1][n])]
    if len(stamps) == 1 and (seconds := seconds_of(stamps[0])) is not None:
        _check_evenness(seconds, lines)
    columns = {n: column_numbers([blocks[n]], titles[n] or name, mark) for n in numeric}
    kept = _value_columns(columns, titles, lines, owners)
    for n in kept:
        if (bad := ~np.isfinite(columns[n]) | (columns[n].real < 0)).any():
            line, cells = rows[bad.argmax()]
            raise FileProblem(
                f"{titles[n] or name} on line {line} is {cells[n]!r}; it must be a number of at "
                "least 0."
            )
    left_out = [repr(titles[n]) if titles[n] else str(n + 1) for n in range(width) if n not in kept]
    unused = f"; not used: column {', '.join(left_out)}" if left_out else ""
    return np.column_stack([columns[n] for n in kept]), f", ending on line {lines[-1]}{unused}"


def _below_header(rows: list[Row], width: int, numeric: list[int]) -> tuple[list[str], list[Row]]:
    """The titles, and the rows of values. A missing value never passes for a title."""
    titles = [""] * width
    for place, (_, cells) in enumerate(rows):
        own = [cells[n] for n in numeric if n < len(cells)]
        has_words = any(
            not (is_number(c) or MISSING.fullmatch(c) or _STAMP.match(c)) for c in cells
        )
        has_title = any(not (is_number(c) or MISSING.fullmatch(c)) for c in own)
        # Pandas numbers the columns of a frame that has no names.
        counts = ([str(first + n) for n in range(len(own))] for first in (0, 1))
        is_numbered = (own in counts and width > 1) or cells == ["", *map(str, range(width - 1))]
        is_data = bool(cells) and (is_number(cells[0]) or _STAMP.match(cells[0]))
        if has_words and width > 1 and not any(cells[1:] + titles):
            continue  # A spreadsheet pads a title with empty cells.
        if len(cells) == width and (
            (has_title and not is_data) or (is_numbered and place == 0 and any(cells))
        ):
            titles = cells
        elif (any(cells) or (width == 1 and titles[0])) and not (has_words and len(cells) != width):
            return titles, rows[place:]
    return titles, []


def _value_columns(
    columns: dict[int, np.ndarray], titles: list[str], lines: np.ndarray, owners: int
) -> list[int]:
    """Without those that tell the time, by their titles or else by rising all the way."""
    times = [n for n in columns if any(titles) and _TIME.fullmatch(titles[n].lower())]
    first, *others = columns
    is_sibling = titles[first] and len({_kind(titles[n]) for n in columns}) == 1
    if others and not times and first == 0 and not is_sibling and (np.diff(columns[0]) > 0).all():
        if len(columns) == owners:
            raise FileProblem(
                "its first column rises all the way, so it may be the time or a column of values. "
                "Add a header that calls it time, or that numbers the columns."
            )
        times = [first]
    if len(times) == len(columns):
        return list(columns)[-1:]
    if len(times) == 1:
        _check_evenness(columns[times[0]], lines)
    kept = [n for n in columns if n not in times]
    if len({_kind(titles[n]) for n in kept}) == 1:
        return sorted(kept, key=lambda n: list(map(int, re.findall(r"\d+", titles[n]))))
    if len(kept) == owners:
        warnings.warn(
            f"The columns {', '.join(titles[n] for n in kept)} are read as one for each relay or "
            "user. Remove any that are something else, or give them numbered titles.",
            stacklevel=2,
        )
    return kept


def _check_evenness(times: np.ndarray, lines: np.ndarray) -> None:
    steps = np.diff(times) if len(times) > 1 else np.ones(1)
    if (uneven := ~(abs(steps - np.median(steps)) < np.median(steps) / 2)).any():
        warnings.warn(
            f"The time does not move on evenly at line {lines[uneven.argmax() + 1]}, but each line "
            "is read as the next slot. Put the lines in order, and fill any gaps.",
            stacklevel=2,
        )


def _kind(title: str) -> str:
    """What "relay 1" and "relay 2" have in common."""
    return re.sub(r"\d+", "0", title)
