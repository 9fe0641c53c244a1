import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from channel_files import coefficients, table, text
from support import ROOT, formula_rate
from twr_agents import solve
from twr_gym import Allocation, Problem, load_problems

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


def test_answers_carry_the_files_labels_beside_indices_from_zero(twr):
    users, relays, subcarriers = ["$UE\x1b2$", "=1+1", "UE10"], [7, 9], [-2, -1, 1, 2]
    header, *body = table(*coefficients())
    body = [
        [f"drop {n + 5}", node if node == "bs" else users[node], relays[k], subcarriers[i], gain]
        for n, node, k, i, gain in body
    ]
    Path("own.csv").write_text(text([header, *body]))
    Path("plain.csv").write_text(text(table(*coefficients())))
    record, plain = (
        json.loads(
            twr("solve", f"{name}.csv", "--json", "--out", f"{name}.mat").out.splitlines()[1]
        )
        for name in ("own", "plain")
    )
    assert all(record[name] == plain[name] for name in plain if not name.endswith("_label"))
    assert record["instance_label"] == "drop 6"
    for name, labels in (("user", users), ("relay", relays), ("pairing", subcarriers)):
        assert record[f"{name}_label"] == [labels[index] for index in record[name]]
    saved = scipy.io.loadmat("own.mat", simplify_cells=True)
    assert saved["user_label"][1].tolist() == record["user_label"]
    assert saved["subcarrier_label"][1].tolist() == subcarriers

    shown = twr("solve", "own.csv", "--weights", "9,9,0", "--out", "a.csv", "--plot", "a.svg").out
    assert shown.startswith("Read own.csv: 2 instances, 3 users, 2 relays, 4 subcarriers; linear")
    assert all(words in shown for words in ("Instance drop 6", "relay 9:", "  -2 -> "))
    assert "\x1b" not in shown
    with Path("a.csv").open() as file:
        assert {row["user_label"] for row in csv.DictReader(file)} == {"'=1+1", "$UE\\x1b2$"}


def test_physical_units_in_every_command(twr, brief):
    h, f = coefficients(instances=5)
    np.savez("a.npz", h=h * 1e-6, f=f * 1e-6)
    noise = "--noise-density-db", -174, "--noise-figure-db", 4, "--subcarrier-spacing-khz", 100
    finished = twr("solve", "a.npz", *noise, "--json", "--out", "a.mat")
    assert "noise -120 dB" in finished.err
    records = list(map(json.loads, finished.out.splitlines()))
    first = records[0]
    assert first["rate"] == pytest.approx(solve(Problem(abs(h[0]) ** 2, abs(f[0]) ** 2)).rate)
    assert first["rate_mbit_s"] == pytest.approx(first["rate"] * 100e3 / 1e6)
    powers = [0 if db is None else 10 ** (db / 10) for db in first["power_db"]]
    assert powers == pytest.approx(first["power"])
    assert 10 ** (scipy.io.loadmat("a.mat")["power_db"][0] / 10) == pytest.approx(powers)
    assert "of 10.0 dB" in twr("solve", "a.npz", *noise, "--plot", "a.png").out

    scored = twr(
        "bench", "--channels", "a.npz", *noise, "--agents", "oracle", "--json", "--out", "b"
    )
    mean = np.mean([record["rate_mbit_s"] for record in records])
    assert "Read a.npz: 5 instances" in scored.err
    assert scored.json()[0]["mean_rate_mbit_s"] == pytest.approx(mean, rel=1e-3)
    assert "Mbit/s" in twr("leaderboard", "b").out
    trained = twr("train", "--channels", "a.npz", *noise, "--steps", 1, "--out", "run")
    assert "Read a.npz: 5 instances" in trained.err
    assert "Mbit/s" in trained.out


def test_many_instances_get_a_summary(twr):
    h, f = coefficients(instances=50)
    np.savez("a.npz", h=h, f=f)
    shown = twr("solve", "a.npz").out
    rates = [solve(problem).rate for problem in load_problems("a.npz")]
    assert shown.count("\n") < 10
    assert f"Mean rate {np.mean(rates):.6g}" in shown
    assert f"{min(rates):.6g} in instance {np.argmin(rates)}," in shown


def test_a_tilde_is_the_home_folder(twr, monkeypatch, tmp_path, brief):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    (home / "a.csv").write_bytes(EXAMPLE.read_bytes())
    for command in (
        "solve ~/a.csv --out=~/b.csv --plot=~/b.png",
        "train --channels=~/a.csv --steps=1 --out=~/run",
        "bench --channels=~/a.csv --agents=epa,~/run --out=~/scores",
        "leaderboard ~/scores --out=~/page",
    ):
        assert twr(*command.split()).code == 0
    assert {path.stem for path in home.iterdir()} == {"a", "b", "run", "scores", "page"}
    assert list(tmp_path.iterdir()) == [home]
