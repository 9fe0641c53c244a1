import datetime
import io
import warnings
import zipfile
from unittest import mock

import gymnasium as gym
import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from support import shared_file
from twr_agents import solve
from twr_gym import load_problems
from twr_gym.loading import containers


def coefficients(instances=2, users=3, relays=2, subcarriers=4):
    shape = (instances, 1 + users, relays, subcarriers, 2)
    both = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
    return both[:, 0], both[:, 1:]


H, F = coefficients()


def db(coefficient):
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(coefficient))


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            is_complex = np.iscomplexobj(array)
            file[name] = stored.view([("real", "f8"), ("imag", "f8")]) if is_complex else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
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


def assert_holds(problems, h, f):
    np.testing.assert_allclose([p.bs_gain for p in problems], abs(h) ** 2, rtol=1e-9)
    np.testing.assert_allclose([p.ms_gain for p in problems], abs(f) ** 2, rtol=1e-9)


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


def test_files_written_by_matlab():
    expected = [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    old = containers.mat5_variables(shared_file("matjl_complex_v5.mat"))
    np.testing.assert_array_equal(old["imaginary"](), expected)
    with containers.mat73_variables(shared_file("matjl_complex_v73.mat"), ["imaginary"]) as new:
        np.testing.assert_array_equal(new["imaginary"](), expected)
    with pytest.raises(ValueError, match="'empty' is empty"):
        load_problems(shared_file("matjl_array_v73.mat"), bs_variable="empty", ms_variable="a2x2x2")


def test_options_name_variables_axes_units_and_powers(tmp_path):
    np.savez(tmp_path / "own.npz", up=db(H[0]).T - 90, down=db(F[0]).transpose(2, 0, 1) - 90)
    options = {
        "bs_variable": "up",
        "ms_variable": "down",
        "axes": "subcarrier, user, relay",
        "unit": "db",
    }
    with pytest.warns(UserWarning, match="about zero.*--noise-power-db"):
        load_problems(tmp_path / "own.npz", **options)
    options |= {
        "noise_power_db": -90,
        "relay_power_db": [0, 20],
        "weights": [1, 2, 3],
        "bs_power_db": 30,
    }
    (problem,) = load_problems(tmp_path / "own.npz", **options)
    assert_holds([problem], H[:1], F[:1])
    settings = [*problem.relay_power, *problem.weights, problem.bs_power, problem.ms_power]
    assert settings == pytest.approx([1, 100, 1, 2, 3, 1000, 10])


def test_matlab_drops_trailing_axes(tmp_path):
    h, f = coefficients(instances=1, subcarriers=1)
    scipy.io.savemat(tmp_path / "a.mat", {"h": h[0], "f": f[0, :, :, 0]})
    assert_holds(load_problems(tmp_path / "a.mat"), h, f)


def test_axes_that_read_two_ways_need_the_option(tmp_path):
    h, f = coefficients(instances=3, users=3)
    np.savez(tmp_path / "a.npz", h=h, f=f)
    with pytest.raises(ValueError, match=r"two ways.*--axes instance,user,relay,subcarrier"):
        load_problems(tmp_path / "a.npz")
    assert_holds(load_problems(tmp_path / "a.npz", axes="instance,user,relay,subcarrier"), h, f)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"H": H, "F": F}, "holds 'H', 'F'.*--bs-variable"),
        ({"h": H, "f": F, "bs_gain": H.real, "ms_gain": F.real}, "either"),
        ({"h": abs(H), "f": abs(F)}, "are real.*--unit gain"),
        ({"bs_gain": db(H), "ms_gain": db(F)}, r"bs_gain\[0, 0, 0\] is -.*--unit db"),
        ({"bs_gain": H, "ms_gain": F}, "--unit coefficient"),
        ({"h": H, "f": np.where(F[1, 2, 0, 3] == F, np.nan, F)}, r"f\[1, 2, 0, 3\] is nan"),
        ({"h": H[:, :1], "f": F}, "do not fit.*--axes"),
        ({"h": np.array([{}]), "f": F}, "pickled objects are not read"),
    ],
)
def test_a_doubt_in_arrays_names_the_option(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=f"a.npz: .*{message}"):
        load_problems(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("gain_db", ("-Inf", "−10 dB"), {}, (0, 0.1)),
        ("Gain (dB)", ("-∞", "1e1"), {}, (0, 10)),
        ("gain", ("1.234,5", "2.000"), {}, (1234.5, 2000)),
        ("gain", ("1,234.5", "2,000"), {}, (1234.5, 2000)),
        ("gain", ("1 234,5", "1,5E-1"), {}, (1234.5, 0.15)),
        ("gain", ("1,234", "2"), {"decimal": ","}, (1.234, 2)),
        ("gain", ("８．５", "1"), {}, (8.5, 1)),
        ("gain", ("1 - 2i", "-3"), {}, (5, 9)),
        ("gain", ("(1+2j)", "0,5i"), {}, (5, 0.25)),
        ("gain", ("-10", "10"), {"unit": "db"}, (0.1, 10)),
        ("gain;gain_db", ("10;10", "2;3.01"), {}, (10, 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*about zero")
def test_numbers_as_people_write_them(tmp_path, header, cells, options, expected):
    content = "node;relay;subcarrier;{}\nBS;1;1;{}\n1;1;1;{}\n".format(header, *cells)
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    (problem,) = load_problems(tmp_path / "a.csv", **options)
    assert (problem.bs_gain.item(), problem.ms_gain.item()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bs;0;0;1|0;0;0;1|bs;0;1;1", "no row for node 0, relay 0, subcarrier 1"),
        ("bs;1;1;1|1;1;1;1|3;1;1;1", "no row for node 2, relay 1, subcarrier 1"),
        ("bs;0;0;1|0;0;0;1|0;0;0;2", "lines 3 and 4 both give node 0.*add a column instance"),
        ("bs;0;0;1|0;0;0;-3", "gain on line 3 is -3.*--unit db"),
        ("bs;0;0;NaN|0;0;0;1", "gain on line 2 is nan"),
        ("bs;0;0;|0;0;0;1", "gain on line 2 is empty"),
        ("bs;0;0;1,234|0;0;0;1", "line 2 has '1,234'.*--decimal"),
        ("bs;0;0;1,5|0;0;0;1.5", "one decimal mark"),
        ("bs;0;0;1;5|0;0;0;1", "line 2 has more cells than the header"),
        ("bs;0;0;1|relay;0;0;1", "node on line 3 is 'relay'; it must be a number or bs"),
        ("bs;0;0.5;1|0;0;0;1", "subcarrier on line 2 is '0.5'"),
        ("bs;2;0;1|0;2;0;1", "relay numbers start at 2"),
        ("0;0;0;1|1;0;0;1", "'bs'"),
        ("", "no rows below the header"),
    ],
)
def test_a_fault_in_a_table_names_its_place(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text("node;relay;subcarrier;gain\n" + rows.replace("|", "\n"))
    with pytest.raises(ValueError, match=message):
        load_problems(tmp_path / "a.csv")


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    dated = table(H, F)
    dated[3][4] = datetime.datetime(2020, 1, 5)
    save_workbook(tmp_path / "a.xlsx", one=dated, two=table(2 * H, F))
    with pytest.raises(ValueError, match=r"'one', 'two'.*--sheet"):
        load_problems(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="gain on line 4 is datetime"):
        load_problems(tmp_path / "a.xlsx", sheet="one")
    assert_holds(load_problems(tmp_path / "a.xlsx", sheet="two"), 2 * H, F)


def test_a_file_that_unpacks_too_large_is_refused_unread(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in ("h.npy", "f.npy"):
            archive.writestr(name, header.getvalue())
    with h5py.File(tmp_path / "a.mat", "w") as file:
        for name in "hf":
            file.create_dataset(name, (10**6, 10**6), "f8", chunks=(10, 10))
    for name in ("a.npz", "a.mat"):
        with pytest.raises(ValueError, match="above the limit of 256 MiB"):
            load_problems(tmp_path / name)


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


@settings(max_examples=200)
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
        ("plain.csv", "tables._on_grid"),
        ("book.xlsx", "sheets._column_names"),
        ("gains.npz", "containers._check_numbers"),
        ("v5.mat", "containers._elements"),
        ("v73.mat", "variables._arrange"),
    ],
)
def test_a_bug_in_the_reader_is_not_blamed_on_the_file(valid_files, form, function):
    """So the test above, which lets only a ValueError with the path pass, would see it."""
    bug = mock.patch(f"twr_gym.loading.{function}", side_effect=ValueError("a bug"))
    with bug, pytest.raises(ValueError, match=r"^a bug$"):
        load_problems(valid_files / form)
