"""What `twr bench` prints for a user's agent is what that agent earns, wherever it runs."""

import re
import shutil
import textwrap
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import twr_agents
from clusters import cluster, process, wait_for, worker
from support import BATTERY, DEADLINE, ENV_IDS, ROOT, SMALL, TRACKING, benchmark_rates, short
from twr_bench.running import benchmark, scoring, time_decisions
from twr_bench.scoring import STREAM, Result

STYLES = "InState", "OnSelf", "OnClass", "in_closure", "in_global", "in_default", "in_generator"
QUICK = "bench", "--env", SMALL, "--instances", 4, "--json"
CONSTANT = """
import numpy as np

class Agent:
    def __init__(self, env):
        self.env, self.shape = env.unwrapped, env.action_space.shape
        {built}

    def predict(self, observation, state=None, **_):
        level = 0.0
        {decided}
        return np.full(self.shape, level), state
"""


def write_agent(built="", decided="", top="", name="own.py"):
    built, decided = (textwrap.indent(text, 8 * " ").lstrip() for text in (built, decided))
    Path(name).write_text(top + CONSTANT.format(built=built, decided=decided))
    return "--agents", f"{name}:Agent"


def constant_rate(level):
    """All levels above −0.75 spend the whole budget, and so give the same."""
    return pytest.approx(np.mean(benchmark_rates(lambda _: np.full(48, level), 4)))


def settings(keywords):
    return [f"--set={name}={value}" for name, value in keywords.items()]


@pytest.fixture(scope="module")
def scheduler():
    with cluster(workers=1, threads=2) as (address, _):
        yield "--scheduler", address


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(scoring, "batch_size", lambda scenario: 2)


def rates_by_hand(source, style, env, count, monkeypatch):
    """Each episode with the module run anew, and the agent built on the very env that it plays."""
    rates = []
    for episode in range(count):
        with monkeypatch.context() as patch:
            patch.setattr(twr_agents, "register_agent", lambda *_: None)
            exec(source, module := {})
        observation, _ = env.reset(options={"stream": STREAM, "episode": episode})
        agent, state, total = module[style](env), None, 0.0
        for _ in range(env.unwrapped.scenario.slots):
            action, state = agent.predict(observation, state=state)
            observation, _, _, _, info = env.step(action)
            carried = info.get("delivered", info["uplink_rate"] + info["downlink_rate"])
            total += carried.sum()
        rates.append(total / env.unwrapped.scenario.slots)
    return rates


@pytest.mark.parametrize(("seed", "env_id"), list(enumerate(ENV_IDS)))
def test_every_style_of_agent_gets_its_own_score_everywhere(
    twr, scheduler, small_chunks, monkeypatch, seed, env_id
):
    source = (ROOT / "tests/users_agents.py").read_text().replace("SEED = 0", f"SEED = {seed}")
    Path("mine.py").write_text(source)
    for path in ("examples/energy_efficiency.py", "tests/reservoir.py"):
        shutil.copy(ROOT / path, ".")
    monkeypatch.setattr(benchmark, "time_decisions", lambda *_: (1.0, None))
    monkeypatch.setattr("twr_bench.cli.bench._write", lambda *_: None)
    random = np.random.default_rng(seed)
    keywords = short(env_id) | {"action_mode": random.choice(["flat", "dict"]).item()}
    env = gym.make(env_id, **keywords)
    expected = {style: rates_by_hand(source, style, env, 5, monkeypatch) for style in STYLES}
    assert min(map(max, expected.values())) > 0

    agents = [f"mine:{style}" for style in random.permutation(STYLES)]
    options = "--env", env_id, *settings(keywords), "--instances", 5, "--agents", ",".join(agents)
    for out, where in enumerate([(), ("--workers", 2), scheduler]):
        finished = twr("bench", *options, *where, "--no-bounds", "--out", out)
        assert (finished.code, "Warning" in finished.err) == (0, False), finished.err
        found = [Result.read(path) for path in Path(str(out)).glob("*.mine-*.json")]
        assert len(found) == len(STYLES)
        for result in found:
            by_hand = expected[result.agent.removeprefix("mine:")]
            assert result.scores["rate"] == pytest.approx(by_hand, rel=1e-5), (result.agent, where)


def test_an_object_and_a_helper_module_begin_every_episode_afresh(twr):
    Path("helper.py").write_text("calls = []")
    top = "import gymnasium, itertools\ncounter = itertools.count()\n"
    write_agent(
        top=top, decided="import helper; helper.calls.append(1); level = len(helper.calls) / 99 - 1"
    )
    write_agent(top=top, decided="level = (1 + next(counter)) / 99 - 1", name="one.py")
    with Path("one.py").open("a") as file:
        file.write(f"agent = Agent(gymnasium.make({SMALL!r}))")
    rows = twr(*QUICK, "--agents", "own.py:Agent,one.py:agent").json()
    assert [row["mean_rate"] for row in rows] == [constant_rate(1 / 99 - 1)] * 2


