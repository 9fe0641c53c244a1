"""Channels that the user supplies: from a generator, or from a list of problems."""

import math
from typing import Any

import numpy as np

from twr_gym.channels.purposes import ESTIMATION, ORDER
from twr_gym.channels.source import Clock
from twr_gym.numerics import (
    MAX_VALUE,
    Floats,
    Ints,
    draw_shuffled,
    draw_uniform,
    linear_values,
    nonzero,
)
from twr_gym.physics import from_db
from twr_gym.scenario import ChannelGenerator, Scenario

SLOTS_BEFORE_A_JOIN = 10


def first_after_a_join(gains: Floats) -> int:
    """Where a second recording begins among (slots, values) gains, or 0.

    There the median gain moves by over a factor of two, and in dB twice as far as anywhere else.
    """
    moves = np.median(np.abs(np.diff(np.log(nonzero(gains)), axis=0)), axis=1)
    if len(moves) < 3 or moves.max() <= max(np.log(2), 2 * np.sort(moves)[-2]):
        return 0
    return int(moves.argmax()) + 1


class Generated:
    def __init__(self, generator: ChannelGenerator, scenario: Scenario, envs: int) -> None:
        self._generator, self._scenario = generator, scenario
        self._episodes: list[Any] = [None] * envs

    def begin(self, envs: Ints, clock: Clock) -> None:
        slots, shape = self._scenario.slots, self._scenario.shape
        fields = {"bs_gain": shape[1:], "ms_gain": shape}
        for env in envs.tolist():
            bits = np.random.Philox(key=clock.keys[env], counter=[0, 0, clock.episodes[env], 0])
            drawn = self._generator.draw(np.random.Generator(bits), self._scenario)
            if not isinstance(drawn, tuple | list) or len(drawn) != 2:
                raise TypeError("A channel generator's draw() must return (bs_gain, ms_gain).")
            parts = []
            for name, value in zip(fields, drawn, strict=True):
                gains, moving = linear_values(name, value), (slots, *fields[name])
                if gains.shape not in (fields[name], moving):
                    raise ValueError(
                        f"The channel generator's {name} has shape {gains.shape}; it must be "
                        f"{fields[name]}, or {moving} with an axis of slots."
                    )
                parts.append(np.broadcast_to(gains, moving).reshape(slots, -1))
            self._episodes[env] = np.concatenate(parts, axis=1)

    def write(self, envs: Ints, clock: Clock, rows: Floats, age: int = 0) -> None:
        """The gains of `age` slots ago, or of the first slot if there is none that old."""
        for env in envs.tolist():
            # The observation that ends an episode repeats its last slot.
            slot = np.clip(clock.slots[env] - age, 0, self._scenario.slots - 1)
            gains = self._episodes[env][slot]
            rows[env, : len(gains)] = gains


class Replay:
    """One problem a slot, in order, round and round. Seed s starts at problem s."""

    def __init__(self, rows: Floats, slots: int, gain_count: int = 0) -> None:
        self._rows, self._slots, self._gain_count = rows, slots, gain_count

    def begin(self, envs: Ints, clock: Clock) -> None:
        pass

    def write(self, envs: Ints, clock: Clock, rows: Floats, age: int = 0) -> None:
        """The problem of `age` slots ago, or its recording's first if there is none that old."""
        count, size = self._rows.shape
        starts = self._starts(envs, clock)
        places = starts + clock.slots[envs] - age
        for n in np.flatnonzero(places < starts):
            if self._begins_a_recording(starts[n]):
                places[n] = starts[n]
            elif not self._has_gone_round(clock.episodes[envs[n]]):
                places[n] = max(places[n], 0)
        rows[envs, :size] = self._rows[places % count]

    def _begins_a_recording(self, start: int) -> bool:
        """Episodes that were recorded one by one are not each other's past."""
        if self._slots < SLOTS_BEFORE_A_JOIN:
            return False
        latest = self._rows[np.arange(start - SLOTS_BEFORE_A_JOIN, start + 1) % len(self._rows)]
        return first_after_a_join(latest[:, : self._gain_count]) == SLOTS_BEFORE_A_JOIN

    def _has_gone_round(self, episode: int) -> bool:
        return episode >= len(self._rows)

    def _starts(self, envs: Ints, clock: Clock) -> Ints:
        return clock.offsets[envs] + clock.episodes[envs] % len(self._rows) * self._slots


class ShuffledReplay(Replay):
    """Each round takes every episode once, in an order of the env's own. Slots stay in order."""

    def _starts(self, envs: Ints, clock: Clock) -> Ints:
        count, episodes = math.ceil(len(self._rows) / self._slots), np.empty_like(envs)
        draw_shuffled(clock.keys[envs], ORDER, count, clock.episodes[envs], episodes)
        return episodes * self._slots

    def _has_gone_round(self, episode: int) -> bool:
        return False


class Estimated:
    """Old and noisy views of given channels: an `EstimatedSource`.

    The error is circular, so a gain's phase does not matter. Its power is relative to the link's
    mean gain over the subcarriers of that slot, so that a view depends on no later one.
    """

    def __init__(self, source: Generated | Replay, scenario: Scenario) -> None:
        self._source, self._age = source, round(scenario.csi_delay_ms / scenario.slot_ms)
        self._noise = from_db(scenario.csi_noise_db)
        self._shape = (scenario.users + 1) * scenario.relays, scenario.subcarriers

    def begin(self, envs: Ints, clock: Clock) -> None:
        self._source.begin(envs, clock)

    def write(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        self._source.write(envs, clock, rows)
        self._truths = rows

    def write_estimate(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        old, count = rows.copy(), math.prod(self._shape)
        self._source.write(envs, clock, old, self._age)
        gains = old[envs, :count].reshape(len(envs), *self._shape)
        if self._noise:
            draws = np.empty((len(envs), 2 * count))
            address = clock.keys[envs], ESTIMATION, clock.episodes[envs], clock.slots[envs]
            draw_uniform(*address, draws, np.empty(2 * count))
            size, turn = draws.reshape(len(envs), 2, *self._shape).swapaxes(0, 1)
            power = -np.log(size) * self._noise * gains.mean(axis=2, keepdims=True)
            gains = np.abs(np.sqrt(gains) + np.sqrt(power) * np.exp(2j * np.pi * turn)) ** 2
        rows[envs, :count] = np.minimum(gains, MAX_VALUE).reshape(len(envs), count)

    def redraws(self, env: int, clock: Clock, count: int, random: np.random.Generator) -> Floats:
        """No model says what else could have followed, so each is the truth."""
        return np.tile(self._truths[env, : math.prod(self._shape)], (count, 1))
