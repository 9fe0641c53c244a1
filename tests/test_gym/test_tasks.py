"""The task interface. The tests over every id also cover a task with state: see reservoir.py."""

import dataclasses
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import twr_agents
import twr_gym
from reservoir import RESERVOIR, Reservoir
from support import EFFICIENT, ROOT, SMALL, cell_problems, random_problem
from twr_agents.evaluation import play


@pytest.fixture
def made():
    """Makes a small env of a task."""

    def make(task, **keywords):
        twr_gym.register_task("Mine-v0", task, users=2, relays=2, subcarriers=3, **keywords)
        return gym.make("Mine-v0", disable_env_checker=True)

    yield make
    gym.registry.pop("Mine-v0", None)


@pytest.mark.parametrize(
    "keywords", [{}, {"csi_delay_ms": 2}, {"channels": cell_problems(3, SMALL)}]
)
def test_a_tasks_state_sets_the_budgets_and_shows_in_the_observation(keywords):
    env = gym.make(RESERVOIR, capacity=15, **keywords).unwrapped
    observation, _ = env.reset(seed=0)
    charge = np.full(2, 10.0)
    for slot in range(4):
        np.testing.assert_allclose(env.problem.relay_power, charge)
        np.testing.assert_allclose(env.decode_observation(observation).relay_power, charge, 1e-5)
        np.testing.assert_allclose(observation[-3:], [*charge, 1 - slot / 4], 1e-6)
        action = env.action_space.sample()
        problem, allocation = env.problem, env.decode_action(action)
        observation, reward, terminated, truncated, info = env.step(action)
        assert reward == pytest.approx(problem.rate(allocation) - 100)
        assert (terminated, truncated) == (slot == 3, False)
        spent = np.bincount(allocation.relay, allocation.power, 2)
        charge = np.minimum(charge - spent + info["rain"], 15)


def test_both_observation_modes_show_the_same_and_any_agent_plays():
    scores = []
    for mode in ("flat", "dict"):
        scenario = gym.make(RESERVOIR, observation_mode=mode).unwrapped.scenario
        scores.append(play(twr_agents.make_agent("epa", scenario), scenario, "tests", range(3)))
    for name in ("rate", "loss", "left"):
        np.testing.assert_allclose(scores[0][name], scores[1][name], rtol=1e-5)
    np.testing.assert_allclose(scores[0]["loss"], scores[0]["rate"] - 100)
    env = gym.make(RESERVOIR, observation_mode="dict", relay_power_db=30)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space  # Though 20.1 is no float32.
    np.testing.assert_allclose([*observation["level"], *observation["time_left"]], [20.1, 20.1, 1])


def test_a_tasks_random_numbers_are_uniform_apart_and_deaf_to_actions():
    def rain(action):
        env = gym.make_vec(RESERVOIR, 500)
        env.reset(seed=0)
        return np.hstack([env.step(np.full((500, 48), action))[4]["rain"] for _ in range(4)]) / 30

    draws = rain(1.0)
    np.testing.assert_array_equal(draws, rain(-1.0))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(draws.T) - np.eye(8)).max() < 0.15


def test_settings_are_keywords_and_part_of_the_scenario():
    plain, same, other = (
        gym.make(RESERVOIR, **keywords).unwrapped.scenario
        for keywords in ({}, {"capacity": 20.1}, {"capacity": 5})
    )
    assert len({plain, same, other}) == 2
    assert other.task == Reservoir(capacity=5)
    assert dataclasses.replace(plain, task_settings={"capacity": 5}) == other
    with pytest.raises(TypeError, match="unexpected keyword argument 'capacity'"):
        gym.make(SMALL, capacity=5)
    with pytest.raises(ValueError, match="Did you mean 'sum-rate'"):
        twr_gym.Scenario(objective="sumrate")


def test_a_task_reads_the_scenario_through_a_field_of_the_same_name(made):
    @dataclasses.dataclass(frozen=True)
    class Timed(twr_gym.Task):
        slot_ms: float

        def step(self, episodes, sent):
            return np.full(len(episodes), self.slot_ms)

    env = made(Timed, slot_ms=7, channels=[random_problem(0)])
    env.reset()
    assert env.step(env.action_space.sample())[1] == 7


def test_a_spec_and_a_pickle_find_an_outside_task_in_a_new_process():
    env = gym.make(EFFICIENT, circuit_power=2)
    for restore in (
        f"gym.make(gym.envs.registration.EnvSpec.from_json({env.spec.to_json()!r})).unwrapped.scenario",
        f"pickle.loads({pickle.dumps(env.unwrapped.scenario)!r})",
    ):
        code = f"import pickle, gymnasium as gym; print({restore}.task)"
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "examples")
        assert printed.strip() == b"EnergyEfficiency(circuit_power=2)"


def test_one_slot_of_fairness_weighs_by_the_priorities():
    scenario = twr_gym.Scenario(users=2, objective="proportional-fair", weights=(1, 10))
    env, agent = gym.make(SMALL, **vars(scenario)), twr_agents.make_agent("greedy", scenario)
    utility = env.step(agent.predict(env.reset(options={"stream": "tests"})[0])[0])[1]
    scores = play(agent, scenario, "tests", range(1))
    assert scores["fair_rate"] == pytest.approx([0.1 * np.exp(utility / 11)])


