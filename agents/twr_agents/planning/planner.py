"""Each relay and each user solves its own dynamic programme, and answers the others' bids.

The programmes need the curves of later slots, which are unknown. A relay expects its present curve
to fade into its mean curve, as the channels lose their correlation. A user draws from its latest
curves instead, since a deadline makes their spread matter too.

Energy is counted in slots of a relay's mean harvest, rates in `Market.unit`, and weights in
`Market.top`, so that the same grids suit every network. `demand.outputs` is the number of users
with a queue, and `supply.outputs` that of relays with a battery.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.agent import Memory
from twr_agents.control import Controls, Reader, Situation
from twr_agents.planning.curves import PRICES, WEIGHTS, crossing, link_rates, power_grid, trace
from twr_agents.planning.programmes import worth_keeping, worth_serving
from twr_gym import Scenario
from twr_gym.numerics import Floats, nonzero

# The rounds of answers in a slot, and the latest curves that a user's programme draws from.
_ROUNDS, _DRAWS = 2, 16
# Where the answers begin, if there is no earlier bid. Both lie well inside their grids.
_FIRST_PRICE, _FIRST_WEIGHT = 0.1, 0.5
# With a rate below this the cell was dead, so the next slot sets the unit again.
_NO_RATE = 1e-20


class Market(NamedTuple):
    """What the planner remembers. `_agree` changes it in place.

    Attributes:
        unit: (envs, 1) the best link's rate in the episode's first slot.
        top: (envs, 1) the highest weight that the task sets.
        prices: (envs, K) the relays' bids.
        weights: (envs, M) the users' bids.
        spending: (envs, K, prices) each relay's mean curve so far, less that of `foresee`.
        service: (envs, M, draws, weights) each user's latest curves, the newest first.
    """

    unit: Floats
    top: Floats
    prices: Floats
    weights: Floats
    spending: Floats
    service: Floats


class Plan(NamedTuple):
    """Controls, with their marginal values in units of the reward.

    Attributes:
        energy_values: (envs, K) of one more slot of the mean harvest.
        waiting_costs: (envs, M) of leaving one more bit for later.
        situation: What it was made for.
    """

    controls: Controls
    energy_values: Floats
    waiting_costs: Floats
    situation: Situation


class Planner:
    def __init__(self, scenario: Scenario) -> None:
        self.reader = Reader(scenario)
        weights = np.zeros(scenario.users) + scenario.weights
        self._priorities = weights / nonzero(weights.max())
        self._powers = power_grid(scenario.subcarriers, self.reader.supply.capacity)
        self._correlations = _gain_correlations(scenario)
        self._foreseen: Floats | None = None

    def foresee(self, rows: Floats, mean_harvest: Floats) -> None:
        """Take in the channels of all an episode's slots. Only the causal bound does this.

        Each slot then has a foreseen curve, and the planner estimates only the difference from it.
        """
        fields, mean = self.reader.layout.named(rows), np.tile(mean_harvest, (len(rows), 1))
        rates = link_rates(fields, mean, self._powers) / self.reader.quality(fields, mean)[0].max()
        curves = self._steady(rates, np.tile(self._priorities, (len(rows), 1)), pooled=True)[1]
        self._foreseen = curves.swapaxes(0, 1)

    def blank(self, envs: int) -> Memory:
        relays, users = self.reader.scenario.relays, self.reader.scenario.users
        curves = (
            (relays, len(PRICES)),
            (users, _DRAWS * bool(self.reader.demand.outputs), len(WEIGHTS)),
        )
        own = (np.zeros((envs, *shape)) for shape in ((1,), (1,), (relays,), (users,), *curves))
        return *self.reader.blank(envs), *own

    def plan(self, rows: Floats, memory: Memory) -> tuple[Plan, Memory]:
        """The controls are shares of the charges, and factors on the task's own weights."""
        own, demand = len(Market._fields), self.reader.demand
        situation, read = self.reader.read(rows, memory[:-own])
        market = Market(*map(np.array, memory[-own:]))
        if not self.reader.supply.outputs:  # The users' programmes need the prices of batteries.
            sharers = demand.outputs  # Each can count on its usual rate over their number.
            urgent = situation.weights_by_urgency(sharers, relative=1)
            controls = Controls(situation.charge, urgent)
            return Plan(controls, market.prices, market.weights, situation), (*read, *market)

        fields = self.reader.layout.named(rows)
        rates = link_rates(fields, situation.mean_harvest, self._powers)
        is_first = (situation.slots_seen[:, 0] == 1) | (market.unit[:, 0] < _NO_RATE)
        if is_first.any():
            self._open(market, is_first, rates[is_first], situation.quality[is_first])
        # Under fairness all weights fall over time, which is no reason to hurry. Under traffic a
        # weight is zero while its queue is empty, which is no reason to change the unit.
        market.top[:] = market.top * bool(demand.outputs)
        market.top[:] = np.maximum(market.top, fields["weights"].max(axis=1, keepdims=True))
        priorities = fields["weights"] / nonzero(market.top)
        spent = self._agree(
            rates / market.unit[..., None, None, None], priorities, situation, market
        )
        controls = Controls(spent / nonzero(situation.charge), market.weights / nonzero(priorities))
        values = market.prices * market.unit * market.top, market.weights * market.top
        return Plan(controls, *values, situation), (*read, *market)

    def _open(self, market: Market, envs: np.ndarray, rates: Floats, quality: Floats) -> None:
        """Begin from the steady state. From empty queues, all would take energy to be cheap."""
        unit = quality.max(axis=(1, 2))[:, None]
        weights = self._priorities * self.reader.demand.steady_weights(quality)
        prices, curves = self._steady(rates / unit[..., None, None, None], weights)
        curves *= self.reader.demand.busy_share
        curves -= 0 if self._foreseen is None else self._foreseen[:, 0]
        firsts: tuple[Floats | float, ...] = unit, 0, prices, weights, curves, 0
        for array, first in zip(market, firsts, strict=True):
            array[envs] = first

    def _steady(
        self, rates: Floats, weights: Floats, pooled: bool = False
    ) -> tuple[Floats, Floats]:
        """The prices at which each relay spends its mean harvest, and its curve there.

        If `pooled`, the rows are the slots of one episode, and share their prices.
        """
        envs, _, relays = rates.shape[:3]
        prices, curves = (
            np.full((envs, relays), _FIRST_PRICE),
            np.empty((envs, relays, len(PRICES))),
        )
        for k in [*range(relays)] * (_ROUNDS + 1):
            curves[:, k] = curve = trace(rates, self._powers, weights, prices, relay=k)
            prices[:, k] = crossing((curve.mean(axis=0)[None] if pooled else curve) - 1, PRICES)
        return prices, curves

    def _agree(
        self, rates: Floats, priorities: Floats, situation: Situation, market: Market
    ) -> Floats:
        """(envs, K) what the relays spend, after all have answered each other's bids in turn.

        The programmes are the costly part, so they are solved in the first round only.
        """
        _, _, prices, weights, spending, service = market
        users = range(self.reader.demand.outputs)
        weights[:] = (
            np.minimum(np.where(weights > 0, weights, _FIRST_WEIGHT), priorities)
            if users
            else priorities
        )
        service[:, :, 1:] = service[:, :, :-1]
        # The queue is stored with its newest bits first, and the oldest are due first.
        due = situation.queue[..., ::-1].cumsum(axis=2) / market.unit[..., None]
        draws = np.minimum(situation.slots_seen[:, 0], _DRAWS).astype(np.int64)
        now, spent = np.empty(spending.shape), np.empty(prices.shape)
        wanted, kept = {}, {}
        for turn in range(_ROUNDS):
            for u in users:
                service[:, u, 0] = curve = trace(rates, self._powers, weights, prices, user=u)
                if turn == 0:
                    past, own = service[:, u].copy(), due[:, u].copy()
                    wanted[u] = worth_serving(past, draws, self._correlations, own)
                weights[:, u] = np.minimum(crossing(curve - wanted[u], WEIGHTS), priorities[:, u])
            for k, charge in enumerate(situation.charge.T):
                now[:, k] = curve = trace(rates, self._powers, weights, prices, relay=k)
                if turn == 0:
                    kept[k] = self._worth_keeping(k, curve, spending[:, k], situation)
                excess = curve + kept[k] - charge[:, None]  # Zero at the right price.
                prices[:, k] = crossing(excess, PRICES)
                spent[:, k] = charge - crossing(excess, kept[k])
        if self._foreseen is not None:
            now -= self._foreseen[:, self._slot(situation)].swapaxes(0, 1)
        spending += (now - spending) / self._counted(situation)
        return spent

    def _worth_keeping(
        self, relay: int, now: Floats, usual: Floats, situation: Situation
    ) -> Floats:
        """Later curves fade from the present one to the usual, as the gains lose correlation."""
        slots = situation.slots_left[:, 0].astype(np.int64) - 1
        ahead = np.arange(slots.max())
        correlations = self._correlations[ahead, None]
        # The present curve's share of a later one. `usual` does not include it yet.
        lasting = correlations + (1 - correlations) / self._counted(situation)
        # No packet arrives whose deadline is past the end, so demand fades over two deadlines.
        load = np.clip((slots[:, None] - ahead) / (2 * situation.queue.shape[2] or 1), 0, 1)
        later = lasting * now[:, None] + (1 - lasting) * load[..., None] * usual[:, None]
        if self._foreseen is not None:
            foreseen, slot = self._foreseen[relay], self._slot(situation)[:, None]
            later += foreseen.take(slot + 1 + ahead, axis=0, mode="clip") - lasting * foreseen[slot]
            later = np.maximum.accumulate(np.maximum(later, 0), axis=2)
        source = situation.outlook.as_two_states(situation.charge.shape)[:, relay].copy()
        return worth_keeping(
            later, situation.charge[:, relay], self.reader.supply.capacity, source, slots
        )

    def _counted(self, situation: Situation) -> Floats:
        """(envs, 1, 1) the curves in a relay's mean. The steady one counts until queues settle."""
        return situation.slots_seen[..., None] + self.reader.demand.settling_slots

    def _slot(self, situation: Situation) -> np.ndarray:
        return self.reader.scenario.slots - situation.slots_left[:, 0].astype(np.int64)


def _gain_correlations(scenario: Scenario) -> Floats:
    """Of a power gain with that of each later slot: J0² in Clarke's model, and 0 for a replay."""
    from scipy.special import j0

    turns = 2 * np.pi * np.outer(scenario.doppler_hz, np.arange(1, scenario.slots + 1))
    return np.mean(j0(turns * scenario.slot_ms / 1000) ** 2, axis=0) * (scenario.channels is None)
