"""Linear prediction that assumes no model of the fading, and fits its filters to the snapshots.

It first smooths over the subcarriers, with a Wiener gain for each Fourier mode. It then fits one
autoregression to all subcarriers of all links by forward-backward least squares, and runs that on
over the CSI's delay.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twr_agents.prediction.linear import LinearPredictor, Snapshots
from twr_gym import Scenario
from twr_gym.channels import first_after_a_join
from twr_gym.numerics import Floats, nonzero, nonzero_with_room
from twr_gym.physics import from_db

# Each weight is fitted to at least so many independent values.
_VALUES_PER_WEIGHT = 40
_LONGEST_FILTER, _RIDGE = 36, 0.1
# Where prediction is hard, none is below this share of the link's mean gain.
_FLOOR = 0.45


def linear_predictor(scenario: Scenario) -> "LinearPredictor | FittedPredictor":
    """The built-in cell's statistics are known, and those of given channels are not."""
    return LinearPredictor(scenario) if scenario.channels is None else FittedPredictor(scenario)


class FittedPredictor:
    def __init__(self, scenario: Scenario) -> None:
        self._noise, self._relays = float(from_db(scenario.csi_noise_db)), scenario.relays
        self._age = round(scenario.csi_delay_ms / scenario.slot_ms)

    def __call__(self, snapshots: Snapshots) -> Floats:
        return self.gains_and_mean(snapshots)[0]

    def gains_and_mean(self, snapshots: Snapshots) -> tuple[Floats, Floats]:
        """(envs, links, N) gains, and each link's mean, (envs, links, 1)."""
        pasts = (_evenly_spaced(g[:, :held], self._age) for g, held in zip(*snapshots, strict=True))
        gains, mean = map(np.array, zip(*map(self._predict, pasts), strict=True))
        return gains, mean

    def _predict(self, seen: Floats) -> tuple[Floats, Floats]:
        """From (links, snapshots, N), the newest first."""
        level = seen.mean(axis=(1, 2))[:, None]
        mean, relative = level / (1 + self._noise), seen / np.where(level > 0, level, 1)[..., None]
        swings, modes = self._smoothed(relative - (level > 0)[..., None])
        # Fixed relays would make the links to the base station slower than the users'.
        kinds = slice(self._relays), slice(self._relays, None)
        products = [np.tensordot(swings[kind], swings[kind], ([0, 2], [0, 2])) for kind in kinds]
        predicted = np.empty(seen[:, 0].shape)
        for kind, own in zip(kinds, products, strict=True):
            weights, unexplained = self._filter(own + sum(products), modes * len(seen))
            guess = mean[kind] + level[kind] * (weights @ swings[kind, : len(weights)])
            predicted[kind] = np.maximum(guess, _FLOOR * min(1, 2 * unexplained) * mean[kind])
        return predicted, mean

    def _smoothed(self, swings: Floats) -> tuple[Floats, float]:
        """With the number of independent values that a link's spectrum is worth."""
        modes = np.fft.fft(swings, norm="ortho")
        white = (2 * self._noise + self._noise**2) / (1 + self._noise) ** 2
        power = nonzero_with_room(np.square(np.abs(modes)).mean(axis=(0, 1)))
        # A little less than Wiener's, since the filter in time cannot tell the modes apart.
        gain = np.maximum(1 - white / power, 0) ** 1.5
        return np.fft.ifft(gain * modes, norm="ortho").real, power.sum() ** 2 / (power**2).sum()

    def _filter(self, products: Floats, series: float) -> tuple[Floats, float]:
        """The weights of the newest snapshots, and the share of the variance that they leave.

        `products` has the sum over so many independent `series`, for each two snapshots.
        """
        held = len(products)
        if not self._age or held == 1:
            return np.array([0.3 if self._age else 1.0]), float(self._age > 0)
        affordable = held * series / (_VALUES_PER_WEIGHT + series)
        order = max(1, min(_LONGEST_FILTER, round(affordable), held - 1))
        windows = sliding_window_view(products, (order + 1, order + 1)).diagonal().sum(axis=-1)
        windows = (windows + windows[::-1, ::-1]) / nonzero(windows[0, 0] + windows[-1, -1])
        ridge = _RIDGE / (series * (held - order)) * np.eye(order)
        one_step = np.linalg.solve(windows[1:, 1:] + ridge, windows[1:, 0])

        weights, errors = np.eye(order)[0], 0.0
        for _ in range(self._age):
            errors += weights[0] ** 2
            weights = weights[0] * one_step + np.append(weights[1:], 0)
        return weights, errors * (1 - one_step @ windows[1:, 0])


def _evenly_spaced(seen: Floats, age: int) -> Floats:
    """The snapshots of the latest recording, whose first slot is seen until it is old enough."""
    seen = seen[:, : first_after_a_join(seen.swapaxes(0, 1).reshape(seen.shape[1], -1)) or None]
    if not 1 < age < seen.shape[1]:
        return seen
    far, near = (np.abs(seen[:, -1 - lag] - seen[:, -1]).mean() for lag in (age, 1))
    return seen[:, :-age] if far <= 1.2 * near else seen
