"""For each supply, its terms in a bound, and what a controller reads and sets of it."""

from typing import Any, NamedTuple

import numpy as np

import twr_agents.parts.energy_terms as terms
from twr_agents.parts.future import Future, Surprise
from twr_gym import Scenario
from twr_gym.engine import Layout
from twr_gym.numerics import Floats, nonzero
from twr_gym.physics import from_db

# What the built-in source gives while it is on, in slots of its mean, and its chance of staying on.
# The rules are tuned to those, and a smooth harvest seems to last far longer than it will.
_WHILE_ON, _LASTS = 5.0, 0.75


class Outlook(NamedTuple):
    """What the sources are expected to give. Each broadcasts to (envs, K).

    Attributes:
        harvest: This slot's, in slots of the mean.
        persistence: The part of that which is expected to last another slot.
        correlation: That between the harvests of two successive slots.
        while_on: What a two-state source of the same variance gives while it is on.
    """

    harvest: Any = 1.0
    persistence: Any = 1.0
    correlation: Any = 0.0
    while_on: Any = 1.0

    def as_two_states(self, shape: tuple[int, ...]) -> Floats:
        """(envs, K, 4): `while_on`, and the chance of being on after off, after on, and next."""
        if_off = (1 - self.correlation) / self.while_on
        if_on = if_off + self.correlation
        upcoming = if_off + self.correlation * np.minimum(self.harvest / self.while_on, 1)
        columns = self.while_on, if_off, if_on, upcoming
        return np.stack([np.broadcast_to(column, shape) for column in columns], axis=2)


# The mean harvests, how far the sources are on, the outlook, and the new memory.
Reading = tuple[Floats, Floats, Outlook, Floats]


class Mains:
    """The relays get their budgets anew in every slot.

    Attributes:
        outputs: How many shares of a charge a controller sets.
        capacity: In slots of the mean harvest.
        is_modelled: Whether the chances of what arrives are known.
    """

    outputs, capacity, is_modelled = 0, 1.0, True

    def __init__(self, part: Any, scenario: Scenario, knows_rules: bool) -> None:
        self._budgets = np.zeros(scenario.relays) + from_db(scenario.relay_power_db)

    def energy(self, future: Future, tax: Floats | None = None) -> terms.Energy:
        return terms.Mains(future.problems.relay_power)

    def surprises(self, layout: Layout, rows: Floats, kept: Floats, mean: Floats) -> list[Surprise]:
        """In the arrivals between these rows of a play, whose relays `kept` so much."""
        return []

    def kept_share(self, fields: dict[str, Floats], kept: Floats, mean: Floats) -> Floats:
        """Of one more unit kept, what reaches the slot of these fields."""
        return np.zeros(kept.shape)

    def blank(self, envs: int) -> Floats:
        """What it remembers, at the start of an episode."""
        return np.tile(self._budgets, (envs, 1))

    def read(self, fields: dict[str, Floats], memory: Floats, is_new: Any) -> Reading:
        return fields["relay_power"], np.ones(memory.shape), Outlook(), memory

    def shares(self, wanted: Floats) -> Floats:
        """Of the budgets, that the relays may spend. There is nothing to save them for."""
        return np.ones(wanted.shape)


class Batteries(Mains):
    def __init__(self, part: Any, scenario: Scenario, knows_rules: bool) -> None:
        super().__init__(part, scenario, knows_rules)
        self._settings, self.harvests, self._knows_rules = part.settings, part.harvests, knows_rules
        self.outputs, self.capacity = scenario.relays, part.settings.battery_slots

    def energy(self, future: Future, tax: Floats | None = None) -> terms.Energy:
        income = np.vstack([future.problems.relay_power[0], future.info["harvested"][:-1]])
        limits = income, self.capacity * future.first_state["mean_harvest"]
        return terms.Batteries(*limits) if tax is None else terms.TaxedBatteries(*limits, tax)

    def surprises(self, layout: Layout, rows: Floats, kept: Floats, mean: Floats) -> list[Surprise]:
        found, (if_off, if_on) = [], self.harvests.chances
        for k, is_on in enumerate(layout.named(rows)["harvesting"].T):
            cases = np.stack([rows[1:], rows[1:]])
            for case, fields in enumerate(map(layout.named, cases)):
                offered = kept[:, k] + case * mean[k] / self.harvests.mean
                fields["harvesting"][:, k] = case
                fields["relay_power"][:, k] = np.minimum(offered, self.capacity * mean[k])
            found.append(Surprise(is_on[1:] - np.where(is_on[:-1], if_on, if_off), cases))
        return found

    def kept_share(self, fields: dict[str, Floats], kept: Floats, mean: Floats) -> Floats:
        """It falls smoothly near the brim, where a good plan often stops."""
        room = self.capacity - fields["harvesting"] / self.harvests.mean - kept / nonzero(mean)
        return np.clip(0.5 + room / nonzero(0.03 * self.capacity), 0, 1)

    def read(self, fields: dict[str, Floats], memory: Floats, is_new: Any) -> Reading:
        mean, is_on = self._mean_harvest(fields, memory), fields["harvesting"]
        if_off, if_on = self.harvests.chances
        while_on = 1 / self.harvests.mean
        return (
            mean,
            is_on,
            Outlook(is_on / self.harvests.mean, if_on, if_on - if_off, while_on),
            mean,
        )

    def shares(self, wanted: Floats) -> Floats:
        return np.minimum(np.maximum(wanted, 0.0), 1.0)

    def _mean_harvest(self, fields: dict[str, Floats], told: Floats) -> Floats:
        """As the scenario tells it, unless the episode's own `Problem` has brought other budgets.

        Those show only in the first charge, and only to one who knows the task's rules.
        """
        is_first = fields["time_left"] == 1
        if not (self._knows_rules and np.count_nonzero(is_first)):
            return told
        slots, budget = (
            self._settings.first_charge_slots(fields["harvesting"]),
            fields["relay_power"],
        )
        is_other = is_first & (slots > 0) & ~np.isclose(budget, slots * told, rtol=1e-4, atol=0)
        return np.divide(budget, slots, out=told.copy(), where=is_other)


class BatteriesOnASeries(Batteries):
    """On a user's harvest, whose statistics it estimates from the episode so far.

    Each is a regression of a slot's harvest on the one before: through zero for the persistence,
    and through the mean for the correlation. Both begin near those of the built-in source.
    """

    is_modelled = False

    def blank(self, envs: int) -> Floats:
        """The mean harvest, the latest one, each regression's two sums, and their count."""
        priors = np.repeat([np.nan, 0.75, 1.0, 0.7, 1.0, 1.0], len(self._budgets))
        return np.hstack([super().blank(envs), np.tile(priors, (envs, 1))])

    def read(self, fields: dict[str, Floats], memory: Floats, is_new: Any) -> Reading:
        told, last, *sums = np.hsplit(memory, 7)
        mean, now = self._mean_harvest(fields, told), fields["harvesting"]
        terms = np.nan_to_num(
            [last * now, last**2, (last - 1) * (now - 1), (last - 1) ** 2, last >= 0]
        )
        sums = [*(sums + is_new * terms)]
        persistence, correlation = (np.clip(sums[n] / sums[n + 1], 0, _LASTS) for n in (0, 2))
        persistence = persistence / np.maximum(now / _WHILE_ON, 1)  # A spike is no promise.
        outlook = Outlook(now, persistence, correlation, 1 + sums[3] / sums[4])
        return mean, np.minimum(now / _WHILE_ON, 1), outlook, np.hstack([mean, now, *sums])
