"""A task that uses every part of the interface: the relays live on a battery and random rain."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

import twr_gym

RESERVOIR = "reservoir:Reservoir-v0"


@dataclass(frozen=True)
class Reservoir(twr_gym.Task):
    capacity: float = 20.1

    metrics = (twr_gym.Metric("loss", "Loss"), twr_gym.Metric("left", "<b>Left</b> | *over*"))
    discount = 0.9
    terminates = True

    def start(self, episodes):
        return {"charge": np.minimum(episodes.problem["relay_power"], self.capacity)}

    def pose(self, episodes):
        return {"relay_power": episodes.state["charge"]}

    def observation_fields(self, shape):
        return {
            "level": spaces.Box(0, self.capacity, (shape[1],)),
            "time_left": spaces.Box(0, 1, (1,)),
        }

    def observe(self, episodes):
        time_left = 1 - episodes.slot[:, None] / episodes.slots
        return {"level": episodes.state["charge"], "time_left": time_left}

    def step(self, episodes, sent):
        left = np.maximum(episodes.state["charge"] - sent.relay_power_spent, 0)
        episodes.state["charge"] = np.minimum(left + self._rain(episodes), self.capacity)
        return sent.weighted_sum_rate - 100

    def info(self, episodes, sent):
        return {"rain": self._rain(episodes)}

    def score(self, episodes, sent, reward):
        return {"loss": reward, "left": episodes.state["charge"].sum(axis=1)}

    def _rain(self, episodes):
        return 30 * episodes.uniform("rain", episodes.shape[1])


twr_gym.register_task("Reservoir-v0", Reservoir, users=2, relays=2, subcarriers=8, slots=4)
