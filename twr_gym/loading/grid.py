"""From a table's labels to places in an array, if every entry is there exactly once."""

import math
import re
from typing import Any

import numpy as np

from twr_gym.labels import Label, Labels
from twr_gym.loading.faults import BYTES_PER_VALUE, DROP_THEM, MAX_BYTES, FileProblem, option
from twr_gym.loading.header import LABELS
from twr_gym.loading.options import Reading
from twr_gym.loading.ordering import labels_of, natural_keys, seconds_of
from twr_gym.loading.sheets import Sheet
from twr_gym.numerics import Floats, Ints

_BASE_STATION = re.compile(r"(bs|base[ _-]?station|[ge]nb|[ge]nodeb|ap)[ _-]?[01]?", re.IGNORECASE)
# A clock or a date, unless the year comes first.
_TIME = re.compile(r"(?!\D*\d{4})(.*\d:\d\d|\d\d?[-/. ]\w+[-/. ]\d\d|\w+ \d\d?,? \d{4})")


def on_grid(
    sheet: Sheet, gains: Floats, decimal: str, reading: Reading, doubts: list[str]
) -> tuple[Floats, np.ndarray, Labels]:
    """The gains and their lines as (instances, 1 + M, K, N), with the base station first."""
    axes: dict[str, list[Label]] = {"instance": [0]}
    indices = {}
    for name in (name for name in LABELS if name in sheet.words):
        labels, keys = _labels_and_keys(sheet, name, decimal, doubts)
        keys = _base_station_first(labels, keys, reading.bs_node) if name == "node" else keys
        distinct = dict(sorted(zip(keys[::-1], labels[::-1], strict=True), key=lambda p: p[0]))
        axes[name] = list(distinct.values())
        rank = {key: place for place, key in enumerate(distinct)}
        ranks = np.array([rank[key] for key in keys], np.min_scalar_type(len(rank)))
        indices[name] = ranks[sheet.words[name].codes]

    shape = [len(labels) for labels in axes.values()]
    if math.prod(shape) <= (MAX_BYTES // BYTES_PER_VALUE if reading.drop_missing else len(gains)):
        grid, lines = np.full(shape, np.nan), np.zeros(shape, sheet.lines.dtype)
        places = np.ravel_multi_index([indices.get(name, 0) for name in axes], shape)
        grid.ravel()[places], lines.ravel()[places] = gains, sheet.lines
        if np.count_nonzero(lines) == len(gains):
            del axes["node"][0]
            doubts += _skipped(axes)
            return grid, lines, Labels(*map(_of_one_kind, axes.values()))
    raise _fault(sheet, {name: axes[name] for name in indices}, indices)


def _labels_and_keys(
    sheet: Sheet, name: str, decimal: str, doubts: list[str]
) -> tuple[list[Label], list[Any]]:
    """For each distinct cell of a column, its label and what puts that in order."""
    cells = sheet.words[name].cells
    labels: list[Any] = labels_of(cells, decimal)
    if None in labels:
        line, cell = sheet.first_line(name, labels.index(None)), cells[labels.index(None)]
        found = repr(cell)[:40] if cell else "empty"
        raise FileProblem(f"{name} on line {line} is {found}; it must be a number or a name.")
    # Times and frequencies have fractions, but user A1.10 follows user A1.9.
    keys = natural_keys(labels, "" if name in ("node", "relay") else f".{decimal}")
    if name == "instance" and not isinstance(labels[0], int):
        if (seconds := seconds_of(list(map(str, labels)))) is not None:
            return labels, list(zip(seconds.tolist(), keys, strict=True))
        if _TIME.match(labels[0]) and keys != sorted(keys):
            doubts.append(
                f"the instances are put in the order of their text, which for {labels[0]!r:.40} "
                "may not be that of time. Write them as in 2024-01-31T13:00:00."
            )
    return labels, keys


def _base_station_first(labels: list[Label], keys: list[Any], bs_node: Any) -> list[Any]:
    wanted = "bs" if bs_node is None else str(bs_node).strip().casefold()
    is_bs = [str(label).casefold() == wanted for label in labels]
    if bs_node is None and not any(is_bs):
        is_bs = [bool(_BASE_STATION.fullmatch(str(label))) for label in labels]
    if not any(is_bs):
        raise FileProblem(
            f"no row's node is {wanted!r}; write that for the base station's gains, or name its "
            f"node with {option('bs_node')}."
        )
    if all(is_bs):
        raise FileProblem(f"every row's node is {wanted!r}; add the users' rows.")
    return [() if first else key for first, key in zip(is_bs, keys, strict=True)]


def _of_one_kind(labels: list[Label]) -> list[Label]:
    return labels if all(isinstance(label, int) for label in labels) else list(map(str, labels))


def _skipped(axes: dict[str, list[Label]]) -> list[str]:
    """Subcarriers skip pilots. Anything else that is counted and skips may have lost its rows."""
    doubts = []
    for name in LABELS[:-1]:
        first, *later = labels = axes[name]
        if first in (0, 1) and all(isinstance(label, int) for label in later):
            gaps = (n for n, label in enumerate(labels, start=int(first)) if n != label)
            doubts += [f"{name} {n} has no rows, although later ones do." for n in gaps][:1]
    return doubts


def _fault(sheet: Sheet, axes: dict[str, list[Label]], indices: dict[str, Ints]) -> FileProblem:
    def describe(position: np.ndarray) -> str:
        pairs = zip(axes.items(), position, strict=True)
        return ", ".join(f"{name} {labels[int(index)]!r:.40}" for (name, labels), index in pairs)

    positions = np.column_stack(list(indices.values()))
    order = np.lexsort(positions.T[::-1])
    positions = positions[order]
    repeats = np.flatnonzero((positions[1:] == positions[:-1]).all(axis=1))
    if len(repeats):
        first, second = (sheet.lines[row] for row in order[repeats[0] :][:2])
        hint = "remove one" if "instance" in axes else "remove one, or add a column instance"
        entry = describe(positions[repeats[0]])
        return FileProblem(f"lines {first} and {second} both give {entry}; {hint}.")

    # The first point of the grid that the sorted, distinct positions skip.
    shape = np.array([len(labels) for labels in axes.values()], float)  # An int might overflow.
    strides = [shape[axis + 1 :].prod() for axis in range(len(shape))]
    expected = np.arange(len(positions) + 1)[:, None] // strides % shape
    missing = expected[np.append((expected[:-1] == positions).all(axis=1), False).argmin()]
    message = (
        f"there is no row for {describe(missing)}; add it, with a gain of 0 (or -inf in "
        f"dB) for a null subcarrier{DROP_THEM}. Every link needs the same subcarriers."
    )
    for name, index in indices.items():  # A slip of the finger makes a label of its own.
        rows = np.bincount(index)
        if 2 * rows.min() < rows.max():
            label, line = axes[name][rows.argmin()], sheet.lines[np.argmax(index == rows.argmin())]
            return FileProblem(f"{message} Or correct line {line}: few have {name} {label!r:.40}.")
    return FileProblem(message)
