"""Shares of the charges and weights for the users, in place of the env's own actions."""

import warnings
from typing import Any, Literal, cast

import gymnasium as gym
import numpy as np

from twr_agents.agent import Coder, Memory
from twr_agents.control import Profit, Reader, Situation, Steering, Summary
from twr_agents.inspection import Witness
from twr_agents.wrappers.adapters import EnvAdapter
from twr_agents.wrappers.change import Change, Turn
from twr_agents.wrappers.wrapping import wrap
from twr_gym.numerics import Coded, Floats, one_of

Reward = Literal["env", "profit"]


def with_control_actions(env: Any, reward: Reward = "env") -> Any:
    """Make the action and the observation small, and let the quick oracle fill each slot.

    The action has the share of each relay's charge to spend, then under traffic a weight for each
    user, all in [−1, 1]. The observation sums up the charges, queues and channels. Such an agent
    is solver-assisted.

    Apply it before any wrapper that changes the observation or the reward.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``. It needs batteries or traffic.
        reward: ``"env"`` is the env's own. ``"profit"`` charges for energy when it is spent, which
            is far easier to learn from. It is no score, so evaluate on the env's own.
    """
    if isinstance(env, gym.Env):
        return ControlActions(env, reward)
    return wrap(env, ControlDecoder(env, reward))


class ControlDecoder(Coder, Change):
    _if_changed = (
        "The controls will be applied to the wrong channels. Apply with_control_actions first, as "
        "in VecNormalize(with_control_actions(env))."
    )
    _profit: Profit | None = None
    _following: Situation | None = None
    _decoded: Floats | None = None  # The latest observations, which 0.2 did not pickle.

    def __init__(self, env: Any, reward: Reward = "env", coding: type[Summary] = Summary) -> None:
        one_of("reward", reward, ("env", "profit"))
        super().__init__(env)
        self._reader = Reader(self.scenario)
        self._summary, self._steering = coding(self._reader), Steering(self._reader)
        self._memory: Memory | None = None
        if reward == "profit":
            self._profit = Profit(self._reader)
            self._reward_witness = Witness(
                env, "The profit is then wrong. Apply with_control_actions first."
            )
            if not self._profit.has_prices:
                warnings.warn(
                    "Energy has no known price under fairness, or under a task's own rules. So the "
                    "profit is only the reward over the usual rate, and is harder to learn from.",
                    stacklevel=3,
                )

    @property
    def action_space(self) -> gym.Space:
        return self._summary.action_space

    @property
    def observation_space(self) -> gym.Space:
        return self._summary.observation_space

    def observations(self, observations: Coded) -> np.ndarray:
        if self._memory is None:  # Later ones may be final, and so no longer the env's own.
            self.read(observations)
        self._decoded = self._observations.decode(observations)
        rows = self._decoded.reshape(-1, self.layout.size)
        self.situation, self._memory = self._reader.read(
            rows, self._memory or self._reader.blank(len(rows))
        )
        # The first reading after a step is of the same episodes, and a second of any new ones.
        self._following = self._following or self.situation
        return self._summary.encode(self.situation)

    def actions(self, turn: Turn, actions: Coded) -> Coded:
        self._witness.check_observations(turn.latest())
        decoded = self.read(turn.latest()) if self._decoded is None else self._decoded
        rows = decoded.reshape(-1, self.layout.size)
        controls = self._summary.decode(actions, decoded.shape[:-1], self.situation)
        decisions = self._steering.decide(rows, controls)
        if self._profit:
            self._profit.before(rows, self.situation, decisions)
            self._following = None
        return self.answer(decoded, lambda _: decisions)

    def yardsticks(self, turn: Turn) -> Floats | None:
        return turn.acting.astype(float) if self._profit else None

    def rewards(self, rewards: Floats, yardsticks: Floats) -> Floats:
        self._reward_witness.check_rewards(rewards, acted=yardsticks > 0)
        return cast(Profit, self._profit).after(rewards, cast(Situation, self._following))


class ControlActions(EnvAdapter, gym.utils.RecordConstructorArgs):
    """The form that an env's spec can name and make again."""

    def __init__(self, env: gym.Env, reward: Reward = "env") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, reward=reward)
        super().__init__(env, ControlDecoder(env, reward))
