"""The simulator as a Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from twr_gym import Scenario
from twr_gym.engine import Simulator
from twr_gym.numerics import Coded, select, unbatch
from twr_gym.registration import DEFAULT_ENV_ID, scenario_for
from twr_gym.rendering import RENDER_METADATA, Viewer


def make_vec_env(
    env_id: str = DEFAULT_ENV_ID,
    n_envs: int = 1,
    seed: int | None = None,
    render_mode: str | None = None,
    **scenario: Any,
) -> "RelayVecEnv":
    """A native SB3 ``VecEnv``. It matches a ``DummyVecEnv`` of ``gym.make(env_id, **scenario)``.

    As everywhere in SB3, env i gets the seed ``seed + i``: keep the seeds of independent runs at
    least `n_envs` apart.
    """
    env = RelayVecEnv(scenario_for(env_id, scenario), n_envs, render_mode)
    if seed is not None:
        env.seed(seed)
    return env


class RelayVecEnv(VecEnv):
    """Resets in the step that ends an episode, as SB3 expects."""

    def __init__(self, scenario: Scenario, n_envs: int, render_mode: str | None = None) -> None:
        self.scenario = scenario
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(scenario, n_envs)
        self._actions: Coded = None
        super().__init__(n_envs, self._simulator.observations.space, self._simulator.actions.space)
        self.metadata = dict(RENDER_METADATA)

    def seed_in_groups(self, seed: int, group: int) -> None:
        """From the next reset, each run of `group` neighbouring envs sees the same channels."""
        self._seeds = [seed + env // group for env in range(self.num_envs)]

    def reset(self) -> VecEnvObs:
        simulator = self._simulator
        if any(self._options):
            for env, options in enumerate(self._options):
                simulator.reset(np.array([env]), self._seeds, options)
        else:
            simulator.reset(simulator.everyone, self._seeds)
            simulator.warn_of_crawling()
        self._reset_seeds()
        self._reset_options()
        return simulator.observe()

    def step_async(self, actions: Coded) -> None:
        if len(actions) and not isinstance(actions, dict) and isinstance(actions[0], dict):
            actions = {name: np.array([one[name] for one in actions]) for name in actions[0]}
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self._simulator
        decisions = simulator.actions.decode(self._actions, (self.num_envs,))
        reward, terminated, truncated, details, _ = simulator.step(simulator.everyone, decisions)
        infos = list(
            unbatch({**details, "TimeLimit.truncated": (truncated & ~terminated).tolist()})
        )

        done = terminated | truncated
        if done.any():
            ended, last_observations = np.flatnonzero(done), simulator.observe()
            for env in ended.tolist():
                infos[env]["terminal_observation"] = select(last_observations, env)
            simulator.reset(ended)
        return simulator.observe(), reward.astype(np.float32), done, infos

    def close(self) -> None:
        self._viewer.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        envs = self._get_indices(indices)
        if attr_name == "problem":
            return [self._simulator.problem(env) for env in envs]
        if attr_name in (
            "scenario",
            "render_mode",
            "observation_space",
            "action_space",
            "metadata",
        ):
            return [getattr(self, attr_name) for _ in envs]
        raise AttributeError(f"The envs have no attribute {attr_name!r}.")

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"Cannot set {attr_name!r}: pass settings to make_vec_env instead.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "render":
            return [self._viewer.render(self._simulator, env) for env in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        raise AttributeError(
            f"The native VecEnv has no method {method_name!r} on its envs; use a DummyVecEnv."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
