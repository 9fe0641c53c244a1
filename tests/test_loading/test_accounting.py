"""Nothing in a file is dropped in silence: other columns, attributes, times and missing values."""

import re
import subprocess
import sys
import warnings

import gymnasium as gym
import h5py
import numpy as np
import pandas
import pytest

from channel_files import F, H, assert_holds, coefficients, db, save_workbook, table, text
from support import BATTERY
from twr_bench.training import Settings
from twr_gym import load_problems
from twr_gym.loading import read_channels


@pytest.fixture
def csv(tmp_path):
    def csv(rows, delimiter=","):
        (tmp_path / "a.csv").write_text(text(rows, delimiter), encoding="utf-8")
        return tmp_path / "a.csv"

    return csv


@pytest.fixture
def hdf5(tmp_path):
    def hdf5(h, f, bs=(), ms=None, **options):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("h", data=h, **options).attrs.update(bs)
            file.create_dataset("f", data=f, **options).attrs.update(bs if ms is None else ms)
        return tmp_path / "a.h5"

    return hdf5


def wide(titles):
    both = db(np.concatenate([H[:, None], F], axis=1))
    rows = ([n, m or "bs", k, *both[n, m, k]] for n, m, k in np.ndindex(both.shape[:3]))
    return [["instance", "node", "relay", *titles], *rows]


@pytest.mark.parametrize(
    "titles",
    [
        "999.5 1000 1000.25 1000.5",
        "-1,5 -0,5 0,5 1,5",
        "9.9e+08 1e+09 1.01e+09 1.1e+09",
        "5.18GHz 5.185GHz 5.19GHz 5.2GHz",
        "freq_3500.06 freq_3500.12 freq_3500.3 freq_3501",
        "X2412 X2412.31 X2412.62 X2413",
    ],
)
def test_frequencies_as_titles(csv, titles):
    rows = [[*row[:3], *row[:2:-1]] for row in wide(titles.split())]
    assert_holds(load_problems(csv(rows, ";")), H, F)


def test_frequencies_as_a_workbooks_titles(tmp_path):
    save_workbook(tmp_path / "a.xlsx", data=wide([2412, 2412.31, 2412.5, 2413]), notes=[["x", 1]])
    problems, contents = read_channels(tmp_path / "a.xlsx")
    assert_holds(problems, H, F)
    assert contents.labels.subcarriers == ["2412", "2412.31", "2412.5", "2413"]
    assert contents.summary.endswith("not used: sheet 'notes'.")


def test_unused_columns_are_named(csv):
    header, *body = table(H, F)
    titles = ["", *header, "x", "y", "z", "speed", "distance", "rssi", "gain_db", ""]
    rows = [[n, *row, *range(6), 10 * np.log10(row[-1]), ""] for n, row in enumerate(body)]
    problems, contents = read_channels(csv([titles, *rows]))
    assert_holds(problems, H, F)
    named = re.findall(r"column '?(\w+)", contents.summary)
    assert named == ["1", "x", "y", "z", "speed", "distance", "rssi", "gain_db"]


def test_a_table_that_is_mostly_unused_is_refused(csv):
    header, *body = table(H, F)
    antennas = [[*header, *(f"ant{n}" for n in range(7))], *([*row, *range(7)] for row in body)]
    lettered = [[*row, *range(3)] for row in wide(["sc0", "low", "middle", "high"])]
    lettered[0][-3:] = "abc"
    for rows, first in ((antennas, "ant0"), (lettered, "low")):
        with pytest.raises(ValueError, match=f"most of its numbers would not be read.*'{first}'"):
            load_problems(csv(rows))


@pytest.mark.parametrize(
    "titles", ["995MHz 999MHz 1GHz 1.1GHz", "x2412 x2412_5 x2413 x2414", "sc_m1 sc_0 sc_1 sc_2"]
)
def test_subcarriers_in_two_spellings_are_refused(csv, titles):
    with pytest.raises(ValueError, match="some of its numbers would not be read"):
        load_problems(csv(wide(titles.split())))


