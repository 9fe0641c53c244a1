import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import twr_agents
from reservoir import RESERVOIR
from support import DEADLINE, EFFICIENT, ENV_IDS, ROOT, SMALL, benchmark_rates, shared_file
from twr_agents import pretrained
from twr_bench.scoring.results import Result
from twr_bench.scoring.suites import STREAM, frozen_suites

QUICK = ("bench", "--env", SMALL, "--instances", 12)

OWN_AGENTS = """
import gymnasium as gym
import numpy as np

OPTIONS = {"stream": "benchmark-v1", "episode": 3}
FOURTH = gym.make("TwoWayRelaySmall-v0").reset(options=OPTIONS)[0][0]

class Half:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert observation.ndim == 1
        print("chatter")
        return np.zeros(self.shape), None

class Raises(Half):
    def predict(self, observation, **_):
        if observation[0] == FOURTH:
            raise RuntimeError("out of ideas")
        return super().predict(observation)

class Diverges(Half):
    def predict(self, observation, **_):
        return np.full(self.shape, np.nan), None
"""


def test_rows_are_the_means_of_a_plain_loop(twr):
    rows = twr(*QUICK, "--agents", "epa,oracle", "--json").by_agent()
    means = {}
    for name in ("oracle", "epa"):
        agent = twr_agents.make_agent(name, gym.make(SMALL))
        means[name] = np.mean(benchmark_rates(lambda seen, a=agent: a.predict(seen)[0], 12))
    assert list(rows) == ["oracle", "epa"]
    assert rows["epa"]["mean_rate"] == pytest.approx(means["epa"], rel=1e-9)
    assert rows["epa"]["fraction_of_oracle"] == pytest.approx(
        means["epa"] / means["oracle"], rel=1e-5
    )
    assert rows["epa"]["rate_interval"][0] < means["epa"] < rows["epa"]["rate_interval"][1]
    assert 0.99 < rows["oracle"]["fraction_of_bound"] <= 1


def test_measured_responses(twr):
    file = shared_file("wifi_network.npz")
    rows = twr("bench", "--channels", file, "--agents", "oracle,epa", "--json").by_agent()
    assert 19.56 < rows["oracle"]["mean_rate"] < 19.57
    assert rows["epa"]["mean_rate"] == pytest.approx(15.606, abs=5e-4)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_id_can_be_benchmarked(twr, env_id):
    (row,) = twr("bench", "--env", env_id, "--instances", 1, "--agents", "greedy", "--json").json()
    assert 0.5 < row["fraction_of_oracle"] < 1.3
    rankings = {"TwoWayRelayFair-v0": "fair_rate", EFFICIENT: "efficiency", RESERVOIR: "loss"}
    ranking = rankings.get(env_id, "rate")
    assert (row["ranked_by"], row["score"]) == (ranking, row["metrics"][ranking])
    assert (row["fraction_of_bound"] is not None) == env_id.startswith("TwoWayRelay")
    assert (row["jain_index"] is not None) == (ranking == "fair_rate")


def test_the_true_csi_bound_is_a_bound_and_no_agent(twr):
    arguments = "bench", "--env", "TwoWayRelayDelayed-v0", "--instances", 20, "--agents", "oracle"
    assert "True-CSI bound (a bound, not an agent)" in twr(*arguments).out
    (row,) = twr(*arguments, "--json").json()
    assert 0.55 < row["fraction_of_bound"] < 0.75


