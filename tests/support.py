"""Independent references and shared inputs. Nothing here calls the code that it checks."""

import collections
import itertools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq, linear_sum_assignment

import energy_efficiency
from reservoir import RESERVOIR
from twr_agents import make_agent
from twr_gym import Allocation, Problem
from twr_gym.keywords import keywords_of

ROOT = Path(__file__).parent.parent
EFFICIENT = f"{energy_efficiency.__name__}:EnergyEfficient-v0"  # A task from outside.
ENV_IDS = [
    *sorted(env_id for env_id in gym.registry if env_id.startswith("TwoWayRelay")),
    EFFICIENT,
    RESERVOIR,
]
SMALL = "TwoWayRelaySmall-v0"
BATTERY, DEADLINE = "TwoWayRelayBattery-v0", "TwoWayRelayDeadline-v0"
TRACKING = "TwoWayRelayTracking-v0"

# From an independent solver. The "tiny" ones were solved by trying every assignment.
SOLVED_CASES = [
    json.loads(line) for line in (ROOT / "tests/data/solved_cases.jsonl").read_text().splitlines()
]


def short(env_id):
    """Keywords that bring a long episode's end within reach."""
    if env_id == DEADLINE:
        return {"slots": 3, "deadline_slots": 2, "packet_chance": 0.7}
    return {"slots": 3} if env_id in (BATTERY, TRACKING, "TwoWayRelayFair-v0") else {}


def shared_file(name):
    """Other people's data, which lies outside the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


def random_problem(seed, users=2, relays=2, subcarriers=3, spread_db=8, zeros=0.0):
    random = np.random.default_rng(seed)

    def values(*shape, mean_db=0):
        db = np.clip(random.normal(mean_db, spread_db, shape), -300, 200)
        return 10 ** (db / 10) * (random.random(shape) >= zeros)

    return Problem(
        values(relays, subcarriers),
        values(users, relays, subcarriers),
        values(mean_db=10),
        values(mean_db=10),
        values(relays, mean_db=10),
        values(users) ** 0.3,
    )


def random_allocation(problem, seed):
    random = np.random.default_rng(seed)
    users, relays, subcarriers = problem.shape
    relay, bids = random.integers(relays, size=subcarriers), random.random(subcarriers)
    power = problem.relay_power[relay] * bids / np.bincount(relay, bids, relays)[relay]
    power *= random.choice([0, 0.5, 1, 1], subcarriers)
    user = random.integers(users, size=subcarriers)
    return Allocation(random.permutation(subcarriers), user, relay, power)


def cell_problems(count, env_id="TwoWayRelay-v0", **keywords):
    env = gym.make_vec(env_id, count, **keywords)
    env.reset(options={"stream": "tests", "episode": range(count)})
    return env.get_attr("problem")


def benchmark_rates(agent, count, env_id=SMALL):
    """By a plain loop over the single env."""
    env, rates = gym.make(env_id), []
    for episode in range(count):
        observation, _ = env.reset(options={"stream": "benchmark-v1", "episode": episode})
        rates.append(env.step(agent(observation))[1])
    return rates


def rollout(env_id, envs=4, spending=0.3, seed=0, **keywords):
    """Named observations, rewards and infos, each (slots, envs, ...), under random actions."""
    modes = {"observation_mode": "dict", "action_mode": "dict"}
    env = gym.make_vec(env_id, envs, **modes, **keywords)
    env.action_space.seed(0)
    observation, history = env.reset(seed=seed)[0], collections.defaultdict(list)
    for _ in range(env.scenario.slots):
        actions = env.action_space.sample()
        actions["power_share"] *= spending
        after, reward, terminated, truncated, info = env.step(actions)
        for name, value in (observation | info | {"reward": reward}).items():
            history[name].append(value)
        observation = after
    history["ended"] = [terminated, truncated]
    return {name: np.array(values) for name, values in history.items()}


def pair_rates(problem, i, j, u, k, p):
    """The paper's equation (1): (uplink, downlink). A complex p gives the derivative too."""
    h, f, n = problem.bs_gain, problem.ms_gain, problem.shape[2]
    a, b = problem.ms_power / n * f[u, k, i], problem.bs_power / n * h[k, i]
    m = 1 + a + b
    return (
        0.5 * np.log2(1 + a * p * h[k, j] / (p * h[k, j] + m)),
        0.5 * np.log2(1 + b * p * f[u, k, j] / (p * f[u, k, j] + m)),
    )


