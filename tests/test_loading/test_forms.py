"""Every container: the same gains from each, the size limits, and files that are not sound."""

import gzip
import io
import lzma
import pickle
import tarfile
import warnings
import zipfile
from unittest import mock

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_files import (
    OCTAVE,
    F,
    H,
    assert_holds,
    cell,
    coefficients,
    last,
    save_hdf5,
    save_v73,
    save_workbook,
    table,
    text,
    untidy,
    write,
)
from support import shared_file
from twr_agents import solve
from twr_gym import load_problems
from twr_gym.loading import faults


def zip_of(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def packed(pack):
    return lambda path, h, f: path.write_bytes(pack(text(table(h, f)).encode()))


FORMS = {
    "coefficients.npz": lambda path, h, f: np.savez(path, h=h, f=f),
    "gains.npz": lambda path, h, f: np.savez_compressed(
        path, bs_gain=abs(h) ** 2, ms_gain=abs(f) ** 2
    ),
    "v5.mat": lambda path, h, f: scipy.io.savemat(path, {"note": "text", "h": h, "f": f}),
    "v7-last.mat": lambda path, h, f: scipy.io.savemat(
        path, {"h": last(h), "f": last(f)}, do_compression=True
    ),
    "v73.mat": lambda path, h, f: save_v73(path, h=h, f=f),
    "v73-last.mat": lambda path, h, f: save_v73(
        path, bs_gain=last(abs(h) ** 2), ms_gain=last(abs(f) ** 2)
    ),
    "cells.mat": lambda path, h, f: scipy.io.savemat(path, {"S": {"H": cell(h), "F": cell(f)}}),
    "plain.h5": lambda path, h, f: save_hdf5(path, {"run/h": h, "run/f": f}),
    "packed.csv.gz": packed(gzip.compress),
    "packed.xz": packed(lzma.compress),
    "packed.zip": packed(lambda csv: zip_of(**{"in/a.csv": csv, "__MACOSX/in/._a.csv": ""})),
    "plain.csv": write(lambda h, f: text(table(h, f))),
    "bom.csv": write(lambda h, f: text(table(h, f, "parts", 1), newline="\r\n"), "utf-8-sig"),
    "utf16.tsv": write(lambda h, f: text(table(h, f, "db"), "\t"), "utf-16"),
    "unmarked-utf16.txt": write(lambda h, f: text(table(h, f), " ", "\r"), "utf-16-be"),
    "french.csv": write(
        lambda h, f: text(untidy(table(h, f, "db", 1)), ";").replace(".", ","), "cp1252"
    ),
    "matlab.csv": write(lambda h, f: text(table(h, f, "matlab", 1))),
    "book.xlsx": lambda path, h, f: save_workbook(path, data=untidy(table(h, f, "parts", 1))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_gains(tmp_path, form):
    FORMS[form](tmp_path / form, H, F)
    assert_holds(load_problems(tmp_path / form), H, F)


def test_the_measured_network_has_the_same_rates_in_every_form(tmp_path):
    path = shared_file("wifi_network.npz")
    with np.load(path) as data:
        h, f = data["h"].astype(complex), data["f"].astype(complex)
    rates = [solve(problem).rate for problem in load_problems(path)]
    assert 19.56 < np.mean(rates) < 19.57
    for form, save in FORMS.items():
        save(tmp_path / form, h, f)
        np.testing.assert_allclose(
            [solve(p).rate for p in load_problems(tmp_path / form)], rates, 1e-6
        )


def test_arrays_that_would_unpack_too_large_are_refused_unread(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in ("h.npy", "f.npy"):
            archive.writestr(name, header.getvalue())
    with h5py.File(tmp_path / "shape.h5", "w") as file:
        for name in ("a/b/h", "a/b/f"):
            file.create_dataset(name, (10**6, 10**6), "f8", chunks=(10, 10))
    with h5py.File(tmp_path / "chunks.h5", "w") as file:
        for name in "hf":
            file.create_dataset(name, (2, 2), "f8", maxshape=(None, None), chunks=(2**13, 2**13))
    with h5py.File(tmp_path / "cells.mat", "w") as file:
        one = file.create_dataset("#refs#/a", (2**10, 2**10), "f8", chunks=True)
        file["h"] = file["f"] = np.full((1, 100), one.ref, h5py.ref_dtype)
    (tmp_path / "octave.mat").write_text(
        "".join(f"# name: {n}\n# type: matrix\n# ndims: 2\n 99999 99999\n 1\n" for n in "hf")
    )
    zeros = np.zeros((2**13, 2**12 + 1))
    scipy.io.savemat(tmp_path / "struct.mat", {"s": {"h": H, "f": zeros}}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="above the limit of 256 MiB"):
            load_problems(path)


@pytest.mark.parametrize("form", ["packed.csv.gz", "packed.zip", "packed.xz", "book.xlsx"])
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, form):
    FORMS[form](tmp_path / form, *coefficients(instances=40))
    monkeypatch.setattr(faults, "MAX_BYTES", (tmp_path / form).stat().st_size)
    with pytest.raises(ValueError, match="above the limit"):
        load_problems(tmp_path / form)


def test_a_large_array_that_is_not_asked_for_does_no_harm(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(h=H, f=F, loop=file, outside=h5py.ExternalLink("b.h5", "h"))
        file.create_dataset("raw", (10**6, 10**6), "f8", chunks=(10, 10))
    assert_holds(load_problems(tmp_path / "a.h5"), H, F)
    with pytest.raises(ValueError, match="'outside' is a link"):
        load_problems(tmp_path / "a.h5", bs_variable="outside")


def tar_of(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("a.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"", "it is empty"),
        (pickle.dumps({"h": H}), "a pickle"),
        (b'{"h": [[1, 2]], "f": [[[1, 2]]]}', "JSON"),
        (b"<html><table>", "HTML"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"PAR1\x15\x04", "Parquet"),
        (bytes.fromhex("d0cf11e0a1b11ae1"), ".xls workbook"),
        (np.random.default_rng(0).bytes(999), "binary"),
        (b"1.5 2.5\n3.5 4.5\n", "no header"),
        (zip_of(**{"archive/data.pkl": ""}), "PyTorch"),
        (zip_of(**{"content.xml": "", "mimetype": ""}), "OpenDocument"),
        (zip_of(a="", b=""), "2 files, such as 'a' and 'b'"),
        (zip_of(a=gzip.compress(b"")), "archive inside an archive"),
        (tar_of(text(table(H, F)).encode()), "a tar archive"),
        ((OCTAVE / "binary.mat").read_bytes(), "Octave's binary format"),
        ((OCTAVE / "hdf5.mat").read_bytes(), "Octave's own form of HDF5"),
        ((OCTAVE / "v4.mat").read_bytes(), "version 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_and_not_called_damaged(tmp_path, monkeypatch, content, what):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(ValueError, match=what) as error:
        load_problems("a.mat")
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize(
    "form",
    ["gains.npz", "v5.mat", "v7-last.mat", "v73.mat", "plain.h5", "book.xlsx", "packed.csv.gz"],
)
def test_a_file_that_is_cut_off_is_called_damaged(valid_files, form):
    content = (valid_files / form).read_bytes()
    (valid_files / "cut").write_bytes(content[: len(content) * 3 // 4])
    with pytest.raises(ValueError, match="is damaged or cut off"):
        load_problems(valid_files / "cut")


def test_an_env_replays_a_file_with_its_own_powers(tmp_path):
    np.savez(tmp_path / "a.npz", h=H, f=F)
    env = gym.make("TwoWayRelay-v0", channels=str(tmp_path / "a.npz"), relay_power_db=20).unwrapped
    env.reset()
    assert env.problem == load_problems(tmp_path / "a.npz", relay_power_db=20)[0]


@pytest.fixture(scope="module")
def valid_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valid")
    for form, save in FORMS.items():
        save(folder / form, H, F)
    return folder


@settings(max_examples=120)
@given(
    st.sampled_from(list(FORMS)),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), min_size=1, max_size=4
    ),
    st.sampled_from([1, 1, 1, 0.9, 0.4, 0.01]),
)
def test_a_damaged_file_gives_a_result_or_a_clear_error(valid_files, form, edits, kept):
    content = bytearray((valid_files / form).read_bytes())
    for where, removed, inserted in edits:
        at = int(where * len(content))
        content[at : at + (len(inserted) if removed else 0)] = inserted
    path = valid_files / f"damaged-{form}"
    path.write_bytes(content[: int(kept * len(content))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            outcome = load_problems(path)
        except ValueError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith(str(path))
        assert "\n" not in outcome
    else:
        assert all(np.isfinite(problem.ms_gain).all() for problem in outcome)


@pytest.mark.parametrize(
    ("form", "function"),
    [
        ("plain.csv", "tables.on_grid"),
        ("book.xlsx", "workbooks._as_text"),
        ("gains.npz", "variables._choose"),
        ("v5.mat", "variables.stacked"),
        ("v73.mat", "axes._layouts"),
    ],
)
def test_a_bug_in_the_reader_is_not_blamed_on_the_file(valid_files, form, function):
    """So the test above, which lets only a ValueError with the path pass, would see it."""
    bug = mock.patch(f"twr_gym.loading.{function}", side_effect=ValueError("a bug"))
    with bug, pytest.raises(ValueError, match=r"^a bug$"):
        load_problems(valid_files / form)
