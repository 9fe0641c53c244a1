"""The leaderboard as one HTML page that needs no network, and the folder of all reports."""

from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from twr_agents.files import write_atomically
from twr_bench.reports import figures, text
from twr_bench.reports.cells import caption, grid
from twr_bench.reports.escaping import visible
from twr_bench.scoring import Table


def write_reports(tables: list[Table], folder: Path) -> Path:
    """Returns the page's path."""
    write_atomically(folder / "leaderboard.md", text.markdown(tables))
    write_atomically(folder / "leaderboard.csv", text.summary_csv(tables))
    write_atomically(folder / "rates.csv", text.rates_csv(tables))
    write_atomically(folder / "leaderboard.html", html(tables))
    return folder / "leaderboard.html"


def html(tables: list[Table]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("twr_bench", "reports"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["visible"] = visible
    sections, drawn = [], set[str]()
    for table in tables:
        columns, cells = grid(table)
        sections.append(
            {
                "table": table,
                "caption": caption(table),
                "columns": columns,
                "cells": cells,
                "charts": _charts(table, drawn),
            }
        )
    return environment.get_template("page.html.jinja").render(sections=sections)


def _charts(table: Table, drawn: set[str]) -> list[tuple[str, Markup]]:
    """A learning curve appears once, beside the first suite that has its agent."""
    ranking = table.suite.ranking
    charts = {
        f"{visible(ranking.title)} against time per decision": figures.score_against_time_figure(
            table.rows, ranking
        ),
    }
    if all(row.shares.size for row in table.rows):
        title = "Share of the oracle: median, quartiles, 5th and 95th percentiles"
        charts[title] = figures.share_distribution_figure(table.rows)
    curves = {}
    for row in table.rows:
        runs = [run.training for run in row.runs if run.training.get("curve")]
        commands = {training.get("command", row.agent) for training in runs}
        if commands - drawn:
            curves[row.agent] = [training["curve"] for training in runs]
        drawn |= commands
    if curves:
        title = "Learning curves, each on its own training env, a line for each seed"
        charts[title] = figures.learning_curve_figure(curves, epa_share=None)
    return [(title, _inline(figure)) for title, figure in charts.items()]


def _inline(figure: Any) -> Markup:
    svg = figures.rendered(figure, "svg").decode()  # Matplotlib escapes the text in it.
    tag, _, body = svg[svg.index("<svg") :].partition(">")
    view_box = tag[tag.index("viewBox") :].split('"')[1]
    return Markup(f'<svg viewBox="{view_box}">{body}')
