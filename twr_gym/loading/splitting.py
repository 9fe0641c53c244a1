"""The text below a header, split into cells by pandas, in blocks that keep the memory low."""

import collections
import contextlib
import csv
import io
import re
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TextIO

import numpy as np

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.header import Header
from twr_gym.loading.numerals import BETWEEN_CELLS, Block, decimal_mark

_FIRST_CHARACTERS, _BLOCK_CHARACTERS = 2**16, 2**21
_THREADS = 2
_COMMENT = re.compile(r'^ *("# [^"\n]*"|# ).*', re.MULTILINE)


class Rows(NamedTuple):
    """One block.

    Attributes:
        cells: The header's known columns and the one after its last, by place.
        mark: The decimal mark, if pandas has read the values. Else all cells are text.
    """

    cells: dict[int, np.ndarray]
    mark: str | None


def clean(text: str) -> str:
    """Without the marks that editors and joined files leave. Pandas would cut a cell at a NUL."""
    return text.rstrip("\x1a\0").replace("\ufeff", "").replace("\0", "\ufffd")


def split_rows(
    source: TextIO, header: Header, delimiter: str, line: int, decimal: str | None, notes: list[str]
) -> Iterator[tuple[np.ndarray, Rows]]:
    """Blocks of rows with their line numbers. `source` stands at the start of `line`.

    The first block stays text. Once that shows the decimal mark, pandas reads the numbers too.
    Comment lines are added to `notes`.
    """
    ahead: collections.deque[tuple[str, Future[Rows | None]]] = collections.deque()
    block = _more(source, _FIRST_CHARACTERS, notes)
    rows, mark = _split(block, header, delimiter, None), decimal
    with ThreadPoolExecutor(_THREADS) as pool:
        while block:
            if rows and not mark:
                mark = _evident_mark(rows, header, delimiter)
            while len(ahead) <= _THREADS and (text := _more(source, _BLOCK_CHARACTERS, notes)):
                ahead.append((text, pool.submit(_split, text, header, delimiter, mark)))
            if rows is None and ahead:
                block += "".join(ahead.popleft()[0] for _ in range(len(ahead)))
                rows = _split(block, header, delimiter, None)
                continue
            if rows is None:
                opened = line + _row_starts(block, delimiter)[-1]
                raise FileProblem(f'a quotation mark (") on line {opened} is never closed.')
            count, breaks = len(rows.cells[header.width]), block.count("\n")
            one_line_each = count == breaks + (not block.endswith("\n"))
            starts = np.arange(count) if one_line_each else _row_starts(block, delimiter)
            yield (line + starts).astype(np.int32), rows
            if not ahead:
                break
            block, coming = ahead.popleft()
            line, rows = line + breaks, coming.result()


def _more(source: TextIO, characters: int, notes: list[str]) -> str:
    text = clean(source.read(characters) + source.readline())
    if "#" not in text:
        return text
    notes += {comment[0] for comment in _COMMENT.finditer(text)}
    return _COMMENT.sub(" ", text)


def _evident_mark(rows: Rows, header: Header, delimiter: str) -> str | None:
    columns = (rows.cells[place] for place in header.value_places)
    text = BETWEEN_CELLS.join(cell for column in columns for cell in column[:1000])
    with contextlib.suppress(FileProblem):  # Later lines may settle it.
        mark = decimal_mark([Block(np.arange(len(text) + 1), text)], delimiter == ";")
        return mark if mark in text else None
    return None


def _split(block: str, header: Header, delimiter: str, mark: str | None) -> Rows | None:
    """None if the block ends within quotes."""
    import pandas

    values = set(header.value_places)
    places = {*values, *header.words.values(), header.width}
    options: dict[str, Any] = {"dtype": object}
    if mark := None if mark == delimiter else mark:
        few = header.words["node"], header.width
        options = {"decimal": mark, "dtype": {str(place): "category" for place in few}}
        if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"  # Its default was off in the last digit.
    names = delimiter.join(map(str, range(header.width + 1)))
    try:
        frame = pandas.read_csv(
            io.BytesIO(f"{names}\n{block}".encode()), sep=delimiter, usecols=places,
            index_col=False, skipinitialspace=True, skip_blank_lines=False, na_filter=False,
            low_memory=False, **options,
        )  # fmt: skip
    except pandas.errors.ParserError as error:
        if "EOF inside string" in str(error):
            return None
        raise FileProblem(f"its rows are not a table's ({error}); save it as CSV.") from None
    cells = {place: frame[str(place)].values for place in places}

    def is_sound(place: int) -> bool:
        """Pandas also knows truth values, and may take a label for a fraction."""
        kind = pandas.api.types.infer_dtype(getattr(cells[place], "categories", cells[place]))
        return kind in ("integer", "floating" if place in values else "string")

    if mark and not all(map(is_sound, places)):
        return _split(block, header, delimiter, None)
    return Rows(cells, mark)


def _row_starts(block: str, delimiter: str) -> np.ndarray:
    """A quoted cell may span lines, which pandas does not count."""
    # Only the quotes matter, and the csv module refuses long cells.
    outline = re.sub(f'[^"\n {delimiter}]+', "x", block)
    reader = csv.reader(io.StringIO(outline), delimiter=delimiter, skipinitialspace=True)
    ends = [0]
    try:
        for _ in reader:
            ends.append(reader.line_num)
    except csv.Error:  # The last row is too long all the same.
        return np.array(ends)
    return np.array(ends[:-1])
