"""A channel model from outside twr-gym: Rician fading, under an id of its own.

From this folder:

    twr bench --env rician_channels:Rician-v0 --instances 100
"""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np

import twr_gym


@dataclass(frozen=True)
class Rician:
    """Every link has a mean gain of 1, and fades apart on each subcarrier."""

    k_factor: float = 4.0  # The power of the line of sight over that of the scattered paths.

    def draw(
        self, rng: np.random.Generator, scenario: twr_gym.Scenario
    ) -> tuple[np.ndarray, np.ndarray]:
        users, relays, subcarriers = scenario.shape
        scattered = rng.normal(size=(1 + users, relays, subcarriers, 2)) @ [1, 1j] / np.sqrt(2)
        gains = abs(np.sqrt(self.k_factor) + scattered) ** 2 / (self.k_factor + 1)
        return gains[0], gains[1:]


gym.register("Rician-v0", "twr_gym.env:TwoWayRelayEnv", kwargs={"channels": Rician()})
