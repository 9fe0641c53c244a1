"""From an env to its causal bound."""

import math
from typing import Any

import numpy as np

from twr_agents.causal.penalty import Holdings, penalty_for
from twr_agents.causal.sampled import sampled_bound
from twr_agents.hindsight import episode_of, has_bound, hindsight, lowest_bound, twin_of
from twr_agents.oracle import Options, split, watched
from twr_agents.parts import Future, Parts
from twr_gym import Scenario
from twr_gym.engine import Simulator
from twr_gym.tasks import shows_no_more

# Sampling draws a slot's gains so many times, in at most so many slots of an episode.
_DRAWS, _SLOTS = 128, 16
# Beyond this M · K · N², sampling would take many seconds for each episode.
_MOST_CANDIDATES = 2**17
# With less noise, a history of estimates tells the truth all but exactly.
_LEAST_NOISE_DB = -80


def causal_bound(env: Any, seed: int | None = None, options: dict[str, Any] | None = None) -> float:
    """One episode's term of a bound on the mean return of any policy that sees only observations.

    Average it over episodes, and compare with an agent's mean on the same ones. A single episode's
    value is no bound, and an agent may exceed it. Under batteries it charges for foresight of the
    built-in harvests and packets. On the sum-rate task it allows for the built-in cell's old or
    noisy CSI. Elsewhere it is `hindsight_bound`.

    Args:
        env: A single env, as for `hindsight_bound`. It stays as it was.
        seed: As for ``env.reset``.
        options: As for ``env.reset``.
    """
    simulator, slots = episode_of(env, seed, options, "causal_bound")
    if (options or {}).get("problem") is not None or not is_tighter(simulator.scenario):
        return hindsight(simulator, slots).bound
    return causal(simulator, slots)


def is_tighter(scenario: Scenario) -> bool:
    """Whether a method here applies. Its bound is then usually, but not always, the lower one."""
    if not shows_no_more(scenario.task):
        return False
    parts = Parts(scenario)
    if parts.supply.outputs:
        return has_bound(scenario) and parts.supply.is_modelled and parts.demand.is_modelled
    is_predictable = scenario.slots > 1 and scenario.csi_noise_db < _LEAST_NOISE_DB
    is_hidden = scenario.channels is None and not (scenario.has_perfect_csi or is_predictable)
    candidates = math.prod(scenario.shape) * scenario.subcarriers
    return scenario.task.is_solved_by_oracle and is_hidden and candidates <= _MOST_CANDIDATES


def causal(simulator: Simulator, slots: int) -> float:
    """Of a simulator of one env that has just been reset, and whose scenario `is_tighter`."""
    parts = Parts(simulator.scenario)
    return (
        _penalised(simulator, slots, parts) if parts.supply.outputs else _sampled(simulator, slots)
    )


def _penalised(simulator: Simulator, slots: int, parts: Parts) -> float:
    """The hindsight bound of the return less the penalty."""
    future = Future.of(twin_of(simulator, simulator.scenario), slots)
    penalty = penalty_for(simulator, future)
    energy = parts.supply.energy(future, penalty.tax.charges)
    demand = parts.demand.demand(future, penalty.tax.bits)
    # The search taxes all that is held, and the penalty only what exceeds the holdings of "dp".
    refund = -penalty.of(Holdings(np.zeros(1), np.zeros(1)))
    # The search usually stops 0.3% above its best bound. Without traffic that would be a tenth of
    # what is left to gain, so it goes on ten times closer.
    closer = 1.0 if parts.demand.outputs else 0.1
    return lowest_bound(future.problems, energy, demand, refund, closer)[0]


def _sampled(simulator: Simulator, slots: int) -> float:
    """The sum of `sampled_bound` over the slots, on gains drawn from what a policy could know.

    In a long episode only evenly spaced slots, from a random start, are sampled. They estimate by
    how much that lies below the bounds on the true gains, which are cheap to have for every slot.
    """
    random, count = simulator.episode_generator(0), min(slots, _SLOTS)
    chosen = ((random.random() + np.arange(count)) * slots / count).astype(np.int64)
    draws = simulator.forecast_gains(0, chosen, _DRAWS, random)
    problems = Future.of(simulator, slots).problems
    found = [
        sampled_bound(problems.part(n, n + 1), gains)
        for n, gains in zip(chosen, draws, strict=True)
    ]
    if count == slots:
        return sum(found)
    true = np.concatenate([each.bounds for each in watched(Options().solve, split(problems))])
    return float(true.sum() - slots * np.mean(true[chosen] - found))
