"""Playing an agent through the env, on instances that no training seed reaches."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from twr_agents.agent import Agent
from twr_agents.classical import RuleAgent, oracle_rule
from twr_agents.pacing import discount_of, instances_per_update
from twr_agents.registry import LEARNED_AGENTS, is_shipped, make_agent
from twr_gym import Scenario, Transmission
from twr_gym.engine import Simulator
from twr_gym.numerics import Floats

__all__ = [
    "Scores",
    "Validation",
    "batch_size",
    "play",
    "play_out",
    "references",
    "share_of_oracle",
    "validation_instances",
]

# Each of the task's metrics, and always "rate", with a value for each episode.
Scores = dict[str, Floats]


def play(
    agent: Agent,
    scenario: Scenario,
    stream: str,
    episodes: range,
    before_step: Callable[[Simulator], None] | None = None,
) -> Scores:
    """Play episodes of a named stream side by side, with a batch of observations at each slot."""
    simulator = Simulator(scenario, len(episodes))
    simulator.reset(simulator.everyone, options={"stream": stream, "episode": episodes})
    return play_out(agent, simulator, before_step)


def play_out(
    agent: Agent, simulator: Simulator, before_step: Callable[[Simulator], None] | None = None
) -> Scores:
    """The episodes of a simulator that has just been reset."""
    scenario = simulator.scenario
    totals: list[Any] = [0.0] * (1 + len(Transmission._fields))
    state = None
    for slot in range(scenario.slots):
        if before_step:
            before_step(simulator)
        starts = np.full(len(simulator.rows), slot == 0)
        actions, state = agent.predict(
            simulator.observe(), state=state, episode_start=starts, deterministic=True
        )
        outcome = simulator.step(
            simulator.everyone, simulator.actions.decode(actions, starts.shape)
        )
        totals = list(map(np.add, totals, (outcome.reward, *outcome.sent)))
    reward, *sent = (total / scenario.slots for total in totals)
    return simulator.scores(Transmission(*sent), reward)


def share_of_oracle(score: Any, oracle_score: Any) -> Floats:
    """1 + (score − oracle's) / |oracle's|, which is their ratio unless the oracle's is negative.

    Where the oracle gets zero, the lead over it is counted in the score's own units.
    """
    oracle_score = np.asarray(oracle_score)
    ratio = score / np.where(oracle_score == 0, 1.0, np.abs(oracle_score))
    return ratio + (1 - np.sign(oracle_score))


def batch_size(scenario: Scenario) -> int:
    """Episodes to play side by side: about as much work as 100 of the paper's."""
    users, relays, subcarriers = scenario.shape
    work = users * relays * subcarriers**2 * scenario.slots
    return max(1 if scenario.slots == 1 else 4, min(100, 1_250_000 // work))


def references(scenario: Scenario) -> list[str]:
    """The shipped classical rules that may beat the oracle on this task."""
    names = [n for n in scenario.task.reference_agents if is_shipped(n) and n not in LEARNED_AGENTS]
    if not scenario.has_perfect_csi:
        names += ["oracle-expected"] if scenario.channels is None else []
        names += ["oracle-predicted"] if scenario.slots > 1 else []
    return names


def validation_instances(scenario: Scenario, wanted: int | None = None) -> int:
    """By default as many as it takes to tell models apart. A replay may have fewer."""
    if wanted is None:
        # Under imperfect CSI luck plays a part, and so it does in whole episodes.
        wanted = max(4, 3 * batch_size(scenario)) * (1 if scenario.has_perfect_csi else 5)
        wanted = max(wanted, _fewest_episodes(scenario) if discount_of(scenario) else 0)
    if isinstance(scenario.channels, tuple):
        return max(1, min(wanted, len(scenario.channels) // scenario.slots))
    return wanted


def _fewest_episodes(scenario: Scenario) -> int:
    return 3 * instances_per_update(scenario)


class Validation:
    """Shares of the oracle by the task's first metric, on a stream kept for model selection."""

    def __init__(self, scenario: Scenario, instances: int | None = None) -> None:
        self._scenario, self._batch = scenario, batch_size(scenario)
        if discount_of(scenario):
            self._batch = max(self._batch, _fewest_episodes(scenario))
        self._instances = validation_instances(scenario, instances)
        self.oracle_mean = self._mean(RuleAgent(scenario, oracle_rule))

    def share(self, agent: Agent) -> float:
        return float(share_of_oracle(self._mean(agent), self.oracle_mean))

    @functools.cached_property
    def reference(self) -> tuple[str, float]:
        """The name and the mean of the task's strongest classical rule, on the same episodes."""
        means = {"oracle": self.oracle_mean}
        with warnings.catch_warnings(action="ignore"):  # Nobody has asked for any one of them.
            for name in references(self._scenario):
                means[name] = self._mean(make_agent(name, self._scenario))
        return max(means.items(), key=lambda pair: pair[1])

    def share_of_reference(self, share: float) -> float:
        """From a share of the oracle."""
        mean = (share - 1 + np.sign(self.oracle_mean)) * (abs(self.oracle_mean) or 1)
        return float(share_of_oracle(mean, self.reference[1]))

    def _mean(self, agent: Any) -> float:
        episodes = range(self._instances)
        batches = [episodes[n : n + self._batch] for n in episodes[:: self._batch]]
        ranking = self._scenario.task.metrics[0].name
        scores = [play(agent, self._scenario, "validation", batch)[ranking] for batch in batches]
        return float(np.concatenate(scores).mean())
