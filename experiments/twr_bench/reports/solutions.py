"""The oracle's solutions as text, JSON, CSV, a MAT file and pictures."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from twr_agents import Solution
from twr_bench.reports.escaping import csv_text, visible
from twr_gym import Problem, Scenario
from twr_gym.labels import Label, Labels
from twr_gym.loading import Contents
from twr_gym.physics import mbit_s, to_db
from twr_gym.rendering import Scene, as_text

PLOTS = (".png", ".svg", ".pdf")
_TOTALS, _COLUMNS = ("rate", "upper_bound", "gap"), ("pairing", "user", "relay", "power")
_MOST_IN_FULL = 10


@dataclass(frozen=True)
class Answers:
    """A file's problems and their solutions."""

    problems: list[Problem]
    solutions: list[Solution]
    contents: Contents

    def records(self) -> Iterator[dict[str, Any]]:
        """For each instance, single values and lists by MAC subcarrier. Indices count from 0."""
        labels, spacing = self.contents.labels, self.contents.spacing_khz
        for instance, solution in enumerate(self.solutions):
            record: dict[str, Any] = {"instance": instance}
            record |= {name: getattr(solution, name) for name in _TOTALS}
            record |= {name: getattr(solution.allocation, name).tolist() for name in _COLUMNS}
            record["instance_label"] = labels.instances[instance]
            record["subcarrier_label"] = list(labels.subcarriers)
            own = {"pairing": labels.subcarriers, "user": labels.users, "relay": labels.relays}
            record |= {f"{name}_label": [own[name][n] for n in record[name]] for name in own}
            if self.contents.is_physical:
                record["power_db"] = [float(to_db(p)) if p else None for p in record["power"]]
            if spacing:
                record |= {f"{name}_mbit_s": mbit_s(record[name], spacing) for name in _TOTALS[:2]}
            yield record

    def scene(self, instance: int) -> Scene:
        def shown(label: Label) -> Label:
            return visible(label) if isinstance(label, str) else label

        problem, (instances, *others) = self.problems[instance], self.contents.labels
        labels = Labels([shown(instances[instance])], *([*map(shown, each)] for each in others))
        return Scene(
            problem, self.solutions[instance].allocation, Scenario(channels=(problem,)),
            user_positions=None, given_labels=labels, in_db=self.contents.is_physical,
        )  # fmt: skip


def text(answers: Answers) -> str:
    """Every allocation, or for many instances a summary."""
    spacing, solutions = answers.contents.spacing_khz, answers.solutions

    def rate(value: Any) -> str:
        return f"{value:.6g}" + (f" ({mbit_s(value, spacing):.4g} Mbit/s)" if spacing else "")

    def name(instance: Any) -> str:
        return visible(str(answers.contents.labels.instances[instance]))

    if len(solutions) <= _MOST_IN_FULL:
        return "\n".join(
            f"Instance {name(n)}: rate {rate(each.rate)}, upper bound {rate(each.upper_bound)}, "
            f"gap {each.gap:.1e}\n{as_text(answers.scene(n))}"
            for n, each in enumerate(solutions)
        )
    rates, bounds, gaps = (np.array([getattr(s, total) for s in solutions]) for total in _TOTALS)
    return (
        f"Mean rate {rate(rates.mean())}, mean upper bound {rate(bounds.mean())}. Rates are in "
        "bit/s/Hz.\n"
        f"Lowest rate {rate(rates.min())} in instance {name(rates.argmin())}, median "
        f"{rate(np.median(rates))}, highest {rate(rates.max())} in instance "
        f"{name(rates.argmax())}.\n"
        f"Mean gap {gaps.mean():.1e}, largest {gaps.max():.1e} in instance {name(gaps.argmax())}.\n"
        "For every instance's allocation, pass --out answers.csv or --json."
    )


def picture(answers: Answers, suffix: str) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    from twr_bench.reports.figures import rendered
    from twr_gym.rendering import picture as drawing

    figures = (drawing.as_figure(answers.scene(n)) for n in range(len(answers.problems)))
    if suffix != ".pdf":
        return rendered(next(figures), suffix[1:])
    buffer = io.BytesIO()
    with PdfPages(buffer) as pages:
        for figure in figures:
            pages.savefig(figure)
    return buffer.getvalue()


def _csv(answers: Answers) -> str:
    first = next(answers.records())
    header = list(dict.fromkeys(("instance", "subcarrier", *_COLUMNS, *first)))

    def rows() -> Iterator[Any]:
        yield header
        for record in answers.records():
            count = len(record["power"])
            values = map((record | {"subcarrier": list(range(count))}).get, header)
            yield from zip(
                *(v if isinstance(v, list) else [v] * count for v in values), strict=True
            )

    return csv_text(rows())


def _mat(answers: Answers) -> bytes:
    """Names become cell arrays, and the power of an unused pair is -Inf dB."""
    import scipy.io

    records, arrays = list(answers.records()), {}
    for name in records[0].keys() - {"instance"}:
        array = np.array([record[name] for record in records], object)
        if not isinstance(array.flat[0], str):
            array = np.where(np.equal(array, np.array(None)), -np.inf, array).astype(float)
        arrays[name] = array
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, dict(sorted(arrays.items())) | {"index_base": 0.0}, oned_as="column")
    return buffer.getvalue()


EXPORTS: dict[str, Callable[[Answers], str | bytes]] = {".csv": _csv, ".mat": _mat}
