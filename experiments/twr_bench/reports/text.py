"""Tables as Markdown and CSV. In each, a name shows as the text that it is."""

from typing import Any

from twr_bench.reports.cells import OVERVIEW, caption, grid, overview_cells, rivals_note
from twr_bench.reports.escaping import csv_text, markdown_literal, visible
from twr_bench.scoring import Table, standings


def markdown(tables: list[Table]) -> str:
    lines = [
        "# twr-gym leaderboard",
        "",
        "Rates are in bit/s/Hz, summed over the subcarrier pairs, and `=` marks a tie. The first",
        "table has each task's best agents, as shares of the causal bound. What is left to gain is",
        "relative to the top of the task's own table, and a lead is relative to the classical",
        "agent. Where learned entries tie, the first table shows one with three training seeds.",
        "",
        *overview_markdown(tables),
    ]
    notes = [markdown_literal(note) for note in map(rivals_note, standings(tables)) if note]
    lines += ["", *notes] if notes else []
    for table in tables:
        columns, cells = grid(table)
        lines += [
            "",
            f"## {markdown_literal(visible(table.suite.name))}",
            "",
            markdown_literal(caption(table)),
            "",
        ]
        rows = [[_heading(column.title) for column in columns]]
        rows += [[":--" if column.is_text else "--:" for column in columns]]
        for row in cells:
            pairs = zip(columns, row, strict=True)
            rows.append(
                [markdown_literal(c.text) if column.is_text else c.text for column, c in pairs]
            )
        lines += map(_line, rows)
    return "\n".join(lines) + "\n"


def overview_markdown(tables: list[Table]) -> list[str]:
    rows = [list(OVERVIEW), [":--", ":--", ":--", "--:", "--:", ":--"]]
    for *texts, left, lead, state in map(overview_cells, standings(tables)):
        rows.append(
            [*(markdown_literal(cell.text) for cell in texts), left.text, lead.text, state.text]
        )
    return list(map(_line, rows)) if rows[2:] else []


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _heading(title: str) -> str:
    """A task's own titles are users' text. Our brackets need no escape."""
    words, interval = title.removesuffix(" [95%]"), title.endswith(" [95%]")
    return title if title == "#" else markdown_literal(words) + " [95%]" * interval


def summary_csv(tables: list[Table]) -> str:
    """A line for each entry. An interval takes two columns, and each metric one."""
    records = []
    for table in tables:
        for row in table.rows:
            record: dict[str, Any] = {"suite": table.suite.name}
            for name, value in row.plain().items():
                if name.endswith(("_interval", "_range")):
                    record[f"{name}_low"], record[f"{name}_high"] = value or (None, None)
                elif name == "metrics":
                    record |= {f"metrics.{metric}": mean for metric, mean in value.items()}
                else:
                    record[name] = value
            records.append(record)
    header = list(dict.fromkeys(name for record in records for name in record))
    return csv_text([header, *(map(record.get, header) for record in records)] if records else [])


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
