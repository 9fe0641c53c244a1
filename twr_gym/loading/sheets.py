"""The rows below a header, as compact columns."""

from collections import defaultdict
from typing import NamedTuple, TextIO

import numpy as np

from twr_gym.loading.faults import FileProblem
from twr_gym.loading.header import FULL_WIDTH, Header, plain
from twr_gym.loading.numerals import BETWEEN_CELLS, Block
from twr_gym.loading.splitting import Rows, split_rows


class Words(NamedTuple):
    """A column of few distinct cells, and for each row the index of its own."""

    cells: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray) -> "Words":
        import pandas

        codes, cells = pandas.factorize(column)
        return cls([str(cell).translate(FULL_WIDTH).strip() for cell in cells.tolist()], codes)

    def rows_with(self, word: str) -> np.ndarray:
        return np.array([cell.lower() == word for cell in self.cells], bool)[self.codes]


class Sheet(NamedTuple):
    """The known columns of a table, with a row for each gain, even if the table is wide.

    Attributes:
        lines: The number of each row in the file.
        semicolons: Whether the delimiter suggests a decimal comma.
        notes: The cells outside the table, such as those above its header.
    """

    header: Header
    lines: np.ndarray
    words: dict[str, Words]
    values: dict[str, list[Block]]
    semicolons: bool
    notes: list[str]

    def first_line(self, name: str, cell: int) -> int:
        return int(self.lines[np.argmax(self.words[name].codes == cell)])


def read_rows(
    source: TextIO, header: Header, delimiter: str, line: int, notes: list[str], decimal: str | None
) -> Sheet:
    """`source` stands below the header, at the start of `line`."""
    repeats = len(header.subcarriers) or 1
    lines, codes, values = [], defaultdict(list), defaultdict(list)
    known: dict[str, dict[str, int]] = defaultdict(dict)
    for starts, rows in split_rows(source, header, delimiter, line, decimal, notes):
        words = {name: Words.of(rows.cells[place]) for name, place in header.words.items()}
        kept = _data_rows(rows, words["node"], header, starts)
        if not kept.any():
            continue
        lines.append(starts[kept].repeat(repeats))
        for name, place in header.words.items():
            column = words[name] if kept.all() else Words.of(rows.cells[place][kept])
            seen = [known[name].setdefault(cell, len(known[name])) for cell in column.cells]
            codes[name].append(np.array(seen, np.min_scalar_type(len(known[name])))[column.codes])
        for name, places in header.values.items():
            cells = np.column_stack([rows.cells[place][kept] for place in places]).ravel()
            if rows.mark:
                values[name].append(Block(lines[-1], cells.astype(np.float64), rows.mark))
            else:
                text = BETWEEN_CELLS.join(cells.tolist()).translate(FULL_WIDTH)
                values[name].append(Block(lines[-1], text))
    if not lines:
        raise FileProblem("there are no rows below the header; add one for each gain.")

    words = {n: Words(list(known[n]), np.concatenate(codes[n]).repeat(repeats)) for n in codes}
    if header.subcarriers:
        each = np.arange(repeats, dtype=np.min_scalar_type(repeats))
        words["subcarrier"] = Words(header.subcarriers, np.resize(each, len(words["node"].codes)))
    return Sheet(header, np.concatenate(lines), words, values, delimiter == ";", notes)


def _data_rows(rows: Rows, node: Words, header: Header, lines: np.ndarray) -> np.ndarray:
    """Not the empty ones, and not the headers of files that were joined end to end."""
    dropped, nameless = node.rows_with("node"), node.rows_with("")
    places = header.label_places + header.value_places
    for row in np.flatnonzero(dropped):
        if any(plain(str(rows.cells[place][row])) != header.titles[place] for place in places):
            raise FileProblem(
                f"line {lines[row]} is a second header, with other columns than the first; give "
                "the table one header, and one unit."
            )
    if nameless.any():
        empty = [Words.of(rows.cells[place][nameless]).rows_with("") for place in places]
        dropped[nameless] = np.all(empty, axis=0)
    overlong = ~dropped & ~Words.of(rows.cells[header.width]).rows_with("")
    if overlong.any():
        raise FileProblem(
            f"line {lines[overlong.argmax()]} has more cells than the header. If its numbers have "
            "decimal commas, save the file with semicolons between the cells."
        )
    return ~dropped
