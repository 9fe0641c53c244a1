"""A Stable-Baselines3 model or policy as an agent of the plain env."""

from collections.abc import Callable
from typing import Any

from twr_agents.agent import CodingAgent
from twr_agents.classical import decide_at_prices, price_space
from twr_gym.engine import Decisions, FlatActions, checked_action, observation_coding
from twr_gym.numerics import Floats


class ModelAgent(CodingAgent):
    """Gives the model the observations that it was trained on, and reads its actions or prices.

    Args:
        env: The env to act in.
        model: An algorithm or a policy.
        normalize: What was done to the observations in training, if anything.
    """

    def __init__(self, env: Any, model: Any, normalize: Callable | None = None) -> None:
        super().__init__(env)
        self._model, self._normalize = model, normalize or (lambda observations: observations)
        self._flat_actions = FlatActions(*self.layout.shape)
        is_flat = model.observation_space.shape is not None
        self._input = observation_coding(self.scenario, "flat" if is_flat else "dict")
        sets_prices = model.action_space == price_space(self.scenario.relays)
        if sets_prices and model.action_space != self._flat_actions.space:
            self.kind = "solver-assisted"
        else:
            self.kind = "learned"
        fits = model.observation_space.shape == self._input.space.shape and (
            sets_prices or model.action_space == self._flat_actions.space
        )
        if not fits:
            raise ValueError(
                f"The model was trained with observations {model.observation_space.shape} and "
                f"actions {model.action_space.shape}, which do not fit (users, relays, "
                f"subcarriers) = {self.layout.shape}. Use it on an env of its own size and task."
            )

    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        observations = self._normalize(self._input.encode(rows))
        actions, _ = self._model.predict(observations, deterministic=deterministic)
        if self.kind == "solver-assisted":
            prices = checked_action("The action", actions, (len(rows), self.scenario.relays))
            return decide_at_prices(self.layout, rows, prices)
        return self._flat_actions.decode(actions, (len(rows),))
