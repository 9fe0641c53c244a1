"""Tables in a terminal. A name shows as the text that it is, never as markup."""

from collections.abc import Iterable, Sequence

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from twr_bench.reports.cells import caption, grid
from twr_bench.reports.escaping import visible
from twr_bench.scoring import Table


def print_rows(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    is_text = [place < text_columns for place in range(len(header))]
    _console().print(_rich_table(header, is_text, rows))


def print_table(table: Table) -> None:
    """The essential columns, and as many of the others as fit."""
    console, (columns, cells) = _console(), grid(table)
    widths = [
        2 + max(len(column.title), *(len(row[n].text) for row in cells))
        for n, column in enumerate(columns)
    ]
    kept = [n for n, column in enumerate(columns) if column.essential]
    for n in range(len(columns)):
        if n not in kept and widths[n] + sum(widths[m] for m in kept) <= console.width:
            kept = sorted([*kept, n])

    shown = _rich_table(
        [columns[n].title for n in kept],
        [columns[n].is_text for n in kept],
        ([row[n].text for n in kept] for row in cells),
    )
    shown.width = sum(widths[n] for n in kept)  # A narrow terminal wraps lines; nothing is cut.
    console.print(Text.assemble((visible(table.suite.name), "bold"), ": ", caption(table)))
    console.print(shown, crop=False)
    console.print()


def _rich_table(
    header: Sequence[str], is_text: Sequence[bool], rows: Iterable[Sequence[str]]
) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for title, left in zip(header, is_text, strict=True):
        table.add_column(Text(title), justify="left" if left else "right")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _console() -> Console:
    console = Console()
    return console if console.is_terminal else Console(width=200)