def test_an_envs_module_may_hold_an_agent_with_a_global_memory(twr, small_chunks):
    source = (ROOT / "tests/users_agents.py").read_text()
    source += (ROOT / "examples/rician_channels.py").read_text()
    source += (ROOT / "examples/energy_efficiency.py").read_text()
    Path("both.py").write_text(re.sub("Rician-|EnergyEfficient-|oracle-", r"Own\g<0>", source))
    for env_id in ("OwnRician-v0", "OwnEnergyEfficient-v0"):
        options = "--env", f"both:{env_id}", "--instances", 4, "--set", "slots=2", "--json"
        finished = twr("bench", *options, "--agents", "registered-0,both:InState", "--workers", 2)
        first, second = finished.json()
        assert (first["score"], finished.err) == (pytest.approx(second["score"], rel=1e-5), "")


@pytest.mark.parametrize(
    ("built", "decided"),
    [
        ("self.table = np.ones(9)", "level = self.table[0] - 1"),
        ("self.model = PPO('MlpPolicy', env)", "self.model.predict(observation)"),
        ("self.inner = twr_agents.make_agent('relaynet', env)", "self.inner.predict(observation)"),
        ("self.calls = 0", "level = 0 * self.env.action_space.sample()"),
    ],
)
def test_an_agent_that_does_not_change_is_built_once(twr, built, decided):
    top = "import twr_agents\nfrom stable_baselines3 import PPO\nfrom random import randint\n"
    built += "\nwith open('built', 'a') as log: log.write('.')"
    assert twr(*QUICK, *write_agent(built, decided, top)).json()[0]["mean_rate"] == constant_rate(0)
    assert Path("built").read_text() == "."


def test_a_cached_loader_runs_once_for_an_agent_that_changes(twr):
    top = "import functools\n@functools.lru_cache(1)\ndef load():\n"
    top += "    with open('loaded', 'a') as log: log.write('.')\n    return [-1.8]\n"
    agent = write_agent("self.level = load()[0]", "self.level = level = self.level / 2", top)
    assert twr(*QUICK, *agent).json()[0]["mean_rate"] == constant_rate(-0.9)
    assert Path("loaded").read_text() == "."


def test_an_agent_that_draws_from_the_usual_generators_is_repeatable(twr, small_chunks):
    decided = "level = np.random.rand() * random.random() * self.env.action_space.sample() - OFFSET"
    agent = write_agent(decided=decided, top="import random\nOFFSET = random.random()\n")
    one, two = (twr(*QUICK, *agent, "--workers", workers) for workers in (1, 2))
    assert (one.json()[0]["mean_rate"], one.err) == (two.json()[0]["mean_rate"], "")


def test_a_memory_that_cannot_be_reset_gets_a_warning(twr):
    decided = "with open('log', 'a') as log: log.write('.'); level = -1 / log.tell()"
    assert "cannot be repeated" in twr(*QUICK, *write_agent(decided=decided)).err


@pytest.mark.parametrize(
    ("env_id", "decided", "message"),
    [
        (TRACKING, "self.env.problem", "may not see"),
        (BATTERY, "self.env.step(np.zeros(self.shape))", "may not step"),
        (BATTERY, "copy.deepcopy(self.env).step(np.zeros(self.shape))", "may not step"),
        (SMALL, f"self.env.reset(options={{'stream': [{STREAM!r}]}})", "may not play"),
        (
            SMALL,
            f"twr_agents.hindsight_bound(self.env, 0, {{'stream': {STREAM!r}}})",
            "may not play",
        ),
        (BATTERY, "self.env.reset(seed=4); self.env.decode_action(np.ones(self.shape))", "budgets"),
    ],
)
def test_the_agents_env_refuses_what_it_cannot_rightly_give(twr, env_id, decided, message):
    agent = write_agent(decided=decided, top="import copy, twr_agents\n")
    finished = twr("bench", "--env", env_id, *settings(short(env_id)), "--instances", 1, *agent)
    assert (finished.code, message in finished.err) == (1, True), finished.err


def test_the_agents_env_and_its_copies_have_the_slot_that_is_seen(twr):
    decided = """seen = self.env.decode_observation(observation)
for env in (self.env, self.copy):
    assert np.allclose(env.problem.ms_gain, seen.ms_gain, rtol=1e-4)
    assert np.allclose(env.problem.weights, seen.weights, rtol=1e-4)
    spent = env.decode_action(np.ones(self.shape)).power.sum()
    assert np.isclose(spent, seen.relay_power[0], rtol=1e-4)"""
    agent = write_agent("self.copy = copy.deepcopy(self.env)", decided, "import copy\n")
    finished = twr("bench", "--env", DEADLINE, *settings(short(DEADLINE)), "--instances", 2, *agent)
    assert finished.code == 0, finished.err


