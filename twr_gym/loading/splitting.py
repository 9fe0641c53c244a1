"""The text below a header, split into cells by pandas, in blocks that keep the memory low."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TextIO

import numpy as np

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.header import Header
from twr_gym.loading.numerals import BETWEEN_CELLS, Block, decimal_mark

_FIRST_CHARACTERS, _BLOCK_CHARACTERS = 2**16, 2**21
_THREADS = 2
_COMMENT = re.compile(r'^ *("# [^"\n]*"|# ).*', re.MULTILINE)

Frame = Any  # A pandas.DataFrame. Pandas is slow to import, so it waits for the first table.


def clean(text: str) -> str:
    """Without the marks that editors and joined files leave. Pandas would cut a cell at a NUL."""
    return text.rstrip("\x1a\0").replace("\ufeff", "").replace("\0", "\ufffd")


def split_rows(
    source: TextIO, header: Header, delimiter: str, line: int, mark: str | None, notes: list[str]
) -> Iterator[tuple[Frame, str | None]]:
    """Blocks of rows by line and place, each with the decimal mark of its values if they are read.

    `source` stands at the start of `line`. Values stay text until they have shown their decimal
    mark. Comment lines are added to `notes`.
    """

    def more(characters: int) -> str:
        text = clean(source.read(characters) + source.readline())
        if "#" not in text:
            return text
        notes.extend({comment[0] for comment in _COMMENT.finditer(text)})
        return _COMMENT.sub(" ", text)

    def read_ahead(blocks: int, characters: int) -> None:
        while len(ahead) < blocks and (text := more(characters)):
            ahead.append((text, pool.submit(_split, text, header, delimiter, mark)))

    ahead: list[tuple[str, Future]] = []
    with ThreadPoolExecutor(_THREADS) as pool:
        read_ahead(1, _FIRST_CHARACTERS)
        while ahead:
            block, coming = ahead.pop(0)
            split = coming.result()
            while split is None:
                if not (rest := ahead.pop(0)[0] if ahead else more(len(block))):
                    opened = line + _row_starts(block, delimiter)[-1]
                    raise FileProblem(f'a quotation mark (") on line {opened} is never closed.')
                split = _split(block := block + rest, header, delimiter, mark)
            rows = split[0]
            mark = mark or _evident_mark(rows[header.value_places], delimiter)
            read_ahead(_THREADS + 1, _BLOCK_CHARACTERS)
            breaks = block.count("\n") if '"' in block else len(rows)  # Quotes may span lines.
            starts = np.arange(len(rows)) if breaks == len(rows) else _row_starts(block, delimiter)
            rows.index, line = line + starts, line + breaks
            yield split


def _evident_mark(values: Frame, delimiter: str) -> str | None:
    text = BETWEEN_CELLS.join(values[:1000].to_numpy().flat)
    with contextlib.suppress(FileProblem):  # Later lines may settle it.
        mark = decimal_mark([Block(np.arange(len(text) + 1), text)], delimiter == ";")
        return mark if mark in text else None
    return None


def _split(
    block: str, header: Header, delimiter: str, mark: str | None
) -> tuple[Frame, str | None] | None:
    """The known columns and the one after the header's last. None if the block ends in quotes."""
    import pandas

    mark = None if mark == delimiter else mark
    kinds: dict[int, Any] = dict.fromkeys(() if mark else header.value_places, object)
    kinds |= dict.fromkeys([*header.words.values(), header.width], "category")
    is_old = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
    names = delimiter.join(map(str, range(header.width + 1)))
    # A first row with words in it keeps pandas from taking labels for numbers.
    guard = delimiter.join("x" if n in kinds else "0" for n in range(header.width + 1))
    try:
        rows = pandas.read_csv(
            io.BytesIO(f"{names}\n{guard}\n{block}".encode()), sep=delimiter, decimal=mark or ".",
            usecols={*kinds, *header.value_places}, dtype={str(n): kinds[n] for n in kinds},
            index_col=False, skipinitialspace=True, skip_blank_lines=False, na_filter=False,
            low_memory=False,  # Before 3.1, the default precision was off in the last digit.
            **({"float_precision": "round_trip"} if is_old else {}),
        ).rename(columns=int)[1:]  # fmt: skip
    except pandas.errors.ParserError as error:
        if "EOF inside string" in str(error):
            return None
        raise FileProblem(f"its rows are not a table's ({error}); save it as CSV.") from None
    if mark and any(rows[place].dtype.kind not in "if" for place in header.value_places):
        return _split(block, header, delimiter, None)
    return rows, mark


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
