"""Named arrays from .npz, MAT and HDF5 files. Sizes are checked first, and nothing is unpickled."""

import functools
import io
import json
import math
import os
import re
import subprocess
import sys
import zipfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twr_gym.loading.faults import (
    BYTES_PER_VALUE,
    MAX_BYTES,
    DamagedFile,
    FileProblem,
    check_size,
    library_reads,
)
from twr_gym.loading.worker import DAMAGED, TOO_LARGE, as_numbers, holds_numbers

_WORKER_SECONDS = 120


class Leaf(NamedTuple):
    """One array in a file.

    Attributes:
        name: With the structs or groups around it, as in ``scene.links.h``.
        grid: The shape of the cells or struct arrays around it. Their leaves come row by row.
        fault: Nothing, `TOO_LARGE`, `DAMAGED` and a reason, or what it is in place of numbers.
        from_matlab: Whether it may have lost trailing axes of length 1, and is indexed from 1.
        text: What an attribute says, with commas between its entries. Its name is ``array@key``.
    """

    name: str
    grid: tuple[int, ...]
    fault: str
    from_matlab: bool
    read: Callable[[], np.ndarray]
    text: str = ""


Variables = dict[str, list[Leaf]]


def by_name(leaves: list[Leaf]) -> Variables:
    variables = defaultdict(list)
    for leaf in leaves:
        variables[leaf.name].append(leaf)
    return variables


def refuse_fault(leaf: Leaf) -> None:
    if leaf.fault == TOO_LARGE:
        check_size(repr(leaf.name), math.inf)
    if leaf.fault.startswith(DAMAGED):
        raise DamagedFile(" ".join(leaf.fault.removeprefix(DAMAGED).split())[:100])
    if leaf.fault:
        fix = "write it as CSV with writetable, or " if "table" in leaf.fault else ""
        raise FileProblem(
            f"{leaf.name!r} is {leaf.fault}, which is not read; {fix}save its numbers as a full "
            "numeric array."
        )


def is_link_response(shape: tuple[int, ...]) -> bool:
    """QuaDRiGa gives one link's response after two antenna axes of length 1."""
    return len(shape) > 2 and shape[:2] == (1, 1)


def stacked(leaves: list[Leaf]) -> np.ndarray:
    """A variable's array. The axes of the cells around it come first."""
    for leaf in leaves:
        refuse_fault(leaf)
    name, grid = leaves[0].name, leaves[0].grid
    arrays = [leaf.read() for leaf in leaves]
    check_size(repr(name), BYTES_PER_VALUE * sum(array.size for array in arrays))
    if not grid:
        return arrays[-1]
    # MATLAB's vectors are rows or columns, as it happens.
    shapes = {a.shape if a.ndim > 2 or 1 not in a.shape else (a.size,) for a in arrays}
    if (
        len(shapes) > 1
        or len(arrays) != math.prod(grid)
        or {leaf.grid for leaf in leaves} != {grid}
    ):
        found = " and ".join(map(str, sorted(shapes)[:2]))
        raise FileProblem(
            f"the cells of {name!r} differ, and hold arrays of shape {found}; give every cell one "
            "array of the same shape."
        )
    is_link = is_link_response(arrays[0].shape)
    cells = grid if is_link else [length for length in grid if length > 1] or [1]
    return np.stack([a.reshape(arrays[0].shape) for a in arrays]).reshape(*cells, *arrays[0].shape)


def read_npz(archive: zipfile.ZipFile) -> list[Leaf]:
    def read(member: str) -> np.ndarray:
        with library_reads(), archive.open(member) as file:
            return as_numbers(np.lib.format.read_array(file, allow_pickle=False))

    def fault(member: str) -> str:
        formats = np.lib.format
        try:
            with library_reads(), archive.open(member) as file:
                old = formats.read_magic(file) == (1, 0)
                header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                shape, _, dtype = header(file)
        except DamagedFile as error:
            return f"{DAMAGED}{error}"
        if not holds_numbers(dtype):
            return "made of pickled objects" if dtype.hasobject else "not made of numbers"
        return TOO_LARGE if BYTES_PER_VALUE * math.prod(shape) > MAX_BYTES else ""

    return [
        Leaf(member.removesuffix(".npy"), (), fault(member), False, functools.partial(read, member))
        for member in archive.namelist()
        if member.endswith(".npy")
    ]


def read_in_worker(kind: str, path: Path, wanted: re.Pattern[str]) -> list[Leaf]:
    """Only small arrays and the `wanted` ones can be read; the others are merely listed."""
    limits = str(MAX_BYTES), str(MAX_BYTES // BYTES_PER_VALUE)
    script = str(Path(__file__).with_name("worker.py"))
    command = [sys.executable, "-P", script, kind, str(path), *limits, wanted.pattern]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Each thread would reserve memory.
    try:
        worker = subprocess.run(
            command, capture_output=True, timeout=_WORKER_SECONDS, env=environment
        )
    except subprocess.TimeoutExpired:
        raise FileProblem(
            f"it was not read in {_WORKER_SECONDS} s; save the two arrays in a file of their own."
        ) from None
    if worker.returncode:
        lines = worker.stderr.decode(errors="replace").splitlines()
        if lines and lines[-1].startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"Cannot read {path} ({lines[-1]}); install twr-gym again.")
        raise DamagedFile(lines[-1][:100] if lines else "its reader stopped")

    leaves, output = [], io.BytesIO(worker.stdout)
    while line := output.readline():
        name, grid, fault, from_matlab, text = json.loads(line)
        array = np.empty(0) if fault else np.lib.format.read_array(output, allow_pickle=False)
        leaves.append(Leaf(name, tuple(grid), fault, from_matlab, array.view, text))
    return leaves
