"""The generator against the scenario's own statistics."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats

from support import SMALL, random_problem
from twr_gym import Problem, Scenario
from twr_gym.channels import taps
from twr_gym.engine.simulator import Simulator
from twr_gym.physics.doppler import ray_count, ray_shifts
from twr_gym.physics.profiles import PROFILES, standard_taps

# Every mean gain is 1.
FADING_ONLY = {"path_loss_exponent": 0, "shadowing_db": 0}


def started(count, **keywords):
    simulator = Simulator(Scenario(**keywords), count)
    simulator.reset(simulator.everyone, list(range(count)))
    return simulator


def gains(simulator, rows=None):
    """(envs, 1 + M, K, N)"""
    fields = simulator.layout.split(simulator.rows if rows is None else rows)
    return np.concatenate([fields["bs_gain"][:, None], fields["ms_gain"]], axis=1)


def positions(simulator):
    return np.array([simulator.user_positions(env) for env in simulator.everyone]) @ [1, 1j]


def correlation(first, second):
    """Of Rayleigh power gains, this is the squared magnitude of the coefficients' own."""
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_users_are_uniform_by_area():
    users = positions(started(2000)).ravel()
    assert stats.kstest(abs(users) ** 2, "uniform", (1000**2, 3 * 1000**2)).pvalue > 0.01
    assert stats.kstest(np.angle(users), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_path_loss_follows_the_distances():
    simulator = started(300, path_loss_exponent=3.5, min_distance_m=400, relay_radius_m=800)
    path_gain = gains(simulator) / gains(started(300, path_loss_exponent=0))
    nodes = np.pad(positions(simulator), ((0, 0), (1, 0)))
    distances = abs(nodes[..., None] - 800 * np.exp(2j * np.pi * np.arange(3) / 3))
    assert (distances < 400).any()
    np.testing.assert_allclose(path_gain[..., 5], (np.maximum(distances, 400) / 1000) ** -3.5)


def test_shadowing_is_log_normal_and_apart_for_each_link():
    db = 10 * np.log10(gains(started(2000)) / gains(started(2000, shadowing_db=0)))
    np.testing.assert_allclose(db.std(axis=3), 0, atol=1e-9)
    links = db[..., 0].reshape(2000, -1)
    assert stats.kstest(links.ravel(), "norm", (0, 5.8)).pvalue > 0.01
    assert abs(np.corrcoef(links.T) - np.eye(15)).max() < 0.09


@pytest.mark.parametrize("keywords", [{}, {"taps": 3, "subcarriers": 2}, {"slots": 50}])
def test_fading_is_rayleigh_with_unit_mean(keywords):
    assert (
        stats.kstest(
            gains(started(1000, **FADING_ONLY, **keywords))[..., 1].ravel(), "expon"
        ).pvalue
        > 0.01
    )


@pytest.mark.parametrize("profile", PROFILES)
def test_correlation_across_subcarriers_is_the_profiles(profile):
    drawn = gains(started(3000, profile=profile, subcarrier_spacing_khz=120, **FADING_ONLY))
    if profile == "equal-taps":
        cycles, powers = np.arange(6) / 32, np.full(6, 1 / 6)
    else:
        delays, powers = standard_taps(profile, 300)
        cycles = delays * 120e3
    assert drawn.mean() == pytest.approx(1, abs=0.02)
    for lag in (1, 2, 4, 9, 20):
        expected = abs(powers @ np.exp(2j * np.pi * cycles * lag)) ** 2
        assert correlation(drawn[..., 3], drawn[..., 3 + lag]) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [
        ("epa", 43.13),
        ("eva", 356.65),
        ("etu", 990.94),
        ("tdl-a", 100),
        ("tdl-b", 100),
        ("tdl-c", 100),
    ],
)
def test_profiles_have_their_published_delay_spread(name, spread_ns):
    delays, powers = standard_taps(f"3gpp-{name}", 100)
    assert 1e9 * np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(
        spread_ns, rel=2e-4
    )


@pytest.mark.parametrize("cycles", [0, 0.001, 0.22, 5.6, 300])
def test_rays_give_the_bessel_correlation(cycles):
    x = np.linspace(0, 2 * np.pi * cycles, 500)
    ours = np.exp(1j * np.outer(x, ray_shifts(ray_count(cycles)))).mean(axis=1)
    np.testing.assert_allclose(ours, special.j0(x), atol=1e-8)


def test_correlation_in_time_is_jakes_on_each_kind_of_link():
    simulator = started(3000, slots=14, subcarriers=2, bs_speed_kmh=10, **FADING_ONLY)
    idle = simulator.actions.decode(np.zeros((3000, 28)), (3000,))
    first = gains(simulator)
    for lag in range(1, 15):
        simulator.step(simulator.everyone, idle)
        for nodes, speed in ((slice(0, 1), 10), (slice(1, None), 30)):
            expected = special.j0(2 * np.pi * speed / 3.6 * 2e9 / 3e8 * lag / 1000) ** 2
            measured = correlation(first[:, nodes], gains(simulator)[:, nodes])
            assert measured == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("keywords", "expected", "mean"),
    [({"csi_delay_ms": 4}, 0.57**2, 1), ({"csi_noise_db": -3}, 1 / 1.501, 1.501)],
)
def test_what_is_seen_is_old_or_noisy(keywords, expected, mean):
    simulator = started(1500, **FADING_ONLY, **keywords)
    seen = gains(simulator, simulator.observations.decode(simulator.observe()))
    assert correlation(seen, gains(simulator)) == pytest.approx(expected, abs=0.015)
    assert seen.mean() == pytest.approx(mean, rel=0.015)


