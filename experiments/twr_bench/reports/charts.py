"""The leaderboard's plots.

Good agents differ by tenths of a percent, so most plots show distances, on a log scale.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import (
    EngFormatter,
    FuncFormatter,
    LogLocator,
    NullFormatter,
    PercentFormatter,
)
from matplotlib.transforms import Bbox

from twr_bench.reports.escaping import visible
from twr_bench.reports.figures import add_legend, new_axes, quiet_about_glyphs, short_name
from twr_bench.scoring import Row, Sweep, Table

_MARKERS = {"classical": "o", "learned": "s", "solver-assisted": "D"}
_COLOURS = {"classical": "#4c5a68", "learned": "#1769c2", "solver-assisted": "#b8590a"}
_UNMARKED = "#7a3fa0"
# Smaller distances are drawn as this one. It is about the oracle's own gap.
_LEAST_DISTANCE = 1e-4


def distance_against_time(table: Table) -> tuple[str, Any]:
    """A title and the plot. Without a limit that holds, it shows the scores themselves."""
    ranking, (limit_name, limit) = table.suite.ranking, _limit(table)
    rows = [row for row in table.rows if row.decision_ms]
    axes = new_axes("Time per decision, ms", "", 4.4)

    def height(score: Any) -> Any:
        return np.maximum(1 - np.divide(score, limit), _LEAST_DISTANCE) if limit else score

    labels = []
    for row in rows:
        if row.agent == limit_name:
            axes.axvline(row.decision_ms, color="0.6", linewidth=1, linestyle=":")
            axes.text(
                row.decision_ms, 1.01, "the oracle's time", color="0.4", fontsize=9, ha="center",
                transform=axes.get_xaxis_transform(),
            )  # fmt: skip
            continue
        point = row.decision_ms, height(row.score)
        fill: Any = "none" if row.untrained_seeds else "full"
        axes.plot(*point, _MARKERS.get(row.kind, "^"), color=_colour(row), fillstyle=fill)
        labels.append((_name(row), point, _colour(row)))
    if limit and table.oracle.passes:
        passes, times, rates = np.transpose(table.oracle.passes)
        axes.plot(times, height(rates), ".-", color="#1a7f4b", linewidth=1.2, zorder=1)
        labels.append(
            (f"oracle, 1 to {passes[-1]:g} passes", (times[-1], height(rates[-1])), "#1a7f4b")
        )

    if limit:
        axes.set_ylabel(f"Distance to the {limit_name}")
        _log_scale(axes.yaxis, _percent)
    else:
        axes.set_ylabel(
            visible(", ".join(filter(None, (ranking.title, ranking.unit)))), parse_math=False
        )
    _log_scale(axes.xaxis, "{:g}".format)
    axes.margins(x=0.3, y=0.08)
    _label_points(axes, labels)
    if limit:
        return (
            f"Distance to the {limit_name} against time. Lower and further left is better.",
            axes.figure,
        )
    return f"{visible(ranking.title)} against time.", axes.figure


def spread_over_instances(table: Table) -> tuple[str, Any]:
    near = _limit(table)[0] == "oracle"
    rows = [row for row in table.rows if row.agent != "oracle"]
    what = "Distance to the oracle" if near else "Share of the oracle"
    axes = new_axes(what, "", max(2.4, 0.9 + 0.24 * len(rows)))
    for place, row in enumerate(rows):
        values = np.maximum(1 - row.shares, _LEAST_DISTANCE) if near else row.shares
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        colour = _colour(row)
        axes.plot([low, high], [place, place], color=colour, linewidth=1)
        axes.plot([first, third], [place, place], color=colour, linewidth=6, solid_capstyle="butt")
        axes.plot(median, place, "o", color=colour, markerfacecolor="white", markersize=5)
    axes.set_yticks(range(len(rows)), map(_name, rows), parse_math=False, fontsize=9)
    axes.invert_yaxis()
    if near:
        _log_scale(axes.xaxis, _percent)
    else:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return f"{what} by instance: median, quartiles and 90% range.", axes.figure


def learning_curves(curves: Mapping[str, Sequence[Any]]) -> tuple[str, Any]:
    """`curves` has, for each name, one list of (steps, share) for each seed."""
    near = all(share < 1 for seeds in curves.values() for curve in seeds for _, share in curve)
    what = "Distance to the oracle" if near else "Share of the oracle"
    axes, lines = new_axes("Training steps", what, 3.4 + 0.1 * len(curves)), {}
    for number, (name, seeds) in enumerate(curves.items()):
        for steps, shares in map(np.transpose, seeds):
            (lines[name],) = axes.plot(
                steps, 1 - shares if near else shares, f"C{number}.-", ms=3, lw=1
            )
    axes.set_xscale("symlog", linthresh=10_000)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if near:
        _log_scale(axes.yaxis, _percent)
    else:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(axes, lines)
    return "Learning curves on validation instances, with a line for each seed.", axes.figure


def sweep(swept: Sweep, tables: Sequence[Table]) -> tuple[str, Any]:
    """Where the oracle is no limit, it shows the distance to the bound."""
    is_bounded = tables[0].suite.needs_fillers
    limit, points = "causal bound" if is_bounded else "oracle", defaultdict(list)
    for table in tables:
        for row in (row for row in table.rows if is_bounded or row.agent != "oracle"):
            share = row.fraction_of_causal_bound if is_bounded else row.fraction_of_oracle
            distance = np.nan if share is None else max(1 - share, _LEAST_DISTANCE)
            points[row.agent, row.kind].append((swept.points[table.suite.name], distance))
    axes, lines = new_axes(swept.axis, f"Distance to the {limit}", 4.6), {}
    for (name, kind), line in points.items():
        (lines[name],) = axes.plot(
            *np.transpose(sorted(line)), marker=_MARKERS.get(kind, "^"), markersize=4
        )
    if min(swept.points.values()) > 0:
        _log_scale(axes.xaxis, "{:g}".format)
    _log_scale(axes.yaxis, _percent)
    add_legend(axes, lines)
    return f"Distance to the {limit}. Lower is better.", axes.figure


def _limit(table: Table) -> tuple[str, float | None]:
    """The oracle's score if no entry is above it, or else the bound if there is one."""
    ranking = table.suite.ranking.name
    oracle = float(table.oracle.scores[ranking].mean())
    is_best = all(row.score <= oracle * (1 + _LEAST_DISTANCE) for row in table.rows)
    if oracle > 0 and is_best and len(table.rows) > 1:
        return "oracle", oracle
    if table.bound and table.bound[0] == ranking and table.bound[1] > 0:
        return "bound", table.bound[1]
    return "", None


