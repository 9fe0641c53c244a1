"""Wrappers that change what our agents read. Any warning that a test does not expect fails it."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import twr_agents
from support import SMALL, share_by_hand
from twr_agents import OracleCallback, make_agent, solve, with_oracle_reward, with_price_actions
from twr_agents.sb3 import model_agent


class Dimmed(gym.Wrapper):
    """Nothing shows what this does but the values, and it leaves the powers alone."""

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        observation[:48] *= 0.9
        return observation, info


def native(**keywords):
    return twr_agents.make_vec_env(SMALL, 2, seed=0, **keywords)


def normalised():
    return wrappers.NormalizeObservation(gym.make(f"twr_gym:{SMALL}"))


CHANGED = {
    "NormalizeObservation": normalised,
    "RescaleObservation": lambda: wrappers.RescaleObservation(
        gym.make(SMALL), *np.float32([-1, 1])
    ),
    "Dimmed": lambda: Dimmed(gym.make(SMALL)),
    "VecNormalize": lambda: VecNormalize(native()),
    "VecNormalize on dicts": lambda: VecNormalize(native(observation_mode="dict")),
    "NormalizeObservation of a vector": lambda: wrappers.vector.NormalizeObservation(
        gym.make_vec(SMALL, 2)
    ),
    "Dimmed in sync": lambda: gym.make_vec(SMALL, 2, "sync", wrappers=[Dimmed]),
    "Dimmed in dummy": lambda: DummyVecEnv([lambda: Dimmed(gym.make(SMALL))] * 2),
}


def first_observation(env):
    return env.reset() if hasattr(env, "step_wait") else env.reset(seed=0)[0]


@pytest.mark.parametrize("name", CHANGED)
def test_an_agent_warns_of_changed_observations(name):
    env = CHANGED[name]()
    agent, observation = make_agent("relaynet", env), first_observation(env)
    with pytest.warns(UserWarning, match=f"changed on their way through {name.split()[0]}"):
        agent.predict(observation)
    agent.predict(observation)  # Once is enough.


def test_wrappers_are_seen_in_other_processes_and_a_copy_of_the_agent_leaves_them_behind():
    env = SubprocVecEnv([functools.partial(gym.make, normalised().spec)], start_method="spawn")
    try:
        agent, observations = make_agent("epa", env), env.reset()
        pickle.loads(pickle.dumps(agent)).predict(observations)
        with pytest.warns(UserWarning, match="NormalizeObservation"):
            agent.predict(observations)
    finally:
        env.close()


@pytest.mark.parametrize("norm_obs", [True, False])
def test_the_orders_that_the_warning_names_give_the_oracles_rate(norm_obs):
    env = VecNormalize(native(), norm_obs=norm_obs)
    agent, observations = make_agent("oracle", env), env.reset()
    for _ in range(5):
        best = [solve(problem).rate for problem in env.get_attr("problem")]
        actions, _ = agent.predict(env.get_original_obs() if norm_obs else observations)
        observations, *_ = env.step(actions)
        assert env.get_original_reward() == pytest.approx(best, rel=1e-4)


def test_an_agent_of_a_plain_env_takes_any_envs_observations():
    env, other = with_oracle_reward(gym.make(SMALL)), gym.make(SMALL, bs_power_db=30)
    env.reset()
    action, _ = make_agent("oracle", env).predict(other.reset(seed=0)[0])
    assert other.step(action)[1] == pytest.approx(solve(other.unwrapped.problem).rate, rel=1e-4)


def test_rescaled_actions_are_noticed():
    with pytest.warns(UserWarning, match="rescaled this env's actions"):
        make_agent("oracle", wrappers.RescaleAction(gym.make(SMALL), np.float32(0), np.float32(1)))
    make_agent("oracle", wrappers.ClipAction(gym.make(SMALL)))


def test_prices_go_inside_a_normaliser():
    prices, rewards = np.zeros((2, 2)), []
    for env in (
        with_price_actions(native()),
        VecNormalize(with_price_actions(native()), True, True, False),
    ):
        env.reset()
        rewards.append(env.step(prices)[1])
    np.testing.assert_array_equal(*rewards)

    env = with_price_actions(VecNormalize(native()))
    env.reset()
    with pytest.warns(UserWarning, match=r"VecNormalize\(with_price_actions\(env\)\)"):
        env.step(prices)


@pytest.mark.parametrize(
    "make",
    [
        lambda: VecNormalize(native(), norm_obs=False),
        lambda: wrappers.NormalizeReward(gym.make(SMALL)),
        lambda: wrappers.vector.TransformReward(gym.make_vec(SMALL, 2), lambda r: r / 10),
        lambda: with_oracle_reward(gym.make(SMALL)),
    ],
)
def test_the_oracles_reward_warns_of_changed_rewards(make):
    env = with_oracle_reward(make())
    actions, _ = make_agent("oracle", env).predict(first_observation(env))
    with pytest.warns(UserWarning, match="Apply with_oracle_reward first"):
        env.step(actions)


def test_the_oracles_reward_is_right_inside_a_normaliser_and_outside_one_of_observations():
    inside = VecNormalize(with_oracle_reward(native()), norm_obs=False)
    actions, _ = make_agent("oracle", inside).predict(inside.reset())
    inside.step(actions)
    assert inside.get_original_reward() == pytest.approx([1, 1], rel=1e-4)

    outside = with_oracle_reward(normalised())
    outside.reset(seed=0)
    assert outside.step(actions[0])[1] == pytest.approx(1, rel=1e-4)


def test_relay_policy_warns_of_a_normaliser_that_keeps_the_spaces():
    def train(env):
        PPO(twr_agents.RelayPolicy, env, n_steps=2, batch_size=4, n_epochs=1).learn(4)

    train(VecNormalize(native(), norm_obs=False))
    with pytest.warns(UserWarning, match="norm_obs=False"):
        train(VecNormalize(native()))


def test_the_callback_follows_vecnormalize_and_warns_of_anything_else():
    def train(env):
        callback = OracleCallback(instances=5)
        return PPO("MlpPolicy", env, n_steps=4, batch_size=4).learn(4, callback), callback

    env = VecNormalize(native())
    model, callback = train(env)
    agent = model_agent(env.scenario, model, env.normalize_obs)
    assert callback.best_share == share_by_hand(agent, env.scenario, 5)
    for changed in (
        normalised(),
        wrappers.FlattenObservation(gym.make(SMALL, observation_mode="dict")),
    ):
        with pytest.warns(UserWarning, match="VecNormalize alone"):
            train(changed)


def train_relay_policy(env, steps=8):
    return PPO(twr_agents.RelayPolicy, env, n_steps=4, batch_size=4, n_epochs=1).learn(steps)


def test_relay_policy_takes_wrappers_that_change_nothing_and_its_zip_keeps_its_sizes(tmp_path):
    """Another network has vectors of the same lengths as this one."""
    env = gym.make(SMALL, users=1, bs_power_db=0, ms_power_db=0)
    train_relay_policy(wrappers.RescaleAction(env, np.float32(-1), np.float32(1)))
    train_relay_policy(wrappers.FlattenObservation(env)).save(tmp_path / "model")
    assert PPO.load(tmp_path / "model").policy._layout.shape == (1, 2, 8)


def test_relay_policy_warns_of_any_change_and_of_a_normaliser_around_other_processes():
    dimmed = wrappers.TransformObservation(gym.make(SMALL), lambda seen: 0.9 * seen, None)
    silent = native(bs_power_db=0, ms_power_db=0, relay_power_db=0)
    far = SubprocVecEnv([functools.partial(gym.make, f"twr_gym:{SMALL}")], start_method="spawn")
    try:
        train_relay_policy(far)
        for env in (dimmed, VecNormalize(silent), VecNormalize(far)):
            with pytest.warns(UserWarning, match="changed the env's observations"):
                train_relay_policy(env)
    finally:
        far.close()
