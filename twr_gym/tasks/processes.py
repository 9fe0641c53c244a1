"""What arrives in each slot whatever the agent does: harvests at the relays, bits at the users."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twr_gym.tasks.episodes import Episodes


class Process(Protocol):
    """Its values are (episodes, owners), and depend on the episode's random stream alone.

    Attributes:
        mean: Of a value.
        largest: No value is larger.
    """

    @property
    def mean(self) -> float: ...

    @property
    def largest(self) -> float: ...

    def first(self, episodes: Episodes) -> np.ndarray:
        """The values of slot 0."""

    def following(self, episodes: Episodes, present: np.ndarray) -> np.ndarray:
        """Those of the slot after the episodes' own."""


@dataclass(frozen=True)
class OnOff:
    """For each relay a two-state Markov chain, which starts in its steady state.

    Attributes:
        mean: The share of the time that a source is on.
        chances: That it is on in the next slot, if it is off now and if it is on.
    """

    mean: float
    chances: tuple[float, float]
    largest = 1.0

    def first(self, episodes: Episodes) -> np.ndarray:
        return episodes.uniform("first source", episodes.shape[1]) < self.mean

    def following(self, episodes: Episodes, present: np.ndarray) -> np.ndarray:
        if_off, if_on = self.chances
        return episodes.uniform("source", episodes.shape[1]) < np.where(present, if_on, if_off)


@dataclass(frozen=True)
class RandomPackets:
    """In each slot each user may get a packet, whose size is uniform within a spread of `bits`."""

    chance: float
    bits: float
    spread: float

    @property
    def mean(self) -> float:
        return self.chance * self.bits

    @property
    def largest(self) -> float:
        return self.bits * (1 + self.spread)

    def first(self, episodes: Episodes) -> np.ndarray:
        return self._draw(episodes, "first packet")

    def following(self, episodes: Episodes, present: np.ndarray) -> np.ndarray:
        return self._draw(episodes, "packet")

    def _draw(self, episodes: Episodes, name: str) -> np.ndarray:
        users = episodes.shape[0]
        draws = episodes.uniform(name, 2 * users)
        coin, size = draws[:, :users], draws[:, users:]
        return (coin < self.chance) * self.bits * (1 + self.spread * (2 * size - 1))
