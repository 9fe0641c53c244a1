"""Gains from a table with one row for each."""

import math

import numpy as np

from twr_gym.loading.numerals import column_numbers, decimal_mark
from twr_gym.loading.options import FileProblem, Reading, option
from twr_gym.loading.sheets import Sheet
from twr_gym.loading.values import power_gains
from twr_gym.numerics import Floats, Ints

_VALUE_COLUMNS = {"coefficient": ["re", "im"], "gain": ["gain"], "db": ["gain_db"]}


def gains_from_table(sheet: Sheet, reading: Reading) -> tuple[Floats, Floats]:
    """(instances, K, N) and (instances, M, K, N)."""
    reading.refuse("a table", "bs_variable", "ms_variable", "axes")
    forms = {
        unit: names for unit, names in _VALUE_COLUMNS.items() if set(names) <= set(sheet.columns)
    }
    if not forms:
        raise FileProblem("the header has no values; add a column gain, gain_db, or re and im.")
    if reading.unit in forms:
        forms = {reading.unit: forms[reading.unit]}
    elif reading.unit and list(forms) == ["gain"]:
        forms = {reading.unit: ["gain"]}
    elif reading.unit:
        raise FileProblem(f"{option('unit', reading.unit)} contradicts the header; leave it out.")
    decimal = reading.decimal or decimal_mark(sheet, [n for names in forms.values() for n in names])

    gains, *others = (_gains(sheet, unit, names, decimal, reading) for unit, names in forms.items())
    if not all(np.allclose(gains, other, rtol=0.02, atol=0) for other in others):
        raise FileProblem(
            f"the columns for {' and '.join(forms)} disagree; choose one with {option('unit')}."
        )
    grid = _on_grid(sheet, gains, decimal)
    return grid[:, 0], grid[:, 1:]


def _gains(sheet: Sheet, unit: str, names: list[str], decimal: str, reading: Reading) -> Floats:
    values, *imaginary = (column_numbers(sheet, name, decimal) for name in names)
    if imaginary:
        if np.iscomplexobj(values) or np.iscomplexobj(imaginary[0]):
            raise FileProblem("re and im must be real; put values such as 1+2i in a column gain.")
        values = values.astype(np.complex128)
        values.imag = imaginary[0]
    elif unit == "gain" and reading.unit is None and np.iscomplexobj(values):
        unit = "coefficient"
    return power_gains(values, unit, lambda row: f"{'/'.join(names)} on line {sheet.lines[row]}")


def _on_grid(sheet: Sheet, gains: Floats, decimal: str) -> Floats:
    """(instances, 1 + M, K, N), if every entry is there exactly once."""
    is_bs = np.array([str(cell).lower().lstrip("'") == "bs" for cell in sheet.columns["node"]])
    if is_bs.all():
        raise FileProblem("every row's node is 'bs'; add the users' rows, with their numbers.")
    user_rows = np.flatnonzero(~is_bs)
    users = Sheet(
        [sheet.lines[row] for row in user_rows],
        {"node": [sheet.columns["node"][row] for row in user_rows]},
        sheet.semicolons,
    )
    node, (user, first_user) = np.zeros(len(gains), np.int64), _numbering(users, "node", decimal)
    node[user_rows] = user + 1
    if not is_bs.any():
        raise FileProblem("no row's node is 'bs'; write that for the base station's gains.")
    axes = {"instance": (np.zeros_like(node), 0), "node": (node, first_user - 1)}
    for name in ("instance", "relay", "subcarrier"):
        if name in sheet.columns:
            axes[name] = _numbering(sheet, name, decimal)

    def describe(position: list[int]) -> str:
        return ", ".join(
            f"{name} {'bs' if name == 'node' and index == 0 else index + first}"
            for (name, (_, first)), index in zip(axes.items(), position, strict=True)
            if name in sheet.columns
        )

    positions = np.column_stack([index for index, _ in axes.values()])
    order = np.lexsort(positions.T[::-1])
    positions, shape = positions[order], (positions.max(axis=0) + 1).tolist()
    repeats = np.flatnonzero((positions[1:] == positions[:-1]).all(axis=1))
    if len(repeats):
        first, second = (sheet.lines[row] for row in order[repeats[0] :][:2])
        hint = (
            "remove one" if "instance" in sheet.columns else "remove one, or add a column instance"
        )
        entry = describe(positions[repeats[0]].tolist())
        raise FileProblem(f"lines {first} and {second} both give {entry}; {hint}.")
    if len(gains) < math.prod(shape):
        raise FileProblem(
            f"there is no row for {describe(_first_missing(positions, shape))}; add it, with a "
            "gain of 0 (or -inf in dB) for a null subcarrier."
        )
    return gains[order].reshape(shape)


def _numbering(sheet: Sheet, name: str, decimal: str) -> tuple[Ints, int]:
    """Indices from 0, and the number that the file starts at."""
    try:
        numbers = column_numbers(sheet, name, decimal)
    except FileProblem as error:
        raise FileProblem(f"{str(error)[:-1]}{' or bs' if name == 'node' else ''}.") from None
    whole = (numbers.real >= 0) & (numbers.real < 2**31) & (numbers == np.round(numbers.real))
    if not whole.all():
        row = int(whole.argmin())
        raise FileProblem(
            f"{name} on line {sheet.lines[row]} is {sheet.columns[name][row]!r:.40}; it must be a "
            "whole number, counted from 0 or 1."
        )
    first = int(numbers.real.min())
    if first > 1:
        raise FileProblem(f"{name} numbers start at {first}; count them from 0 or 1.")
    return numbers.real.astype(np.int64) - first, first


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
