"""Octave's text format, which its `save` writes by default. No library reads it."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from twr_gym.loading.containers import TOO_LARGE, Leaf
from twr_gym.loading.faults import (
    BYTES_PER_VALUE,
    MAX_BYTES,
    DamagedFile,
    check_size,
    library_reads,
)

HEADING = re.compile(rb"^# name: (.+?)\r?\n# type: (?:global )?(.+?)\r?\n", re.MULTILINE)
_SHAPE = re.compile(rb"# rows: (\d+)\s+# columns: (\d+)\s|# ndims: \d+\s+([\d ]+)\s")
_COUNT = re.compile(rb"^# length: (\d+)", re.MULTILINE)
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")

# Each variable's name, type and the text up to the next one. Its members follow it.
Entries = Iterator[tuple[str, str, bytes]]


def read_octave(path: Path) -> list[Leaf]:
    check_size("The file", path.stat().st_size)
    _, *parts = HEADING.split(path.read_bytes())
    names, kinds = ([part.decode("latin-1") for part in parts[n::3]] for n in (0, 1))
    entries = zip(names, kinds, parts[2::3], strict=True)
    try:
        return [leaf for entry in entries for leaf in _leaves(entries, (), *entry)]
    except RecursionError:
        raise DamagedFile("its structs nest without end") from None


def _leaves(
    entries: Entries, grid: tuple[int, ...], name: str, kind: str, body: bytes
) -> Iterator[Leaf]:
    heading = _SHAPE.match(body)
    shape = tuple(map(int, b" ".join(heading.groups(b"")).split())) if heading else (1, 1)
    count = int(found[1]) if not kind.endswith("string") and (found := _COUNT.search(body)) else 0

    def members(number: int) -> Entries:
        for _ in range(number):
            if (entry := next(entries, None)) is None:
                raise DamagedFile(f"it ends within {name!r}")
            yield entry

    if kind == "cell":
        cells = [
            list(_leaves(entries, grid + shape, name, *e[1:])) for e in members(math.prod(shape))
        ]
        for place in np.arange(len(cells)).reshape(shape, order="F").flat:
            yield from cells[place]
    elif kind in ("scalar struct", "struct"):  # A struct array has a cell for each field.
        for field in members(count):
            yield from _leaves(entries, grid, f"{name}.{field[0]}", *field[1:])
    else:
        fault = "" if _NUMBERS.fullmatch(kind) else f"an Octave {kind}"
        if BYTES_PER_VALUE * math.prod(shape) > MAX_BYTES:
            fault = fault or TOO_LARGE
        order = "C" if body.startswith(b"# rows") else "F"
        text = body[heading.end() if heading else 0 :]
        yield Leaf(name, grid, fault, True, functools.partial(_array, text, kind, shape, order))
        for member in members(count):  # What an object or a function holds.
            list(_leaves(entries, (), *member))


def _array(text: bytes, kind: str, shape: tuple[int, ...], order: str) -> np.ndarray:
    if not text.endswith(b"\n"):
        raise DamagedFile("its last number is cut off")
    words = text.translate(bytes.maketrans(b"(,)", b"   ")).replace(b"NA", b"NaN")
    with library_reads():
        numbers = np.fromstring(words, np.float32 if "float" in kind else np.float64, sep=" ")
        if "complex" in kind:
            numbers = numbers.astype(np.float64).view(np.complex128)
        return numbers.reshape(shape) if order == "C" else numbers.reshape(shape[::-1]).T
