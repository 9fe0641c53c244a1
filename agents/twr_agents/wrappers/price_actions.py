"""Relay prices in place of the env's own actions."""

from typing import Any

import gymnasium as gym
import numpy as np

from twr_agents.agent import Coder
from twr_agents.classical import decide_at_prices, price_space
from twr_agents.wrappers.adapters import EnvAdapter
from twr_agents.wrappers.change import Change, Turn
from twr_agents.wrappers.wrapping import wrap
from twr_gym.engine import checked_action
from twr_gym.numerics import Coded


def with_price_actions(env: Any) -> Any:
    """Make the action the K relay prices, each in [−1, 1]. Such an agent is solver-assisted.

    Apply it before any wrapper that changes the observation.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``.
    """
    return PriceActions(env) if isinstance(env, gym.Env) else wrap(env, PriceDecoder(env))


class PriceDecoder(Coder, Change):
    _if_changed = (
        "The prices will be applied to the wrong channels. Apply with_price_actions first, as in "
        "VecNormalize(with_price_actions(env))."
    )

    @property
    def action_space(self) -> gym.spaces.Box:
        return price_space(self.scenario.relays)

    def actions(self, turn: Turn, actions: Coded) -> Coded:
        rows = self.read(turn.latest())
        shape = (*rows.shape[:-1], self.scenario.relays)
        prices = np.atleast_2d(checked_action("The action", actions, shape))
        return self.answer(rows, lambda batch: decide_at_prices(self.layout, batch, prices))


class PriceActions(EnvAdapter, gym.utils.RecordConstructorArgs):
    """The form that an env's spec can name and make again."""

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env, PriceDecoder(env))