def weighted_rates(problem, i, j, u, k, p):
    return problem.weights[u] * sum(pair_rates(problem, i, j, u, k, p))


def formula_rate(problem, allocation):
    chosen = allocation.pairing, allocation.user, allocation.relay, allocation.power
    return weighted_rates(problem, np.arange(problem.shape[2]), *chosen).sum()


def powers_at_price(problem, candidates, price, most):
    """By bisection on a complex-step derivative."""
    low, high = np.zeros(len(candidates[0])), np.full(len(candidates[0]), most)
    for _ in range(70):
        middle = (low + high) / 2
        rising = weighted_rates(problem, *candidates, middle + 1e-30j).imag * 1e30 > price
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return low


def dual_function(problem, prices):
    """The paper's g(λ), by bisection and SciPy's assignment."""
    users, relays, subcarriers = problem.shape
    candidates = tuple(np.indices((subcarriers, subcarriers, users, relays)).reshape(4, -1))
    price = prices[candidates[3]]
    power = powers_at_price(problem, candidates, price, most=1e9)
    profit = weighted_rates(problem, *candidates, power) - price * power
    profit[problem.relay_power[candidates[3]] == 0] = 0  # Such a relay has no price.
    best = profit.reshape(subcarriers, subcarriers, -1).max(axis=2)
    return best[linear_sum_assignment(best, maximize=True)].sum() + prices @ problem.relay_power


def best_rate_of_relay(problem, pairs):
    """Pairs are (i, j, u, k), all of one relay."""
    candidates = tuple(np.transpose(pairs))
    budget = problem.relay_power[pairs[0][3]]

    def powers(log_price):
        return powers_at_price(problem, candidates, np.exp(log_price), 2 * budget)

    if powers(-60).sum() == 0:
        return 0.0
    power = powers(brentq(lambda log_price: powers(log_price).sum() - budget, -60, 20, xtol=1e-5))
    return weighted_rates(problem, *candidates, power * budget / power.sum()).sum()


def exhaustive_optimum(problem, steps=400):
    """Every assignment, with each relay's budget split on a grid and the best few made exact."""
    users, relays, subcarriers = problem.shape
    grid = np.arange(1, steps + 1) / steps
    candidates = itertools.product(*map(range, (subcarriers, subcarriers, users, relays)))
    gains = {
        c: np.diff(weighted_rates(problem, *c, grid * problem.relay_power[c[3]]), prepend=0)
        for c in candidates
    }
    scored = []
    for pairing in itertools.permutations(range(subcarriers)):
        for links in itertools.product(np.ndindex(users, relays), repeat=subcarriers):
            pairs = [(i, pairing[i], *links[i]) for i in range(subcarriers)]
            groups = [[p for p in pairs if p[3] == k] for k in {p[3] for p in pairs}]
            # Rates are concave, so the best split takes the largest increments.
            increments = (np.sort(np.concatenate([gains[p] for p in g]))[-steps:] for g in groups)
            scored.append((sum(part.sum() for part in increments), groups))
    best_few = sorted(scored, key=lambda entry: -entry[0])[:3]
    return max(sum(best_rate_of_relay(problem, g) for g in groups) for _, groups in best_few)


def assert_same(left, right):
    """Equal in structure, dtype and value."""
    if isinstance(left, dict):
        assert set(left) == set(right)
        for key in left:
            assert_same(left[key], right[key])
    elif isinstance(left, list | tuple) or getattr(left, "dtype", None) == np.dtype(object):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(left, right, strict=True)


def arrays_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return [array for part in value for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def share_by_hand(agent, scenario, episodes):
    """Of the oracle's return on the validation episodes, through Gymnasium's own loop."""
    env = gym.make("TwoWayRelay-v0", **keywords_of(scenario))

    def total(player):
        rewards = 0.0
        for episode in range(episodes):
            (seen, _), state = env.reset(options={"stream": "validation", "episode": episode}), None
            for _ in range(scenario.slots):
                action, state = player.predict(seen, state, deterministic=True)
                seen, reward, *_ = env.step(action)
                rewards += reward
        return rewards

    return pytest.approx(total(agent) / total(make_agent("oracle", env)), rel=1e-4)
