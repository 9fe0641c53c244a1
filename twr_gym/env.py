"""The Gymnasium environment: a simulator with a batch of one."""

from typing import Any

import gymnasium as gym

from twr_gym.engine import Decisions, Options, Seed, Simulator
from twr_gym.keywords import scenario_from
from twr_gym.numerics import Coded, select
from twr_gym.problem import Allocation, Problem
from twr_gym.rendering import RENDER_METADATA, Viewer

__all__ = ["TwoWayRelayEnv"]


class TwoWayRelayEnv(gym.Env):
    """Allocate the subcarriers and relay power of an OFDMA two-way relay network.

    The keywords are the fields of `Scenario`, and the settings of its task.
    docs/environments.md describes the spaces.
    """

    metadata = RENDER_METADATA

    def __init__(self, render_mode: str | None = None, **scenario: Any) -> None:
        self.scenario = scenario_from(scenario)
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(self.scenario, envs=1)
        self.observation_space = self._simulator.observations.space
        self.action_space = self._simulator.actions.space

    def reset(self, *, seed: Seed = None, options: Options = None) -> tuple[Coded, dict[str, Any]]:
        """Begin an episode. Episode n after a given seed is always the same.

        Args:
            seed: Starts that seed's stream of episodes.
            options: ``problem`` is a `Problem` that stands for the whole episode, and is seen
                exactly. ``stream`` starts a named stream, which no seed can reach. ``episode``
                jumps to that episode of the stream.
                Other keys are ignored, as Gymnasium asks.
        """
        simulator = self._simulator
        simulator.reset(simulator.everyone, None if seed is None else [seed], options)
        super().reset(seed=None if seed is None else int(seed))
        if self.render_mode == "human":
            self.render()
        return select(simulator.observe(), 0), {}

    def step(self, action: Coded) -> tuple[Coded, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        reward, terminated, truncated, info, _ = simulator.step(
            simulator.everyone, simulator.actions.decode(action, batch_shape=())
        )
        if self.render_mode == "human":
            self.render()
        observation = select(simulator.observe(), 0)
        return observation, reward.item(), terminated.item(), truncated.item(), select(info, 0)

    def render(self) -> Any:
        return self._viewer.render(self._simulator, env=0)

    def close(self) -> None:
        self._viewer.close()

    @property
    def problem(self) -> Problem:
        """The true instance that the next step is scored on."""
        return self._simulator.problem(0)

    def encode_action(self, allocation: Allocation) -> Coded:
        """The action that carries out a feasible allocation of the current problem."""
        decisions = Decisions.of(allocation, self.problem)
        return select(self._simulator.actions.encode(decisions), 0)

    def decode_action(self, action: Coded) -> Allocation:
        """The allocation that an action stands for in the current problem."""
        decisions = self._simulator.actions.decode(action, batch_shape=())
        return decisions.allocation(0, self.problem.relay_power)

    def decode_observation(self, observation: Coded) -> Problem:
        """The problem that one observation describes."""
        return self._simulator.layout.problem(self._simulator.observations.decode(observation))
