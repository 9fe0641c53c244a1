"""Tasks and agents from outside the project, through the command."""

import csv
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from markdown_it import MarkdownIt

import twr_agents
from reservoir import RESERVOIR
from support import EFFICIENT, ROOT, SMALL, cell_problems
from twr_agents import registry
from twr_agents.evaluation import play
from twr_agents.recipes import Recipe
from twr_agents.sb3.groups import GroupedRolloutBuffer
from twr_bench.scoring.results import Result
from twr_bench.scoring.suites import STREAM

PLUGIN = """
import numpy as np

class Half:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, *_, **__):
        assert observation.ndim == 1
        return np.zeros(self.shape), None
"""


def installed_twr(*arguments):
    """In a new process that, like the installed command, does not look in the working folder."""
    command = [sys.executable, "-P", "-m", "twr_bench", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def mean_reward(name, env_id, count):
    env, total = gym.make(env_id), 0.0
    agent = twr_agents.make_agent(name, env)
    for episode in range(count):
        observation, _ = env.reset(options={"stream": STREAM, "episode": episode})
        for _ in range(env.unwrapped.scenario.slots):
            observation, reward, *_ = env.step(agent.predict(observation, deterministic=True)[0])
            total += reward / env.unwrapped.scenario.slots
    return total / count


def test_the_example_runs_from_its_folder_in_workers_and_ranks_by_its_metric(twr, drawn):
    shutil.copy(ROOT / "examples/energy_efficiency.py", ".")
    arguments = "bench", "--env", EFFICIENT, "--instances", 12, "--out", "out"
    finished = installed_twr(*arguments, "--agents", "oracle,epa,oracle-efficient", "--workers", 2)
    assert "Ranked by Efficiency" in finished.stdout, finished.stderr

    rows = twr("leaderboard", "out", "--json").by_agent()
    assert list(rows) == ["oracle-efficient", "epa", "oracle"]
    assert rows["oracle"]["mean_rate"] > rows["epa"]["mean_rate"]
    assert rows["epa"]["score"] == pytest.approx(mean_reward("epa", EFFICIENT, 12))
    assert rows["epa"]["metrics"] == {
        "efficiency": rows["epa"]["score"],
        "power": pytest.approx(10),
    }

    with Path("energy_efficiency.py").open("a") as file:
        file.write("EnergyEfficiency.step = lambda _, episodes, sent: sent.weighted_sum_rate\n")
    changed = installed_twr(*arguments, "--agents", "epa")
    assert "has changed" in changed.stderr
    assert "Reusing" not in changed.stderr


def test_a_negative_metric_ranks_and_its_titles_stay_text(twr, drawn):
    arguments = "--env", RESERVOIR, "--instances", 5, "--agents", "oracle,rra", "--out", "out"
    rows = twr("bench", *arguments, "--json").by_agent()
    oracle, rra = (mean_reward(name, RESERVOIR, 5) for name in rows)
    assert list(rows) == ["oracle", "rra"]
    assert rows["rra"]["score"] == pytest.approx(rra)
    assert rows["rra"]["score_fraction_of_oracle"] == pytest.approx(1 + (rra - oracle) / -oracle)

    assert twr("bench", "--instances", 2, "--agents", "rra", "--out", "out").code == 0
    with Path("out/leaderboard.csv").open() as file:
        losses = [row["metrics.loss"] for row in csv.DictReader(file)]
    assert losses == ["", "", *(str(row["score"]) for row in rows.values())]
    tokens = MarkdownIt().enable("table").parse(Path("out/leaderboard.md").read_text())
    cells = [[(c.type, c.content) for c in token.children] for token in tokens if token.children]
    assert [("text", "<b>Left</b> | *over*")] in cells
    assert "<b>Left" not in Path("out/leaderboard.html").read_text()
    assert rows["rra"]["fifth_percentile_share"] is None


def test_the_chunks_of_a_file_have_the_episodes_of_the_whole(twr):
    problems = cell_problems(4 * 130, SMALL)
    np.savez("a.npz", **{n: [getattr(p, n) for p in problems] for n in ("bs_gain", "ms_gain")})
    assert (
        twr(
            "bench", "--env", RESERVOIR, "--channels", "a.npz", "--agents", "rra", "--out", "out"
        ).code
        == 0
    )
    scenario = gym.make(RESERVOIR, channels=problems).unwrapped.scenario
    whole = play(twr_agents.make_agent("rra", scenario), scenario, STREAM, range(130))
    np.testing.assert_equal(Result.read(next(Path("out").glob("*.rra.*"))).scores, whole)


def test_a_reward_that_is_no_rate_reaches_the_learner_unscaled():
    scenario = gym.make(RESERVOIR, slots=1, weights=0).unwrapped.scenario
    env = Recipe.of("ppo", "mlp", None, vary=False).learner(scenario, "cpu", None).algorithm.env
    env.reset()
    np.testing.assert_array_equal(env.step(np.zeros((256, 48)))[1], -100)


@pytest.mark.parametrize("policy", ["mlp", "relay", "prices"])
def test_a_model_of_a_task_with_its_own_fields_is_trained_saved_and_scored(twr, brief, policy):
    assert (
        twr("train", "--env", RESERVOIR, "--policy", policy, "--steps", 1, "--out", "run").code == 0
    )
    (row,) = twr("bench", "--env", RESERVOIR, "--instances", 2, "--agents", "run", "--json").json()
    assert row["score"] == pytest.approx(row["mean_rate"] - 100)


@pytest.mark.filterwarnings("ignore:RelayPPO cannot read")
@pytest.mark.parametrize("policy", ["mlp", "relay"])
@pytest.mark.parametrize(("env_id", "discount"), [(RESERVOIR, 0.9), ("TwoWayRelayFair-v0", 0)])
def test_training_takes_the_tasks_discount(policy, env_id, discount):
    scenario = gym.make(env_id).unwrapped.scenario
    learner = Recipe.of("ppo", policy, None, vary=False).learner(scenario, "cpu", None)
    assert learner.algorithm.gamma == discount


def test_grouped_returns_are_discounted_within_an_episode():
    space = gym.spaces.Box(0, 1)
    buffer = GroupedRolloutBuffer(4, space, space, gamma=0.5, n_envs=2, group=2)
    buffer.rewards[:] = [[1, 0], [2, 0], [4, 16], [8, 0]]
    buffer.episode_starts[[0, 3]] = 1
    buffer.compute_returns_and_advantage(None, None)
    np.testing.assert_array_equal(buffer.returns.T, [[3, 4, 4, 8], [4, 8, 16, 0]])
    np.testing.assert_allclose(buffer.advantages[:, 0], [-1, -1, -1, 1])


def test_an_id_with_wrappers_is_refused_rather_than_scored_without_them(twr, monkeypatch):
    spec = gym.envs.registration.EnvSpec("Cut-v0", gym.spec(SMALL).entry_point, max_episode_steps=2)
    monkeypatch.setitem(gym.registry, "Cut-v0", spec)
    twr("bench", "--env", "Cut-v0").assert_refused("max_episode_steps")


@pytest.fixture
def package(twr, monkeypatch):
    """An installed package that offers agents."""
    info = Path("site/plugin-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[twr_gym.agents]\nhalf = twr_plugin:Half\nbroken = twr_plugin:Missing\n"
    )
    Path("site/twr_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(Path("site").absolute())
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()), prepend=os.pathsep)
    importlib.invalidate_caches()
    registry._offers.cache_clear()
    yield
    registry._offers.cache_clear()
    sys.modules.pop("twr_plugin", None)


def test_an_installed_package_offers_agents(twr, package):
    assert "half" in twr_agents.agent_names()
    assert "twr_plugin" not in sys.modules
    arguments = "bench", "--env", SMALL, "--instances", 4, "--out", "out", "--agents"
    (row,) = twr(*arguments, "half", "--workers", 2, "--json").json()
    assert row["mean_rate"] == pytest.approx(mean_reward("half", SMALL, 4))
    twr(*arguments, "broken").assert_refused("twr_plugin:Missing")
    Path("site/twr_plugin.py").write_text(PLUGIN + "# changed")
    twr(*arguments, "half").assert_refused("before its files changed")
