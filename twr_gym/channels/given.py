"""Channels that the user supplies: from a generator, or from a list of problems."""

from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.channels.source import Clock
from twr_gym.engine.layout import Layout
from twr_gym.numerics.arrays import Floats, Ints
from twr_gym.numerics.checks import linear_values
from twr_gym.problem import Problem

if TYPE_CHECKING:
    from twr_gym.scenario import Scenario


@runtime_checkable
class ChannelGenerator(Protocol):
    """Your own channel model, for ``gym.make(..., channels=generator)``."""

    def draw(self, rng: np.random.Generator, scenario: "Scenario") -> tuple[ArrayLike, ArrayLike]:
        """One episode's linear power gains ``(bs_gain, ms_gain)``, drawn with `rng` alone.

        Their shapes are (K, N) and (M, K, N) for a channel that stands still, or have a leading
        axis of ``scenario.slots``.
        """
        ...


class Generated:
    def __init__(self, generator: ChannelGenerator, scenario: "Scenario", envs: int) -> None:
        self._generator, self._scenario = generator, scenario
        self._episodes: list[Any] = [None] * envs

    def begin(self, envs: Ints, clock: Clock) -> None:
        slots, fields = self._scenario.slots, Layout(*self._scenario.shape).fields
        for env in envs.tolist():
            bits = np.random.Philox(key=clock.keys[env], counter=[0, 0, clock.episodes[env], 0])
            drawn = self._generator.draw(np.random.Generator(bits), self._scenario)
            if not isinstance(drawn, tuple | list) or len(drawn) != 2:
                raise TypeError("A channel generator's draw() must return (bs_gain, ms_gain).")
            parts = []
            for name, value in zip(("bs_gain", "ms_gain"), drawn, strict=True):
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

    def __init__(self, problems: tuple[Problem, ...], slots: int) -> None:
        layout = Layout(*problems[0].shape)
        self._rows, self._slots = np.array([layout.row(problem) for problem in problems]), slots

    def begin(self, envs: Ints, clock: Clock) -> None:
        pass

    def write(self, envs: Ints, clock: Clock, rows: Floats) -> None:
        count = len(self._rows)
        start = clock.offsets[envs] + clock.episodes[envs] % count * self._slots
        rows[envs] = self._rows[(start + clock.slots[envs]) % count]
