"""Simulated files that could give a wrong rate in silence. Most hold the channels of ref.csv."""

import re

import h5py
import numpy as np
import pytest

from support import BATTERY, ROOT
from twr_agents import solve
from twr_gym import load_problems

FILES = ROOT / "tests/data/user_files"
RATES = [6.72, 7.33, 5.31, 7.07]


def rates(name, **options):
    return [solve(problem).rate for problem in load_problems(FILES / name, **options)]


@pytest.mark.parametrize(
    "name",
    [
        "ref.csv",
        "wide_mhz.csv",
        "wide_half_mhz.csv",
        "packed.nc",
        "timestamps.csv",
        "time_labels.csv",
        "seconds.csv",
        "pd_multi.xlsx",
        "r_table_tab.txt",
    ],
)
def test_the_reference_in_its_order(name):
    assert rates(name) == pytest.approx(RATES, abs=0.01 if name == "packed.nc" else 0.005)


def test_named_dimensions_tell_three_users_from_three_relays():
    assert rates("named_dims.nc")[0] == pytest.approx(6.23, abs=0.005)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("unwritten.h5", {}, "instances 4 to 7 are empty"),
        ("cut.csv", {"noise_power_db": -100}, r"line 193 .* is 8.626177, which is 1\d\d dB above"),
        ("pathloss_sign.csv", {"noise_power_db": -80}, "implausible. They may be path losses"),
        ("rounded.csv", {"noise_power_db": -65}, r"\(81%\) are zero and the rest have few digits"),
        ("iq16_interleaved.npz", {"unit": "coefficient"}, "I and Q in turn"),
    ],
)
def test_a_warning_names_the_cause(name, options, message):
    with pytest.warns(UserWarning, match=message):
        load_problems(FILES / name, **options)


@pytest.mark.parametrize(("name", "place"), [("nan.csv", "line 98"), ("fill.nc", r"ms_gain\[2, ")])
def test_missing_values_are_refused_or_left_out(name, place):
    with pytest.raises(ValueError, match=f"{place}.*--drop-missing"):
        load_problems(FILES / name)
    with pytest.warns(UserWarning, match="left out 1 of 4 instances.*instance 2"):
        assert rates(name, drop_missing=True) == pytest.approx([6.72, 7.33, 7.07], abs=0.005)


def test_integer_fields_are_a_complex_number():
    with h5py.File(FILES / "ri16.h5") as file:
        stored = file["f"][()]
    problems = load_problems(FILES / "ri16.h5", noise_power_db=70)
    expected = (stored["r"].astype(float) ** 2 + stored["i"].astype(float) ** 2) / 1e7
    np.testing.assert_allclose([problem.ms_gain for problem in problems], expected)


def test_sionnas_time_steps_are_read_as_the_error_advises():
    with pytest.raises(ValueError, match="2 runs of 14 time steps, as slots") as error:
        load_problems(FILES / "sionna_steps.npz")
    axes = re.search(r"--axes (\S+)", str(error.value))[1]
    problems = load_problems(FILES / "sionna_steps.npz", axes=axes)
    with np.load(FILES / "sionna_steps.npz") as stored:
        expected = abs(stored["f"][1, :, 0, :, 0, 3].swapaxes(0, 1)) ** 2
    np.testing.assert_allclose(problems[14 + 3].ms_gain, expected)


def test_one_episode_of_a_trace_gets_no_interval_and_no_rank(twr):
    trace = FILES / "trace199.npz"
    said = twr(
        "bench", "--env", BATTERY, "--channels", trace, "--agents", "epa,paced", "--no-bounds"
    )
    assert "Playing 100 of the 199 slots" in said.out + said.err
    rows = [line for line in said.out.splitlines() if re.search("epa|paced", line)]
    assert len(rows) == 2
    assert all(row.startswith("1=") and "[" not in row for row in rows)
