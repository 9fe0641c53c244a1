"""What a wrapper does, written once for every kind of env."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from twr_gym import Problem
from twr_gym.numerics import Bools, Coded, Floats


class Turn(NamedTuple):
    """The envs just before a step.

    Attributes:
        observations: What the actions answer, for one env or a batch. None before any reset.
        acting: (envs,) False where the step will only reset the env.
        problems: Fetches each env's true problem.
    """

    observations: Coded
    acting: Bools
    problems: Callable[[], Sequence[Problem]]

    def latest(self) -> Coded:
        """The observations, for a change that cannot act without them."""
        if self.observations is None:
            raise ResetNeeded("No episode is under way: call reset() before step().")
        return self.observations


class Change:
    """A wrapper overrides what it changes: the actions, the observations or the rewards."""

    @property
    def action_space(self) -> spaces.Space | None:
        """Of one env, if it is not the wrapped env's own."""
        return None

    @property
    def observation_space(self) -> spaces.Space | None:
        """Likewise. With one, the wrapper shows what `observations` gives."""
        return None

    def observations(self, observations: Coded) -> np.ndarray:
        """(envs, size) of the wrapped envs' latest, which may be the same as last time."""
        raise NotImplementedError

    def actions(self, turn: Turn, actions: Coded) -> Coded:
        """The wrapped env's actions, with a batch axis if the observations have one."""
        return actions

    def yardsticks(self, turn: Turn) -> Floats | None:
        """(envs,) baselines for the coming rewards, such as the oracle's rate. Or None."""
        return None

    def rewards(self, rewards: Floats, yardsticks: Floats) -> Floats:
        """Called after `observations`."""
        raise NotImplementedError
