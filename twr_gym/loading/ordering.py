"""A table's labels, and their natural order. The order of a trace is its meaning."""

import contextlib
import re
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

from twr_gym.labels import Label
from twr_gym.loading.numerals import is_number, number
from twr_gym.numerics import Floats

_CLOCK = re.compile(r"(?i)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_DURATION = re.compile(r"(?:t\w* ?[=_ ]? ?)?(-?\d+(?:\.\d+)?) ?([nuµμm]?s|min|h)(?:ec)?")
_SECONDS_IN = {"ns": 1e-9, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_SECONDS_IN |= dict.fromkeys(("us", "µs", "μs"), 1e-6)
_DAY = 24 * 3600


def labels_of(cells: list[str], decimal: str) -> list[Label | None]:
    """Whole numbers become ints, other numbers get a point, and what is no label is None."""
    # A header or a clock may not share the values' mark.
    telling = [cell for cell in cells if not cell.isdigit()]
    mark = max(decimal, *".,", key=lambda mark: sum(is_number(cell, mark) for cell in telling))

    def label(cell: str) -> Label | None:
        if re.fullmatch(r"-?[0-9]+", cell):
            return int(cell) if len(cell.lstrip("-")) <= 18 else cell
        if mark == "." and re.fullmatch(r"-?[0-9]+\.[0-9]*[1-9]", cell):
            return cell  # With all its digits, which may count nanoseconds.
        with contextlib.suppress(ValueError, OverflowError):
            if not (value := number(cell, mark)).imag:  # J is a name.
                is_whole = value.real.is_integer() and abs(value) < 2**53
                return int(value.real) if is_whole else _if_finite(value.real)
        return None if re.fullmatch(r"(#(N/A|[A-Z/0]+[!?]))?", cell) else cell.removeprefix("'")

    return list(map(label, cells))


def natural_keys(labels: list[Label], marks: str) -> list[Any]:
    """Numbers first, then names, with User 2 before User 10.

    After one of the `marks`, digits are a fraction, so t=0.05 comes before t=0.1. They are not
    in a version such as 1.2.10, where that would make one label of two, or where the file counts
    on from run1.9 to run1.10.
    """

    def keys(digits: str) -> list[Any]:
        split = re.compile(rf"((?:(?<!\w)-)?(?:{digits}))").split
        return [(0, label) if isinstance(label, int) else key(split, label) for label in labels]

    def key(split: Any, label: str) -> tuple[Any, ...]:
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]{1,3})?", label):
            return 0, Decimal(label)
        parts = enumerate(split(label.casefold()))
        return 1, *(Decimal(p.replace(",", ".")) if n % 2 else p.strip(" _-") for n, p in parts)

    whole = keys("[0-9]+")
    is_time = any(re.search(rf"(?i)^t|:|[{marks}.]0\d", str(label)) for label in labels)
    if not marks or (whole == sorted(whole) and not is_time):
        return whole
    fraction = rf"(?<!\d[{marks}])[0-9]+[{marks}][0-9]+(?![{marks}]?\d)"
    fractions = keys(rf"(?:{fraction}|[0-9]+)(?:e[-+][0-9]{{1,3}})?")
    return fractions if len(set(fractions)) >= len(set(whole)) else whole


def seconds_of(stamps: list[str]) -> Floats | None:
    """Of ISO dates, times of day or durations. Other forms of a date leave its order in doubt."""
    with contextlib.suppress(ValueError, TypeError):
        times = [datetime.fromisoformat(stamp) for stamp in stamps]
        return np.array([(time - times[0]).total_seconds() for time in times])
    stamps = [stamp.replace(",", ".") for stamp in stamps]
    if len(found := [m for m in map(_DURATION.fullmatch, stamps) if m]) == len(stamps):
        return np.array([float(each[1]) * _SECONDS_IN[each[2]] for each in found])
    if len(found := [m for m in map(_CLOCK.fullmatch, stamps) if m]) < len(stamps):
        return None
    hours = [int(m[1]) % 12 + 12 * (m[4].lower() == "pm") if m[4] else int(m[1]) for m in found]
    seconds = 3600 * np.array(hours) + [60 * int(m[2]) + float(m[3] or 0) for m in found]
    past_midnight = np.unwrap(seconds, period=_DAY)
    steps = np.diff(past_midnight)
    return past_midnight if ((steps >= 0) & (steps <= _DAY / 4)).all() else seconds


def _if_finite(value: float) -> str | None:
    return repr(value) if np.isfinite(value) else None
