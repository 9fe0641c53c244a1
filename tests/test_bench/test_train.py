import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.utils import set_random_seed

import twr_agents
from support import DEADLINE, ENV_IDS, ROOT, SMALL, TRACKING, share_by_hand
from twr_agents import storage
from twr_agents.evaluation import Validation
from twr_agents.recipes import METHODS, Recipe
from twr_bench.training import Settings
from twr_bench.training import run as run_module
from twr_bench.training import run as running
from twr_bench.training.schedule import Schedule
from twr_gym import Scenario, load_problems
from twr_gym.loading import read_channels
from twr_gym.registration import PRESETS, scenario_for

SMALL_SCENARIO = Scenario(users=2, relays=2, subcarriers=8)
TINY = "train", "--env", SMALL, "--out", "run"


def card(folder="run"):
    return json.loads(Path(folder, "model.json").read_text())["training"]


def curve():
    with Path("run/curve.csv").open() as file:
        return [(int(row["steps"]), float(row["share_of_oracle"])) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        (("--algo", "ppo"), "learned"),
        (("--algo", "a2c"), "learned"),
        (("--algo", "sac"), "learned"),
        (("--algo", "td3"), "learned"),
        (("--policy", "prices"), "solver-assisted"),
        (("--init", "relaynet"), "learned"),
        (("--algo", "gradient", "--vary", "--tensorboard"), "learned"),
    ],
)
def test_a_run_keeps_its_best_model(twr, brief, drawn, method, kind):
    finished = twr(*TINY, *method, "--steps", 4200 if method[1] in ("sac", "td3") else 100)
    assert finished.code == 0, finished.err
    agent = twr_agents.load_agent("run", SMALL_SCENARIO)
    assert agent.kind == kind
    assert share_by_hand(agent, SMALL_SCENARIO, 1) == max(share for _, share in curve())
    assert Path("run/curve.png").read_bytes().startswith(b"\x89PNG")
    assert any(Path("run").glob("tensorboard/events*")) == ("--tensorboard" in method)


@pytest.mark.parametrize("env_id", [env_id for env_id in ENV_IDS if env_id != SMALL])
def test_every_id_can_be_trained_on(twr, brief, env_id):
    assert (
        twr("train", "--env", env_id, "--algo", "gradient", "--steps", 2, "--out", "run").code == 0
    )
    assert curve()[1][1] != curve()[0][1]


def test_a_file_is_split_for_training_and_validation(twr, brief):
    file = ROOT / "examples/channels.csv"
    arguments = "--channels", file, "--noise-power-db", -3, "--algo", "imitation", "--steps", 16
    assert twr("train", *arguments, "--out", "run").code == 0
    training, validation = run_module.Settings.read(Path("run")).scenarios()
    assert [*training.channels, *validation.channels] == load_problems(file, noise_power_db=-3)
    assert (training.shuffle, validation.shuffle) == (True, False)


def test_stock_ppo_doubles_the_random_baseline(twr, brief):
    assert twr(*TINY, "--steps", 40_000).code == 0
    rows = twr(
        "bench", "--env", SMALL, "--instances", 100, "--agents", "run,rra", "--json"
    ).by_agent()
    assert rows["run"]["mean_rate"] > 2 * rows["rra"]["mean_rate"]


@pytest.mark.parametrize(
    ("algo", "policy"), [("gradient", "relay"), ("ppo", "mlp"), ("ppo", "relay"), ("sac", "mlp")]
)
def test_training_goes_on_from_a_checkpoint_as_it_would_have_without(tmp_path, algo, policy):
    def weights(learner):
        return torch.nn.utils.parameters_to_vector(learner.model.parameters())

    def train(learner, seed):
        set_random_seed(seed)
        learner.start(seed, steps=2000)
        before = weights(learner)
        while torch.equal(weights(learner), before):
            learner.advance(0.5)
        learner.advance(0.5)

    recipe = Recipe.of(algo, policy, None, vary=False)
    original, restored = (recipe.learner(SMALL_SCENARIO, "cpu", None) for _ in range(2))
    train(original, seed=0)
    storage.write_tensors(tmp_path / "checkpoint", original.state(), {})
    restored.restore(storage.read_tensors(tmp_path / "checkpoint")[0])
    for learner in (original, restored):
        train(learner, seed=1)
    torch.testing.assert_close(weights(restored), weights(original), rtol=0, atol=1e-7)


def test_a_channels_file_is_read_once(twr, brief):
    np.savez("a.npz", bs_gain=np.ones((5, 2, 3)), ms_gain=np.ones((5, 4, 2, 3)))
    with mock.patch("twr_gym.keywords.read_channels", wraps=read_channels) as reader:
        finished = twr("train", "--channels", "a.npz", "--steps", 1, "--out", "run")
    assert (finished.code, reader.call_count) == (0, 1)


