"""What an agent is, and the adapter that makes one from a rule."""

from collections.abc import Callable
from typing import Any, Literal, Protocol

import numpy as np

from twr_agents.inspection import Witness, scenario_of, warn_of_rescaled_actions
from twr_gym import Allocation, Problem
from twr_gym.engine import Decisions, action_coding, observation_coding
from twr_gym.numerics import Coded, Floats, select

__all__ = ["Agent", "Allocator", "Coder", "CodingAgent", "Kind"]

# How a leaderboard marks an agent, from its `kind` attribute.
Kind = Literal["classical", "learned", "solver-assisted"]


class Agent(Protocol):
    """Anything with Stable-Baselines3's ``predict``, for one observation or a batch."""

    def predict(
        self,
        observation: Coded,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Coded, Any]: ...


class Coder:
    """Reads an env's observations and writes its actions, whatever their modes."""

    _witness = Witness()
    _if_changed = (
        "The agent reads them in the env's own units, so it will score too low. Run it on the env "
        "inside that wrapper, or give it VecNormalize's get_original_obs()."
    )

    def __init__(self, env: Any) -> None:
        self.scenario = scenario_of(env)
        self._observations = observation_coding(self.scenario)
        self._actions = action_coding(self.scenario)
        self.layout = self._observations.layout
        self._witness = Witness.if_in_doubt(env, self._if_changed)
        warn_of_rescaled_actions(env)

    def read(self, observations: Coded) -> Floats:
        """The row of one observation, or the rows of a batch."""
        rows = self._observations.decode(observations)
        self._witness.check_observations(observations)
        return rows

    def answer(self, rows: Floats, decide: Callable[[Floats], Decisions]) -> Coded:
        """The action for one decoded row, or those for a batch. `decide` always gets a batch."""
        actions = self._actions.encode(decide(np.atleast_2d(rows)))
        return actions if rows.ndim == 2 else select(actions, 0)


class CodingAgent(Coder):
    """An agent that works on decoded rows."""

    kind: Kind = "classical"

    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        """Allocate for (batch, size) rows of `layout`."""
        raise NotImplementedError

    def predict(
        self,
        observation: Coded,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Coded, Any]:
        rows = self.read(observation)
        return self.answer(rows, lambda batch: self.decide(batch, deterministic)), state

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_witness": Witness()}  # A copy takes no env along.


class Allocator(CodingAgent):
    """An agent from a function that takes the observed `Problem` and returns an `Allocation`."""

    def __init__(self, env: Any, allocate: Callable[[Problem], Allocation]) -> None:
        super().__init__(env)
        self._allocate = allocate

    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        decisions = []
        for row in rows:
            problem = self.layout.problem(row)
            decisions.append(Decisions.of(self._allocate(problem), problem))
        return Decisions.stack(decisions)