def test_phases_and_positions_may_outnumber_the_channels(csv):
    for (header, *body), more in (
        (
            wide([f"db_{n}" for n in range(4)]),
            [f"{a}_{n}" for a in ("phase", "q") for n in range(4)],
        ),
        (table(H, F), ["x1", "y1", "z1", "x2", "y2", "z2"]),
    ):
        rows = [header + more, *([*row, *range(len(more))] for row in body)]
        assert_holds(load_problems(csv(rows)), H, F)


@pytest.mark.parametrize(
    "times",
    [
        "-0.5|0|0.25|10",
        "0,05|0,1|1|1,5",
        "5e-05|0.0001|0.001|1e+20",
        "t=5e-05|t=0.0001|t=0.05|t=0.1",
        "1700000000999999999|1700000001000000000|1700000001000000001|1700000001000000002",
        "9:59:59.9|10:00:00|10:00:00.05|10:00:00.1",
        "11:59 AM|12:00 PM|12:01 pm|1:00 PM",
        "2024-12-31T23:59:59.95|2025-01-01T00:00:00|2025-01-01T00:00:00.05|2025-01-01 00:00:00.1",
        "2024-10-27T02:30+02:00|2024-10-27T02:59+02:00|2024-10-27T02:00+01:00|2024-10-27T02:31+01:00",
        "500us|900 ms|1s|1.5 s",
        "run1.1|run1.2|run1.10|run2.1",
        "2024.01.01 00:00:00|2024.01.01 00:00:00.05|2024.01.01 00:00:00.1|2024.01.02 00:00:00",
        "1700000000.0|1700000000.000000001|1700000000.000000002|1700000000.1",
        "50 μs|900 msec|1 sec|1 min",
        "02:00|08:00|12:00|22:00",
        "v1.2.9|v1.2.10|v1.9.0|v1.10.0",
    ],
)
def test_instances_are_played_in_the_order_of_their_times(csv, times):
    h, f = coefficients(instances=4)
    header, *body = table(h, f)
    by_turn = sorted(body, key=lambda row: [1, 3, 0, 2][row[0]])
    rows = [header, *([times.split("|")[n], *rest] for n, *rest in by_turn)]
    assert_holds(load_problems(csv(rows, ";")), h, f)


def test_a_clock_may_pass_midnight_and_a_local_date_is_doubted(csv):
    header, *body = table(H, F)

    def at(*times):
        return csv([header, *([times[n], *rest] for n, *rest in body)])

    assert_holds(load_problems(at("23:59:59.5", "00:00:00.5")), H, F)
    assert_holds(load_problems(at("30/01/2024", "31/01/2024")), H, F)
    assert_holds(load_problems(at("run1.9", "run1.10")), H, F)
    for times in (("31/01/2024", "01/02/2024"), ("Jan 31 23:59:59", "Feb 1 00:00:00")):
        with pytest.warns(UserWarning, match=f"'{times[0]}' may not be that of time"):
            load_problems(at(*times))


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_rs_row_names(csv, delimiter):
    header, *body = table(*coefficients(instances=30), "db")
    rows = [[f'"{title}"' for title in header], *([f'"r{n}"', *r] for n, r in enumerate(body))]
    assert_holds(load_problems(csv(rows, delimiter)), *coefficients(instances=30))


def test_decimal_commas_between_commas_are_not_taken_for_row_names(csv):
    rows = [[str(cell).replace(".", ",") for cell in row] for row in table(H, F)]
    with pytest.raises(ValueError, match="line 2 has more cells"):
        load_problems(csv(rows))


def test_merged_cells_of_a_wide_table(tmp_path):
    header, *body = wide(range(4))
    frame = pandas.DataFrame(body, columns=header).set_index(header[:3])
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    assert_holds(load_problems(tmp_path / "a.xlsx"), H, F)