# If one of these changes, published results no longer compare: add a new suite version instead.
PINNED = {
    "battery-v1": (200, "f4ec2a50ef092808"),
    "deadline-v1": (200, "973936bf9c93f27a"),
    "tracking-v1": (200, "63a1c6b83dc3aef4"),
    "paper-v1": (3000, "d46ab739d6cd24be"),
    "small-v1": (1000, "6b99244b1323a29c"),
    "large-v1": (100, "28af5a7a435b16c7"),
    "fair-v1": (60, "cffdbdc930ae0f48"),
    "delayed-v1": (5000, "5a3d4c7bf319c10b"),
    "3gpp-etu-v1": (1000, "2ce5dd4a67ebe2aa"),
    "sweep-0db-v1": (500, "e65795da1e8c2875"),
    "sweep-5db-v1": (500, "369e58f09da8e80b"),
    "sweep-10db-v1": (500, "d46ab739d6cd24be"),
    "sweep-15db-v1": (500, "3c92c7e16e506201"),
    "sweep-20db-v1": (500, "e2d0e4f4c4d190d1"),
    "sweep-25db-v1": (500, "6366a490970ce3ea"),
    "sweep-30db-v1": (500, "3bf1a95326eb7dab"),
    "capacities-1-v1": (20, "563d961668529970"),
    "capacities-3-v1": (20, "c7e862473dfe0907"),
    "capacities-10-v1": (20, "66ec1ad8c4580da9"),
    "capacities-50-v1": (20, "bc4a55d0b774a7b9"),
    "capacities-200-v1": (20, "0129424c34cd4b69"),
    "capacities-1000-v1": (20, "fa250d7c7762a1b7"),
    "deadlines-1-v1": (20, "c11087b9cccd6d89"),
    "deadlines-2-v1": (20, "f54dc9ba2f0ad426"),
    "deadlines-5-v1": (20, "a84e0e1163e36b74"),
    "deadlines-20-v1": (20, "4436abe970f8c025"),
}
LAST_OF_PAPER = [0.28344632915267626, 1.2816015958732265]


def test_suites_are_frozen():
    assert {suite.name: (suite.size, suite.fingerprint) for suite in frozen_suites("all")} == PINNED


@pytest.mark.parametrize("batch", [1, 7])
def test_an_instance_is_the_same_in_any_batch(batch):
    env = gym.make_vec("TwoWayRelay-v0", batch)
    env.reset(options={"stream": STREAM, "episode": range(3000 - batch, 3000)})
    problem = env.get_attr("problem")[-1]
    assert [problem.bs_gain[0, 0], problem.ms_gain[3, 2, 31]] == pytest.approx(
        LAST_OF_PAPER, rel=1e-12
    )


@pytest.mark.parametrize("form", ["own.py:Half", "own_module:Half"])
def test_a_users_agent_gets_single_observations(twr, form):
    for name in ("own.py", "own_module.py"):
        Path(name).write_text(OWN_AGENTS)
    (row,) = twr(*QUICK, "--agents", form, "--json").json()
    assert row["mean_rate"] == pytest.approx(np.mean(benchmark_rates(lambda _: np.zeros(48), 12)))
    assert (row["agent"], row["kind"]) == (form, "unmarked")


def test_a_failing_agent_is_reported_and_the_others_are_kept(twr):
    Path("own.py").write_text(OWN_AGENTS)
    run = twr(*QUICK, "--agents", "own.py:Raises,own.py:Diverges,epa", "--json", "--out", "out")
    assert run.code == 1
    assert "'own.py:Raises' failed on instance 3: RuntimeError: out of ideas" in run.err
    assert "'own.py:Diverges' failed on instance 0: ValueError: The action is NaN" in run.err
    assert [row["agent"] for row in json.loads(run.out)] == ["epa"]
    assert set(twr("leaderboard", "out", "--json").by_agent()) == {"oracle", "epa"}


def test_a_files_suite_changes_with_every_value(twr):
    arguments = "bench", "--channels", ROOT / "examples/channels.csv", "--agents", "epa", "--json"
    rows = [twr(*arguments, "--set", f"weights={pair}").json()[0] for pair in ("1,5", "5,1")]
    assert rows[0]["suite"] != rows[1]["suite"]


def test_a_changed_channels_file_is_noticed_and_scored_anew(twr):
    def run(gain):
        np.savez("a.npz", bs_gain=np.full((2, 3), gain), ms_gain=np.ones((4, 2, 3)))
        return twr("bench", "--channels", "a.npz", "--agents", "epa", "--out", "out", "--json")

    first, changed = run(1.0), run(2.0)
    assert ("has changed" in first.err, "has changed" in changed.err) == (False, True)
    assert "Reusing" not in changed.err
    assert changed.json()[0]["mean_rate"] > first.json()[0]["mean_rate"]
    assert len(list(Path("out").glob("*.json"))) == 4


