"""The causal bound, against exact optima. Tiny tasks allow a mean over every possible future."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from support import BATTERY, DEADLINE, TRACKING, cell_problems
from twr_agents import causal_bound, hindsight_bound, make_agent, solve
from twr_agents.causal.penalty import holdings, penalty_for
from twr_agents.causal.sampled import sampled_bound
from twr_agents.hindsight import episode_of
from twr_agents.oracle import Problems
from twr_agents.parts import Future
from twr_gym import Allocation, Problem
from twr_gym.channels.forecast import forecast_responses
from twr_gym.engine import Simulator
from twr_gym.registration import scenario_for
from twr_gym.tasks import Battery

DELAYED = "TwoWayRelayDelayed-v0"
LINK = Problem([[1.0]], [[[2.0]]], relay_power=1.0)
# A source that is on gives 2, and stays as it is with a chance of 2 in 3.
SOURCE = {"harvest_share": 0.5, "harvest_slots": 3, "battery_slots": 3, "initial_charge_slots": 0.5}
PACKETS = {"packet_chance": 0.5, "packet_bits": 1.5, "packet_spread": 0, "deadline_slots": 2}
SLOTS, STEP = {BATTERY: 6, DEADLINE: 3}, 0.1


def tiny(env_id):
    keywords = SOURCE | (PACKETS if env_id == DEADLINE else {})
    return gym.make(
        env_id, channels=[LINK], slots=SLOTS[env_id], observation_mode="dict", **keywords
    )


def sending(power):
    return Allocation([0], [0], [0], [power])


@functools.cache
def futures(env_id):
    """For each possible future: a seed that has it, its sources, and its chance."""
    env, found, coins = tiny(env_id), {}, SLOTS[env_id] - 1 if env_id == DEADLINE else 0
    seeds = iter(range(100_000))
    while len(found) < 2 ** (SLOTS[env_id] + coins):
        fields = Future.of(*episode_of(env, seed := next(seeds), None, "")).fields
        on = fields["harvesting"][:, 0]
        chance = np.where(np.diff(on), 1 / 3, 2 / 3).prod() / 2 ** (1 + coins)
        packets = fields["queue"][:, 0, 0] if coins else ()
        found.setdefault((*on, *packets), (seed, on, chance))
    assert sum(chance for *_, chance in found.values()) == pytest.approx(1)
    return list(found.values())


def optimum(env_id):
    """By backward recursion, with charges in steps of 0.1."""
    slots, bits = SLOTS[env_id], PACKETS["packet_bits"]
    rates = [
        Problem([[1.0]], [[[2.0]]], relay_power=3).rate(sending(STEP * n * 0.999999))
        for n in range(31)
    ]

    @functools.cache
    def before(slot, kept, chance, old):
        if slot == slots:
            return 0.0
        packets = [np.inf] if env_id == BATTERY else [0, bits * (slot < slots - 1)]
        return sum(
            (chance if on else 1 - chance)
            / len(packets)
            * best(slot, min(kept + 20 * on, 30), on, old, new)
            for on in (0, 1)
            for new in packets
        )

    def best(slot, charge, on, old, new):
        def value(spent):
            sent = min(rates[spent], old + new)
            left = 0 if env_id == BATTERY else min(new, old + new - sent)
            return sent + before(slot + 1, charge - spent, (1 + on) / 3, left)

        return max(map(value, range(charge + 1)))

    return before(0, 5, 0.5, 0)


@pytest.mark.parametrize(("env_id", "slack"), [(BATTERY, 1.01), (DEADLINE, 1.05)])
def test_the_mean_is_just_above_the_exact_optimum(env_id, slack):
    env = tiny(env_id)
    causal, hindsight = (
        sum(chance * bound(env, seed) for seed, _, chance in futures(env_id))
        for bound in (causal_bound, hindsight_bound)
    )
    assert optimum(env_id) <= causal <= slack * optimum(env_id)
    assert causal < hindsight


@pytest.mark.parametrize("env_id", [BATTERY, DEADLINE])
def test_only_a_policy_that_peeks_pays_a_penalty_on_average(env_id):
    policies = {
        "spends all": lambda seen, on_next: 1,
        "spends nothing": lambda seen, on_next: 0,
        "follows the source": lambda seen, on_next: 0.2 + 0.7 * seen["harvesting"].item(),
        "peeks": lambda seen, on_next: on_next,
    }
    env, paid = tiny(env_id), dict.fromkeys(policies, 0.0)
    for seed, on, chance in futures(env_id):
        future = Future.of(*episode_of(env, seed, None, ""))
        penalty = penalty_for(episode_of(env, seed, None, "")[0], future)
        for name, policy in policies.items():
            (seen, _), simulator, rows, spent = (
                env.reset(seed=seed),
                env.unwrapped._simulator,
                [],
                [],
            )
            for on_next in np.append(on[1:], 0):
                rows.append(simulator.rows[0].copy())
                power = policy(seen, on_next) * seen["relay_power"].item()
                seen, *_, info = env.step(env.unwrapped.encode_action(sending(power)))
                spent.append(info["relay_power_spent"])
            paid[name] += chance * penalty.of(holdings(simulator, np.array(rows), np.array(spent)))
    assert paid.pop("peeks") > 0.01
    assert list(paid.values()) == pytest.approx([0] * 3, abs=1e-9)


def test_the_tax_on_an_arrival_does_not_see_later_ones():
    env, taxes = tiny(BATTERY), {}
    for seed, on, _ in futures(BATTERY)[:24]:
        future = Future.of(*episode_of(env, seed, None, ""))
        tax = penalty_for(episode_of(env, seed, None, "")[0], future).tax.charges[:2]
        np.testing.assert_allclose(taxes.setdefault(tuple(on[:3]), tax), tax)


@pytest.mark.parametrize("problem", cell_problems(4, users=2, relays=2, subcarriers=8))
def test_draws_that_are_all_alike_give_the_oracles_bound(problem):
    gains = np.concatenate([problem.bs_gain[None], problem.ms_gain])[..., None].repeat(8, axis=3)
    best = solve(problem)
    assert best.rate <= sampled_bound(Problems.of([problem]), gains) <= 1.03 * best.upper_bound


@pytest.mark.parametrize("seed", range(5))
def test_the_sampled_bound_is_above_every_allocation_on_a_grid(seed):
    gains = np.random.default_rng(seed).exponential(size=(3, 1, 2, 16)) ** 3
    draws = [Problem(each[0], each[1:], weights=[1, 2]) for each in np.moveaxis(gains, 3, 0)]
    best = max(
        np.mean([each.rate(Allocation(pairing, users, [0, 0], [p, 10 - p])) for each in draws])
        for pairing in ([0, 1], [1, 0])
        for users in np.ndindex(2, 2)
        for p in range(11)
    )
    assert best <= sampled_bound(Problems.of(draws[:1]), gains) <= 1.05 * best


@pytest.mark.parametrize(
    "keywords", [{"slots": 1}, {"slots": 12, "bs_speed_kmh": 5, "profile": "3gpp-etu"}]
)
def test_the_truth_is_as_one_more_draw_of_the_forecast(keywords):
    scenario = scenario_for(TRACKING, {"users": 1, "relays": 1, "subcarriers": 4} | keywords)
    simulator, ranks, errors = Simulator(scenario, 1), [], []
    for episode in range(400):
        simulator.reset(simulator.everyone, options={"stream": "tests", "episode": episode})
        last, random = np.array([scenario.slots - 1]), simulator.episode_generator(0)
        draws = simulator.forecast_gains(0, last, 128, random)[0, :, 0, 2]
        truth = Future.of(simulator, scenario.slots).rows[-1, [2, 6], None]
        ranks.append((draws < truth).mean(axis=1))
        errors.append(np.log([draws[:, 0] / draws[:, 77], draws[:, 0] / truth[:, 0]]))
    assert min(stats.kstest(np.array(ranks), "uniform").pvalue) > 0.01
    assert np.std(errors, axis=0)[1] == pytest.approx(np.std(errors, axis=0)[0], rel=0.2)


@pytest.mark.parametrize(
    ("env_id", "agent", "keywords", "episodes"),
    [(DELAYED, "oracle-expected", {}, 150), (TRACKING, "oracle-predicted", {"slots": 20}, 8)],
)
def test_old_csi_costs_the_bound_too(env_id, agent, keywords, episodes):
    env = gym.make(env_id, users=2, relays=2, subcarriers=8, **keywords)
    agent, totals = make_agent(agent, env), np.zeros(3)
    for seed in range(episodes):
        totals[1:] += causal_bound(env, seed), hindsight_bound(env, seed)
        seen, state = env.reset(seed=seed)[0], None
        for _ in range(env.unwrapped.scenario.slots):
            action, state = agent.predict(seen, state)
            seen, reward, *_ = env.step(action)
            totals[0] += reward
    assert totals[0] < totals[1] < 0.98 * totals[2]
    assert causal_bound(env, 0) == causal_bound(env, 0)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("TwoWayRelay-v0", {}),
        ("TwoWayRelayFair-v0", {"mains": False}),
        (BATTERY, {"harvest": np.arange(50.0)}),
        (DEADLINE, {"traffic": np.arange(50.0)}),
        (DEADLINE, {"mains": True}),
        (TRACKING, {"channels": cell_problems(12, subcarriers=4)}),
        (TRACKING, {"csi_noise_db": -np.inf}),
    ],
)
def test_where_nothing_tighter_is_known_it_is_the_hindsight_bound(env_id, keywords):
    env = gym.make(env_id, subcarriers=4, slots=12, **keywords)
    assert causal_bound(env, 3) == hindsight_bound(env, 3)


@dataclasses.dataclass(frozen=True)
class WithForecast(Battery):
    def observe(self, episodes):
        return {
            **super().observe(episodes),
            "harvesting": self.harvests.following(episodes, episodes.state["is_on"]),
        }


def test_a_task_that_may_show_the_future_gets_the_hindsight_bound():
    env = gym.make(BATTERY, objective=f"{__name__}:WithForecast", subcarriers=4, slots=12)
    assert causal_bound(env, 3) == hindsight_bound(env, 3)


def test_forecasts_do_not_depend_on_a_machines_rounding():
    """Equal taps have equal singular values, whose vectors any rounding error can turn."""
    random = np.random.default_rng(0)
    response = np.exp(2j * np.pi * np.outer(range(4), range(16)) / 16) / 2
    taps = random.normal(size=(3, 5, 4, 2)) @ [1, 1j]
    exact, rounded = (
        forecast_responses(
            taps, response + error * random.normal(size=response.shape), np.array([0.1, -0.3]),
            2.0, 0.1, np.arange(3), 8, np.random.default_rng(1),
        )
        for error in (0, 1e-15)
    )  # fmt: skip
    np.testing.assert_allclose(exact, rounded, atol=1e-9)
