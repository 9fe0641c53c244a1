"""Model-predictive control: plan the spending for the expected harvest, and again in every slot.

With known harvests, the best cumulative spending is a *taut string* (Tutuncuoglu and Yener, 2012).
That is the shortest path between a ceiling, which is all the energy that has arrived, and a floor,
below which the battery would overflow. Only the slope of its first piece is needed.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.control.situation import Controls, Reader, Situation
from twr_gym.numerics import Floats, nonzero


class Lookahead(NamedTuple):
    """A controller. Rates are concave, so the best plan is as even as the battery allows.

    Attributes:
        horizon: The slots that it plans for.
        trust: The part that it counts on, of the harvest expected before a source next goes off.
        later_trust: The same, of the harvest expected after that.
        opportunism: It spends the plan times (the channel's quality / its usual one) to this power.
        urgency_gain, relative_urgency: See `Situation.weights_by_urgency`.
    """

    horizon: float
    trust: float
    later_trust: float
    opportunism: float
    urgency_gain: float = 0.0
    relative_urgency: float = 0.0

    @classmethod
    def tuned(cls, reader: Reader) -> "Lookahead":
        if reader.demand.outputs:
            return cls(17.3, 1.18, 0.0572, 0.441, 5.12, 0.844)
        return cls(16.7, 1.17, 0.0626, 0.436)

    def __call__(self, reader: Reader, situation: Situation) -> Controls:
        weights = situation.weights_by_urgency(self.urgency_gain, self.relative_urgency)
        now = (weights[..., None] * situation.quality).max(axis=1)
        usual = nonzero((weights[..., None] * situation.usual).max(axis=1))
        spending = self._plan(reader, situation) * (now / usual) ** self.opportunism
        return Controls(spending / nonzero(situation.charge), weights)

    def _plan(self, reader: Reader, situation: Situation) -> Floats:
        """(envs, K) this slot's part of the plan, in slots of the mean harvest."""
        harvest, persistence, correlation = (
            np.asarray(x)[..., None] for x in situation.outlook[:3]
        )
        spans = np.arange(1, np.ceil(self.horizon) + 1)
        expected, present = 1 + (harvest - 1) * correlation**spans, harvest * persistence**spans
        harvests = self.trust * present + self.later_trust * (expected - present)
        # What it can have spent, and what it must have spent, by the end of each slot to come.
        most = situation.charge[..., None] + harvests.cumsum(axis=-1) - harvests
        least = most + harvests - reader.supply.capacity
        planned = spans <= situation.slots_left[..., None]
        ceilings = np.minimum.accumulate(
            np.where(planned, most / np.minimum(spans, self.horizon), np.inf), axis=2
        )
        floors = np.where(spans < situation.slots_left[..., None], least / spans, 0)
        # Both are slopes from now. The string is as steep as the lowest ceiling allows, unless it
        # must first clear a floor. It can do that only as far as the earlier ceilings let it.
        return np.maximum(ceilings[..., -1], np.minimum(floors, ceilings).max(axis=2))
