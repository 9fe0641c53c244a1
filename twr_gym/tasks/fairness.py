"""Proportional fairness: weights of 1/T_u, and a reward that is the gain in Σ log T_u."""

import numpy as np

from twr_gym.numerics.arrays import Floats, Ints
from twr_gym.numerics.checks import MAX_VALUE
from twr_gym.scenario import Scenario


class Fairness:
    """Each user's accumulated rate T_u, for a batch of envs."""

    def __init__(self, scenario: Scenario, envs: int) -> None:
        self._start = scenario.initial_throughput
        self._throughput = np.full((envs, scenario.users), self._start)

    def begin(self, envs: Ints) -> None:
        self._throughput[envs] = self._start

    def weights(self, envs: Ints, priorities: Floats) -> Floats:
        """The listed envs' weights, from the whole batch's fixed ones."""
        return np.minimum(priorities[envs] / self._throughput[envs], MAX_VALUE)

    def credit(self, rates: Floats, weights: Floats) -> Floats:
        """Add a slot's (envs, M) rates. Returns the gain in Σ priority·log T_u."""
        gain = weights * self._throughput * np.log1p(rates / self._throughput)
        self._throughput += rates
        return gain.sum(axis=1)

    def info(self) -> dict[str, Floats]:
        throughput = self._throughput.copy()
        jain_index = throughput.mean(axis=1) ** 2 / (throughput**2).mean(axis=1)
        return {"throughput": throughput, "jain_index": jain_index}
