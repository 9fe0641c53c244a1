"""From a table's labels to places in an array, if every entry is there exactly once."""

import math
import re
from typing import Any

import numpy as np

from twr_gym.labels import Label, Labels
from twr_gym.loading.faults import FileProblem, option
from twr_gym.loading.header import LABELS
from twr_gym.loading.numerals import number
from twr_gym.loading.sheets import Sheet
from twr_gym.numerics import Floats, Ints

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_BASE_STATION = re.compile(r"(bs|base[ _-]?station|[ge]nb|[ge]nodeb|ap)[ _-]?[01]?", re.IGNORECASE)


def on_grid(
    sheet: Sheet, gains: Floats, decimal: str, bs_node: Any
) -> tuple[Floats, Labels, list[str]]:
    """The gains as (instances, 1 + M, K, N) with the base station first, labels and doubts."""
    axes: dict[str, list[Label]] = {"instance": [0]}
    ranks = {}
    for name in (name for name in LABELS if name in sheet.words):
        labels = [
            _label(sheet, name, cell, decimal) for cell in range(len(sheet.words[name].cells))
        ]
        keys = list(map(_natural, labels))
        if name == "node":
            keys[:] = _base_station_first(labels, keys, bs_node)
        distinct = dict(sorted(zip(keys[::-1], labels[::-1], strict=True), key=lambda p: p[0]))
        axes[name] = list(distinct.values())
        rank = {key: place for place, key in enumerate(distinct)}
        ranks[name] = np.array([rank[key] for key in keys], np.min_scalar_type(len(rank)))

    shape = [len(labels) for labels in axes.values()]
    indices = {name: ranks[name][sheet.words[name].codes] for name in ranks}
    if math.prod(shape) == len(gains):
        grid = np.full(shape, np.nan)
        grid[tuple(indices.get(name, 0) for name in axes)] = gains
        if not np.isnan(grid).any():
            del axes["node"][0]
            return grid, Labels(*map(_of_one_kind, axes.values())), _skipped(axes)
    raise _fault(sheet, {name: axes[name] for name in indices}, indices)


def _label(sheet: Sheet, name: str, index: int, decimal: str) -> Label:
    cell = sheet.words[name].cells[index]
    if re.fullmatch(r"-?[0-9]{1,18}", cell):
        return int(cell)
    try:
        value = number(cell, decimal)
    except (ValueError, OverflowError):
        if cell and not _SPREADSHEET_ERROR.fullmatch(cell):
            return cell.removeprefix("'")
    else:
        if value.imag:
            return cell  # A name such as J.
        if value.real.is_integer() and abs(value) < 2**53:
            return int(value.real)
    line, found = sheet.first_line(name, index), repr(cell)[:40] if cell else "empty"
    raise FileProblem(f"{name} on line {line} is {found}; it must be a whole number or a name.")


def _natural(label: Label) -> tuple[Any, ...]:
    """Numbers first, then names, with User 2 before User 10."""
    if isinstance(label, int):
        return "", label
    parts = re.split(r"((?:(?<!\w)-)?[0-9]{1,18})", label.casefold())
    return ("~", 0, *(int(part) if n % 2 else part.strip(" _-") for n, part in enumerate(parts)))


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
    def describe(position: list[int]) -> str:
        pairs = zip(axes.items(), position, strict=True)
        return ", ".join(f"{name} {labels[index]!r:.40}" for (name, labels), index in pairs)

    positions = np.column_stack(list(indices.values()))
    order = np.lexsort(positions.T[::-1])
    positions = positions[order]
    repeats = np.flatnonzero((positions[1:] == positions[:-1]).all(axis=1))
    if len(repeats):
        first, second = (sheet.lines[row] for row in order[repeats[0] :][:2])
        hint = "remove one" if "instance" in axes else "remove one, or add a column instance"
        entry = describe(positions[repeats[0]].tolist())
        return FileProblem(f"lines {first} and {second} both give {entry}; {hint}.")

    missing = describe(_first_missing(positions, [len(labels) for labels in axes.values()]))
    message = (
        f"there is no row for {missing}; add it, with a gain of 0 (or -inf in dB) for a null "
        "subcarrier. Every link needs the same subcarriers."
    )
    for name, index in indices.items():  # A slip of the finger makes a label of its own.
        rows = np.bincount(index)
        if 2 * rows.min() < rows.max():
            label, line = axes[name][rows.argmin()], sheet.lines[np.argmax(index == rows.argmin())]
            return FileProblem(f"{message} Or correct line {line}: few have {name} {label!r:.40}.")
    return FileProblem(message)


def _first_missing(positions: Ints, shape: list[int]) -> list[int]:
    """The first point of the grid that the sorted, distinct positions skip."""
    remaining = np.arange(len(positions) + 1)
    expected: list[Ints] = []
    for size in reversed(shape):
        remaining, index = np.divmod(remaining, size)
        expected.insert(0, index)
    grid = np.column_stack(expected)
    present = np.append((grid[:-1] == positions).all(axis=1), False)
    return grid[present.argmin()].tolist()
