import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from support import SMALL, formula_rate, pair_rates, random_allocation, random_problem

SIZES = st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 12))
MODES = st.sampled_from(["flat", "dict"])


def env_with(problem, **keywords):
    sizes = dict(zip(("users", "relays", "subcarriers"), problem.shape, strict=True))
    env = gym.make("TwoWayRelay-v0", **sizes, **keywords).unwrapped
    return env, env.reset(options={"problem": problem})[0]


@given(st.integers(0, 10**6), SIZES, MODES)
def test_an_encoded_allocation_earns_its_own_rate(seed, shape, mode):
    problem = random_problem(seed, *shape, zeros=0.1)
    allocation = random_allocation(problem, seed)
    env, _ = env_with(problem, action_mode=mode)
    action = env.encode_action(allocation)
    assert action in env.action_space
    _, reward, _, _, info = env.step(action)
    assert type(reward) is float
    assert reward == pytest.approx(formula_rate(problem, allocation), rel=1e-5)

    j, u, k, p = allocation.pairing, allocation.user, allocation.relay, allocation.power
    up, down = pair_rates(problem, np.arange(len(j)), j, u, k, p)
    expected = {"uplink_rate": (u, up), "downlink_rate": (u, down), "relay_power_spent": (k, p)}
    for name, (owner, amount) in expected.items():
        np.testing.assert_allclose(
            info[name], np.bincount(owner, amount, len(info[name])), 1e-4, 1e-12
        )


@given(st.integers(0, 10**6), SIZES, MODES)
def test_an_observation_decodes_to_its_problem(seed, shape, mode):
    problem = random_problem(seed, *shape, spread_db=30, zeros=0.2)
    env, observation = env_with(problem, observation_mode=mode)
    assert observation in env.observation_space
    for name, value in vars(env.decode_observation(observation)).items():
        np.testing.assert_allclose(value, getattr(problem, name), rtol=3e-6)


@given(arrays(np.float32, (8, 6), elements=st.sampled_from([-np.inf, -2, -1, 0, 0.25, 1, 3])))
def test_any_action_decodes_as_specified(table):
    env = gym.make(SMALL, relay_power_db=[0, 10]).unwrapped
    env.reset(seed=0)
    allocation = env.decode_action(table.ravel())
    clipped = table.clip(-1, 1)
    user, relay = np.divmod(clipped[:, 2:].argmax(axis=1), 2)
    share = (clipped[:, 1] + 1) / 2
    power = np.array([1, 10])[relay] * share / np.maximum(1, np.bincount(relay, share, 2))[relay]
    np.testing.assert_array_equal(allocation.pairing, clipped[:, 0].argsort(stable=True).argsort())
    np.testing.assert_array_equal([allocation.user, allocation.relay], [user, relay])
    np.testing.assert_allclose(allocation.power, power)
    assert env.step(table.ravel())[1] == pytest.approx(env.problem.rate(allocation))


@pytest.mark.parametrize("value", [-1, 0, 1, 1e300])
def test_a_constant_action_pairs_each_subcarrier_with_itself(value):
    env = gym.make("TwoWayRelay-v0").unwrapped
    env.reset(seed=0)
    allocation = env.decode_action(np.full(env.action_space.shape, value))
    assert allocation.pairing.tolist() == list(range(32))
    assert (env.problem.rate(allocation) > 0) == (value > -1)


def test_a_bad_action_is_refused_and_the_episode_goes_on():
    env = gym.make(SMALL)
    env.reset(seed=0)
    action = env.action_space.sample()
    with pytest.raises(ValueError, match=r"shape \(48,\), got \(1, 48\)"):
        env.step(action[None])
    with pytest.raises(ValueError, match=r"NaN at \[5\]"):
        env.step(np.where(np.arange(48) == 5, np.nan, action))
    assert env.step(action)[2]


def test_a_bad_observation_is_refused_by_name():
    env = gym.make(SMALL).unwrapped
    observation, _ = env.reset(seed=0)
    assert not env.decode_observation(observation).ms_gain.flags.writeable
    observation[17] = np.nan
    with pytest.raises(ValueError, match=r"ms_gain\[0, 0, 1\] is nan"):
        env.decode_observation(observation)


def test_a_bad_dict_action_is_refused():
    env = gym.make(SMALL, action_mode="dict").unwrapped
    env.reset(seed=0)
    action = env.action_space.sample()
    with pytest.raises(ValueError, match=r"user\[0\] is 2"):
        env.step(action | {"user": np.full(8, 2)})
    with pytest.raises(ValueError, match="power_share"):
        env.step({"pairing": action["pairing"]})
