"""The best linear prediction of a link's power gains from its past snapshots.

Rayleigh fading gives the gains the covariance J0²(lag) · |correlation across subcarriers|², and
the noise adds a white part. So each eigenvector across the subcarriers gets a Wiener filter in
time, and those beyond the delay spread get none, which smooths. The link's mean gain is unknown,
and is estimated from the same snapshots. The best linear unbiased predictor under an unknown
constant mean is called ordinary kriging (Matheron, 1963).
"""

from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.channels import subcarrier_correlation
from twr_gym.numerics import Floats, Ints
from twr_gym.physics import from_db

HISTORY = 48
# No prediction is below this share of the link's mean gain. A linear one can even be negative.
_FLOOR = 0.4
# Keeps the filters well posed where there is no noise.
_LEAST_NOISE = 1e-5


class Snapshots(NamedTuple):
    """Links are in the observation's order: the K to the base station, then the users'.

    Attributes:
        gains: (envs, links, HISTORY, N) the newest first, and zero where there is none yet.
        held: (envs,) how many there are.
    """

    gains: Floats
    held: Ints

    @classmethod
    def none(cls, envs: int, scenario: Scenario) -> "Snapshots":
        links = (scenario.users + 1) * scenario.relays
        return cls(np.zeros((envs, links, HISTORY, scenario.subcarriers)), np.zeros(envs, np.int64))

    def with_newest(self, gains: Floats) -> "Snapshots":
        """`gains` is (envs, links · N), as it starts a row."""
        newest = gains.reshape(*self.gains.shape[:2], 1, -1)
        older = self.gains[:, :, :-1]
        return Snapshots(
            np.concatenate([newest, older], axis=2), np.minimum(self.held + 1, HISTORY)
        )


class LinearPredictor:
    def __init__(self, scenario: Scenario, floor: float = _FLOOR) -> None:
        self._floor = floor
        noise = float(from_db(scenario.csi_noise_db))
        self._level = 1 + noise  # Of the snapshots, over the link's mean gain.
        strengths, self._modes = np.linalg.eigh(subcarrier_correlation(scenario))
        self._flat = self._modes.sum(axis=0)  # A constant spectrum, in modes.
        white = max(2 * noise + noise**2, _LEAST_NOISE)
        kinds = [
            self._filters(scenario, hz, strengths.clip(0), white) for hz in scenario.doppler_hz
        ]
        self._to_gains, self._to_mean = map(np.array, zip(*kinds, strict=True))
        self._kind = np.repeat([0, 1], [scenario.relays, scenario.users * scenario.relays])

    def __call__(self, snapshots: Snapshots) -> Floats:
        """(envs, links, N) gains."""
        return self.gains_and_mean(snapshots)[0]

    def gains_and_mean(self, snapshots: Snapshots) -> tuple[Floats, Floats]:
        """With each link's mean gain, (envs, links, 1)."""
        modes, own = snapshots.gains @ self._modes, (self._kind, snapshots.held[:, None] - 1)
        to_gains, to_mean = self._to_gains[own], self._to_mean[own]
        plain_mean = snapshots.gains.mean(axis=3).sum(axis=2) / snapshots.held[:, None]
        level = np.maximum(np.einsum("elhn,elhn->el", to_mean, modes), 0.5 * plain_mean)[..., None]
        filtered = np.einsum("elhn,elhn->eln", to_gains, modes) - level * self._flat * to_gains.sum(
            axis=2
        )
        mean = level / self._level
        return np.maximum(mean + filtered @ self._modes.T, self._floor * mean), mean

    def _filters(
        self, scenario: Scenario, doppler_hz: float, strengths: Floats, white: float
    ) -> tuple[Floats, Floats]:
        """Weights on the snapshots' modes, each (snapshots held − 1, HISTORY, N)."""
        from scipy.special import j0

        ages = scenario.slot_ms * np.arange(HISTORY)
        turn = 2 * np.pi * doppler_hz / 1000
        among, with_truth = (
            j0(turn * (ages - ages[:, None])) ** 2,
            j0(turn * (ages + scenario.csi_delay_ms)) ** 2,
        )
        to_gains, to_mean = np.zeros((2, HISTORY, HISTORY, len(strengths)))
        for held in range(1, HISTORY + 1):
            powers, shapes = np.linalg.eigh(among[:held, :held])
            inverse = 1 / (np.outer(powers.clip(0), strengths) + white)
            to_gains[held - 1, :held] = strengths * (
                shapes @ (inverse * (with_truth[:held] @ shapes)[:, None])
            )
            weights = self._flat * (shapes @ (inverse * shapes.sum(axis=0)[:, None]))
            to_mean[held - 1, :held] = weights / (weights * self._flat).sum()
        return to_gains, to_mean
