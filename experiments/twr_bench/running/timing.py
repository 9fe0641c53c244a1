"""Time per decision, after a warm-up, on instances of no suite."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from twr_agents.agent import Agent
from twr_agents.evaluation import batch_size
from twr_bench.running.contestants import OneAtATime
from twr_gym import Scenario
from twr_gym.engine import Simulator
from twr_gym.numerics import select

_SECONDS = 0.15
_MOST_DECISIONS = 64


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def time_decisions(agent: Agent, scenario: Scenario) -> tuple[float, float | None]:
    """Milliseconds: the median single decision, and one decision's part of a batch."""
    simulator = Simulator(
        scenario, min(_MOST_DECISIONS, max(4, batch_size(scenario) * scenario.slots))
    )
    simulator.reset(simulator.everyone, options={"stream": "timing", "episode": simulator.everyone})
    observations = simulator.observe()

    def decide(start: int, count: int) -> float:
        batch, starts = select(observations, slice(start, start + count)), np.ones(count, bool)
        return seconds(lambda: agent.predict(batch, None, starts, True)) / count

    decide(0, 1)
    singles: list[float] = []
    while len(singles) < len(simulator.rows) and (len(singles) < 3 or sum(singles) < _SECONDS):
        singles.append(decide(len(singles), 1))
    if isinstance(agent, OneAtATime):
        return 1000 * statistics.median(singles), None
    return 1000 * statistics.median(singles), 1000 * min(decide(0, len(singles)) for _ in range(2))
