"""The random cell: placement, path loss, shadowing and multipath Rayleigh fading.

A link joins a node to a relay. Node 0 is the base station and node 1 + u is user u.
"""

import math

import numpy as np

from twr_gym.channels.source import Clock
from twr_gym.numerics import (
    MAX_VALUE,
    Floats,
    Ints,
    Words,
    fill_rayleigh,
    fill_uniform,
    kernel,
    unit_circle,
)
from twr_gym.physics import EQUAL_TAPS, from_db, ray_shifts, standard_taps
from twr_gym.scenario import Scenario

# What a draw is for. Each has its own random numbers, so one setting never shifts another's.
_PLACEMENT, _SHADOWING, _FADING, _ESTIMATION = range(4)


def relay_positions(scenario: Scenario) -> Floats:
    """(K, 2) metres from the base station."""
    angles = 2 * np.pi * np.arange(scenario.relays) / scenario.relays
    return scenario.relay_radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


class Cell:
    """The random channels of a batch of envs: an `EstimatedSource`.

    Attributes:
        user_positions: (envs, M, 2) metres from the base station.
    """

    def __init__(self, scenario: Scenario, envs: int) -> None:
        links = (scenario.users + 1) * scenario.relays
        self.user_positions = np.zeros((envs, scenario.users, 2))
        self._mean_gains = np.zeros((envs, links))
        self._relay_positions = relay_positions(scenario)
        self._propagation = (
            scenario.user_min_radius_m,
            scenario.user_max_radius_m,
            scenario.min_distance_m,
            scenario.reference_distance_m,
            scenario.path_loss_exponent,
            scenario.shadowing_db,
        )
        self._responses = _tap_responses(scenario)
        # (1 + M, rays) radians per slot.
        dopplers = np.repeat(scenario.doppler_hz, (1, scenario.users)) * scenario.slot_ms / 1000
        self._turn_rates = 2 * np.pi * np.outer(dopplers, ray_shifts(scenario.rays))
        self._delay_slots = scenario.csi_delay_ms / scenario.slot_ms
        self._noise = math.sqrt(from_db(scenario.csi_noise_db))
        self._scratch = np.empty((5, max(links * len(self._responses), 2 * scenario.subcarriers)))

    def begin(self, envs: Ints, clock: Clock) -> None:
        _place(
            envs, clock.keys, clock.episodes, self._propagation, self._relay_positions,
            self.user_positions, self._mean_gains, self._scratch,
        )  # fmt: skip

    def write(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        self._write(envs, clock, rows, age=0.0, noise=0.0)

    def write_estimate(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        self._write(envs, clock, rows, self._delay_slots, self._noise)

    def redraws(self, env: int, clock: Clock, count: int, random: np.random.Generator) -> Floats:
        (taps, _, width), links = self._responses.shape, self._mean_gains.shape[1]
        real, imag, *scratch = np.empty((4, links * taps))
        then = clock.slots[env] - self._delay_slots
        _fill_taps(
            clock.keys[env], clock.episodes[env], then, self._turn_rates, real, imag, *scratch
        )
        old = np.column_stack([real, imag]).reshape(links, 2 * taps)
        correlations = np.cos(self._turn_rates * self._delay_slots).mean(axis=1)
        kept = np.repeat(correlations, links // len(correlations))[:, None]
        new = kept * old + np.sqrt((1 - kept**2) / 2) * random.normal(size=(count, *old.shape))
        parts = new.reshape(-1, 2 * taps) @ self._responses.reshape(2 * taps, width)
        powers = np.square(parts).reshape(count, links, 2, -1).sum(axis=2)
        return (self._mean_gains[env, :, None] * powers).reshape(count, -1)

    def _write(self, envs: Ints, clock: Clock, rows: Floats, age: float, noise: float) -> None:
        _fade(
            envs, clock.keys, clock.episodes, clock.slots, age, noise,
            self._mean_gains, self._turn_rates, self._responses, rows, self._scratch,
        )  # fmt: skip


def _tap_responses(scenario: Scenario) -> Floats:
    """(taps, 2, 2N): the frequency response to a tap of 1 and of i, real parts then imaginary.

    A silent tap makes the count even.
    """
    if scenario.profile == EQUAL_TAPS:
        cycles = np.arange(scenario.taps) / scenario.subcarriers
        powers = np.full(scenario.taps, 1 / scenario.taps)
    else:
        delays, powers = standard_taps(scenario.profile, scenario.delay_spread_ns)
        cycles = delays * 1000 * scenario.subcarrier_spacing_khz
    response = np.exp(-2j * np.pi * np.outer(cycles, range(scenario.subcarriers)))
    response = np.pad(np.sqrt(powers)[:, None] * response, ((0, len(powers) % 2), (0, 0)))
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
        fill_uniform(keys[env], (_PLACEMENT, episodes[env], 0), area, turn)
        fill_rayleigh(keys[env], (_SHADOWING, episodes[env], 0), normal, unused)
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
def _fill_taps(
    key: Words,
    episode: int,
    time: float,
    turn_rates: Floats,
    real: Floats,
    imag: Floats,
    ray_real: Floats,
    ray_imag: Floats,
) -> None:
    """Fill the (links·taps,) parts of the taps at a time in slots. The last two are scratch."""
    nodes, rays = turn_rates.shape
    if rays == 1:
        fill_rayleigh(key, (_FADING, episode, 0), real, imag)
        return
    per_node = len(real) // nodes
    for at in range(len(real)):
        real[at] = imag[at] = 0.0
    for ray in range(rays):  # Drawn again for each slot, which keeps no state.
        fill_rayleigh(key, (_FADING, episode, ray), ray_real, ray_imag)
        for node in range(nodes):
            angle = turn_rates[node, ray] * time
            c, s = math.cos(angle) / math.sqrt(rays), math.sin(angle) / math.sqrt(rays)
            for at in range(node * per_node, (node + 1) * per_node):
                real[at] += c * ray_real[at] - s * ray_imag[at]
                imag[at] += s * ray_real[at] + c * ray_imag[at]


@kernel
def _fade(
    envs: Ints,
    keys: Words,
    episodes: Ints,
    slots: Ints,
    age: float,
    noise: float,
    mean_gains: Floats,
    turn_rates: Floats,
    responses: Floats,
    rows: Floats,
    scratch: Floats,
) -> None:
    """Write the gains as they were `age` slots ago, with noise of that relative amplitude."""
    links, taps, subcarriers = mean_gains.shape[1], len(responses), responses.shape[2] // 2
    real, imag, response = scratch[0, : links * taps], scratch[1], scratch[2]
    ray_real, ray_imag = scratch[3, : links * taps], scratch[4]
    response_real, response_imag = response[:subcarriers], response[subcarriers:]
    for env in envs:
        key, episode = keys[env], episodes[env]
        _fill_taps(key, episode, slots[env] - age, turn_rates, real, imag, ray_real, ray_imag)
        for link in range(links):
            if noise > 0:
                address = (_ESTIMATION, episode, slots[env] * links + link)
                fill_rayleigh(key, address, response_real, response_imag)
            for n in range(2 * subcarriers):
                response[n] = noise * response[n] if noise > 0 else 0.0
            for tap in range(0, taps, 2):  # Two at a time, to halve the loads and stores.
                at = link * taps + tap
                a, b, c, d = real[at], imag[at], real[at + 1], imag[at + 1]
                first, second = responses[tap], responses[tap + 1]
                for n in range(2 * subcarriers):
                    response[n] += (
                        a * first[0, n] + b * first[1, n] + c * second[0, n] + d * second[1, n]
                    )
            mean_gain, gains = mean_gains[env, link], rows[env, link * subcarriers :]
            for n in range(subcarriers):
                power = response_real[n] * response_real[n] + response_imag[n] * response_imag[n]
                gains[n] = min(mean_gain * power, MAX_VALUE)
