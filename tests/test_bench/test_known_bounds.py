"""Bounds that are shipped, saved, computed again or left out."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from support import BATTERY, ROOT
from twr_bench.running import bounds
from twr_bench.scoring import Result, ship, shipped, shipped_scores
from twr_bench.scoring.suites import SUITE_NAMES, SWEPT, frozen_suites

TINY = "bench", "--env", BATTERY, "--set=subcarriers=4", "--set=slots=6", "--instances", 3, "--json"


@pytest.fixture
def computed(monkeypatch):
    """A list that grows with each hindsight bound."""
    calls, hindsight = [], bounds.hindsight
    monkeypatch.setattr(bounds, "hindsight", lambda each: calls.append(1) or hindsight(each))
    return calls


@pytest.mark.parametrize("name", SUITE_NAMES)
def test_every_frozen_suite_ships_what_is_published(name):
    published = Result.read(ROOT / f"experiments/results/{name}.oracle.result.json")
    np.testing.assert_equal(shipped_scores(frozen_suites(name)[0]), published.scores)


@pytest.mark.parametrize(
    "name", [*sorted(set(SUITE_NAMES) - SWEPT), "sweep-30db-v1", "capacities-3-v1"]
)
def test_a_sample_of_the_shipped_scores_can_be_computed_again(name):
    (suite,) = frozen_suites(name)
    is_long = suite.scenario.slots > 1
    sample = range(suite.size - (1 if is_long else 4), suite.size)
    again, saved = bounds.oracle_scores(suite.scenario, sample, True), shipped_scores(suite)
    assert again.keys() == saved.keys()
    for key, values in again.items():
        # The search for an episode's bound stops within 0.3%, and last digits decide where.
        assert values == pytest.approx(saved[key][sample], rel=3e-3 if is_long else 1e-5), key


def test_a_frozen_suite_computes_no_bound_unless_it_is_told_to(twr, computed):
    options = "bench", "--suite", "fair", "--instances", 1, "--agents", "epa", "--json"
    (known,) = twr(*options).json()
    assert computed == []
    (anew,) = twr(*options, "--recompute").json()
    assert computed == [1]
    assert known["fraction_of_bound"] == pytest.approx(anew["fraction_of_bound"], rel=3e-3)


def test_scores_under_another_fingerprint_are_not_used():
    (suite,) = frozen_suites("small")
    assert shipped_scores(dataclasses.replace(suite, fingerprint="0" * 16)) is None


def test_only_a_whole_result_of_the_oracle_can_ship(twr, monkeypatch):
    twr("bench", "--suite", "small", "--instances", 5, "--agents", "epa", "--out", "out")
    monkeypatch.setattr(shipped, "FOLDER", Path("shipped"))
    with pytest.raises(ValueError, match="all of small-v1"):
        ship(Result.read(Path("out/small-v1.oracle.result.json")))


def test_bounds_can_be_left_out_and_are_then_computed_once_for_a_folder(twr, computed):
    (bare,) = twr(*TINY, "--agents", "epa", "--out", "out", "--no-bounds").json()
    assert (computed, bare["fraction_of_bound"]) == ([], None)
    assert "Of bound" not in Path("out/leaderboard.md").read_text(encoding="utf-8")

    (full,) = twr(*TINY, "--agents", "epa", "--out", "out").json()
    assert full["score"] == bare["score"]
    assert 0 < full["fraction_of_bound"] < full["fraction_of_causal_bound"] < 1.2
    for more in (("--agents", "rra"), ("--agents", "greedy", "--no-bounds")):
        assert json.loads(twr(*TINY, *more, "--out", "out").out)[0]["fraction_of_bound"] > 0
    assert len(computed) == 3


@pytest.mark.parametrize("env_id", ["TwoWayRelayDelayed-v0", "TwoWayRelayFair-v0"])
def test_the_oracle_scores_the_same_without_the_bounds(twr, env_id):
    options = "bench", "--env", env_id, "--set=subcarriers=4", "--set=slots=2", "--instances", 3
    (full,), (bare,) = (
        twr(*options, "--agents", "oracle", "--json", *more).json()
        for more in ([], ["--no-bounds"])
    )
    assert (bare["score"], bare["fraction_of_bound"]) == (full["score"], None)


def test_recompute_replaces_shipped_scores_in_a_folder_once(twr, computed):
    options = "bench", "--suite", "fair", "--instances", 1, "--agents", "epa", "--json"
    twr(*options, "--out", "out", "--recompute", "--no-bounds")
    assert twr(*options, "--out", "out", "--no-bounds").json()[0]["fraction_of_bound"] > 0
    assert computed == []
    for _ in range(2):
        assert twr(*options, "--out", "out", "--recompute").code == 0
        assert computed == [1]
