"""Plan the spending for the expected harvest, and plan again in every slot."""

from typing import NamedTuple

import numpy as np

from twr_agents.control.situation import Controls, Reader, Situation
from twr_gym.numerics import Floats


class Lookahead(NamedTuple):
    """A controller. Rates are concave, so the best plan is as even as the battery allows.

    Attributes:
        horizon: The slots that it plans for.
        trust: The part that it counts on, of the harvest expected from a source's present spell.
        later_trust: The same, from spells that have yet to begin.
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
    def tuned(cls, has_traffic: bool) -> "Lookahead":
        if has_traffic:
            return cls(17.3, 1.18, 0.0572, 0.441, 5.12, 0.844)
        return cls(16.7, 1.17, 0.0626, 0.436)

    def __call__(self, reader: Reader, situation: Situation) -> Controls:
        weights = situation.weights_by_urgency(self.urgency_gain, self.relative_urgency)
        if not reader.has_batteries:
            return Controls(np.ones(situation.charge.shape), weights)
        now = (weights[..., None] * situation.quality).max(axis=1)
        usual = (weights[..., None] * situation.usual).max(axis=1) + 1e-300
        spending = self._plan(reader, situation) * (now / usual) ** self.opportunism
        return Controls(spending / (situation.charge + 1e-300), weights)

    def _plan(self, reader: Reader, situation: Situation) -> Floats:
        """(envs, K) this slot's part of the plan, in slots of the mean harvest."""
        task, (if_off, if_on) = reader.task, reader.task.chances_of_harvest
        spans = np.arange(1, np.ceil(self.horizon) + 1)
        excess = (situation.is_on / task.harvest_share - 1)[..., None]
        expected = 1 + excess * (if_on - if_off) ** spans
        present = (excess + 1) * if_on**spans
        harvests = self.trust * present + self.later_trust * (expected - present)
        # What it can have spent, and what it must have spent, by the end of each slot to come.
        most = situation.charge[..., None] + harvests.cumsum(axis=2) - harvests
        least = most + harvests - task.battery_slots
        planned = spans <= situation.slots_left[..., None]
        ceilings = np.minimum.accumulate(
            np.where(planned, most / np.minimum(spans, self.horizon), np.inf), axis=2
        )
        floors = np.where(spans < situation.slots_left[..., None], least / spans, 0)
        # The taut string: a floor counts only as far as the earlier ceilings let it.
        return np.maximum(ceilings[..., -1], np.minimum(floors, ceilings).max(axis=2))
