"""The oracle's solutions as text, JSON, CSV, a MAT file and pictures."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from twr_agents import Solution
from twr_bench.reports.escaping import csv_text
from twr_gym import Problem, Scenario
from twr_gym.rendering import Scene, as_text

PLOTS = (".png", ".svg", ".pdf")
_TOTALS, _COLUMNS = ("rate", "upper_bound", "gap"), ("pairing", "user", "relay", "power")


def record(solution: Solution) -> dict[str, Any]:
    totals = {name: getattr(solution, name) for name in _TOTALS}
    return totals | {name: getattr(solution.allocation, name).tolist() for name in _COLUMNS}


def text(instance: int, problem: Problem, solution: Solution) -> str:
    return (
        f"Instance {instance}: rate {solution.rate:.6g}, upper bound {solution.upper_bound:.6g}, "
        f"gap {solution.gap:.1e}\n{as_text(_scene(problem, solution))}"
    )


def picture(problems: list[Problem], solutions: list[Solution], suffix: str) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    from twr_bench.reports.figures import rendered
    from twr_gym.rendering import picture as drawing

    figures = (drawing.as_figure(_scene(*pair)) for pair in zip(problems, solutions, strict=True))
    if suffix != ".pdf":
        return rendered(next(figures), suffix[1:])
    buffer = io.BytesIO()
    with PdfPages(buffer) as pages:
        for figure in figures:
            pages.savefig(figure)
    return buffer.getvalue()


def _scene(problem: Problem, solution: Solution) -> Scene:
    return Scene(problem, solution.allocation, Scenario(channels=(problem,)), user_positions=None)


def _csv(solutions: list[Solution]) -> str:
    rows: list[Any] = [("instance", "subcarrier", *_COLUMNS, *_TOTALS)]
    for instance, entry in enumerate(map(record, solutions)):
        for i, pair in enumerate(zip(*(entry[name] for name in _COLUMNS), strict=True)):
            rows.append((instance, i, *pair, *(entry[name] for name in _TOTALS)))
    return csv_text(rows)


def _mat(solutions: list[Solution]) -> bytes:
    import scipy.io

    records = list(map(record, solutions))
    arrays = {name: np.array([entry[name] for entry in records], float) for name in records[0]}
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, arrays | {"index_base": 0.0}, oned_as="column")
    return buffer.getvalue()


EXPORTS: dict[str, Callable[[list[Solution]], str | bytes]] = {".csv": _csv, ".mat": _mat}