def _name(row: Row) -> str:
    partly = "partly " if row.untrained_seeds < row.seeds else ""
    return short_name(row.agent) + (f" ({partly}untrained)" if row.untrained_seeds else "")


def _colour(row: Row) -> str:
    return _COLOURS.get(row.kind, _UNMARKED)


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _log_scale(axis: Axis, text: Any) -> None:
    """With plain numbers for ticks, and ticks between the powers of ten if it spans few."""
    axes: Any = axis.axes
    axes.set(**{"xscale" if axis is axes.xaxis else "yscale": "log"})
    low, high = axes.dataLim.intervalx if axis is axes.xaxis else axes.dataLim.intervaly
    axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if 0 < high < 25 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))
    axis.set_minor_formatter(NullFormatter())


def _label_points(axes: Axes, labels: list[tuple[str, tuple[float, float], str]]) -> None:
    """Each label goes to the nearest place beside its point where it covers the least."""
    figure: Any = axes.figure
    renderer = FigureCanvasAgg(figure).get_renderer()
    with quiet_about_glyphs():
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        points = np.vstack(
            [line.get_xydata() for line in axes.lines if line.get_marker() != "None"] or [[1, 1]]
        )
        taken = [Bbox([centre - 5, centre + 5]) for centre in axes.transData.transform(points)]
        for name, point, colour in labels:
            style: Any = {"color": colour, "fontsize": 9, "va": "center", "parse_math": False}
            label = axes.annotate(name, point, (0, 0), textcoords="offset pixels", **style)
            box = label.get_window_extent(renderer)
            heights = 0, 9, -9, 20, -20, 32, -32, 44, -44, 56, -56, 68, -68, 80, -80
            shifts = [(x, y) for y in heights for x in (8, -8 - box.width)]

            def covered(moved: Bbox) -> tuple[bool, int]:
                """To stick out of the plot is worse than any overlap, since the text is cut."""
                inside = Bbox.intersection(moved, axes.bbox) or Bbox.unit()
                sticks_out = bool(np.prod(inside.size) < 0.99 * np.prod(moved.size))
                return sticks_out, moved.count_overlaps(taken)

            x, y = min(shifts, key=lambda shift: covered(box.translated(*shift)))
            taken.append(box.translated(x, y))
            label.remove()
            leader = {
                "arrowstyle": "-",
                "color": "0.7",
                "linewidth": 0.6,
                "shrinkA": 0,
                "relpos": (x < 0, 0.5),
            }
            axes.annotate(
                name, point, (np.sign(x) * 6, y * 72 / figure.dpi), textcoords="offset points",
                ha="left" if x > 0 else "right", arrowprops=leader if abs(y) > 9 else None, **style,
            )  # fmt: skip
