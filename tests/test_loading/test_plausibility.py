"""The check of the values: what it doubts, and what it leaves alone."""

import gymnasium as gym
import numpy as np
import pytest

from channel_files import coefficients, db
from twr_gym import load_problems
from twr_gym.registration import PRESETS

SIZES = [(1, 1, 2, 16), (6, 3, 2, 4), (20, 2, 2, 1), (3, 4, 3, 64)]


@pytest.fixture
def load(tmp_path):
    def load(h, f, unit="gain", **options):
        np.savez(tmp_path / "a.npz", h=h, f=f)
        axes = "instance,user,relay,subcarrier"
        return load_problems(tmp_path / "a.npz", axes=axes, unit=unit, **options)

    return load


def gains(sizes):
    return [abs(z) ** 2 for z in coefficients(*sizes)]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_losses_in_place_of_gains(load, sizes):
    h, f = (80 - db(z) for z in coefficients(*sizes))
    for arrays, unit, options in (
        ((h, f), "db", {}),
        ((-h, f), "db", {"noise_power_db": -70}),
        ((10 ** (h / 10), 10 ** (f / 10)), "gain", {"noise_power_db": -60}),
    ):
        with pytest.warns(UserWarning, match="implausible. They may be path losses"):
            load(*arrays, unit, **options)


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_a_lone_value(load, sizes):
    h, f = gains(sizes)
    f[-1, 0, 1, 0] = 1e8
    place = f"instance {sizes[0] - 1}, node 0, relay 1, subcarrier 0"
    with pytest.warns(UserWarning, match=rf"{place} is 1e\+08, which is \d\d dB above"):
        load(h, f)


def test_two_marks_in_a_link_that_is_weaker_than_the_others(load):
    h, f = gains(SIZES[-1])
    f[1, 2, 0, 5:7] = 99999
    with pytest.warns(UserWarning, match="instance 1, node 2, relay 0, subcarrier 5 is 99999"):
        load(1e6 * h, f)


def test_instances_that_were_never_written(load):
    h, f = gains(SIZES[1])
    h[[0, 4, 5]] = f[[0, 3, 4, 5]] = 0
    with pytest.warns(UserWarning, match="instances 0, 3 to 5 are empty"):
        load(h, f)
    with pytest.warns(
        UserWarning, match="left out 2 of 6 .* 4 to 5"
    ):  # The first is flat, at 0 dB.
        assert len(load(h, f, "db", drop_missing=True)) == 4


@pytest.mark.parametrize("sizes", SIZES[1::2], ids=str)
@pytest.mark.filterwarnings("ignore:.*never written")
def test_values_that_were_rounded_away(load, sizes):
    h, f = coefficients(*sizes)
    for arrays, unit, noise in (
        ([np.round(2e-5 * abs(z) ** 2, 4) for z in (h, f)], "gain", -50),
        ([np.round(4e-4 * z, 3) for z in (h, f)], "coefficient", -70),
    ):
        with pytest.warns(UserWarning, match="are zero and the rest have few digits"):
            load(*arrays, unit, noise_power_db=noise)


def test_null_subcarriers_and_blocked_users_are_no_news(load):
    h, f = (np.round(z, 2) + 0.01 for z in gains(SIZES[-1]))
    h[..., 20:] = f[..., 20:] = f[:, 1:] = f[0] = 0
    assert len(load(h, f)) == 3
    h, f = gains(SIZES[-1])
    f[np.random.default_rng(0).random(f.shape) < 0.9] = 0
    assert len(load(h, f)) == 3


def test_a_strong_physical_link_is_no_news(load):
    h, f = gains(SIZES[-1])
    powers = {"bs_power_db": 46, "ms_power_db": 23, "relay_power_db": 30}
    assert len(load(1e-5 * h, 1e-8 * f, noise_power_db=-125, **powers)) == 3
    h, f = gains((1, 4, 1, 2))
    assert len(load(1e-5 * h, 1e-12 * f, noise_power_db=-125, **powers)) == 1


@pytest.mark.parametrize("env_id", PRESETS)
def test_our_own_channels_are_no_news(load, env_id):
    env, problems = gym.make(env_id).unwrapped, []
    for seed in range(50):
        env.reset(seed=seed)
        problems.append(env.problem)
    assert len(load([p.bs_gain for p in problems], [p.ms_gain for p in problems])) == 50


def test_a_gain_beyond_the_limit_is_refused_in_any_instance(load):
    h, f = gains(SIZES[1])
    f[4, 1, 0, 2] = 1e30
    with pytest.raises(ValueError, match=r"ms_gain\[1, 0, 2\] is 1e\+30.*instance 4"):
        load(h, f)
