"""Copies variables of a v7.3 MAT file into an .npz file.

A damaged file can crash the HDF5 library, so this runs as a script, in a process of its own:

    hdf5_worker.py SOURCE TARGET MOST_VALUES NAME...

A variable that is not asked for, or is not plain numbers, becomes a piece of text. One with too
many values becomes a header with its shape and no data.
"""

import math
import sys
import zipfile
from typing import IO, Any

import h5py
import numpy as np


def _copy(file: Any, name: str, most_values: int, member: IO[bytes]) -> None:
    data = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    is_plain = isinstance(data, h5py.Dataset) and not (data.external or data.is_virtual)
    if data is None or not is_plain or data.attrs.get("MATLAB_class") in (b"char", "char"):
        np.save(member, "")
    elif data.attrs.get("MATLAB_empty"):
        np.save(member, np.empty((0, 0)))
    elif math.prod(data.shape) > most_values:
        header = {"descr": "<f8", "fortran_order": False, "shape": data.shape[::-1]}
        np.lib.format.write_array_header_1_0(member, header)
    elif data.dtype.names == ("real", "imag"):
        parts = np.asarray(data[()]).T  # HDF5 lists MATLAB's axes in reverse.
        np.save(member, parts["real"] + 1j * parts["imag"])
    else:
        np.save(member, np.asarray(data[()]).T if data.dtype.kind in "fiuc" else "")


def main(source: str, target: str, most_values: str, *wanted: str) -> None:
    with h5py.File(source, "r", locking=False) as file, zipfile.ZipFile(target, "w") as archive:
        for name in (name for name in file if not name.startswith("#")):
            with archive.open(f"{name}.npy", "w") as member:
                if name in wanted:
                    _copy(file, name, int(most_values), member)
                else:
                    np.save(member, "")


if __name__ == "__main__":
    main(*sys.argv[1:])