def test_the_examples_reward_and_its_reference_agent():
    env = gym.make(EFFICIENT, users=2, relays=2, subcarriers=8, circuit_power=3).unwrapped
    agent, grid = twr_agents.make_agent("oracle-efficient", env), [0, *np.geomspace(0.1, 10, 12)]
    rewards, by_grid = [], []
    for seed in range(8):
        action, _ = agent.predict(env.reset(seed=seed)[0])
        problem, allocation = env.problem, env.decode_action(action)
        rewards.append(env.step(action)[1])
        assert rewards[-1] == pytest.approx(problem.rate(allocation) / (allocation.power.sum() + 3))
        limited = (dataclasses.replace(problem, relay_power=[a, b]) for a in grid for b in grid)
        found = twr_agents.solve_many(limited)
        by_grid.append(max(s.rate / (s.allocation.power.sum() + 3) for s in found))
    assert np.mean(rewards) > 0.99 * np.mean(by_grid)


def zeros(episodes, *shape, dtype=float):
    return np.zeros((len(episodes), *shape), dtype)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"step": lambda _, e, sent: sent.user_rate}, r"step\(\) gave 'reward' the shape \(1, 2\)"),
        ({"step": lambda _, e, sent: 1.0}, "a row for each episode"),
        ({"step": lambda _, e, sent: zeros(e) + np.nan}, "'reward' the value nan"),
        ({"step": lambda _, e, sent: None}, "must hold numbers"),
        ({"step": lambda _, e, sent: e.problem["weights"].fill(0)}, "read-only"),
        (
            {"pose": lambda _, e: {"relay_power": zeros(e, 2) - 1}},
            "the value -1; it must be from 0",
        ),
        ({"pose": lambda _, e: {"weights": np.ones(2)}}, r"it must be \(1, 2\)"),
        ({"pose": lambda _, e: {"relay_powers": 1}}, "Did you mean 'relay_power'"),
        (
            {"step": lambda _, e, sent: e.state.update(late=zeros(e)) or zeros(e)},
            r"that start\(\) first gave",
        ),
        (
            {
                "start": lambda _, e: {"count": zeros(e, dtype=int)},
                "step": lambda _, e, sent: e.state.update(count=zeros(e) + 0.5) or zeros(e),
            },
            "the same type",
        ),
        ({"start": lambda _, e: {"queue": np.zeros(2)}}, "a row for each episode"),
        ({"info": lambda _, e, sent: {"total": 3.0}}, "a row for each episode"),
        ({"observation_fields": lambda *_: {"a": gym.spaces.Box(0, 1)}}, r"it must give \['a'\]"),
        (
            {"observation_fields": lambda *_: {"weights": gym.spaces.Box(0, 1)}},
            "no field of Problem",
        ),
        (
            {
                "observation_fields": lambda *_: {"a": gym.spaces.Box(0, 1)},
                "observe": lambda _, e: {"a": zeros(e, 1) + 2},
            },
            "the value 2",
        ),
        ({"score": lambda *_: {}}, r"it must give \['mean_reward', 'rate'\]"),
        ({"step": lambda _, e, sent: sent.weighted_sum_rate.fill(0)}, "read-only"),
        (
            {"start": lambda _, e: {"a": zeros(e)}, "pose": lambda _, e: e.state["a"].fill(1)},
            "read-only",
        ),
        ({"start": lambda _, e: None}, r"start\(\) must return a dict"),
        ({"observe": lambda _, e: {"a": zeros(e, 1)}}, r"observation_fields\(\) declares"),
        ({"reference_agents": "epa"}, "add a comma"),
        ({"metrics": ("rate",)}, "tuple of Metrics"),
        ({"discount": 2}, "discount must be"),
        ({"__annotations__": {"size": int}, "size": 1}, "@dataclass"),
    ],
)
def test_a_mistake_in_a_task_is_named(made, members, message):
    def use():
        env = made(type("Mine", (twr_gym.Task,), members))
        play(twr_agents.make_agent("rra", env), env.unwrapped.scenario, "tests", range(1))

    with pytest.raises((TypeError, ValueError), match=message):
        use()


@pytest.mark.parametrize(
    ("name", "default", "message"), [("slots", 50, "pass slots=50"), ("rule", print, "a number")]
)
def test_a_setting_that_could_not_work_is_refused(made, name, default, message):
    fields = [(name, object, dataclasses.field(default=default))]
    with pytest.raises(TypeError, match=message):
        made(dataclasses.make_dataclass("Mine", fields, bases=(twr_gym.Task,), frozen=True))


@pytest.mark.parametrize(("name", "meant"), [("terminate", "terminates"), ("reward", "step")])
def test_a_misnamed_member_gets_a_warning(made, name, meant):
    with pytest.warns(UserWarning, match=f"Did you mean {meant}"):
        made(type("Mine", (twr_gym.Task,), {name: True}))


def test_two_tasks_of_one_name_stay_apart(made):
    specs = []
    for pay in (1.0, 2.0):
        members = {"step": lambda _, episodes, sent, pay=pay: zeros(episodes) + pay}
        specs.append(made(type("Mine", (twr_gym.Task,), members)).spec)
        del gym.registry["Mine-v0"]
    for pay, env in zip((1.0, 2.0), map(gym.make, specs), strict=True):
        env.reset()
        assert env.step(env.action_space.sample())[1] == pay


def test_bad_registrations_are_refused():
    with pytest.raises(ValueError, match="own ids"):
        twr_gym.register_task(SMALL, Reservoir)
    with pytest.raises(TypeError, match="subclass"):
        twr_gym.register_task("Mine-v0", Reservoir())
    with pytest.raises(TypeError, match="Did you mean 'capacity'"):
        twr_gym.register_task("Mine-v0", Reservoir, capacty=1)
    with pytest.raises(ValueError, match="cannot be named 'bound'"):
        twr_gym.Metric("bound", "Bound")
    assert "Mine-v0" not in gym.registry
