"""Drift-plus-penalty (Neely, 2010): the charges price the power, and the queues weigh the users.

A Lyapunov function measures how far the batteries and queues are from where they should be. Each
slot maximises V times the rate, less that function's drift. The drift is linear in the spending
and the service, so its slopes act as prices and weights, and no forecast is needed.
"""

from typing import Any, NamedTuple

import numpy as np

from twr_agents.agent import CodingAgent, Memory, RememberingAgent
from twr_agents.classical import apply
from twr_agents.control.agent import Steering
from twr_agents.control.situation import Controls, Reader, Situation
from twr_agents.oracle import Problems, Solver, Watch, purchases
from twr_gym.engine import Decisions
from twr_gym.numerics import MAX_VALUE, Floats, nonzero, nonzero_with_room


class Lyapunov(NamedTuple):
    """The Lyapunov function is a power of the charge, so the price has no limit as that runs out.

    Placements differ tenfold in rate, so each relay's trade-off V follows its own marginal rate
    at the mean harvest.

    Attributes:
        target_price: The price at the target charge, over that marginal rate.
        steepness: The price goes as (target / charge) to this power.
        finish: The target is the capacity, or near the end this times the slots left.
        on_bonus: A source that is on counts as so many slots of further charge.
        steadiness: That marginal rate is its mean so far to this power, times the present one to
            the rest. The steadier, the more the relay spends when its channels are good.
        urgency_gain, relative_urgency: See `Situation.weights_by_urgency`.
    """

    target_price: float
    steepness: float
    finish: float
    on_bonus: float
    steadiness: float
    urgency_gain: float = 0.0
    relative_urgency: float = 0.0

    @classmethod
    def tuned(cls, reader: Reader) -> "Lyapunov":
        if reader.demand.outputs:
            return cls(1.0, 0.551, 0.532, 7.32, 0.294, 7.86, 0.928)
        return cls(0.695, 0.721, 1.17, 8.63, 0.746)

    def price_factors(self, situation: Situation, capacity: float) -> Floats:
        target = np.minimum(capacity, self.finish * situation.slots_left)
        bonus = self.on_bonus * situation.is_on * (situation.slots_left > 1)
        return self.target_price * (target / (situation.charge + bonus + 1e-9)) ** self.steepness


class LyapunovAgent(RememberingAgent):
    """Each slot maximises the weighted rates less the cost of power, by one pass of the oracle."""

    filler, _is_filled = "one pass", False

    def __init__(self, env: Any, settings: Lyapunov | None = None) -> None:
        super().__init__(env)
        self._reader = Reader(self.scenario)
        self._settings = settings or Lyapunov.tuned(self._reader)
        self._reader.warn_of_unknown_rules()
        self._on_mains = Steering(self._reader)

    def fill_with(self, solver: CodingAgent) -> None:
        """The pass then only says how much to spend."""
        self._on_mains, self._is_filled = Steering(self._reader, solver), True

    def blank(self, envs: int) -> Memory:
        """The reader's, then the sum of each relay's marginal rates."""
        return *self._reader.blank(envs), np.zeros((envs, self.scenario.relays))

    def decide_with(
        self, rows: Floats, memory: Memory, deterministic: bool
    ) -> tuple[Decisions, Memory]:
        situation, read = self._reader.read(rows, memory[:-1])
        settings = self._settings
        weights = situation.weights_by_urgency(settings.urgency_gain, settings.relative_urgency)
        if not self._reader.supply.outputs:
            controls = Controls(situation.charge, weights)
            return self._on_mains.decide(rows, controls), (*read, memory[-1])

        factors = settings.price_factors(situation, self._reader.supply.capacity)
        marginals = np.where(situation.slots_seen > 1, memory[-1], 0.0)

        def rule(
            problems: Problems, watch: Watch, sums: Floats, count: Floats, factors: Floats
        ) -> Decisions:
            solver = Solver(problems, watch)
            sums += solver.state.prices
            usual = sums / count
            surprise = solver.state.prices / nonzero(usual) + 1e-9
            marginal = usual * surprise ** (1 - settings.steadiness)
            return purchases(solver, nonzero_with_room(factors * marginal)).decisions

        seen = Problems.in_rows(self.layout, rows)
        steady = seen._replace(
            weights=np.minimum(seen.weights * weights, MAX_VALUE),
            relay_power=situation.mean_harvest * (situation.charge > 0),
        )
        decisions = apply(rule, steady, marginals, situation.slots_seen, factors)
        # A relay that wants more than its charge scales all its pairs down.
        wanted = np.zeros(situation.charge.shape)
        np.add.at(wanted, (np.arange(len(rows))[:, None], decisions.relay), decisions.share)
        if self._is_filled:
            controls = Controls(wanted / nonzero(situation.charge), weights)
            return self._on_mains.decide(rows, controls), (*read, marginals)
        available = np.take_along_axis(
            np.maximum(wanted, situation.charge), decisions.relay, axis=1
        )
        return decisions._replace(share=decisions.share / nonzero(available)), (*read, marginals)
