import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from support import ROOT, formula_rate
from twr_agents import solve
from twr_gym import Allocation, load_problems

EXAMPLE = ROOT / "examples/channels.csv"


def test_every_output_holds_the_same_feasible_answer(twr):
    settings = "--relay-power-db", "5,15", "--weights", "1,2", "--tolerance", 1e-6
    printed = twr("solve", EXAMPLE, *settings, "--json", "--out", "a.mat", "--plot", "a.pdf").out
    assert (
        "Instance 1: rate"
        in twr("solve", EXAMPLE, *settings, "--out", "a.csv", "--plot", "a.png").out
    )
    records = list(map(json.loads, printed.splitlines()))
    problems = load_problems(EXAMPLE, relay_power_db=[5, 15], weights=[1, 2])
    for record, problem in zip(records, problems, strict=True):
        allocation = Allocation(*(record[name] for name in ("pairing", "user", "relay", "power")))
        assert record["rate"] == problem.rate(allocation)
        assert record["upper_bound"] == pytest.approx(formula_rate(problem, allocation), rel=1e-6)

    powers = [record["power"] for record in records]
    np.testing.assert_array_equal(scipy.io.loadmat("a.mat")["power"], powers)
    with Path("a.csv").open() as file:
        assert [float(row["power"]) for row in csv.DictReader(file)] == np.ravel(powers).tolist()
    assert b"/Count 2" in Path("a.pdf").read_bytes()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_physical_units_get_a_warning(twr):
    np.savez("a.npz", bs_gain=np.full((1, 2), 1e-12), ms_gain=np.full((1, 1, 2), 1e-12))
    assert twr("solve", "a.npz").err.startswith("Warning: a.npz: the gains are so small")
    assert twr("solve", "a.npz", "--noise-power-db", -120).err == ""


def test_a_mistake_gets_one_line(twr):
    Path("mine.csv").write_text("keep")
    twr("solve", EXAMPLE, "--out", "mine.csv").assert_refused("already exists")
    twr("solve", EXAMPLE, "--out", "a.doc").assert_refused(".csv, .mat")
    twr("solve", EXAMPLE, "--weights", "1,2,3").assert_refused("3 values for 2 users")
    twr("solve", EXAMPLE, "--axes", "user").assert_refused("does not apply")
    twr("solve", "mine.csv").assert_refused("mine.csv: no header")
    assert Path("mine.csv").read_text() == "keep"


def test_the_passes_can_be_limited(twr):
    file = ROOT / "examples/channels.csv"
    printed = json.loads(twr("solve", file, "--max-passes", 1, "--json").out.splitlines()[0])
    assert printed["upper_bound"] == solve(load_problems(file)[0], max_passes=1).upper_bound
