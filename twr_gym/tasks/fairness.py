"""Proportional fairness: weights of 1/T_u, and a reward that is the gain in Σ log T_u."""

from dataclasses import dataclass

import numpy as np

from twr_gym.numerics import MAX_VALUE, Floats
from twr_gym.tasks.episodes import Episodes, Transmission
from twr_gym.tasks.metrics import Metric
from twr_gym.tasks.task import Task

_FAIR_RATE = "the users' geometric-mean throughput per slot"


@dataclass(frozen=True)
class ProportionalFair(Task):
    """The state is each user's accumulated rate T_u. The scenario's weights are priorities."""

    initial_throughput: float

    metrics = (
        Metric("fair_rate", "Fair rate", "bit/s/Hz", _FAIR_RATE, decimals=4),
        Metric("jain_index", "Jain"),
    )
    discount = 0.0  # The weights already say what a rate is worth to the rest of the episode.
    pays_weighted_rate = True
    reference_agents = ("oracle-sum-rate",)

    def start(self, episodes: Episodes) -> dict[str, Floats]:
        priority = episodes.problem["weights"]
        return {
            "throughput": np.full(priority.shape, self.initial_throughput),
            "priority": priority,
        }

    def pose(self, episodes: Episodes) -> dict[str, Floats]:
        priority = episodes.problem["weights"]
        return {"weights": np.minimum(priority / episodes.state["throughput"], MAX_VALUE)}

    def step(self, episodes: Episodes, sent: Transmission) -> Floats:
        throughput, rate = episodes.state["throughput"], sent.user_rate
        priority = episodes.state["priority"] = episodes.problem["weights"] * throughput
        gain = priority * np.log1p(rate / throughput)
        throughput += rate
        return gain.sum(axis=1)

    def info(self, episodes: Episodes, sent: Transmission) -> dict[str, Floats]:
        throughput = episodes.state["throughput"]
        return {
            "weighted_sum_rate": sent.weighted_sum_rate,
            "throughput": throughput,
            "jain_index": _jain_index(throughput),
        }

    def score(self, episodes: Episodes, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        throughput, priority = episodes.state["throughput"], episodes.state["priority"]
        utility = np.average(np.log(throughput), axis=1, weights=priority + 1e-300)
        return {
            "rate": sent.user_rate.sum(axis=1),  # Unweighted, since the weights move.
            "fair_rate": np.exp(utility) / episodes.slots,
            "jain_index": _jain_index(throughput),
        }


def _jain_index(throughput: Floats) -> Floats:
    return throughput.mean(axis=1) ** 2 / (throughput**2).mean(axis=1)


class Fairness:
    """How an env that 0.1 pickled holds this task's state."""

    _throughput: Floats

    def state(self, weights: Floats) -> dict[str, Floats]:
        return {"throughput": self._throughput, "priority": weights * self._throughput}
