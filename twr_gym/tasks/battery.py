"""The relays live on harvested energy, so power spent now is missing later."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from gymnasium import spaces

from twr_gym.numerics import MAX_VALUE, Floats, real_number
from twr_gym.physics import from_db
from twr_gym.tasks.episodes import Episodes, Transmission
from twr_gym.tasks.metrics import RATE, Metric
from twr_gym.tasks.task import Gauge, Task


@dataclass(frozen=True)
class Battery(Task):
    """Each relay has a battery, and a source that a two-state Markov chain turns on and off.

    A relay's budget at the start of the episode becomes its mean harvest per slot. Sizes are in
    slots of that mean.

    Attributes:
        harvest_share: The share of the time that a source is on.
        harvest_slots: How long it stays on, on average.
        battery_slots: The capacity.
        initial_charge_slots: The charge before the first slot's harvest.
    """

    relay_power_db: float | tuple[float, ...]
    harvest_share: float = 0.2
    harvest_slots: float = 4.0
    battery_slots: float = 20.0
    initial_charge_slots: float = 5.0

    metrics: ClassVar[tuple[Metric, ...]] = (RATE,)
    discount = 0.98
    terminates = True
    reference_agents = (
        "paced",
        "lyapunov",
        "lookahead",
        "learned-control",
        "learned-control-relaynet",
    )

    def __post_init__(self) -> None:
        self._check("harvest_share", 1e-6, 1)
        self._check("harvest_slots", 1, 1e9)
        self._check("battery_slots", 1e-6, 1e9)
        self._check("initial_charge_slots", 0, 1e9)
        if self.initial_charge_slots > self.battery_slots:
            raise ValueError(
                f"initial_charge_slots ({self.initial_charge_slots:g}) must not exceed "
                f"battery_slots ({self.battery_slots:g}); lower it too."
            )
        if self.chances_of_harvest[0] > 1 + 1e-9:
            raise ValueError(
                f"A source that is on for {self.harvest_share:.0%} of the time would be off for "
                "less than a slot at a time; raise harvest_slots to at least "
                f"{self.harvest_share / (1 - self.harvest_share):g}."
            )

    @property
    def chances_of_harvest(self) -> tuple[float, float]:
        """That a source is on in the next slot, if it is off now and if it is on."""
        if self.harvest_share == 1:
            return 1.0, 1.0
        stops = 1 / self.harvest_slots
        return stops * self.harvest_share / (1 - self.harvest_share), 1 - stops

    def first_charge_slots(self, is_on: np.ndarray) -> Floats:
        """The first slot's charge, in slots of the mean harvest."""
        harvest = is_on / self.harvest_share
        return np.minimum(self.initial_charge_slots + harvest, self.battery_slots)

    def start(self, episodes: Episodes) -> dict[str, np.ndarray]:
        mean = episodes.problem["relay_power"]
        is_on = episodes.uniform("first source", mean.shape[1]) < self.harvest_share
        return {
            "mean_harvest": mean,
            "is_on": is_on,
            "charge": np.minimum(mean * self.first_charge_slots(is_on), MAX_VALUE),
            "harvested": np.zeros(mean.shape),
            "overflowed": np.zeros(mean.shape),
        }

    def pose(self, episodes: Episodes) -> dict[str, Floats]:
        return {"relay_power": episodes.state["charge"]}

    def observation_fields(self, shape: tuple[int, int, int]) -> dict[str, spaces.Box]:
        return {"harvesting": spaces.Box(0, 1, (shape[1],)), "time_left": spaces.Box(0, 1, (1,))}

    def observe(self, episodes: Episodes) -> dict[str, np.ndarray]:
        return {"harvesting": episodes.state["is_on"]} | self._time_left(episodes)

    def step(self, episodes: Episodes, sent: Transmission) -> Floats:
        state, (if_off, if_on) = episodes.state, self.chances_of_harvest
        chance = np.where(state["is_on"], if_on, if_off)
        state["is_on"] = episodes.uniform("source", chance.shape[1]) < chance
        state["harvested"] = state["is_on"] * state["mean_harvest"] / self.harvest_share
        offered = np.maximum(state["charge"] - sent.relay_power_spent, 0) + state["harvested"]
        capacity = np.minimum(self.battery_slots * state["mean_harvest"], MAX_VALUE)
        state["charge"] = np.minimum(offered, capacity)
        state["overflowed"] = offered - state["charge"]
        return sent.weighted_sum_rate

    def info(self, episodes: Episodes, sent: Transmission) -> dict[str, np.ndarray]:
        return {name: episodes.state[name] for name in ("harvested", "overflowed", "charge")}

    def gauges(self, fields: Mapping[str, Floats]) -> list[Gauge]:
        capacity = self.battery_slots * from_db(np.max(self.relay_power_db))
        return [Gauge("Charge", "relay", fields["relay_power"], float(capacity))]

    def _time_left(self, episodes: Episodes) -> dict[str, np.ndarray]:
        return {"time_left": 1 - episodes.slot[:, None] / episodes.slots}

    def _check(self, name: str, least: float, most: float) -> None:
        object.__setattr__(self, name, real_number(name, getattr(self, name), least, most))
