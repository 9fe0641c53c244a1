import pickle

import gymnasium as gym
import numpy as np
import pytest

import twr_agents
from support import SMALL, SOLVED_CASES, assert_same, best_rate_of_relay, cell_problems
from twr_agents import make_agent, registry
from twr_agents.agent import RememberingAgent
from twr_agents.classical import baselines
from twr_agents.classical.references import expected_problems
from twr_agents.evaluation import play
from twr_agents.oracle.batch import Problems
from twr_gym import Allocation, Problem, Scenario
from twr_gym.numerics.arrays import select


@pytest.mark.parametrize("case", SOLVED_CASES, ids=lambda case: case["family"])
def test_epa_matches_the_solved_cases(case):
    problem = Problem(**case["problem"])
    assert problem.rate(baselines.epa(problem)) == pytest.approx(case["epa_rate"], rel=1e-9)


@pytest.mark.parametrize("rule", [baselines.epa_refined, baselines.greedy])
def test_refined_powers_are_optimal_for_their_assignment(rule):
    for problem in cell_problems(3, SMALL):
        found = rule(problem)
        pairs = list(zip(range(8), found.pairing, found.user, found.relay, strict=True))
        best = sum(
            best_rate_of_relay(problem, [p for p in pairs if p[3] == k]) for k in set(found.relay)
        )
        assert problem.rate(found) == pytest.approx(best, rel=1e-8)
        unrefined = np.arange(8) if rule is baselines.greedy else baselines.epa(problem).pairing
        np.testing.assert_array_equal(found.pairing, unrefined)


def test_rra_draws_uniformly_at_equal_power():
    env = gym.make_vec(SMALL, 2000, action_mode="dict")
    observations, agent = env.reset(seed=0)[0], make_agent("rra", env)
    action, _ = agent.predict(observations, deterministic=True)
    np.testing.assert_array_equal(action["power_share"], 1 / 8)
    assert np.bincount(action["pairing"][:, 0]) / 2000 == pytest.approx([1 / 8] * 8, abs=0.025)
    assert np.bincount((2 * action["user"] + action["relay"]).ravel()) / 16000 == pytest.approx(
        [0.25] * 4, abs=0.015
    )
    assert not np.array_equal(*(agent.predict(observations)[0]["pairing"] for _ in range(2)))


@pytest.mark.parametrize("mode", ["flat", "dict"])
@pytest.mark.parametrize("name", registry.SHIPPED_AGENTS)
def test_every_agent_decides_alike_alone_and_in_a_batch(name, mode):
    modes = {"observation_mode": mode, "action_mode": mode}
    vector, single = gym.make_vec(SMALL, 2, **modes), gym.make(SMALL, **modes)
    agent = make_agent(name, single)  # Never reset: an agent must not need the env's state.
    observations, _ = vector.reset(seed=0)
    actions, state = agent.predict(observations, deterministic=True)
    assert actions in vector.action_space
    assert (state is None) != isinstance(agent, RememberingAgent)
    rewards = vector.step(actions)[1]
    observation, _ = single.reset(seed=1)
    assert_same(observation, select(observations, 1))
    action, _ = agent.predict(observation, deterministic=True)
    assert single.step(action)[1] == pytest.approx(rewards[1], rel=1e-5)
    assert 0 < rewards[1] <= twr_agents.solve(single.unwrapped.problem).upper_bound


def test_a_decoded_problems_allocation_can_be_encoded():
    env = gym.make(SMALL, relay_power_db=[7.3, 11.1]).unwrapped
    seen = env.decode_observation(env.reset(seed=0)[0])
    reward = env.step(env.encode_action(twr_agents.solve(seen).allocation))[1]
    assert reward == pytest.approx(twr_agents.solve(env.problem).rate, rel=1e-5)


def test_users_register_agents_by_name(monkeypatch):
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    everything_on_one = Allocation(range(8), [0] * 8, [1] * 8, [10] + [0] * 7)
    twr_agents.register_agent(
        "one", lambda env: twr_agents.Allocator(env, lambda _: everything_on_one)
    )
    env = gym.make(SMALL)
    action, _ = make_agent("one", env).predict(env.reset(seed=0)[0])
    assert env.unwrapped.decode_action(action) == everything_on_one
    with pytest.raises(ValueError, match="already"):
        twr_agents.register_agent("oracle", print)
    with pytest.raises(ValueError, match="Did you mean 'oracle'"):
        make_agent("orakle", env)
    with pytest.raises(TypeError, match="Expected a twr-gym env"):
        make_agent("oracle", gym.make("CartPole-v1"))


def test_fair_weights_beat_the_sum_rate_on_fairness():
    scenario = Scenario(subcarriers=8, objective="proportional-fair", slots=30)
    fair, selfish = (
        play(make_agent(name, scenario), scenario, "tests", range(4))
        for name in ("oracle", "oracle-sum-rate")
    )
    assert (fair["fair_rate"] > selfish["fair_rate"]).all()
    assert fair["jain_index"].mean() > selfish["jain_index"].mean()
    assert (fair["rate"] < selfish["rate"]).all()


def test_the_fair_rate_follows_the_envs_own_utility():
    keywords = {"objective": "proportional-fair", "slots": 5, "weights": (1, 10)}
    env = gym.make(SMALL, **keywords)
    agent, utility = make_agent("greedy", env), 0.0
    observation, _ = env.reset(options={"stream": "tests"})
    for _ in range(5):
        observation, reward, *_ = env.step(agent.predict(observation)[0])
        utility += reward
    scores = play(agent, env.unwrapped.scenario, "tests", range(1))
    assert scores["fair_rate"] == pytest.approx([0.1 * np.exp(utility / 11) / 5])


def test_expected_gains_are_the_mean_of_the_true_ones():
    env = gym.make(
        "TwoWayRelayDelayed-v0", taps=512, subcarriers=512, csi_noise_db=-5, shadowing_db=0
    ).unwrapped
    expected, true = [], []
    for seed in range(40):
        seen = env.decode_observation(env.reset(seed=seed)[0])
        expected.append(expected_problems(Problems.of([seen]), env.scenario).bs_gain)
        true.append(env.problem.bs_gain)
    assert np.polyfit(np.ravel(expected), np.ravel(true), 1) == pytest.approx([1, 0], abs=0.08)


@pytest.mark.parametrize("name", registry.SHIPPED_AGENTS)
def test_every_shipped_agent_pickles(name):
    env = gym.make(SMALL, csi_delay_ms=4)
    agent, (observation, _) = make_agent(name, env), env.reset(seed=0)
    copy = pickle.loads(pickle.dumps(agent))
    assert_same(*(each.predict(observation, deterministic=True) for each in (agent, copy)))
