"""Simulated files as users save them, each of which release 0.1 misread or refused."""

import re

import numpy as np
import pytest

from support import ROOT
from twr_gym import load_problems
from twr_gym.loading import read_channels

FILES = ROOT / "tests/data/user_files"
EXAMPLE = ROOT / "examples/channels.csv"


def assert_same_gains(problems, expected):
    for problem, other in zip(problems, expected, strict=True):
        np.testing.assert_allclose(problem.bs_gain, other.bs_gain, rtol=1e-12)
        np.testing.assert_allclose(problem.ms_gain, other.ms_gain, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("upper_case.mat", {}),
        ("struct.mat", {}),
        ("octave_text.mat", {}),
        ("sionna_axes.npz", {"axes": "relay,user,subcarrier"}),
    ],
)
def test_the_clean_arrays(name, options):
    assert load_problems(FILES / name, **options) == load_problems(FILES / "clean.npz")


@pytest.mark.parametrize("name", ["needless_warning.mat", "h5py.h5", "h5py_named.mat"])
def test_the_examples_first_instance(name):
    assert_same_gains(load_problems(FILES / name), load_problems(EXAMPLE)[:1])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("magnitude_phase.csv", {}),
        ("gain_and_phase.csv", {"unit": "coefficient"}),
        ("unit_column.csv", {"noise_power_db": 40}),
        ("table.csv.gz", {}),
        ("wide.csv", {}),
        ("savetxt_spaces.txt", {}),
    ],
)
def test_the_example(name, options):
    assert_same_gains(load_problems(FILES / name, **options), load_problems(EXAMPLE))


@pytest.mark.parametrize(
    ("name", "axis", "labels"),
    [
        ("subcarriers_centred.csv", "subcarriers", [-4, -3, -2, -1, 0, 1, 2, 3]),
        ("subcarriers_gaps.csv", "subcarriers", [1, 2, 3, 4, 5, 6, 8, 9]),
        ("ue_names.csv", "users", ["UE1", "UE2"]),
        ("numbered_from_1.csv", "relays", [1, 2]),
    ],
)
def test_the_example_under_its_own_labels(name, axis, labels):
    problems, contents = read_channels(FILES / name)
    assert problems == load_problems(EXAMPLE)
    assert getattr(contents.labels, axis) == labels


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("subcarrier_first.mat", {}),
        ("subcarrier_before_relay.npz", {}),
        ("re_im_last_axis.npz", {"unit": "coefficient"}),
    ],
)
def test_the_axes_that_a_warning_names_give_the_clean_arrays(name, options):
    with pytest.warns(UserWarning, match="--axes") as said:
        load_problems(FILES / name, **options)
    axes = re.search(r"--axes (\S+)", str(said[0].message))[1]
    problems = load_problems(FILES / name, axes=axes, **options)
    assert_same_gains(problems, load_problems(FILES / "clean.npz"))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("powers_in_file.mat", {}, "--relay-power-db.*--bs-power-db.*--noise-power-db"),
        (
            "noise_forgotten.csv",
            {"bs_power_db": 46, "ms_power_db": 23, "relay_power_db": 30},
            "--noise-power-db",
        ),
        ("gain_and_phase.csv", {}, "--unit coefficient"),
    ],
)
def test_a_warning_names_the_option(name, options, message):
    with pytest.warns(UserWarning, match=message):
        load_problems(FILES / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("array.npy", {}, "holds one array, and two are needed"),
        ("matlab_tables_v73.mat", {"unit": "gain"}, "MATLAB table"),
        ("formulas_never_calculated.xlsx", {}, "Open the workbook in a spreadsheet.*save it"),
        ("sionna_axes.npz", {}, "--axes relay,user,subcarrier "),
    ],
)
def test_an_error_names_the_cause(name, options, message):
    with pytest.raises(ValueError, match=message):
        load_problems(FILES / name, **options)
