"""Observation coding: what an agent sees of a problem, and the way back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from twr_gym.engine.layout import Layout
from twr_gym.numerics.arrays import Coded, Floats, Singles
from twr_gym.numerics.checks import MAX_DB, MAX_VALUE, real_array
from twr_gym.numerics.jit import kernel
from twr_gym.numerics.simd import log
from twr_gym.scenario import Scenario

DB_PER_UNIT = 20.0
NATS_PER_UNIT = DB_PER_UNIT * math.log(10.0) / 10.0
FLAT_LIMIT = MAX_DB / DB_PER_UNIT


class ObservationCoding(ABC):
    """Turns rows of a `Layout` into observations and back, with or without a batch axis."""

    space: spaces.Space

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def encode(self, rows: Floats) -> Coded:
        """New observations of (envs, size) rows."""

    @abstractmethod
    def decode(self, observation: Coded) -> Floats:
        """The (size,) row of one observation, or the (envs, size) rows of a batch."""


class FlatObservations(ObservationCoding):
    """Every value in dB / 20. The floor of the box, −200 dB, stands for zero."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.space = spaces.Box(-FLAT_LIMIT, FLAT_LIMIT, (layout.size,), np.float32)
        # An SB3 policy is given the spaces alone, and their sizes do not settle M, K and N.
        vars(self.space)["network_shape"] = layout.shape

    @staticmethod
    def encode(rows: Floats) -> Singles:
        observations = np.empty(rows.shape, np.float32)
        _scaled_db(rows, observations)
        return observations

    def decode(self, observation: Coded) -> Floats:
        scaled = _shaped("The observation", observation, (self.layout.size,)).astype(np.float64)
        values = np.minimum(np.exp(NATS_PER_UNIT * np.minimum(scaled, FLAT_LIMIT)), MAX_VALUE)
        values[scaled <= -FLAT_LIMIT] = 0.0
        return values


class DictObservations(ObservationCoding):
    """The fields of `Problem`, linear and exact."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.space = spaces.Dict(
            {
                name: spaces.Box(0.0, MAX_VALUE, shape, np.float64)
                for name, shape in layout.fields.items()
            }
        )

    def encode(self, rows: Floats) -> dict[str, Floats]:
        return {name: view.copy() for name, view in self.layout.split(rows).items()}

    def decode(self, observation: Coded) -> Floats:
        fields = self.layout.fields
        if not isinstance(observation, Mapping) or set(observation) != set(fields):
            raise ValueError(f"The observation must be a dict with the keys {list(fields)}.")
        parts = []
        for name, shape in fields.items():
            array = _shaped(name, observation[name], shape)
            parts.append(array.reshape(*array.shape[: -len(shape)], -1))
        return np.concatenate(parts, axis=-1, dtype=np.float64)


def observation_coding(scenario: Scenario) -> ObservationCoding:
    layout = Layout(*scenario.shape)
    if scenario.observation_mode == "flat":
        return FlatObservations(layout)
    return DictObservations(layout)


def _shaped(name: str, value: Coded, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array(name, value)
    if shape not in (array.shape, array.shape[1:]):
        raise ValueError(
            f"{name} has shape {array.shape}; this env's is {shape}, or that after a batch axis."
        )
    return array


@kernel
def _scaled_db(rows: Floats, observations: Singles) -> None:
    for env in range(rows.shape[0]):
        for n in range(rows.shape[1]):
            value = max(rows[env, n], 1.0 / MAX_VALUE)
            observations[env, n] = log(value) * (1.0 / NATS_PER_UNIT)
