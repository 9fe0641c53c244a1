import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.special import j0
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import twr_agents
from support import BATTERY, DEADLINE, SMALL, TRACKING, assert_same
from twr_agents import make_agent
from twr_agents.evaluation import play
from twr_agents.prediction import LinearPredictor, Snapshots
from twr_agents.recipes import Recipe
from twr_gym.engine import Decisions, Simulator
from twr_gym.registration import scenario_for


def history(scenario, envs):
    """The snapshots and the true gains, at the episode's last slot."""
    simulator, snapshots = Simulator(scenario, envs), Snapshots.none(envs, scenario)
    simulator.reset(simulator.everyone, list(range(envs)))
    for _ in range(scenario.slots):
        seen, true = (
            rows[:, : simulator.layout.gain_count].copy()
            for rows in (simulator.seen_rows, simulator.rows)
        )
        snapshots = snapshots.with_newest(seen)
        simulator.step(simulator.everyone, Decisions.silent(envs, scenario.subcarriers))
    return snapshots, true.reshape(envs, -1, scenario.subcarriers)


def test_the_prediction_is_ordinary_kriging():
    keywords = {"users": 1, "relays": 1, "subcarriers": 8, "taps": 3, "slots": 5}
    scenario = scenario_for(TRACKING, keywords | {"bs_speed_kmh": 10, "slot_ms": 0.5})
    snapshots, _ = history(scenario, 1)
    found, noise = LinearPredictor(scenario, floor=-np.inf)(snapshots)[0], 10**-1.5
    apart = np.subtract.outer(range(8), range(8))
    across = np.abs(np.exp(2j * np.pi * apart[..., None] * np.arange(3) / 8).mean(axis=2)) ** 2
    ages = 0.5 * np.arange(5)
    for link, hz in enumerate(scenario.doppler_hz):
        among, ahead = (
            j0(2 * np.pi * hz / 1000 * lag) ** 2 for lag in (ages - ages[:, None], 4 + ages)
        )
        covariance = np.kron(among, across) + (2 * noise + noise**2) * np.eye(40)
        system = np.block([[covariance, np.full((40, 1), 1 + noise)], [np.full(40, 1 + noise), 0]])
        weights = np.linalg.solve(system, np.vstack([np.kron(ahead[:, None], across), np.ones(8)]))
        np.testing.assert_allclose(
            found[link], snapshots.gains[0, link, :5].ravel() @ weights[:40], rtol=1e-6
        )


@pytest.mark.parametrize(
    "keywords", [{}, {"profile": "3gpp-etu", "speed_kmh": 15, "csi_noise_db": -8}]
)
def test_it_is_as_good_as_least_squares_on_simulated_channels(keywords):
    level = {"path_loss_exponent": 0, "shadowing_db": 0, "subcarriers": 12, "slots": 6}
    scenario = scenario_for(TRACKING, level | keywords)
    snapshots, true = history(scenario, 400)
    inputs, targets = snapshots.gains[:, :, :6].reshape(6000, -1), true.reshape(6000, -1)
    fitted = inputs @ np.linalg.lstsq(inputs, targets)[0]
    found = LinearPredictor(scenario, floor=0)(snapshots)
    assert np.square(found - true).mean() < 1.08 * np.square(fitted - targets).mean()


def test_prediction_beats_the_trusting_oracle_and_learning_beats_that():
    scenario = scenario_for(TRACKING, {"slots": 50})
    oracle, linear, learned = (
        play(make_agent(name, scenario), scenario, "tests", range(12))["rate"].mean()
        for name in ("oracle", "oracle-predicted", "learned-prediction")
    )
    assert linear > 1.15 * oracle
    assert learned > 1.025 * linear


@pytest.mark.parametrize("name", ["oracle-predicted", "learned-prediction"])
def test_with_perfect_csi_a_predictor_is_the_oracle(name):
    env = gym.make(SMALL)
    seen, _ = env.reset(seed=0)
    assert_same(*(make_agent(each, env).predict(seen)[0] for each in (name, "oracle")))


def test_training_lowers_the_error():
    torch.manual_seed(0)
    scenario = scenario_for(TRACKING, {"subcarriers": 8, "taps": 2, "slots": 50})
    learner = Recipe.of("regression", None, 60, vary=True).learner(scenario, "cpu", None)
    learner.start(seed=0, steps=0)
    snapshots, true = history(scenario, 20)

    def error():
        found = learner.agent._predictor(snapshots)
        return (np.square(np.sqrt(found) - np.sqrt(true)) / true.mean(axis=2, keepdims=True)).mean()

    before = error()
    for done in range(8):
        learner.advance(done / 8)
    assert error() < 0.95 * before


REMEMBERING = [
    *((BATTERY, name) for name in ("lyapunov", "lookahead", "learned-control")),
    *((DEADLINE, name) for name in ("lyapunov", "lookahead", "learned-control")),
    *((TRACKING, name) for name in ("oracle-predicted", "learned-prediction")),
]


@pytest.mark.parametrize(("env_id", "name"), REMEMBERING)
def test_an_agent_with_memory_scores_the_same_singly_in_a_batch_and_across_autoresets(env_id, name):
    keywords = {"users": 2, "relays": 2, "subcarriers": 8, "slots": 14}
    keywords |= {"packet_chance": 0.6, "packet_bits": 10} if env_id == DEADLINE else {}
    env, singly = gym.make(env_id, **keywords), np.zeros((2, 2))
    agent = make_agent(name, env)
    for episode, seed in np.ndindex(2, 2):
        (seen, _), state = env.reset(seed=seed, options={"episode": episode}), None
        for _ in range(14):
            action, state = agent.predict(seen, state, deterministic=True)
            seen, reward, *_ = env.step(action)
            singly[episode, seed] += reward

    batch = VecMonitor(twr_agents.make_vec_env(env_id, 2, seed=0, **keywords))
    returns, _ = evaluate_policy(agent, batch, 4, return_episode_rewards=True)
    np.testing.assert_allclose(returns, singly.ravel(), rtol=1e-5)

    # One env starts again while the other goes on.
    vector, state = gym.make_vec(env_id, 2, **keywords), None
    (seen, _), starts, total = vector.reset(seed=0), np.array([False, False]), np.zeros(2)
    for step in range(17):
        if step == 3:
            starts = np.array([True, False])
            seen, _ = vector.reset(options={"reset_mask": starts})
        actions, state = agent.predict(seen, state, starts & (step == 3), deterministic=True)
        seen, rewards, *_ = vector.step(actions)
        total += rewards * [step >= 3, step < 14]
    np.testing.assert_allclose(total, [singly[1, 0], singly[0, 1]], rtol=1e-5)
    with pytest.raises(ValueError, match="state is of 2 envs"):
        agent.predict(seen[0], state)
