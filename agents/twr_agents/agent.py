"""What an agent is, and the adapter that makes one from a rule."""

from collections.abc import Callable
from typing import Any, Literal, Protocol

import numpy as np

from twr_agents.inspection import Witness, scenario_of, warn_of_rescaled_actions
from twr_gym import Allocation, Problem
from twr_gym.engine import Decisions, action_coding, observation_coding
from twr_gym.numerics import Coded, Floats, select

__all__ = ["Agent", "Allocator", "Coder", "CodingAgent", "Kind", "Memory", "RememberingAgent"]

# How a leaderboard marks an agent, from its `kind` attribute.
Kind = Literal["classical", "learned", "solver-assisted"]

# What an agent keeps from slot to slot. Each array has a row for every env.
Memory = tuple[np.ndarray, ...]


class Agent(Protocol):
    """Anything with Stable-Baselines3's ``predict``, for one observation or a batch."""

    def predict(
        self,
        observation: Coded,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Coded, Any]:
        """Decide.

        Args:
            observation: One of the env's observations, or a batch with the envs on the first axis.
            state: The agent's memory, as the last call returned it. None starts an episode.
            episode_start: (envs,) true where a batch's observation begins an episode.
            deterministic: Whether the same input must give the same action.

        Returns:
            The action or the batch of them, and the new state.
        """
        ...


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
        actions = self._actions.encode(decide(rows if rows.ndim == 2 else rows[None]))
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


class RememberingAgent(CodingAgent):
    """Keeps its memory in ``predict``'s state alone, as SB3's recurrent policies do."""

    # The name of the one-slot agent that fills its slots, if it leaves them to one.
    filler: str | None = None
    # Whether a classical rule does part of its work, whatever fills its slots.
    follows_a_rule = False

    def fill_with(self, solver: CodingAgent) -> None:
        raise NotImplementedError

    def blank(self, envs: int) -> Memory:
        """The memory at the start of an episode."""
        raise NotImplementedError

    def decide_with(
        self, rows: Floats, memory: Memory, deterministic: bool
    ) -> tuple[Decisions, Memory]:
        """Allocate for (batch, size) rows. The memory that is given must stay as it is."""
        raise NotImplementedError

    def predict(
        self,
        observation: Coded,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Coded, Any]:
        rows = self.read(observation)
        batch = np.atleast_2d(rows)
        decisions, state = self.decide_with(
            batch, self.recall(state, episode_start, len(batch)), deterministic
        )
        return self.answer(rows, lambda _: decisions), state

    def recall(self, state: Any, episode_start: Any, envs: int) -> Memory:
        """The memory to decide with, which is blank where an episode starts."""
        if state is None:
            return self.blank(envs)
        if len(state[0]) != envs:
            raise ValueError(
                f"The state is of {len(state[0])} envs, and the observation of {envs}. Pass the "
                "state that the last call returned, or None to start anew."
            )
        if episode_start is None or not np.any(episode_start):
            return state
        starts, memory = np.broadcast_to(np.asarray(episode_start, bool), envs), self.blank(envs)
        for new, old in zip(memory, state, strict=False):
            new[~starts] = old[~starts]
        return (*memory, *state[len(memory) :])


class Allocator(CodingAgent):
    """An agent from a function that allocates for one problem.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``.
        allocate: It takes the observed `Problem` and returns a feasible `Allocation`.
    """

    def __init__(self, env: Any, allocate: Callable[[Problem], Allocation]) -> None:
        super().__init__(env)
        self._allocate = allocate

    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        decisions = []
        for row in rows:
            problem = self.layout.problem(row)
            decisions.append(Decisions.of(self._allocate(problem), problem))
        return Decisions.stack(decisions)
