"""The rows below a header, as compact columns."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.header import Header
from twr_gym.loading.numerals import BETWEEN_CELLS, FULL_WIDTH, Block, plain
from twr_gym.loading.splitting import Frame


class Words(NamedTuple):
    """A column's distinct cells as they first appear, and for each row the index of its own."""

    cells: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, column: Any, repeats: int) -> "Words":
        codes, cells = column.factorize()
        return cls(_trimmed(cells), codes.astype(np.min_scalar_type(len(cells))).repeat(repeats))


class Sheet(NamedTuple):
    """The known columns of a table, with a row for each gain, even if the table is wide.

    Attributes:
        lines: The number of each row in the file.
        semicolons: Whether the delimiter suggests a decimal comma.
        notes: The cells outside the table, such as those above its header.
        sample: The first rows, with all their cells.
        other_sheets: Those of its workbook.
    """

    header: Header
    lines: np.ndarray
    words: dict[str, Words]
    values: dict[str, list[Block]]
    semicolons: bool
    notes: list[str]
    sample: list[list[str]]
    other_sheets: tuple[str, ...] = ()

    def first_line(self, name: str, cell: int) -> int:
        return int(self.lines[np.argmax(self.words[name].codes == cell)])


def columns_of(
    blocks: Iterable[tuple[Frame, str | None]], header: Header
) -> tuple[np.ndarray, dict[str, Words], dict[str, list[Block]]]:
    """A `Sheet`'s lines, words and values."""
    from pandas.api.types import union_categoricals

    repeats = len(header.subcarriers) or 1
    lines, parts, values = [], defaultdict(list), defaultdict(list)
    for block, mark in blocks:
        if (rows := _data_rows(block, header)).empty:
            continue
        lines.append(rows.index.to_numpy(np.int32).repeat(repeats))
        for name, place in header.words.items():
            parts[name].append(rows[place].array)
        for name, places in header.values.items():
            cells = rows[places].to_numpy(np.float64 if mark else object).ravel()
            cells = cells if mark else BETWEEN_CELLS.join(cells).translate(FULL_WIDTH)
            values[name].append(Block(lines[-1], cells, mark))
    if not lines:
        raise FileProblem("there are no rows below the header; add one for each gain.")

    words = {name: Words.of(union_categoricals(parts[name]), repeats) for name in parts}
    if header.subcarriers:
        each = np.arange(repeats, dtype=np.min_scalar_type(repeats))
        words["subcarrier"] = Words(header.subcarriers, np.resize(each, len(words["node"].codes)))
    return np.concatenate(lines), words, values


def _data_rows(rows: Frame, header: Header) -> Frame:
    """Not the empty ones, and not the headers of files that were joined end to end."""
    node, places = rows[header.words["node"]], header.label_places + header.value_places
    dropped, nameless = _rows_with(node, "node"), _rows_with(node, "")
    for line, *cells in rows.loc[dropped, places].itertuples():
        if [plain(str(cell)) for cell in cells] != [plain(header.titles[n]) for n in places]:
            raise FileProblem(
                f"line {line} is a second header, with other columns than the first; give "
                "the table one header, and one unit."
            )
    if nameless.any():
        empty = [_rows_with(rows[place][nameless], "") for place in places]
        dropped[nameless] = np.all(empty, axis=0)
    overlong = ~dropped & ~_rows_with(rows[header.width], "")
    if overlong.any():
        raise FileProblem(
            f"line {rows.index[overlong.argmax()]} has more cells than the header. If its numbers "
            "have decimal commas, save the file with semicolons between the cells."
        )
    return rows[~dropped] if dropped.any() else rows


def _rows_with(column: Any, word: str) -> np.ndarray:
    column = column.astype("category").array
    is_word = np.array([cell.lower() == word for cell in _trimmed(column.categories)], bool)
    return is_word.take(column.codes)


def _trimmed(cells: Any) -> list[str]:
    return [str(cell).translate(FULL_WIDTH).strip() for cell in cells.tolist()]