@pytest.mark.parametrize("fields", ["I Q", "real imag", "r i"])
def test_integer_parts(tmp_path, hdf5, csv, fields):
    h, f = (np.round(30 * z) for z in (H, F))
    kind = [(name, "i1") for name in fields.split()]
    stored = [np.stack([z.real, z.imag], -1).astype("i1").view(kind)[..., 0] for z in (h, f)]
    np.savez(tmp_path / "a.npz", h=stored[0], f=stored[1])
    header, *body = table(h, f, "parts")
    for path in (tmp_path / "a.npz", hdf5(*stored), csv([[*header[:4], "I", "Q"], *body])):
        assert_holds(load_problems(path), h, f)


def test_attributes_apply_to_both_integer_parts(hdf5):
    parts = np.random.default_rng(0).integers(100, 160, (2, 4, 2, 4, 2), "u1")
    parts[0, 1, 0, 0] = 255
    stored = parts.view([("r", "u1"), ("i", "u1")])[..., 0]
    path = hdf5(stored[:, 0], stored[:, 1:], {"add_offset": -128, "_FillValue": 255})
    expected = (parts[1:] - 128.0) @ [1, 1j]
    with pytest.warns(UserWarning, match="left out 1 of 2"):
        assert_holds(load_problems(path, drop_missing=True), expected[:, 0], expected[:, 1:])


def test_a_scale_an_offset_and_a_unit_for_each_array(hdf5):
    counts = np.round((db(F) + 100) / 0.01).astype("u2")
    packing = {"scale_factor": 0.01, "add_offset": -100, "units": "dB", "antenna": "dipole"}
    path = hdf5(abs(H) ** 2, counts, {"Units": np.bytes_("linear power")}, packing)
    problems, contents = read_channels(path)
    assert_holds(problems, H, 10 ** ((counts / 100 - 100) / 20))
    assert contents.summary.endswith("not used: 'f@antenna'.")
    with pytest.raises(ValueError, match=r"--unit gain .* contradicts the units of 'f'"):
        load_problems(path, unit="gain")


def test_a_scale_of_no_convention_is_pointed_out(hdf5):
    assert_holds(load_problems(hdf5(H, F, {"scale": 1, "offset": 0})), H, F)
    with pytest.warns(UserWarning, match="'f@Scale' is not applied"):
        load_problems(hdf5(H, F, {}, {"Scale": 1e-3}))
    with pytest.raises(ValueError, match="'h@scale_factor' must be a number"):
        load_problems(hdf5(H, F, {"scale_factor": "a tenth"}))


@pytest.mark.parametrize(
    ("attributes", "options"),
    [
        ({"valid_range": [0, 99]}, {}),
        ({"missing_value": [-1, 1e20]}, {}),
        ({"fill_value": 1e20}, {}),
        ({}, {"fillvalue": 1e20}),
    ],
)
def test_a_fill_value_is_a_missing_value(hdf5, attributes, options):
    h, f = (abs(z).astype("f4") for z in (H, F))
    f[0, 1, 1, 2] = 1e20
    path = hdf5(h, f, attributes, **options)
    with pytest.raises(ValueError, match=r"f\[0, 1, 1, 2\], stored as 1e\+20, is nan"):
        load_problems(path, unit="coefficient")
    with pytest.warns(UserWarning, match="left out 1 of 2"):
        problems = load_problems(path, unit="coefficient", drop_missing=True)
    assert_holds(problems, h[1:].astype(float), f[1:].astype(float))


@pytest.mark.parametrize(
    ("bs", "ms"),
    [
        ("time relay freq", "time relay UE freq"),
        ("Subcarriers Relays Samples", "Samples Relays Users Subcarriers"),
        ("batch hop tone", "batch hop terminal tone"),
    ],
)
def test_the_names_of_axes_decide_between_equal_lengths(hdf5, bs, ms):
    h, f = coefficients(3, 3, 3, 3)
    path = hdf5(h.T if bs.startswith("Sub") else h, f.swapaxes(1, 2))
    with h5py.File(path, "r+") as file:
        for name, labels in (("h", bs), ("f", ms)):
            for dimension, label in zip(file[name].dims, labels.split(), strict=True):
                dimension.label = label
    assert_holds(load_problems(path), h, f)
    with pytest.warns(UserWarning, match="the names of its axes suggest"):
        load_problems(path, axes="instance,user,relay,subcarrier")


