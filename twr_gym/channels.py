"""The channel generator: placement, path loss, shadowing and multipath Rayleigh fading.

A link joins a node to a relay. Node 0 is the base station and node 1 + u is user u.
"""

import math

import numpy as np

from twr_gym.arrays import Floats, Ints, Words
from twr_gym.checks import MAX_VALUE
from twr_gym.jit import kernel
from twr_gym.scenario import Scenario
from twr_gym.simd import unit_circle
from twr_gym.streams import fill_rayleigh, fill_uniform

# What a draw is for. Each has its own random numbers, so one setting never shifts another's.
_PLACEMENT, _SHADOWING, _FADING = np.arange(3)


def relay_positions(scenario: Scenario) -> Floats:
    """(K, 2) metres from the base station."""
    angles = 2 * np.pi * np.arange(scenario.relays) / scenario.relays
    return scenario.relay_radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


class Cell:
    """The random channels of a batch of envs.

    Attributes:
        user_positions: (envs, M, 2) metres from the base station.
    """

    def __init__(self, scenario: Scenario, envs: int) -> None:
        self.user_positions = np.zeros((envs, scenario.users, 2))
        self._mean_gains = np.zeros((envs, (scenario.users + 1) * scenario.relays))
        self._relay_positions = relay_positions(scenario)
        self._propagation = (
            scenario.user_min_radius_m,
            scenario.user_max_radius_m,
            scenario.min_distance_m,
            scenario.reference_distance_m,
            scenario.path_loss_exponent,
            scenario.shadowing_db,
        )
        self._tap_responses = _tap_responses(scenario)
        coefficients = self._mean_gains.shape[1] * len(self._tap_responses)
        self._scratch = np.empty((4, max(coefficients, 2 * scenario.subcarriers)))

    def draw(self, envs: Ints, keys: Words, episodes: Ints, gains: Floats) -> None:
        """Give each of the listed envs a new placement, and write its gains, link by link."""
        _place(
            envs, keys, episodes, self._propagation, self._relay_positions,
            self.user_positions, self._mean_gains, self._scratch,
        )  # fmt: skip
        _fade(envs, keys, episodes, self._mean_gains, self._tap_responses, gains, self._scratch)


def _tap_responses(scenario: Scenario) -> Floats:
    """(taps, 2, 2N): the frequency response to a tap of 1 and of i, real parts then imaginary.

    A silent tap makes the count even.
    """
    cycles = np.outer(range(scenario.taps), range(scenario.subcarriers)) / scenario.subcarriers
    response = np.exp(-2j * np.pi * cycles) / math.sqrt(scenario.taps)
    response = np.pad(response, ((0, len(response) % 2), (0, 0)))
    both = np.stack([response, 1j * response], axis=1)
    return np.concatenate([both.real, both.imag], axis=2)


@kernel
def _place(
    envs: Ints,
    keys: Words,
    episodes: Ints,
    propagation: tuple[float, float, float, float, float, float],
    relays: Floats,
    users: Floats,
    mean_gains: Floats,
    scratch: Floats,
) -> None:
    inner, outer, min_distance, reference_distance, exponent, shadowing_db = propagation
    area, turn = scratch[0, : users.shape[1]], scratch[1]
    normal, unused = scratch[2, : mean_gains.shape[1]], scratch[3]
    # One part of a unit-power complex Gaussian has variance ½.
    shadowing = math.sqrt(2.0) * shadowing_db * math.log(10.0) / 10.0
    for env in envs:
        fill_uniform(keys[env], episodes[env], _PLACEMENT, area, turn)
        fill_rayleigh(keys[env], episodes[env], _SHADOWING, normal, unused)
        x = y = 0.0
        for node in range(len(area) + 1):
            if node > 0:
                radius = math.sqrt(inner * inner + area[node - 1] * (outer * outer - inner * inner))
                cosine, sine = unit_circle(turn[node - 1])
                x, y = radius * cosine, radius * sine
                users[env, node - 1, 0], users[env, node - 1, 1] = x, y
            for k in range(len(relays)):
                link = node * len(relays) + k
                dx, dy = x - relays[k, 0], y - relays[k, 1]
                distance = max(math.sqrt(dx * dx + dy * dy), min_distance)
                path_loss = exponent * math.log(distance / reference_distance)
                mean_gains[env, link] = math.exp(shadowing * normal[link] - path_loss)


@kernel
def _fade(
    envs: Ints,
    keys: Words,
    episodes: Ints,
    mean_gains: Floats,
    responses: Floats,
    gains: Floats,
    scratch: Floats,
) -> None:
    links, taps, subcarriers = mean_gains.shape[1], len(responses), responses.shape[2] // 2
    real, imag, response = scratch[0, : links * taps], scratch[1], scratch[2]
    response_imag = response[subcarriers:]
    for env in envs:
        fill_rayleigh(keys[env], episodes[env], _FADING, real, imag)
        for link in range(links):
            for n in range(2 * subcarriers):
                response[n] = 0.0
            for tap in range(0, taps, 2):  # Two at a time, to halve the loads and stores.
                at = link * taps + tap
                a, b, c, d = real[at], imag[at], real[at + 1], imag[at + 1]
                first, second = responses[tap], responses[tap + 1]
                for n in range(2 * subcarriers):
                    response[n] += (
                        a * first[0, n] + b * first[1, n] + c * second[0, n] + d * second[1, n]
                    )
            mean_gain, link_gains = mean_gains[env, link], gains[env, link * subcarriers :]
            for n in range(subcarriers):
                power = response[n] * response[n] + response_imag[n] * response_imag[n]
                link_gains[n] = min(mean_gain * power, MAX_VALUE)