def test_an_agent_may_try_actions_out_on_its_env(twr):
    decided = """def reward(level):
    self.env.reset(options={"problem": self.env.decode_observation(observation)})
    return self.env.step(np.full(self.shape, level))[1]
level = max([-0.9, 0.5], key=reward)"""
    agent = write_agent("env.reset(); env.step(np.ones(self.shape))", decided)
    assert twr(*QUICK, *agent).json()[0]["mean_rate"] == constant_rate(0.5)


def test_the_agents_env_shows_nothing_of_a_file(twr):
    np.savez("a.npz", bs_gain=np.full((3, 2, 8), 7.0), ms_gain=np.full((3, 2, 2, 8), 7.0))
    built = """assert not isinstance(self.env.scenario.channels, tuple)
assert self.env.problem.bs_gain[0, 0] != 7 and self.env.problem.relay_power[0] == 100"""
    finished = twr("bench", "--channels", "a.npz", "--set=relay_power_db=20", *write_agent(built))
    assert (finished.code, "plays independent Rayleigh" in finished.err) == (0, True)


TASK = """
import dataclasses, twr_gym
from factors import FACTOR

@dataclasses.dataclass(frozen=True)
class Scaled(twr_gym.Task):
    def step(self, episodes, sent):
        {step}
        return FACTOR * sent.weighted_sum_rate

twr_gym.register_task("Scaled-v0", Scaled, users=2, relays=2, subcarriers=8)
"""


@pytest.mark.parametrize("is_far", [False, True])
def test_an_edit_to_code_weights_or_a_task_is_scored_and_never_hidden(twr, scheduler, is_far):
    def run(level, weight, factor, out):
        Path("task.py").write_text(TASK.format(step=""))
        Path("factors.py").write_text(f"FACTOR = {factor}")
        np.save("weights.npy", weight)
        write_agent(
            top="import numpy\nW = numpy.load('weights.npy')", decided=f"level = {level} * W"
        )
        options = "--env", "task:Scaled-v0", "--instances", 4, "--agents", "own:Agent", "--json"
        return twr("bench", *options, "--out", out, *(scheduler if is_far else ()))

    assert run(-0.9, 1.0, 1, "a").json()[0]["score"] == constant_rate(-0.9)
    assert run(-0.8, 0.9, 2, "b").json()[0]["score"] / 2 == constant_rate(-0.72)
    assert run(-0.9, 1.0, 3, "a").json()[0]["score"] / 3 == constant_rate(-0.9)
    stale = run(-0.9, 0.9, 1, "a")
    assert (stale.code, stale.out.strip(), "does not repeat" in stale.err) == (1, "[]", True)


def test_chunks_from_before_an_edit_to_weights_are_scored_again(twr, small_chunks):
    decided = "level = float(np.load('weights.npy'))\nassert level < -0.8 or observation[0] != LAST"
    last = gym.make(SMALL).reset(options={"stream": STREAM, "episode": 3})[0][0]
    agent = write_agent(decided=decided, top=f"LAST = {float(last)}")
    np.save("weights.npy", 0.5)
    assert twr(*QUICK, *agent, "--out", "out").code == 1
    assert len(list(Path("out/.chunks").glob("*/0.npz"))) == 1
    np.save("weights.npy", -0.9)
    assert twr(*QUICK, *agent, "--out", "out").json()[0]["mean_rate"] == constant_rate(-0.9)


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(twr):
    with cluster(workers=0, threads=0) as (address, _), Path("said").open("w") as said:
        options = "--agents", "epa", "--scheduler", address
        with process("twr_bench", *QUICK, *options, stderr=said) as run:
            assert f"dask worker {address}" in wait_for("said")
            with worker(address, threads=1):
                assert run.wait(timeout=120) == 0


MODELS = """
import gymnasium as gym, numpy as np

class Model:
    def __init__(self, late=1.0, rare=1.0, drift=0.0):
        self.late, self.rare, self.drift, self.level = late, rare, drift, 1.0

    def draw(self, rng, scenario):
        self.level += self.drift
        gains = self.level * rng.exponential(size=(3, 2, 1, 2))
        gains[1:] *= self.late * (self.rare if rng.random() < 0.1 else 1)
        return gains[:, 0], gains[:, 1:]

for name, model in dict(A=Model(), B=Model(late=2), C=Model(rare=2), D=Model(drift=1)).items():
    settings = dict(channels=model, users=1, relays=1, subcarriers=2, slots=3)
    gym.register(f"{name}-v0", "twr_gym.env:TwoWayRelayEnv", kwargs=settings)
"""


