"""A table's columns as text, shared by the terminal, Markdown and HTML."""

from collections.abc import Callable
from typing import NamedTuple

from twr_bench.reports.escaping import visible
from twr_bench.scoring.leaderboard import Table
from twr_bench.scoring.statistics import Row


class Cell(NamedTuple):
    text: str
    order: float | str | None


class Column(NamedTuple):
    """`cell` gives None where the column does not apply. Terminals show the `essential` ones."""

    title: str
    cell: Callable[[Row], Cell | None]
    is_text: bool = False
    essential: bool = False


def _number(value: float | None, style: str) -> Cell | None:
    return None if value is None else Cell(format(value, style), value)


def _with_interval(
    value: float | None, span: tuple[float, float] | None, style: str
) -> Cell | None:
    if value is None or span is None:
        return None
    return Cell(f"{value:{style}} [{span[0]:{style}}, {span[1]:{style}}]", value)


def _milliseconds(value: float | None) -> Cell | None:
    return _number(value, ".0f" if value and value >= 100 else ".3g")


def _seeds(row: Row) -> Cell | None:
    if row.seed_range is None:
        return None
    return Cell(f"{row.seeds}: {row.seed_range[0]:.1%} to {row.seed_range[1]:.1%}", row.seeds)


def _training(row: Row) -> Cell | None:
    if row.training_steps is None:
        return None
    minutes = "" if row.training_seconds is None else f", {row.training_seconds / 60:.1f} min"
    return Cell(f"{row.training_steps / 1000:,.0f}k steps{minutes}", row.training_steps)


_COLUMNS = [
    Column("#", lambda row: Cell(f"{row.rank}{'=' if row.tied else ''}", row.rank), essential=True),
    Column("Agent", lambda row: Cell(visible(row.agent), visible(row.agent)), True, True),
    Column("Kind", lambda row: Cell(row.kind, row.kind), True, True),
    Column("Fair rate", lambda row: _number(row.fair_rate, ".4f"), essential=True),
    Column(
        "Fair, of oracle", lambda row: _number(row.fair_fraction_of_oracle, ".2%"), essential=True
    ),
    Column("Jain", lambda row: _number(row.jain_index, ".3f")),
    Column(
        "Mean rate [95%]",
        lambda row: _with_interval(row.mean_rate, row.rate_interval, ".3f"),
        essential=True,
    ),
    Column("Of oracle", lambda row: _number(row.fraction_of_oracle, ".2%"), essential=True),
    Column("Of bound", lambda row: _number(row.fraction_of_bound, ".2%")),
    Column("5th pct.", lambda row: _number(row.fifth_percentile_share, ".1%")),
    Column("ms", lambda row: _milliseconds(row.decision_ms), essential=True),
    Column("ms, batched", lambda row: _milliseconds(row.batched_decision_ms)),
    Column(
        "Lead over next [95%]",
        lambda row: _with_interval(row.difference_to_next, row.next_interval, "+.3f"),
    ),
    Column("Seeds", _seeds),
    Column("Training", _training),
]


def grid(table: Table) -> tuple[list[Column], list[list[Cell]]]:
    """The columns that apply to some row, and each row's cells."""
    columns = [column for column in _COLUMNS if any(map(column.cell, table.rows))]
    cells = [[column.cell(row) or Cell("", None) for column in columns] for row in table.rows]
    return columns, cells


def caption(table: Table) -> str:
    suite = table.suite
    count = f"{suite.instances:,} instances"
    if suite.instances < suite.size:
        count = f"partial run, the first {suite.instances:,} of {suite.size:,} instances"
    text = f"{visible(suite.description)}; {count}."
    if table.mean_bound is not None:
        name = "Upper bound" if suite.perfect_csi else "True-CSI bound"
        text += f" {name} (a bound, not an agent): {table.mean_bound:.3f}."
    if any(row.fair_rate is not None for row in table.rows):
        text += " Ranked by fair rate, the users' geometric-mean throughput per slot."
    return text
