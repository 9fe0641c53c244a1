"""Tables for the terminal, Markdown and CSV. In each, a name shows as the text that it is."""

from typing import Any

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from twr_bench.reports.cells import caption, grid
from twr_bench.reports.escaping import csv_text, markdown_literal, visible
from twr_bench.scoring.leaderboard import Table


def print_table(table: Table, console: Console) -> None:
    """The essential columns, and as many of the others as fit."""
    columns, cells = grid(table)
    widths = [
        2 + max(len(column.title), *(len(row[n].text) for row in cells))
        for n, column in enumerate(columns)
    ]
    kept = [n for n, column in enumerate(columns) if column.essential]
    for n in range(len(columns)):
        if n not in kept and widths[n] + sum(widths[m] for m in kept) <= console.width:
            kept = sorted([*kept, n])

    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for n in kept:
        shown.add_column(Text(columns[n].title), justify="left" if columns[n].is_text else "right")
    for row in cells:
        shown.add_row(*(Text(row[n].text) for n in kept))
    shown.width = sum(widths[n] for n in kept)  # A narrow terminal wraps lines; nothing is cut.
    console.print(Text.assemble((visible(table.suite.name), "bold"), ": ", caption(table)))
    console.print(shown, crop=False)
    console.print()


def markdown(tables: list[Table]) -> str:
    lines = [
        "# twr-gym leaderboard",
        "",
        "Rates are in bit/s/Hz, summed over the pairs. `=` marks a tie.",
    ]
    for table in tables:
        columns, cells = grid(table)
        lines += [
            "",
            f"## {markdown_literal(visible(table.suite.name))}",
            "",
            markdown_literal(caption(table)),
            "",
        ]
        rows = [[column.title for column in columns]]
        rows += [[":--" if column.is_text else "--:" for column in columns]]
        for row in cells:
            pairs = zip(columns, row, strict=True)
            rows.append(
                [markdown_literal(c.text) if column.is_text else c.text for column, c in pairs]
            )
        lines += [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join(lines) + "\n"


def summary_csv(tables: list[Table]) -> str:
    """A line for each entry. An interval takes two columns."""
    records = []
    for table in tables:
        for row in table.rows:
            record: dict[str, Any] = {"suite": table.suite.name}
            for name, value in row.plain().items():
                if name.endswith(("_interval", "_range")):
                    record[f"{name}_low"], record[f"{name}_high"] = value or (None, None)
                else:
                    record[name] = value
            records.append(record)
    return csv_text([list(records[0]), *(record.values() for record in records)] if records else [])


def rates_csv(tables: list[Table]) -> str:
    """A line for each run and instance."""
    lines = (
        (table.suite.name, run.agent, instance, rate)
        for table in tables
        for row in table.rows
        for run in row.runs
        for instance, rate in enumerate(run.scores["rate"].tolist())
    )
    return csv_text([("suite", "agent", "instance", "rate"), *lines])
