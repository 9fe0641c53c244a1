"""Channels that the user supplies: from a generator, or from a list of problems."""

import math
from typing import Any

import numpy as np

from twr_gym.channels.purposes import ORDER
from twr_gym.channels.source import Clock
from twr_gym.numerics import Floats, Ints, draw_shuffled, linear_values
from twr_gym.scenario import ChannelGenerator, Scenario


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

    def write(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        for env in envs.tolist():
            # The observation that ends an episode repeats its last slot.
            gains = self._episodes[env][min(clock.slots[env], self._scenario.slots - 1)]
            rows[env, : len(gains)] = gains


class Replay:
    """One problem a slot, in order, round and round. Seed s starts at problem s."""

    def __init__(self, rows: Floats, slots: int) -> None:
        self._rows, self._slots = rows, slots

    def begin(self, envs: Ints, clock: Clock) -> None:
        pass

    def write(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        count, size = self._rows.shape
        rows[envs, :size] = self._rows[(self._starts(envs, clock) + clock.slots[envs]) % count]

    def _starts(self, envs: Ints, clock: Clock) -> Ints:
        return clock.offsets[envs] + clock.episodes[envs] % len(self._rows) * self._slots


class ShuffledReplay(Replay):
    """Each round takes every episode once, in an order of the env's own. Slots stay in order."""

    def _starts(self, envs: Ints, clock: Clock) -> Ints:
        count, episodes = math.ceil(len(self._rows) / self._slots), np.empty_like(envs)
        draw_shuffled(clock.keys[envs], ORDER, count, clock.episodes[envs], episodes)
        return episodes * self._slots
