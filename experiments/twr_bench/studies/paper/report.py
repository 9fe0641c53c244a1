"""The figures, data and table of `twr reproduce`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twr_agents.files import write_atomically
from twr_bench.reports import csv_text, figures
from twr_bench.studies.paper.experiments import PASSES, Measured

FILES = [
    f"{name}.{kind}" for name in ("fig2", "gap", "convergence") for kind in ("png", "pdf", "csv")
]
FILES.append("claims.csv")

_CURVES: dict[str, tuple[str, dict[str, Any]]] = {
    "bound": ("Upper bound", {"color": "black", "linewidth": 1, "marker": "+", "zorder": 3}),
    "proposed": (
        "Proposed",
        {"color": "C0", "marker": "o", "markerfacecolor": "white", "markersize": 8},
    ),
    "epa": ("EPA", {"color": "C1", "marker": "s"}),
    "epa_rescaled": ("EPA, whole budget", {"color": "C1", "linestyle": ":"}),
    "rra": ("RRA", {"color": "C2", "marker": "^"}),
    "rra_best_user": ("RRA, best user", {"color": "C2", "linestyle": ":"}),
}


def write(measured: Measured, folder: Path) -> None:
    for name, study in (
        ("fig2", _rate_against_power),
        ("gap", _gap),
        ("convergence", _convergence),
    ):
        axes, columns = study(measured)
        axes.legend(frameon=False)
        for file_format in ("png", "pdf"):
            write_atomically(
                folder / f"{name}.{file_format}", figures.rendered(axes.figure, file_format)
            )
        write_atomically(
            folder / f"{name}.csv", csv_text([columns, *zip(*columns.values(), strict=True)])
        )
    header, rows = claims(measured)
    write_atomically(folder / "claims.csv", csv_text([header, *rows]))


def claims(measured: Measured) -> tuple[list[str], list[list[str]]]:
    """Ratios of means at each relay power, but for the gap, which is a mean of ratios."""
    powers = measured["power"].values()
    rows = [["Mean gap to the bound", *(f"{_gaps(scores).mean():.1e}" for scores in powers)]]
    for name, (label, _) in list(_CURVES.items())[2:]:
        gains = (scores["proposed"].mean() / scores[name].mean() - 1 for scores in powers)
        rows.append([f"Gain over {label}", *(f"{gain:.0%}" for gain in gains)])
    losses = (1 - s["printed"].mean() / s["proposed"].mean() for s in measured["quartic"].values())
    rows.append(["Loss by the printed quartic", *(f"{loss:.1%}" for loss in losses)])
    return ["Relay power, dB", *map(str, measured["power"])], rows


def _gaps(scores: dict[str, Any]) -> Any:
    return 1 - scores["proposed"] / scores["bound"]


def _rate_against_power(measured: Measured) -> tuple[Axes, dict[str, Any]]:
    axes = figures.new_axes("Power of each relay, dB", "Mean sum-rate, bit/s/Hz", height=4.2)
    columns: dict[str, Any] = {"relay_power_db": list(measured["power"])}
    for name, (label, style) in _CURVES.items():
        columns[name] = [float(scores[name].mean()) for scores in measured["power"].values()]
        axes.plot(columns["relay_power_db"], columns[name], label=label, **style)
    axes.set_ylim(bottom=0)
    return axes, columns


def _gap(measured: Measured) -> tuple[Axes, dict[str, Any]]:
    axes = figures.new_axes("Subcarriers", "Gap to the dual bound")
    columns: dict[str, Any] = {"subcarriers": list(measured["gap"])}
    for name, summary in (("mean", np.mean), ("largest", np.max)):
        columns[name] = [float(summary(_gaps(scores))) for scores in measured["gap"].values()]
        axes.loglog(columns["subcarriers"], columns[name], marker="o", label=name)
    axes.set_xticks(columns["subcarriers"], map(str, columns["subcarriers"]))
    axes.set_xticks([], minor=True)
    return axes, columns


def _convergence(measured: Measured) -> tuple[Axes, dict[str, Any]]:
    axes = figures.new_axes("Passes over the candidates", "Bound above the dual optimum (mean)")
    columns: dict[str, Any] = {"passes": range(1, PASSES + 1)}
    for method, excess in measured["convergence"][0].items():
        columns[method] = np.maximum(
            excess.mean(axis=0), 1e-10
        ).tolist()  # The reference's precision.
        axes.loglog(columns["passes"], columns[method], label=method)
    return axes, columns
