"""Writes channels in the forms that users save."""

import itertools

import h5py
import numpy as np
import openpyxl

from support import ROOT

OCTAVE = ROOT / "tests/data/octave"


def coefficients(instances=2, users=3, relays=2, subcarriers=4):
    shape = (instances, 1 + users, relays, subcarriers, 2)
    both = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
    return both[:, 0], both[:, 1:]


H, F = coefficients()


def db(coefficient):
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(coefficient))


def save_v73(path, **variables):
    """As MATLAB does: dicts are structs, and arrays of objects are cells."""

    def store(group, name, value):
        if isinstance(value, dict):
            for field, inner in value.items():
                store(group.require_group(name), field, inner)
            kind = "struct"
        elif value.dtype == object:
            pool = file.require_group("#refs#")
            references = [store(pool, str(next(numbers)), inner).ref for inner in value.flat]
            group[name] = np.array(references, h5py.ref_dtype).reshape(value.shape).T
            kind = "cell"
        else:
            stored, parts = np.ascontiguousarray(value.T), [("real", "f8"), ("imag", "f8")]
            group[name] = stored.view(parts) if np.iscomplexobj(value) else stored
            kind = "double"
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    numbers = itertools.count()
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


VALUES = {
    "gain": (["gain"], lambda z: [float(abs(z) ** 2)]),
    "db": (["gain_db"], lambda z: [float(db(z))]),
    "parts": (["re", "im"], lambda z: [float(z.real), float(z.imag)]),
    "matlab": (["gain"], lambda z: [f"{z.real:.12g}{z.imag:+.12g}i"]),
}


def table(h, f, values="gain", first=0):
    names, convert = VALUES[values]
    both = np.concatenate([h[:, None], f], axis=1)
    rows = [
        [n + first, node - 1 + first if node else "bs", k + first, i + first, *convert(z)]
        for (n, node, k, i), z in np.ndenumerate(both)
    ]
    return [["instance", "node", "relay", "subcarrier", *names], *rows]


def text(rows, delimiter=",", newline="\n"):
    return "".join(delimiter.join(map(str, row)) + newline for row in rows)


def untidy(rows):
    header, *body = rows
    body = [["é", *body[n]] for n in np.random.default_rng(0).permutation(len(body))]
    header = ["Note", *(f" {name.upper()} " for name in header)]
    return [["Mesures d'été"], [], header, *body[:5], [""] * 6, *body[5:], []]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def last(array):
    return np.moveaxis(array, 0, -1)


def write(content, encoding="utf-8"):
    return lambda path, h, f: path.write_bytes(content(h, f).encode(encoding))


def assert_holds(problems, h, f):
    np.testing.assert_allclose([p.bs_gain for p in problems], abs(h) ** 2, rtol=1e-9)
    np.testing.assert_allclose([p.ms_gain for p in problems], abs(f) ** 2, rtol=1e-9)


def cell(arrays):
    """A MATLAB row of cells, with one for each array."""
    cells = np.empty((1, len(arrays)), object)
    for place, array in enumerate(arrays):
        cells[0, place] = array
    return cells


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
