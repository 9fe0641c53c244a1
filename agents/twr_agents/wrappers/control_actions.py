"""Shares of the charges and weights for the users, in place of the env's own actions."""

from typing import Any

import gymnasium as gym
import numpy as np

from twr_agents.agent import Coder, Memory
from twr_agents.control import Reader, Steering, Summary
from twr_agents.wrappers.adapters import EnvAdapter
from twr_agents.wrappers.change import Change, Turn
from twr_agents.wrappers.wrapping import wrap
from twr_gym.numerics import Coded


def with_control_actions(env: Any) -> Any:
    """Make the action and the observation small, and let the quick oracle fill each slot.

    The action has the share of each relay's charge to spend, then under traffic a weight for each
    user, all in [−1, 1]. The observation sums up the charges, queues and channels. Such an agent
    is solver-assisted.

    Apply it before any wrapper that changes the observation.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``. It needs batteries or traffic.
    """
    return ControlActions(env) if isinstance(env, gym.Env) else wrap(env, ControlDecoder(env))


class ControlDecoder(Coder, Change):
    _if_changed = (
        "The controls will be applied to the wrong channels. Apply with_control_actions first, as "
        "in VecNormalize(with_control_actions(env))."
    )

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._reader = Reader(self.scenario)
        self._summary, self._steering = Summary(self._reader), Steering(self._reader)
        self._memory: Memory | None = None

    @property
    def action_space(self) -> gym.spaces.Box:
        return self._summary.action_space

    @property
    def observation_space(self) -> gym.spaces.Box:
        return self._summary.observation_space

    def observations(self, observations: Coded) -> np.ndarray:
        if self._memory is None:  # Later ones may be final, and so no longer the env's own.
            self.read(observations)
        rows = np.atleast_2d(self._observations.decode(observations))
        self.situation, self._memory = self._reader.read(
            rows, self._memory or self._reader.blank(len(rows))
        )
        return self._summary.encode(self.situation)

    def actions(self, turn: Turn, actions: Coded) -> Coded:
        rows = self.read(turn.latest())
        controls = self._summary.decode(actions, rows.shape[:-1])
        return self.answer(rows, lambda batch: self._steering.decide(batch, controls))


class ControlActions(EnvAdapter, gym.utils.RecordConstructorArgs):
    """The form that an env's spec can name and make again."""

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env, ControlDecoder(env))