def test_only_its_own_weights_decide_whether_a_shipped_agents_result_holds(twr, monkeypatch):
    monkeypatch.setattr(
        pretrained, "WEIGHTS_FOLDER", shutil.copytree(pretrained.WEIGHTS_FOLDER, Path("weights"))
    )
    arguments = *QUICK, "--agents", "relaynet", "--out", "out"
    assert twr(*arguments).code == 0
    shutil.copytree("weights/relaynet", "weights/another")
    shutil.copy("weights/relay-ppo/model.safetensors", "weights/relaynet-fair")
    assert twr(*arguments).err.count("Reusing") == 2
    shutil.copy("weights/relay-ppo/model.safetensors", "weights/relaynet")
    twr(*arguments).assert_refused("before its files changed")


def test_saved_results_are_reused_and_never_overwritten(twr):
    Path("own.py").write_text(OWN_AGENTS)
    arguments = *QUICK, "--agents", "own.py:Half", "--out", "out", "--json"
    first = twr(*arguments).json()
    again = twr(*arguments)
    assert again.json() == first  # Even the times.
    assert "Reusing" in again.err
    (path,) = Path("out").glob("*own*.json")
    assert Result.read(path).command.startswith("twr bench --env")

    saved = path.read_bytes()
    twr(*arguments, "--instances", 5).assert_refused("12 and 5 instances")
    Path("own.py").write_text(OWN_AGENTS + "# changed")
    twr(*arguments).assert_refused("before its files changed")
    assert path.read_bytes() == saved


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--agents", "orcale"), "Did you mean 'oracle'"),
        (("--agents", "nowhere:Agent"), "No module named 'nowhere'"),
        (("--agents", "json:Agent"), "no attribute 'Agent'"),
        (("--agents", "sb3:none.zip"), "no SB3 model"),
        (("--agents", "."), "no model.json"),
        (("--suite", "papers"), "Did you mean 'paper'"),
        (("--suite", "paper", "--set", "users=2"), "frozen"),
        (("--suite", "paper", "--instances", 3001), "from 1 to 3,000"),
        (("--instances", 0), "--instances must be"),
        (("--set", "user=2"), "Did you mean 'users'"),
        (("--set", "users"), "KEY=VALUE"),
        (("--env", "TwoWayRelay"), "Did you mean 'TwoWayRelay-v0'"),
        (("--env", "nowhere:Mine-v0"), "No module named 'nowhere'"),
        (("--env", "json:Mine-v0"), "Unknown env id 'Mine-v0'"),
        (("--env", "CartPole-v1"), "module:Id-v0"),
        (("--env", EFFICIENT, "--set", "circuit=1"), "Did you mean 'circuit_power'"),
        (("--env", EFFICIENT, "--set", "circuit_power=0"), "must be above 0"),
        (("--channels", "none.npz"), "no file none.npz"),
        (("--unit", "db"), "add --channels"),
        (("--workers", 0), "--workers must be"),
        (("--out", f"{__file__}/below"), "not a folder"),
    ],
)
def test_a_mistake_gets_one_line(twr, arguments, message):
    twr("bench", *arguments).assert_refused(message)


def test_forced_colours_bring_no_progress_bar_into_a_pipe(twr, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert twr("bench", "--agents", "epa", "--instances", 2).err == ""


def test_delay_and_share_dropped_are_pooled_over_the_bits_of_all_episodes(twr):
    keywords = {"users": 1, "subcarriers": 2, "slots": 5, "deadline_slots": 3, "packet_bits": 1}
    env = gym.make(DEADLINE, **keywords, observation_mode="dict")
    agent, delays, delivered, dropped = twr_agents.make_agent("epa", env), 0, 0, 0
    for episode in range(30):
        seen, _ = env.reset(options={"stream": STREAM, "episode": episode})
        for _ in range(5):
            before = seen["queue"][0]
            seen, *_, info = env.step(agent.predict(seen)[0])
            served = before - np.append(seen["queue"][0, 1:], info["dropped"])
            delays, delivered = delays + served @ [1, 2, 3], delivered + served.sum()
            dropped += info["dropped"].sum()

    def metrics(*more):
        options = [f"--set={name}={value}" for name, value in keywords.items()]
        options += ["--env", DEADLINE, "--instances", 30, "--agents", "epa", "--json", *more]
        return twr("bench", *options, "--no-bounds").json()[0]["metrics"]

    found = metrics()
    assert 1 < found["mean_delay"] == pytest.approx(delays / delivered)
    assert found["dropped_share"] == pytest.approx(dropped / (dropped + delivered))
    assert metrics("--set", "packet_chance=0")["mean_delay"] is None
