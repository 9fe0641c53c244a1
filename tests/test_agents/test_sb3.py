import copy
import functools
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

import twr_agents
from support import ENV_IDS, SMALL, arrays_in, assert_same, random_problem, share_by_hand, short
from twr_agents.sb3.agent import model_agent
from twr_gym import Scenario


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [(env_id, short(env_id)) for env_id in ENV_IDS] + [(SMALL, {"observation_mode": "dict"})],
)
def test_the_native_vec_env_matches_dummy(env_id, keywords):
    native = twr_agents.make_vec_env(env_id, 3, seed=4, **keywords)
    dummy = DummyVecEnv([functools.partial(gym.make, env_id, **keywords)] * 3)
    dummy.seed(4)
    assert_same(native.reset(), dummy.reset())
    returned = []
    for step in range(5):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        returned.append(native.step(actions))
        assert_same(returned[-1], dummy.step(actions))
        native = copy.deepcopy(native) if step % 2 else pickle.loads(pickle.dumps(native))
    assert native.get_attr("problem", 1) == dummy.get_attr("problem", 1)
    assert not native.has_attr("nonsense")
    assert not any(
        itertools.starmap(np.shares_memory, itertools.combinations(arrays_in(returned), 2))
    )


def test_the_native_vec_env_takes_sb3s_arguments_or_says_what_to_use():
    keywords = {"slots": 5, "max_episode_steps": 2, "render_mode": "ansi"}
    native = twr_agents.make_vec_env(SMALL, 2, seed=3, env_kwargs=keywords)
    dummy = DummyVecEnv([functools.partial(gym.make, SMALL, **keywords)] * 2)
    dummy.seed(3)
    assert_same(native.reset(), dummy.reset())
    for name in ("spec", "np_random_seed", "action_space"):
        assert native.get_attr(name) == dummy.get_attr(name)
    actions = np.array([native.action_space.sample()] * 2)
    for _ in range(4):
        assert_same(native.step(actions), dummy.step(actions))
    assert "weighted sum-rate" in native.env_method("render", indices=1)[0]
    with pytest.raises(TypeError, match=r"monitor_dir.*VecMonitor"):
        twr_agents.make_vec_env(monitor_dir="logs")
    with pytest.raises(AttributeError, match="Make a new env"):
        native.set_attr("relay_power_db", 0)


def test_a_scenario_set_on_a_wrapper_is_not_believed():
    env = DummyVecEnv([functools.partial(gym.make, SMALL)])
    env.set_attr("scenario", Scenario())
    assert twr_agents.make_agent("oracle", env).scenario.shape == (2, 2, 8)


def test_options_apply_to_their_own_env_once():
    env, problem = (
        twr_agents.make_vec_env(SMALL, 2, render_mode="rgb_array"),
        random_problem(0, subcarriers=8),
    )
    env.set_options([{}, {"problem": problem}])
    env.reset()
    assert [found == problem for found in env.get_attr("problem")] == [False, True]
    assert env.render().shape == (2 * 448, 960, 3)
    env.reset()
    assert problem not in env.get_attr("problem")


def test_evaluate_policy_runs_the_oracle():
    env = VecMonitor(twr_agents.make_vec_env(SMALL, 4, seed=0))
    env.reset()
    expected = np.mean([twr_agents.solve(problem).rate for problem in env.get_attr("problem")])
    env.seed(0)
    assert evaluate_policy(twr_agents.make_agent("oracle", env), env, 4)[0] == pytest.approx(
        expected, rel=1e-5
    )


def test_stock_algorithms_train_in_subprocesses():
    env = SubprocVecEnv([functools.partial(gym.make, f"twr_gym:{SMALL}")] * 2)
    off_policy = {"learning_starts": 8, "buffer_size": 100, "batch_size": 8}
    try:
        for algorithm, settings in {
            PPO: {"n_steps": 8, "batch_size": 16},
            A2C: {},
            SAC: off_policy,
            TD3: off_policy,
        }.items():
            model = algorithm("MlpPolicy", env, seed=0, **settings)
            before = model.policy.parameters_to_vector()
            after = model.learn(24).policy.parameters_to_vector()
            assert np.isfinite(after).all()
            assert (after != before).any()
    finally:
        env.close()


def test_the_callback_keeps_the_best_model(tmp_path):
    env = twr_agents.make_vec_env(SMALL, 16, seed=0)
    callback = twr_agents.OracleCallback(every=128, instances=10, save_to=tmp_path)
    PPO("MlpPolicy", env, n_steps=4, seed=0).learn(320, callback)
    steps, shares = zip(*callback.history, strict=True)
    assert steps == (128, 256, 320)
    saved = model_agent(env, PPO.load(tmp_path / "best_model.zip"))
    assert share_by_hand(saved, env.scenario, 10) == max(shares) == callback.best_share
    with pytest.raises(FileExistsError, match="new folder"):
        twr_agents.OracleCallback(save_to=tmp_path)


def test_a_reused_callback_validates_on_the_new_scenario(tmp_path):
    def train(callback, relay_power_db):
        env = twr_agents.make_vec_env(SMALL, 2, relay_power_db=relay_power_db)
        model = PPO("MlpPolicy", env, n_steps=2, batch_size=4, seed=0).learn(4, callback)
        return share_by_hand(model_agent(env, model), env.scenario, 5)

    callback = twr_agents.OracleCallback(instances=5)
    for relay_power_db in (40, -10):
        assert train(callback, relay_power_db) == callback.best_share

    saving = twr_agents.OracleCallback(instances=5, save_to=tmp_path)
    train(saving, 40)
    with pytest.raises(FileExistsError, match="another scenario"):
        train(saving, -10)


def test_relay_policy_gives_its_distribution():
    env = twr_agents.make_vec_env(SMALL, 3, seed=0)
    policy = twr_agents.RelayPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    observations = torch.as_tensor(env.reset())
    distribution = policy.get_distribution(observations)
    actions = distribution.sample()
    assert_same(
        distribution.mode().numpy(), policy.predict(observations.numpy(), deterministic=True)[0]
    )
    assert torch.equal(
        distribution.log_prob(actions), policy.evaluate_actions(observations, actions)[1]
    )


@pytest.mark.parametrize("algorithm", [PPO, A2C])
def test_relay_policy_trains_saves_and_loads_like_any_other(tmp_path, algorithm):
    env = gym.make("TwoWayRelay-v0")
    settings = {"batch_size": 16, "n_epochs": 2} if algorithm is PPO else {}
    model = algorithm(twr_agents.RelayPolicy, env, n_steps=16, seed=0, **settings)
    before = model.policy.network.head.weight.clone()
    model.learn(32).save(tmp_path / "model")
    assert not torch.equal(before, model.policy.network.head.weight)
    observation, _ = env.reset(seed=0)
    action, _ = model.predict(observation, deterministic=True)
    assert action in env.action_space
    assert_same(
        action, algorithm.load(tmp_path / "model").predict(observation, deterministic=True)[0]
    )


def test_relay_policy_refuses_changed_observations():
    with pytest.raises(ValueError, match="own flat observation"):
        PPO(twr_agents.RelayPolicy, gym.wrappers.NormalizeObservation(gym.make(SMALL)))