def test_channel_models_that_differ_late_or_seldom_never_share_a_score(twr):
    Path("models.py").write_text(MODELS)
    options = "--agents", "epa", "--instances", 40, "--out", "out", "--json"
    plain, late, rare = (twr("bench", "--env", f"models:{n}-v0", *options).json()[0] for n in "ABC")
    assert plain["score"] < rare["score"] < late["score"]
    twr("bench", "--env", "models:D-v0", *options).assert_refused("with its rng alone")


def test_a_tasks_exception_is_not_blamed_on_the_agent(twr):
    Path("factors.py").write_text("FACTOR = 1")
    step = "if not sent.relay_power_spent.any(): raise KeyError('idle')"
    Path("task.py").write_text(TASK.format(step=step))
    options = "bench", "--env", "task:Scaled-v0", "--instances", 2
    finished = twr(*options, *write_agent(decided="level = -1"))
    assert finished.err.startswith("Error: The env's task or channel model failed on instance 0")

    Path("task.py").write_text(TASK.format(step="raise KeyError('always')"))
    twr(*options, "--agents", "epa").assert_refused("task or channel model failed", "always")


def test_decisions_are_timed_all_through_an_episode():
    class Recorder:
        def predict(self, observation, state, episode_start, deterministic):
            seen.append(observation["time_left"].ravel().round(6).tolist())
            return np.zeros((len(episode_start), 448)), None

    seen = []
    time_decisions(Recorder(), gym.make(DEADLINE, observation_mode="dict").unwrapped.scenario)
    assert len({left for batch in seen if len(batch) == 1 for left in batch}) == 100
    assert np.mean(seen[-1]) == pytest.approx(0.5, abs=0.3)


GENERATORS = """import random, torch
class Torch:
    def __init__(self, seed): self.generator = torch.Generator().manual_seed(seed)
    def random(self): return torch.rand(1, generator=self.generator).item()
"""


@pytest.mark.parametrize(
    "generator",
    ["np.random.default_rng({})", "np.random.RandomState({})", "random.Random({})", "Torch({})"],
)
def test_an_agents_own_generator_draws_anew_in_each_episode(twr, small_chunks, generator):
    def rates(seed, out, *options):
        built = f"self.rng = {generator.format(seed)}"
        agent = write_agent(built, "level = -float(self.rng.random() < 0.5)", GENERATORS)
        assert (
            twr("bench", "--env", SMALL, "--instances", 60, *agent, "--out", out, *options).code
            == 0
        )
        return Result.read(next(Path(out).glob("*own*"))).scores["rate"].tolist()

    first = rates(0, "a")
    assert 18 < np.count_nonzero(first) < 42
    assert rates(2, "b") != first
    if "default_rng" in generator:
        assert rates(0, "c", "--workers", 2) == first


def test_plain_memories_are_put_back_without_a_second_import_or_build(twr):
    top = "import collections\nwith open('log', 'a') as log: log.write('import ')\n"
    top += "calls, history = 0, collections.deque()\n"
    built = "with open('log', 'a') as log: log.write('build')\nself.sums = [np.zeros(2)]"
    decided = """global calls
calls += 1; history.append(0); self.sums[0] += 1; self.new = getattr(self, "new", 0) + 1
level = (calls + len(history) + self.sums[0][1] + self.new) / 99 - 1"""
    agent = write_agent(built, decided, top)
    with Path("own.py").open("a") as file:
        file.write("    def __getstate__(self): return {}\n")
    assert twr(*QUICK, *agent).json()[0]["mean_rate"] == constant_rate(4 / 99 - 1)
    assert Path("log").read_text() == "import build"


def test_a_module_that_cannot_be_imported_again_is_explained(twr):
    top = "import itertools\ncounter = itertools.count()\nopen('once', 'x').close()\n"
    assert "imported again" in twr(*QUICK, *write_agent(decided="next(counter)", top=top)).err


def test_an_edit_to_a_helper_that_seldom_matters_is_noticed(twr):
    Path("tools").mkdir()
    Path("tools/rules.py").write_text("from .limits import LIMIT")
    Path("tools/limits.py").write_text("LIMIT = 99")
    agent = write_agent(decided="from tools.rules import LIMIT; level = 0.0 * LIMIT")
    assert twr(*QUICK, *agent, "--out", "out").code == twr(*QUICK, *agent, "--out", "out").code == 0
    Path("tools/limits.py").write_text("LIMIT = 98")
    twr(*QUICK, *agent, "--out", "out").assert_refused("before its files changed")