@pytest.mark.parametrize("sizes", [(3, 2), (1, 2), (3, 1), (2, 2)], ids=str)
def test_time_steps_beside_a_batch_are_slots(hdf5, sizes):
    h, f = coefficients(2 * 5, *sizes, subcarriers=8)
    runs = [z.reshape(2, 5, -1, *h.shape[1:]) for z in (h, f)]
    path = hdf5(*(np.einsum("bturs->bruts", z)[:, :, None, :, None] for z in runs))
    with pytest.raises(ValueError, match="--axes instance,relay,user,slot,subcarrier"):
        load_problems(path)
    assert_holds(load_problems(path, axes="instance,relay,user,slot,subcarrier"), h, f)

    one = hdf5(*(np.einsum("bturs->bruts", z[:1])[:, :, None, :, None] for z in runs))
    assert_holds(load_problems(one, axes="instance,relay,user,slot,subcarrier"), h[:5], f[:5])

    names = {"dims": "time, batch, relay, freq"}, {"dims": "time, batch, user, relay, freq"}
    path = hdf5(runs[0][:, :, 0].swapaxes(0, 1), runs[1].swapaxes(0, 1), *names)
    assert_holds(load_problems(path), h, f)
    assert gym.make(BATTERY, channels=path, slots=5).unwrapped.scenario.slots == 5
    with pytest.warns(UserWarning, match="Set slots=5"):
        gym.make(BATTERY, channels=path, slots=4)


def test_a_run_with_a_lost_slot_goes_as_a_whole(hdf5):
    h, f = coefficients(3 * 4)
    f[5, 0, 0, 0] = np.nan
    path = hdf5(h.reshape(3, 4, 2, 4), f.reshape(3, 4, 3, 2, 4))
    with pytest.warns(UserWarning, match="left out 4 of 12 .* instances 4 to 7"):
        problems = load_problems(
            path, axes="instance,slot,user,relay,subcarrier", drop_missing=True
        )
    assert_holds(problems, *(np.delete(z, range(4, 8), axis=0) for z in (h, f)))


@pytest.mark.parametrize("lost", ["", "NA", "NaN", "#N/A", None])
def test_a_lost_packet_in_a_table(twr, csv, lost):
    h, f = coefficients(instances=3)
    rows = table(h, f, "db", first=1)
    rows[40:41] = [] if lost is None else [[*rows[40][:4], lost]]
    twr("solve", csv(rows)).assert_refused("--drop-missing")
    with pytest.warns(UserWarning, match="left out 1 of 3 instances .* instance 2"):
        problems, contents = read_channels(csv(rows), drop_missing=True)
    assert_holds(problems, h[::2], f[::2])
    assert contents.labels.instances == [1, 3]
    with pytest.raises(ValueError, match="no instance is left"):
        load_problems(csv([rows[0], *rows[33:64]]), drop_missing=True)


def test_a_runs_command_repeats_the_flag(twr, csv, brief):
    rows = table(*coefficients(instances=12))
    rows[1][-1] = ""
    with warnings.catch_warnings(action="ignore"):
        twr("train", "--channels", csv(rows), "--drop-missing", "--steps", 1, "--out", "run")
    assert re.search(r"--drop-missing( --|$)", Settings.read(csv(rows).parent / "run").command())


@pytest.mark.skipif(sys.platform != "linux", reason="The cap is Linux's.")
def test_more_instances_than_the_memory_holds_are_refused_before_the_work(tmp_path):
    gains = np.ones((10**6, 1, 1, 2), "f4")
    np.savez(tmp_path / "a.npz", bs_gain=gains[:, 0], ms_gain=gains)
    capped = "import resource as r, twr_gym; r.setrlimit(r.RLIMIT_DATA, (2**31,) * 2)"
    command = [sys.executable, "-c", f"{capped}; twr_gym.load_problems('a.npz')"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert re.search(r"1,000,000 instances need about 2.3 GB .* at most \d{3},\d{3}", said)
