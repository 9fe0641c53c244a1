"""A situation as a small vector, and controls as a small action. docs/controls.md lists both."""

import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from twr_agents.control.paced import Paced
from twr_agents.control.situation import Controls, Reader, Situation
from twr_agents.parts import (
    COMMON_FEATURES,
    RELAY_FEATURES,
    USER_FEATURES,
    bounded,
    fill_features,
    largest,
)
from twr_gym import Scenario
from twr_gym.engine import FLAT_LIMIT, checked_action
from twr_gym.numerics import Floats, Singles, keep_small, kernel

# Each feature's rough mean and spread in the shipped ids. Scaling by them speeds up learning.
_TYPICAL = [
    ([0, 0.5, 0.2], [1, 0.3, 0.13]),
    ([0.35, 0.55, 0.2, 0, 0.2], [0.3, 0.3, 0.4, 0.8, 0.5]),
    ([0.4, 0.8, 0.45, 0.3, 0, -0.2], [0.45, 0.9, 0.6, 0.35, 0.8, 0.6]),
]
_NEUTRAL = np.broadcast_to(1.0, (1, 1))


class Summary:
    """The coding between a learner and the controls of one scenario."""

    def __init__(self, reader: Reader) -> None:
        if not reader.outputs:
            raise ValueError(
                f"The task {reader.scenario.objective!r} has no batteries or traffic to control. "
                "Use TwoWayRelayBattery-v0 or TwoWayRelayDeadline-v0."
            )
        self._reader = reader
        self._shares, self._weights = reader.supply.outputs, reader.demand.outputs
        size = (
            COMMON_FEATURES
            + reader.scenario.relays * RELAY_FEATURES
            + self._weights * USER_FEATURES
        )
        self.observation_space: spaces.Space
        self.action_space: Any
        self.observation_space, self.action_space = summary_spaces(size, reader.outputs)

    @property
    def policy_spaces(self) -> tuple[Any, Any]:
        """Those of one observation and one action of the policy."""
        return self.observation_space, self.action_space

    def encode(self, situation: Situation) -> Singles:
        parts = summary_parts(self._reader, situation)[: len(_TYPICAL)]
        features = np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)
        means, spreads = _typical(situation.charge.shape[1], self._reader.demand.outputs)
        summaries = np.empty(features.shape, np.float32)
        _standardise(features, means, spreads, summaries)
        return summaries

    def decode(
        self, actions: np.ndarray, batch_shape: tuple[int, ...], situation: Situation
    ) -> Controls:
        """A share is ((a + 1) / 2)², which grades the small ones finely. A weight is 10^a."""
        checked = checked_action("The action", actions, (*batch_shape, *self.action_space.shape))
        array = checked.reshape(len(situation.charge), -1).astype(np.float64)
        array = np.minimum(np.maximum(array, -1.0), 1.0)
        shares, weights = array[:, : self._shares], array[:, self._shares :]
        return Controls(
            ((shares + 1) / 2) ** 2 if self._shares else _NEUTRAL,
            10**weights if self._weights else _NEUTRAL,
        )


class RelayViews(Summary):
    """The coding for relays that decide alone. Its arrays have a relay on each row.

    A relay sees the summary of a cell in which it is the only one, and sets its own share. The
    base station weighs the users as "paced" does.
    """

    def __init__(self, reader: Reader) -> None:
        if not reader.supply.outputs:
            raise ValueError(
                "These relays have no batteries, and so nothing to decide. Use "
                "TwoWayRelayBattery-v0, or TwoWayRelayDeadline-v0 without mains."
            )
        super().__init__(reader)
        self._relay_spaces = summary_spaces(
            COMMON_FEATURES + RELAY_FEATURES + self._weights * USER_FEATURES, 1
        )
        self.observation_space, self.action_space = (
            batch_space(space, self._shares) for space in self._relay_spaces
        )
        self._weights = 0

    @property
    def policy_spaces(self) -> tuple[Any, Any]:
        return self._relay_spaces

    def encode(self, situation: Situation) -> Singles:
        views = [Summary.encode(self, situation.of_relay(k)) for k in range(self._shares)]
        return np.stack(views, axis=1)

    def decode(
        self, actions: np.ndarray, batch_shape: tuple[int, ...], situation: Situation
    ) -> Controls:
        shares = super().decode(actions, batch_shape, situation).shares
        return Paced.tuned(self._reader)(self._reader, situation)._replace(shares=shares)


def summary_parts(reader: Reader, situation: Situation) -> list[Floats]:
    """(envs, 3), (envs, K, 5), and under traffic (envs, M, 6) and (envs, M, K)."""
    envs, count = situation.charge.shape
    common, relays = np.empty((envs, COMMON_FEATURES)), np.empty((envs, count, RELAY_FEATURES))
    _fill_features(
        reader.scenario.slots, reader.supply.capacity, situation.slots_left, situation.charge,
        situation.is_on, situation.quality, situation.usual, common, relays,
    )  # fmt: skip
    return [common, relays, *reader.demand.features(situation)]


@kernel
def _fill_features(
    slots: int, capacity: float, slots_left: Floats, charges: Floats, is_on: Floats,
    quality: Floats, usual_quality: Floats, common: Floats, relays: Floats,
) -> None:  # fmt: skip
    keep_small()
    for env in range(len(common)):
        left = slots_left[env, 0]
        fill_features(common[env], (1 / slots, left / slots, 1 / math.sqrt(left)))
        for k in range(relays.shape[1]):
            charge = charges[env, k]
            now, usual = largest(quality[env, :, k]), largest(usual_quality[env, :, k])
            features = (
                charge / capacity,
                math.log1p(charge) / 3,
                is_on[env, k],
                2 * math.log(now / usual),
                math.log(usual) / 3,
            )
            fill_features(relays[env, k], features)


@functools.cache
def _typical(relays: int, users: int) -> tuple[Floats, Floats]:
    """The mean and the spread of each entry of a summary."""
    means, spreads = np.hstack(list(map(np.tile, _TYPICAL, (1, relays, users))))
    return means, spreads


@kernel
def _standardise(features: Floats, means: Floats, spreads: Floats, summaries: Singles) -> None:
    keep_small()
    for env in range(len(features)):
        for n in range(len(means)):
            summaries[env, n] = bounded((features[env, n] - means[n]) / spreads[n])


def summary_spaces(observations: int, actions: int) -> tuple[spaces.Box, spaces.Box]:
    summaries = spaces.Box(-FLAT_LIMIT, FLAT_LIMIT, (observations,), np.float32)
    return summaries, spaces.Box(-1.0, 1.0, (actions,), np.float32)


def is_summary(space: spaces.Space, scenario: Scenario) -> bool:
    """The env's own observation cannot be mistaken for one, since its time left is from 0 to 1."""
    reader = Reader(scenario)
    return bool(reader.outputs) and space == Summary(reader).observation_space


def summary_for(model: Any, scenario: Scenario) -> type[Summary] | None:
    """The coding that a model was trained on, by its spaces, if it is one of these."""
    reader, seen = Reader(scenario), model.observation_space
    is_one_share = reader.supply.outputs and model.action_space.shape == (1,)
    if is_one_share and reader.outputs > 1 and seen == RelayViews(reader).policy_spaces[0]:
        return RelayViews
    return Summary if is_summary(seen, scenario) else None
