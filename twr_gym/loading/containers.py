"""Named arrays from .npz and .mat files. Sizes are checked first, and nothing is unpickled."""

import contextlib
import functools
import io
import math
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from twr_gym.loading.options import MAX_BYTES, DamagedFile, FileProblem, check_size, library_reads

# For each variable, a function that reads it.
Variables = dict[str, Callable[[], np.ndarray]]

_BYTES_PER_VALUE = 16
_HDF5_SECONDS = 120
_MAT_HEADER_BYTES, _MAT_MATRIX, _MAT_COMPRESSED, _MAT_COMPLEX_FLAG = 128, 14, 15, 0x800
_MAT_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_MAT_NUMBER_CLASSES = range(6, 16)


def npz_variables(archive: zipfile.ZipFile) -> Variables:
    def read(member: str) -> np.ndarray:
        with library_reads(), archive.open(member) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(file)
        _check_numbers(member.removesuffix(".npy"), shape, dtype)
        with library_reads(), archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): functools.partial(read, name) for name in members}


@contextlib.contextmanager
def mat73_variables(path: Path, wanted: Iterable[str]) -> Iterator[Variables]:
    """Only the `wanted` variables can be read; the others are merely listed."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.npz")
        arguments = [str(path), str(copy), str(MAX_BYTES // _BYTES_PER_VALUE), *wanted]
        command = [sys.executable, str(Path(__file__).with_name("hdf5_worker.py")), *arguments]
        try:
            worker = subprocess.run(command, capture_output=True, timeout=_HDF5_SECONDS)
        except subprocess.TimeoutExpired:
            raise DamagedFile("the HDF5 library did not finish") from None
        if worker.returncode:
            lines = worker.stderr.decode(errors="replace").splitlines()
            raise DamagedFile(lines[-1][:100] if lines else "the HDF5 library stopped")
        with zipfile.ZipFile(copy) as archive:
            yield npz_variables(archive)


def mat5_variables(path: Path) -> Variables:
    """SciPy's reader trusts a file's tags, and a damaged one can crash the process.

    So each variable is unpacked here, within the limit, and reaches SciPy once its tags are sound.
    """
    import scipy.io

    check_size("The file", path.stat().st_size)
    content = path.read_bytes()
    header, order = content[:_MAT_HEADER_BYTES], "<" if content[126:128] == b"IM" else ">"

    def matrix(kind: int, packed: memoryview, most: int) -> bytes:
        if kind == _MAT_COMPRESSED:
            with library_reads():
                return zlib.decompressobj().decompress(packed, most)[8:]
        return bytes(packed[:most])

    def heading(kind: int, packed: memoryview) -> list[memoryview]:
        """A variable's flags, dimensions and name."""
        parts = [part for _, part in _elements(matrix(kind, packed, 512), order, partial=True)]
        if len(parts) < 3:
            raise DamagedFile("a variable has no heading")
        return parts[:3]

    def read(name: str, kind: int, packed: memoryview) -> np.ndarray:
        flags, dimensions, _ = heading(kind, packed)
        unsound = DamagedFile(f"the tags of {name!r} are unsound")
        if len(flags) != 8:
            raise unsound
        (bits,) = struct.unpack_from(f"{order}I", flags)
        if bits & 0xFF not in _MAT_NUMBER_CLASSES:
            raise _not_numbers(name)
        if len(dimensions) % 4:
            raise unsound
        _check_numbers(name, np.frombuffer(dimensions, f"{order}i4").tolist(), np.dtype(float))
        body = matrix(kind, packed, MAX_BYTES + 1024)
        kinds = [kind for kind, _ in _elements(body, order)]
        parts = 2 if bits & _MAT_COMPLEX_FLAG else 1
        if len(kinds) != 3 + parts or not set(kinds[3:]) <= _MAT_NUMBER_TYPES:
            raise unsound
        alone = header + struct.pack(f"{order}II", _MAT_MATRIX, len(body)) + body
        with library_reads():
            return scipy.io.loadmat(io.BytesIO(alone))[name]

    variables: Variables = {}
    for kind, packed in _elements(memoryview(content)[_MAT_HEADER_BYTES:], order):
        name = bytes(heading(kind, packed)[2]).decode("latin-1")
        variables[name] = functools.partial(read, name, kind, packed)
    return variables


def _elements(content: Any, order: str, partial: bool = False) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each element of a MAT 5 stream."""
    view, at = memoryview(content), 0
    while at + 8 <= len(view):
        kind, size = struct.unpack_from(f"{order}II", view, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, view[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + size > len(view) and not partial:
            raise DamagedFile("it ends too early")
        yield kind, view[at + 8 : at + 8 + size]
        at += 8 + (size if kind == _MAT_COMPRESSED else -(-size // 8) * 8)


def _check_numbers(name: str, shape: Any, dtype: np.dtype) -> None:
    if dtype.kind not in "fiuc":
        raise _not_numbers(name)
    check_size(f"{name!r}, of shape {tuple(shape)},", _BYTES_PER_VALUE * math.prod(shape))


def _not_numbers(name: str) -> FileProblem:
    return FileProblem(
        f"{name!r} is not a plain array of numbers. Cells, structs, text, sparse arrays and "
        "pickled objects are not read: save it as one numeric array."
    )
