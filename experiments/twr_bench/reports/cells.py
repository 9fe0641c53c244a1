"""A table's columns as text, shared by the terminal, Markdown and HTML."""

import functools
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from twr_bench.reports.escaping import visible
from twr_bench.scoring import Row, Table
from twr_gym import Metric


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


_NAME_COLUMNS = [
    Column("#", lambda row: Cell(f"{row.rank}{'=' if row.tied else ''}", row.rank), essential=True),
    Column("Agent", lambda row: Cell(visible(row.agent), visible(row.agent)), True, True),
    Column("Kind", lambda row: Cell(row.kind, row.kind), True, True),
]
_COMMON_COLUMNS = [
    Column(
        "Mean rate [95%]",
        lambda row: _with_interval(row.mean_rate, row.rate_interval, ".3f"),
        essential=True,
    ),
    Column("Mbit/s", lambda row: _number(row.mean_rate_mbit_s, ".4g"), essential=True),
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


def _metric_columns(metrics: Sequence[Metric]) -> Iterator[Column]:
    """The task's own. The rate has its place among the common ones."""
    ranking, *others = metrics
    if ranking.name != "rate":
        title, style = visible(ranking.title), f".{ranking.decimals}f"
        yield Column(
            f"{title} [95%]",
            lambda row: _with_interval(row.score, row.score_interval, style),
            essential=True,
        )
        yield Column(
            f"{title}, of oracle",
            lambda row: _number(row.score_fraction_of_oracle, ".2%"),
            essential=True,
        )
    for metric in others:
        if metric.name != "rate":
            yield Column(visible(metric.title), functools.partial(_mean, metric))


def _mean(metric: Metric, row: Row) -> Cell | None:
    return _number(row.metrics[metric.name], f".{metric.decimals}f")


def grid(table: Table) -> tuple[list[Column], list[list[Cell]]]:
    """The columns that apply to some row, and each row's cells."""
    possible = *_NAME_COLUMNS, *_metric_columns(table.suite.metrics), *_COMMON_COLUMNS
    columns = [column for column in possible if any(map(column.cell, table.rows))]
    if table.suite.ranking.name != "rate":  # The table's other shares are of the ranking metric.
        columns = [
            c._replace(title=c.title.replace("Of oracle", "Rate, of oracle")) for c in columns
        ]
    cells = [[column.cell(row) or Cell("", None) for column in columns] for row in table.rows]
    return columns, cells


def caption(table: Table) -> str:
    suite = table.suite
    count = f"{suite.instances:,} instances"
    if suite.instances < suite.size:
        count = f"partial run, the first {suite.instances:,} of {suite.size:,} instances"
    text = f"{visible(suite.description)}; {count}."
    if table.bound:
        (score, bound), name = table.bound, "Upper bound" if suite.perfect_csi else "True-CSI bound"
        name += "" if score == "rate" else f" on {visible(suite.ranking.title)}"
        text += f" {name} (a bound, not an agent): {bound:.3f}."
    if suite.ranking.name != "rate":
        words = filter(None, (suite.ranking.title, suite.ranking.meaning))
        text += f" Ranked by {visible(': '.join(words))}."
    by_release = {row.agent: row.runs[0].release for row in table.rows}
    usual = statistics.mode(by_release.values()) if by_release else ""
    if others := [visible(agent) for agent, release in by_release.items() if release != usual]:
        text += (
            f" Timed with another release, and so perhaps on another machine: {', '.join(others)}."
        )
    return text
