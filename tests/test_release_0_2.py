"""The files and tasks of 0.2, against what it saved (see release_0_2.py)."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import release_0_2 as release
import twr_agents
from release import assert_close, played, sampled, spec_steps
from release_0_2 import rewards, tiny
from support import DEADLINE, ROOT, SMALL
from twr_agents.sb3 import SavedModel

SAVED = ROOT / "tests/data/release-0.2"
RECORDS = json.loads((SAVED / "records.json").read_text())
BY_A_SOLVER = 1e-3  # The oracle's last digits differ between machines.


@pytest.mark.parametrize(("env_id", "keywords", "saved"), RECORDS["controls"])
def test_controls_give_the_same_episodes(env_id, keywords, saved):
    assert_close(release.on_controls(env_id, keywords), saved, BY_A_SOLVER)


@pytest.mark.parametrize(("env_id", "saved"), RECORDS["bounds"].items())
def test_the_hindsight_bound_is_the_same(env_id, saved):
    assert twr_agents.hindsight_bound(tiny(env_id), 2) == pytest.approx(saved, rel=3e-3)


@pytest.mark.parametrize("name", release.RUNS)
def test_a_run_opens_and_resumes(twr, brief, monkeypatch, name):
    shutil.copytree(SAVED / name, "run")
    env = tiny(release.RUNS[name][0])
    agent = twr_agents.load_agent("run", env)
    assert_close(rewards(agent, env), RECORDS["runs"][name], BY_A_SOLVER)

    release.narrow(monkeypatch)
    finished = twr("train", "--out", "run", "--resume", "--steps", agent.training["steps"] + 1)
    assert finished.code == 0, finished.err
    assert twr_agents.load_agent("run", env).training["curve"][:-1] == agent.training["curve"]


def test_a_relay_ppo_zip_opens_and_trains_on():
    env = gym.make(SMALL, subcarriers=2)
    model = twr_agents.RelayPPO.load(SAVED / "relay_ppo.zip", env)
    assert_close(rewards(model, env), RECORDS["zips"]["relay_ppo"], 1e-4)
    assert model.learn(32, reset_num_timesteps=False).num_timesteps == 64


def test_a_zip_on_controls_is_scored_on_them():
    env = tiny(DEADLINE)
    agent = SavedModel(SAVED / "controls.zip").agent(env.unwrapped.scenario)
    assert_close(rewards(agent, env), RECORDS["zips"]["controls"], BY_A_SOLVER)


def test_a_spec_on_controls_makes_the_same_env():
    assert_close(sampled(spec_steps(SAVED / "spec.json")), RECORDS["spec"], BY_A_SOLVER)


def test_pickled_envs_go_on_where_they_stood():
    for name, env in pickle.loads((SAVED / "envs.pickle").read_bytes()).items():
        rel = BY_A_SOLVER if "wrapped" in name else 1e-6
        assert_close(sampled(played(env, 5)), RECORDS["envs"][name], rel)


def test_pickled_agents_decide_as_before():
    for name, agent in pickle.loads((SAVED / "agents.pickle").read_bytes()).items():
        found = rewards(agent, tiny(name.split()[0]))
        assert_close(found, RECORDS["agents"][name], BY_A_SOLVER)


def test_its_results_open_and_are_reused(twr):
    shutil.copytree(SAVED / "bench", "out")
    saved = json.loads(next(Path("out").glob("*.paced.*")).read_text())["scores"]["rate"]
    finished = twr(*release.BENCH, "--agents", "paced", "--out", "out", "--json")
    assert finished.err.count("Reusing") == 2
    assert finished.json()[0]["mean_rate"] == pytest.approx(sum(saved) / len(saved))
    assert len(twr("leaderboard", "out", "--json").json()) == 4


def test_a_users_result_is_reused_with_a_notice_if_it_was_right_and_refused_if_not(twr):
    shutil.copytree(SAVED / "bench", "out")
    Path("own.py").write_text(release.OWN_AGENTS)
    agents = "own.py:Steady,own.py:Drifting"
    finished = twr(*release.BENCH, "--agents", agents, "--out", "out", "--json")
    assert [row["agent"] for row in json.loads(finished.out)] == ["own.py:Steady"]
    assert finished.err.count("0.2.0, which could give a wrong score") == 2
    assert (finished.code, "'own.py:Drifting'" in finished.err) == (1, True)


def test_its_doubtful_results_carry_a_notice_wherever_they_show(twr, drawn):
    finished = twr("leaderboard", SAVED / "bench", "--json", "--out", "site")
    assert min(row["metrics"]["mean_delay"] for row in finished.json()) >= 1
    for shown in (finished.err, Path("site/leaderboard.html").read_text()):
        assert "an agent of your own, so score again: own.py:" in shown
        assert "did not pool the share dropped" in shown