def test_possible_truths_are_distributed_like_the_truth():
    simulator = started(400, csi_delay_ms=4, bs_speed_kmh=10, **FADING_ONLY)
    seen = gains(simulator, simulator.seen_rows)
    possible = gains(simulator, simulator.possible_rows(2, np.random.default_rng(0))[:, 1])
    assert possible.mean() == pytest.approx(1, abs=0.02)
    for nodes in (slice(0, 1), slice(1, None)):
        expected = correlation(seen[:, nodes], gains(simulator)[:, nodes])
        assert correlation(seen[:, nodes], possible[:, nodes]) == pytest.approx(expected, abs=0.03)


def test_the_channels_do_not_depend_on_how_many_slots_are_drawn_at_once(monkeypatch):
    def history(longest_block):
        monkeypatch.setattr(taps, "_LONGEST_BLOCK", longest_block)
        simulator, seen = started(3, slots=12, subcarriers=2, csi_delay_ms=1.5, bs_speed_kmh=5), []
        idle = simulator.actions.decode(np.zeros((3, 28)), (3,))
        for step in range(30):
            is_over = simulator.step(simulator.everyone, idle).truncated
            is_over[1] |= step in (2, 9)  # Out of step with the others.
            simulator.reset(np.flatnonzero(is_over))
            seen += [simulator.rows.copy(), simulator.seen_rows.copy()]
        return seen

    for longest_block in (5, 100):
        np.testing.assert_array_equal(history(longest_block), history(1))


def test_old_csi_is_the_channel_of_an_earlier_slot():
    env = gym.make(SMALL, slots=5, csi_delay_ms=2, observation_mode="dict").unwrapped
    env.reset(seed=0)
    earlier = env.problem
    for _ in range(2):
        observation, *_ = env.step(env.action_space.sample())
    np.testing.assert_allclose(observation["ms_gain"], earlier.ms_gain)
    assert not np.allclose(observation["ms_gain"], env.problem.ms_gain)


class Ramp:
    def __init__(self, slots_axis=True):
        self.slots_axis = slots_axis

    def draw(self, rng, scenario):
        slots = np.arange(1, scenario.slots + 1)[:, None, None]
        bs_gain = rng.exponential(size=scenario.shape[1:])
        return bs_gain * slots if self.slots_axis else bs_gain.T, np.ones(scenario.shape)


def test_a_users_generator_is_seeded_and_may_move():
    env = gym.make(SMALL, channels=Ramp(), slots=3, relay_power_db=20).unwrapped
    env.reset(seed=1)
    first = env.problem
    env.step(env.action_space.sample())
    np.testing.assert_array_equal(env.problem.bs_gain, 2 * first.bs_gain)
    np.testing.assert_allclose(env.problem.relay_power, 100)
    env.reset()
    assert env.problem != first
    env.reset(seed=1)
    assert env.problem == first
    with pytest.raises(ValueError, match=r"bs_gain has shape \(8, 2\); it must be \(2, 8\)"):
        gym.make(SMALL, channels=Ramp(slots_axis=False)).reset()


def test_a_replay_goes_round_in_order():
    problems = [random_problem(seed) for seed in range(3)]
    env = gym.make("TwoWayRelay-v0", channels=problems).unwrapped
    met = []
    for seed in (None, None, None, None, 2, None):
        env.reset(seed=seed)
        met.append(problems.index(env.problem))
    assert met == [0, 1, 2, 0, 2, 0]


def replayed(count, envs, steps, **keywords):
    """(steps, envs) the numbers of the problems that a batch meets."""
    problems = [Problem([[1]], [[[1]]], weights=[n + 1]) for n in range(count)]
    env = gym.make_vec(
        "TwoWayRelay-v0", envs, channels=problems, autoreset_mode="SameStep",
        observation_mode="dict", **keywords,
    )  # fmt: skip
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(env.action_space.sample())[0] for _ in range(steps - 1)]
    return np.array([observation["weights"][:, 0] - 1 for observation in seen], int)


@pytest.mark.parametrize("count", [1, 2, 4, 15, 16, 17, 100])
def test_a_shuffled_replay_takes_every_problem_once_a_round(count):
    rounds = replayed(count, 3, 2 * count, shuffle=True).T.reshape(6, count)
    assert (np.sort(rounds) == np.arange(count)).all()
    assert count < 15 or len(np.unique(rounds, axis=0)) == 6


def test_a_shuffled_replay_has_uniform_orders_and_keeps_an_episodes_slots_together():
    _, counts = np.unique(replayed(4, 4800, 4, shuffle=True).T, axis=0, return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 0.001

    episodes = replayed(12, 1, 12, shuffle=True, slots=3).reshape(4, 3)
    assert sorted(episodes.tolist()) == np.arange(12).reshape(4, 3).tolist()


def test_a_batch_that_would_crawl_warns_and_shuffling_cures_it():
    with pytest.warns(UserWarning, match="369 steps each to see all 400.*shuffle=True"):
        assert len(np.unique(replayed(400, 32, 60))) == 32 + 59
    assert len(np.unique(replayed(400, 32, 60, shuffle=True))) > 390
    for envs in (1, 400):  # Neither of these crawls.
        assert len(np.unique(replayed(400, envs, 400 // envs))) == 400
