"""Time per decision, after a warm-up, on instances of no suite."""

import contextlib
import statistics
import time
from collections.abc import Callable

import numpy as np

from twr_agents.agent import Agent
from twr_agents.evaluation import batch_size
from twr_bench.running.own_agent import OwnAgent
from twr_bench.running.playing import SinglePlay
from twr_gym import Scenario
from twr_gym.numerics import Coded, concatenate

# Of decisions, and of all the work, since an agent may be built again for each episode.
_SECONDS, _MOST_SECONDS = 0.15, 1.0
TIMED_EPISODES = _LARGEST_BATCH = 64


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def in_turns(rounds: int, *actions: Callable[[], object]) -> list[float]:
    """The median seconds of each action. They take turns, so a busy moment slows them all."""
    times = [[seconds(action) for action in actions] for _ in range(rounds)]
    return np.median(times, axis=0).tolist()


def time_decisions(agent: Agent, scenario: Scenario) -> tuple[float, float | None]:
    """Milliseconds: the median single decision, and one decision's part of a batch.

    It plays whole episodes, since a first slot is not typical: most queues are still empty.
    """
    single, made = SinglePlay(agent, scenario, "timing"), list[tuple[Coded, float]]()
    started = time.perf_counter()
    # Where every decision is an episode's first, a fresh agent would never be warm.
    stays = scenario.slots == 1
    with single.afresh(0) if stays else contextlib.nullcontext():
        for episode in range(TIMED_EPISODES):
            single.play_on(episode) if stays else single.play(episode)
            made += single.decisions[episode == 0 :]  # The very first decision is the warm-up.
            is_enough = sum(taken for _, taken in made) >= _SECONDS
            if len(made) >= 3 and (is_enough or time.perf_counter() - started >= _MOST_SECONDS):
                break
    median = statistics.median(taken for _, taken in made)
    if isinstance(agent, OwnAgent):
        return 1000 * median, None

    most = min(len(made), _LARGEST_BATCH, max(4, batch_size(scenario) * scenario.slots))
    count = min(most, max(3, int(_SECONDS / median)))
    batch = concatenate([made[n * len(made) // count][0] for n in range(count)])
    starts = np.ones(count, bool)
    quickest = min(seconds(lambda: agent.predict(batch, None, starts, True)) for _ in range(2))
    return 1000 * median, 1000 * quickest / count
