"""Lists the arrays in a MAT or HDF5 file, at any depth, and copies out those that are wanted.

A damaged file can crash SciPy's reader and the HDF5 library, so this runs as a script, in a
process of its own:

    worker.py mat|hdf5 FILE MOST_BYTES MOST_VALUES PATTERN

For each array it prints a line of JSON, which is a `containers.Leaf`, and then the array as .npy
if the line has no fault. Arrays whose names match the pattern are wanted, and so are small ones.
"""

import contextlib
import json
import math
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

# A name, the shape of the cells around it, and its array, its fault or a dataset yet to be read.
Leaves = Iterator[tuple[str, tuple[int, ...], Any]]
Wanted = Callable[[str], Any]

_SMALL = 256
_MAT_HEADER_BYTES, _MAT_TAG_BYTES, _MAT_COMPRESSED = 128, 8, 15
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+|canonical empty")
TOO_LARGE, DAMAGED = "large", "damaged: "


def mat_leaves(path: str, wanted: Wanted, most_bytes: int) -> Leaves:
    from scipy.io import matlab

    def walk(node: Any, name: str, grid: tuple[int, ...]) -> Leaves:
        if isinstance(node, matlab.MatlabOpaque):
            texts = [part.decode("latin-1") for part in node.item() if isinstance(part, bytes)]
            own_name, _, kind = texts if len(texts) == 3 else ("", "", "opaque")
            yield own_name or name, grid, f"a MATLAB {kind} object"
        elif isinstance(node, matlab.MatlabObject | matlab.MatlabFunction):
            yield name, grid, f"a MATLAB {getattr(node, 'classname', 'function')} object"
        elif not isinstance(node, np.ndarray):
            yield name, grid, "a sparse array"
        elif node.dtype.names:
            inner = grid + (node.shape if node.size > 1 else ())
            for field in node.dtype.names:
                for entry in node[field].flat:
                    yield from walk(entry, f"{name}.{field}", inner)
        elif node.dtype == object:
            for entry in node.flat:
                yield from walk(entry, name, grid + node.shape)
        else:
            yield name, grid, node

    with Path(path).open("rb") as file:
        if file.read(_MAT_HEADER_BYTES)[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
            raise ValueError("its HDF5 part is missing")
        variables = matlab.varmats_from_mat(file)
    for name, alone in variables:
        if not name:  # What MATLAB keeps for its objects.
            continue
        if _unpacks_beyond(alone.getbuffer(), most_bytes):
            yield name, (), TOO_LARGE
            continue
        try:
            *_, (_, node) = matlab.loadmat(alone).items()
        except Exception as error:  # The other variables may be all that is needed.
            yield name, (), TOO_LARGE if isinstance(error, MemoryError) else f"{DAMAGED}{error}"
        else:
            yield from walk(node, name, ())


def _unpacks_beyond(variable: memoryview, most_bytes: int) -> bool:
    tag = variable[_MAT_HEADER_BYTES:][:4]
    if _MAT_COMPRESSED not in (tag[0], tag[3]):
        return False
    packed, stream, size = variable[_MAT_HEADER_BYTES + _MAT_TAG_BYTES :], zlib.decompressobj(), 0
    with contextlib.suppress(zlib.error):  # SciPy will meet it too.
        for at in range(0, len(packed), 2**14):
            size += len(stream.decompress(packed[at : at + 2**14]))
            if size > most_bytes + 1024:
                return True
    return False


def hdf5_leaves(path: str, wanted: Wanted, most_bytes: int) -> Leaves:
    import h5py

    def walk(node: Any, name: str, grid: tuple[int, ...], above: tuple[Any, ...]) -> Leaves:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
        above = (*above, node)
        if node in above[:-1]:
            yield name, grid, "a link to itself"
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            yield name, grid, "in Octave's own form of HDF5, which save('-v7', ...) replaces"
        elif "MATLAB_sparse" in node.attrs:
            yield name, grid, "a sparse array"
        elif kind not in ("", "cell", "struct") and not _MATLAB_NUMBERS.fullmatch(kind):
            yield name, grid, "text" if kind == "char" else f"a MATLAB {kind} object"
        elif isinstance(node, h5py.Group):
            for key in (key for key in node if isinstance(key, str) and key[0] != "#"):
                inner = f"{name}.{key}".removeprefix(".")
                if isinstance(node.get(key, getlink=True), h5py.HardLink):
                    yield from walk(node[key], inner, grid, above)
                else:
                    yield inner, grid, "a link"
            yield from attributes(node, name)
        elif not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            yield name, grid, "a link"
        elif "not a netCDF variable" in str(node.attrs.get("NAME")):  # Only a dimension's name.
            return
        elif node.attrs.get("MATLAB_empty") or not node.size:
            yield name, grid, np.empty((0, 0))
        elif math.prod(node.chunks or ()) * node.dtype.itemsize > most_bytes:
            yield name, grid, TOO_LARGE
        elif h5py.check_ref_dtype(node.dtype) and from_matlab:  # A cell, or a struct array's field.
            yield from cells(node, name, grid + node.shape[::-1], above)
        else:
            yield name, grid, _Dataset(node, reverse=from_matlab or bool(kind))
            yield from attributes(node, name)

    def cells(node: Any, name: str, grid: tuple[int, ...], above: tuple[Any, ...]) -> Leaves:
        first = list(walk(file[node[(0,) * node.ndim]], name, grid, above))
        yield from first
        if any(wanted(leaf) and math.prod(shape) <= most_bytes // 64 for leaf, shape, _ in first):
            for reference in node[()].T.ravel()[1:]:
                yield from walk(file[reference], name, grid, above)

    def attributes(node: Any, name: str) -> Leaves:
        for key in () if from_matlab else node.attrs:
            with contextlib.suppress(OSError, TypeError, KeyError, ValueError):
                value = node.attrs[key]
                if key == "DIMENSION_LIST":
                    value = [Path(file[s[0]].name).name if len(s) else "" for s in value]
                yield f"{name}@{key}", (), np.asarray(value)
        fill = np.asarray(getattr(node, "fillvalue", 0))  # Where nothing was written.
        if fill.dtype.kind in "fiuc" and fill and np.isfinite(fill):
            yield f"{name}@fillvalue", (), fill

    with Path(path).open("rb") as start:
        from_matlab = start.read(6) == b"MATLAB"
    with h5py.File(path, "r", locking=False) as file:
        from_matlab = from_matlab or "#refs#" in file
        yield from walk(file, "", (), ())


class _Dataset:
    """Looks like its array, which is read only when it is asked for."""

    def __init__(self, node: Any, reverse: bool) -> None:
        self.node, self.reverse, self.size, self.dtype = node, reverse, node.size, node.dtype

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        array = as_numbers(np.asarray(self.node[()]))
        return array.T if self.reverse else array  # HDF5 lists MATLAB's axes in reverse.


def holds_numbers(dtype: np.dtype) -> bool:
    """Also as fields of real and imaginary parts, which is how integers are made complex."""
    fields = " ".join(sorted(name.lower() for name in dtype.names or ()))
    if fields in ("imag real", "im re", "i r", "i q"):
        return all(dtype[part].kind in "fiu" for part in (0, 1))
    return dtype.kind in "fiuc"


def as_numbers(array: np.ndarray) -> np.ndarray:
    names = array.dtype.names
    return np.asarray(array[names[0]] + 1j * array[names[1]]) if names else array


def write(leaves: Leaves, wanted: Wanted, most_values: int, is_mat: bool) -> None:
    out, room = sys.stdout.buffer, 3 * most_values
    for name, grid, value in leaves:
        text = ""
        if isinstance(value, str):
            fault = value
        elif not holds_numbers(value.dtype):
            fault = "text" if value.dtype.kind in "SUO" else "not made of numbers"
            words = value.flat[:_SMALL] if isinstance(value, np.ndarray) else ()
            text = ",".join(w.decode("latin-1") if isinstance(w, bytes) else str(w) for w in words)
        elif value.size > min(room, (most_values if wanted(name) else _SMALL) / math.prod(grid)):
            fault = TOO_LARGE
        else:
            (fault, array), room = _read(value), room - value.size
        from_matlab = getattr(value, "reverse", is_mat)
        out.write(json.dumps([name, grid, fault, from_matlab, text]).encode() + b"\n")
        if not fault:
            # Given a real file, NumPy would ask for its position, which a pipe does not have.
            np.save(SimpleNamespace(write=out.write), array)


def _read(value: Any) -> tuple[str, Any]:
    """A fault or the array. One dataset that cannot be read must not spoil the others."""
    try:
        return "", np.asarray(value)
    except OSError as error:
        if re.search("plugin|not registered|open directory", str(error)):
            return "packed by a filter that h5py does not have", None
        return f"{DAMAGED}{error}", None


def main(kind: str, path: str, most_bytes: str, most_values: str, pattern: str) -> None:
    with contextlib.suppress(ImportError, OSError, ValueError):  # Not every system has it.
        import resource

        # A damaged heading can claim any number of cells, and SciPy makes room before it reads.
        resource.setrlimit(resource.RLIMIT_DATA, (12 * int(most_bytes),) * 2)
    wanted = re.compile(pattern).search
    leaves = {"mat": mat_leaves, "hdf5": hdf5_leaves}[kind](path, wanted, int(most_bytes))
    write(leaves, wanted, int(most_values), is_mat=kind == "mat")


if __name__ == "__main__":
    main(*sys.argv[1:])
