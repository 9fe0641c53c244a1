"""Rewards measured against the oracle."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from twr_agents.agent import scenario_of
from twr_agents.oracle import solve_many
from twr_gym import Problem
from twr_gym.numerics.arrays import Floats
from twr_gym.numerics.checks import one_of, whole_number

Measure = Literal["share", "regret"]


class OracleYardstick:
    """Turns rates into shares of the oracle's, or into the (negative) distance from it."""

    def __init__(self, env: Any, measure: Measure, workers: int) -> None:
        one_of("reward", measure, ("share", "regret"))
        if scenario_of(env).is_fair:
            raise ValueError(
                "A proportional-fair env's reward is a gain in utility, not a rate, so it has no "
                "share of the oracle's rate. Train on the env's own reward."
            )
        self._measure, self._workers = measure, whole_number("workers", workers, least=1)

    def oracle_rates(self, problems: Iterable[Problem]) -> Floats:
        return np.array([found.rate for found in solve_many(problems, workers=self._workers)])

    def rewards(self, rates: Any, oracle_rates: Floats) -> Floats:
        if self._measure == "regret":
            return rates - oracle_rates
        return np.divide(rates, oracle_rates, out=np.ones(len(rates)), where=oracle_rates > 0)
