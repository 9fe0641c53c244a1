import csv
from pathlib import Path

import numpy as np
import pytest

from support import cell_problems, formula_rate
from twr_agents import make_agent, solve
from twr_bench.studies import speed
from twr_bench.studies.paper import readings, report
from twr_gym import Allocation, Scenario
from twr_gym.engine.layout import Layout


def test_reproduce_draws_the_papers_order(twr):
    finished = twr("reproduce", "--instances", 2, "--workers", 1, "--out", "paper")
    assert "Gain over EPA" in finished.out
    assert sorted(path.name for path in Path("paper").iterdir()) == sorted(report.FILES)
    with Path("paper/fig2.csv").open() as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    assert [row["relay_power_db"] for row in rows] == [0, 5, 10, 15, 20, 25, 30]
    for row in rows:
        order = [
            row[name]
            for name in ("rra", "rra_best_user", "epa", "epa_rescaled", "proposed", "bound")
        ]
        assert order == sorted(order)
    (bench,) = twr("bench", "--instances", 2, "--agents", "epa", "--json").json()
    assert rows[2]["epa"] == pytest.approx(bench["mean_rate"])
    twr("reproduce", "--out", "paper").assert_refused("already exists")


def test_the_printed_powers_are_roots_of_the_papers_quartic():
    (problem,) = cell_problems(1)
    found = readings.with_printed_powers(problem, solve(problem).allocation)
    i = np.flatnonzero(found.power)
    j, u, k, p = found.pairing[i], found.user[i], found.relay[i], found.power[i]
    h, f = problem.bs_gain[k, j], problem.ms_gain[u, k, j]
    a, b = 10 / 32 * problem.ms_gain[u, k, i], 10 / 32 * problem.bs_gain[k, i]
    m = 1 + a + b
    # The printed coefficients, split into the terms with λ·ln2 and those without.
    priced = [
        2 * h**2 * f**2 / m,
        4 * h * f * (f + h),
        2 * m * (h**2 + f**2 + 4 * h * f),
        4 * m**2 * (f + h),
        2 * m**3,
    ]
    free = [h * f * (a * f + b * h), 2 * m * h * f * (a + b), m**2 * (a * h + b * f)]
    prices = np.polyval(free, p) / np.polyval(priced, p)
    for relay in set(k):
        assert prices[k == relay] == pytest.approx(prices[k == relay][0], rel=1e-4)
        assert p[k == relay].sum() == pytest.approx(10, rel=1e-4)


def test_the_best_user_reading_of_rra_cannot_be_bettered():
    (problem,) = cell_problems(1, weights=[1, 2, 3, 4])
    layout = Layout(*problem.shape)
    rows = layout.row(problem)[None]
    drawn = make_agent("rra", Scenario()).decide(rows, deterministic=True)
    best = readings.with_best_users(drawn, rows, layout).allocation(0, problem.relay_power)
    for i, u in np.ndindex(32, 4):
        other = Allocation(
            best.pairing, np.where(np.arange(32) == i, u, best.user), best.relay, best.power
        )
        assert formula_rate(problem, other) <= formula_rate(problem, best)


def test_speed_reports_every_ratio(twr, monkeypatch):
    def small(count, subcarriers=32, **keywords):
        return cell_problems(min(count, 3), subcarriers=subcarriers // 8, **keywords)

    monkeypatch.setattr(speed, "_problems", small)
    finished = twr("speed", "--quick")
    assert finished.code == 0
    for measure in (
        "CVXPY",
        "Two workers",
        "Proved",
        "N=320",
        "CartPole",
        "first solution",
        "relaynet",
        "share of a batch",
        "Deadline on controls",
        "on deadline, over paper",
        "Validation",
    ):
        assert measure in finished.out
