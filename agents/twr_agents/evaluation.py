"""Playing an agent through the env, on instances that no training seed reaches."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twr_agents.agent import Agent
from twr_agents.registry import make_agent
from twr_gym import Scenario
from twr_gym.keywords import keywords_of
from twr_gym.numerics.arrays import Floats
from twr_gym.vector_env import TwoWayRelayVectorEnv

# A value for each episode. Always "rate"; under fairness "fair_rate" and "jain_index" too.
Scores = dict[str, Floats]


def play(
    agent: Agent,
    scenario: Scenario,
    stream: str,
    episodes: range,
    before_step: Callable[[TwoWayRelayVectorEnv], None] | None = None,
) -> Scores:
    """Play episodes of a named stream side by side, with a batch of observations at each slot.

    "rate" is the weighted sum-rate per slot. Under fairness, where the weights move, it is the
    plain sum-rate per slot, and "fair_rate" is the users' geometric-mean throughput per slot.
    """
    env = TwoWayRelayVectorEnv(len(episodes), "Disabled", **keywords_of(scenario))
    observations, _ = env.reset(options={"stream": stream, "episode": episodes})
    total, state = np.zeros(len(episodes)), None
    for slot in range(scenario.slots):
        if before_step:
            before_step(env)
        starts = np.full(len(episodes), slot == 0)
        actions, state = agent.predict(
            observations, state=state, episode_start=starts, deterministic=True
        )
        observations, rewards, _, _, info = env.step(actions)
        sum_rates = (info["uplink_rate"] + info["downlink_rate"]).sum(axis=1)
        total += sum_rates if scenario.is_fair else rewards

    scores = {"rate": total / scenario.slots}
    if scenario.is_fair:
        # The observation's weights are priority/T_u, and the priorities weight the mean.
        priorities = info["throughput"] * [problem.weights for problem in env.get_attr("problem")]
        utility = np.average(np.log(info["throughput"]), axis=1, weights=priorities + 1e-300)
        scores["fair_rate"] = np.exp(utility) / scenario.slots
        scores["jain_index"] = info["jain_index"]
    return scores


def objective(scores: Scores) -> Floats:
    """The score that agents are ranked by."""
    return scores.get("fair_rate", scores["rate"])


def batch_size(scenario: Scenario) -> int:
    """Episodes to play side by side: about as much work as 100 of the paper's."""
    users, relays, subcarriers = scenario.shape
    work = users * relays * subcarriers**2 * scenario.slots
    return max(1 if scenario.slots == 1 else 4, min(100, 1_250_000 // work))


class Validation:
    """Scores agents as a share of the oracle, on a stream that is kept for model selection."""

    def __init__(self, scenario: Scenario, instances: int | None = None) -> None:
        self._scenario, self._batch = scenario, batch_size(scenario)
        if instances is None:
            # Under imperfect CSI luck plays a part, so it takes more to tell models apart.
            instances = max(4, 3 * self._batch) * (1 if scenario.has_perfect_csi else 5)
        if isinstance(scenario.channels, tuple):
            instances = max(1, min(instances, len(scenario.channels) // scenario.slots))
        self._instances = instances
        self.oracle_mean = self._mean(make_agent("oracle", scenario))

    def share(self, agent: Agent) -> float:
        return self._mean(agent) / self.oracle_mean if self.oracle_mean > 0 else 1.0

    def _mean(self, agent: Any) -> float:
        episodes = range(self._instances)
        batches = [episodes[n : n + self._batch] for n in episodes[:: self._batch]]
        scores = [objective(play(agent, self._scenario, "validation", batch)) for batch in batches]
        return float(np.concatenate(scores).mean())
