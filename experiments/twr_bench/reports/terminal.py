"""Tables in a terminal. A name shows as the text that it is, never as markup."""

from collections.abc import Iterable, Sequence

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from twr_bench.reports.cells import ESSENTIAL, MAIN, caption, grid
from twr_bench.reports.escaping import visible
from twr_bench.scoring import Table


def print_rows(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    is_text = [place < text_columns for place in range(len(header))]
    _console().print(_rich_table(header, is_text, rows))


def print_table(table: Table) -> None:
    """As many columns as fit, by priority. Only the essential ones are ever wrapped."""
    console, (columns, cells) = _console(), grid(table)
    texts = [[column.title, *(row[n].text for row in cells)] for n, column in enumerate(columns)]

    def fits(places: Iterable[int]) -> bool:
        return sum(2 + max(map(cell_len, texts[n])) for n in places) <= console.width

    if not fits(n for n, column in enumerate(columns) if column.priority <= MAIN):
        for n in (n for n, column in enumerate(columns) if column.title.endswith(" [95%]")):
            texts[n] = [texts[n][0].removesuffix(" [95%]"), *(row[n].value for row in cells)]
    kept: list[int] = []
    for n in sorted(range(len(columns)), key=lambda n: columns[n].priority):
        if columns[n].priority == ESSENTIAL or fits([*kept, n]):
            kept = sorted([*kept, n])

    header, *rows = zip(*(texts[n] for n in kept), strict=True)
    console.print(Text.assemble((visible(table.suite.name), "bold"), ": ", caption(table)))
    console.print(_rich_table(header, [columns[n].is_text for n in kept], rows))
    console.print()


def _rich_table(
    header: Sequence[str], is_text: Sequence[bool], rows: Iterable[Sequence[str]]
) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for title, left in zip(header, is_text, strict=True):
        table.add_column(Text(title), justify="left" if left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _console() -> Console:
    console = Console()
    return console if console.is_terminal else Console(width=200)
