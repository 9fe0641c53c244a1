"""The plots of training runs and leaderboards."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from twr_bench.reports.escaping import visible
from twr_bench.scoring import Row
from twr_gym import Metric

_MARKERS = {"classical": "o", "learned": "s", "solver-assisted": "D"}
_COLOURS = {"classical": "#4c5a68", "learned": "#1769c2", "solver-assisted": "#b8590a"}


def new_axes(x_label: str, y_label: str, height: float = 3.6) -> Axes:
    axes = Figure(figsize=(5.6, height), layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return axes


def rendered(figure: Any, file_format: str) -> bytes:
    """The same bytes for the same figure: no dates, no random ids."""
    undated = {
        "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "twr"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Users' names, in any script.
        figure.savefig(buffer, format=file_format, dpi=150, metadata=undated.get(file_format))
    return buffer.getvalue()


def learning_curve_figure(curves: Mapping[str, Sequence[Any]], epa_share: float | None) -> Any:
    """`curves` has, for each name, one list of (steps, share) for each seed."""
    axes = new_axes("Training steps", "Share of the oracle (validation)")
    legend = {"oracle": axes.axhline(1.0, color="black", linewidth=1)}
    if epa_share is not None:
        legend["EPA"] = axes.axhline(epa_share, color="0.5", linestyle="--", linewidth=1)
    for number, (name, seeds) in enumerate(curves.items()):
        for curve in seeds:
            (legend[name],) = axes.plot(*np.transpose(curve), color=f"C{number}", marker=".")
    if len(curves) > 1:
        axes.set_xscale("symlog", linthresh=10_000)
    axes.set_xlim(left=0)
    _show_zero(axes)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes, legend)
    return axes.figure


def score_against_time_figure(rows: Sequence[Row], metric: Metric) -> Any:
    axes = new_axes("Time per decision, ms", "")
    axes.set_ylabel(visible(", ".join(filter(None, (metric.title, metric.unit)))), parse_math=False)
    legend = {}
    for number, row in enumerate(row for row in rows if row.decision_ms):
        (legend[row.agent],) = axes.plot(
            [row.decision_ms], [row.score], _MARKERS.get(row.kind, "^"),
            color=f"C{number}", fillstyle="full" if number < 10 else "none", markersize=7,
        )  # fmt: skip
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    _show_zero(axes)
    _legend(axes, legend)
    return axes.figure


def share_distribution_figure(rows: Sequence[Row]) -> Any:
    axes = new_axes("Share of the oracle, by instance", "", max(2.4, 0.8 + 0.24 * len(rows)))
    for place, row in enumerate(rows):
        low, first, median, third, high = np.percentile(row.shares, [5, 25, 50, 75, 95])
        colour = _COLOURS.get(row.kind, "#7a3fa0")
        axes.plot([low, high], [place, place], color=colour, linewidth=1)
        axes.plot([first, third], [place, place], color=colour, linewidth=6, solid_capstyle="butt")
        axes.plot(median, place, "o", color=colour, markerfacecolor="white", markersize=5)
    axes.set_yticks(range(len(rows)), [_short(row.agent) for row in rows], parse_math=False)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return axes.figure


def _show_zero(axes: Axes) -> None:
    if axes.dataLim.ymin >= 0:  # A task's metric may be negative.
        axes.set_ylim(bottom=0)


def _legend(axes: Axes, handles: Mapping[str, Any]) -> None:
    # Names are set afterwards: as labels, a leading "_" would hide one and "$" would be TeX.
    legend = axes.legend(
        handles.values(), ["x"] * len(handles),
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8,
    )  # fmt: skip
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text=_short(name), parse_math=False)


def _short(name: str) -> str:
    name = visible(name)
    return name if len(name) <= 26 else f"…{name[-25:]}"