def test_a_resumed_run_refuses_a_changed_channels_file(twr, brief):
    bs_gain, ms_gain = np.ones((5, 2, 3)), np.ones((5, 4, 2, 3))
    np.savez("a.npz", bs_gain=bs_gain, ms_gain=ms_gain)
    assert (
        twr("train", "--channels", "a.npz", "--algo", "gradient", "--steps", 1, "--out", "run").code
        == 0
    )
    saved = {path: path.read_bytes() for path in Path("run").iterdir()}
    resume = "train", "--out", "run", "--resume", "--steps", 32

    np.savez("a.npz", bs_gain=bs_gain, ms_gain=np.concatenate([ms_gain[:4], 2 * ms_gain[4:]]))
    twr(*resume).assert_refused("a.npz has changed")
    assert saved == {path: path.read_bytes() for path in saved}
    np.savez_compressed("a.npz", bs_gain=bs_gain, ms_gain=ms_gain)  # Other bytes, equal channels.
    assert twr(*resume).code == 0


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(twr, brief, how):
    often = "import twr_bench.training.schedule as s, twr_bench.cli as c; s._SHARE = 9; c.main()"
    command = [sys.executable, "-c", often, *TINY, "--algo", "gradient", "--steps", "1500"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if " 112 steps" in line)
        process.send_signal(how)
        rest = process.stderr.read()
    assert process.returncode != 0
    assert "Traceback" not in rest
    before = curve()
    # The other process's weights score the same in this one.
    share = Validation(SMALL_SCENARIO).share(twr_agents.load_agent("run", SMALL_SCENARIO))
    assert share == pytest.approx(card()["validation_share"], rel=1e-6)

    twr(*TINY).assert_refused("already exists", "--resume")
    twr(*TINY, "--resume", "--seed", 5).assert_refused("seed=0")
    assert twr("train", "--out", "run", "--resume", "--steps", 400).code == 0
    assert curve()[: len(before)] == before
    assert np.diff([steps for steps, _ in curve()]).min() > 0
    assert card()["steps"] == 400
    assert card()["command"].endswith("--seed 0; twr train --resume --steps 400")
    twr(*TINY, "--resume", "--steps", 1).assert_refused("400 steps already")


def test_a_run_of_format_version_1_opens_and_resumes(twr, brief):
    shutil.copytree(ROOT / "tests/data/run-v1", "run")
    share = Validation(SMALL_SCENARIO).share(twr_agents.load_agent("run", SMALL_SCENARIO))
    assert share == pytest.approx(card()["validation_share"], rel=1e-3)
    saved = card()["curve"]
    assert twr("train", "--out", "run", "--resume", "--steps", 64).code == 0
    assert card()["curve"][:-1] == saved


def test_a_continued_run_resumes_without_its_start(twr, brief):
    arguments = "train", "--env", SMALL, "--algo", "gradient", "--steps", 16
    assert twr(*arguments, "--out", "first").code == 0
    assert twr(*arguments, "--out", "run", "--init", "first").code == 0
    Path("first").rename("moved")
    finished = twr("train", "--out", "run", "--resume", "--steps", 32)
    assert f"twr bench --agents run --env {SMALL}" in finished.err
    assert card()["steps"] == 16 + 32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--algo", "dqn"), "Unknown algorithm 'dqn'"),
        (("--algo", "sac", "--policy", "relay"), "mlp, prices"),
        (("--steps", 0), "steps must be"),
        (("--seed", -1), "--seed must be"),
        (("--vary",), "--vary needs"),
        (("--init", "nowhere/relaynet"), "no model.json"),
        (("--device", "cuda:99"), "--device cpu"),
        (("--set", "relay=2"), "Did you mean 'relays'"),
        (("--resume",), "no run to resume"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(twr, arguments, message):
    twr(*TINY, *arguments).assert_refused(message)
    assert not Path("run").exists()


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3", "es", "regression"])
def test_a_solver_assisted_run_resumes_and_scores_as_it_validated(twr, brief, algo):
    env_id, policy = (TRACKING, "prediction") if algo == "regression" else (DEADLINE, "control")
    keywords = {"users": 2, "relays": 2, "subcarriers": 4, "slots": 20}
    options = [word for pair in keywords.items() for word in ("--set", "{}={}".format(*pair))]
    first = twr(
        "train",
        "--algo",
        algo,
        "--policy",
        policy,
        "--env",
        env_id,
        *options,
        "--steps",
        1,
        "--out",
        "run",
    )
    assert first.code == 0, first.err
    scenario = gym.make(env_id, **keywords).unwrapped.scenario
    steps = twr_agents.load_agent("run", scenario).training["steps"]
    assert twr("train", "--resume", "--steps", steps + 1, "--out", "run").code == 0
    agent = twr_agents.load_agent("run", scenario)
    assert (agent.kind, len(agent.training["curve"])) == ("solver-assisted", 3)
    assert share_by_hand(agent, scenario, 1) == agent.training["validation_share"]


@pytest.mark.parametrize(
    ("algo", "message"), [("es", "no batteries"), ("regression", "nothing to predict")]
)
def test_a_recipe_refuses_an_env_without_its_problem(twr, algo, message):
    twr("train", "--algo", algo, "--out", "run").assert_refused(message)


@pytest.mark.parametrize("method", METHODS, ids="/".join)
def test_validation_is_planned_for_a_fifth_of_a_run_and_a_short_run_has_little(method):
    for env_id in PRESETS:
        scenario = scenario_for(env_id, {})
        usual, short = (
            Schedule.of(Recipe.of(*method, steps, vary=False), scenario) for steps in (None, 10)
        )
        # Each decision of a validation is about as slow as a step, or quicker.
        decisions = usual.instances * scenario.slots * (1 + usual.validations)
        assert decisions <= 1.2 * METHODS[method].steps
        assert short.instances * scenario.slots <= 300
        assert short.validations == 1


def test_a_resumed_run_keeps_its_validation_instances(twr, monkeypatch):
    counts = []
    monkeypatch.setattr(
        running, "Validation", lambda scenario, n: counts.append(n) or Validation(scenario, 1)
    )
    env = "--env", "TwoWayRelayFair-v0", "--set=subcarriers=2", "--set=slots=60"
    assert twr("train", *env, "--steps", 1, "--out", "run").code == 0
    settings = Settings.read(Path("run")).with_steps(10**7)
    running.Run(Path("run"), settings, "cpu")
    running.Run(Path("new"), settings, "cpu")
    assert counts == [5, 5, 300]
