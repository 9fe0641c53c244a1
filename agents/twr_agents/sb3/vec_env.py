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

from twr_agents.sb3.groups import seed_in_groups
from twr_gym import Scenario
from twr_gym.engine import Simulator
from twr_gym.faces import BatchFace
from twr_gym.keywords import scenario_from
from twr_gym.numerics import Coded, select, unbatch
from twr_gym.registration import DEFAULT_ENV_ID, spec_for
from twr_gym.rendering import RENDER_METADATA, Viewer

_ONLY_IN_SB3 = {
    "start_index", "monitor_dir", "monitor_kwargs", "wrapper_class", "wrapper_kwargs",
    "vec_env_cls", "vec_env_kwargs",
}  # fmt: skip


def make_vec_env(
    env_id: str = DEFAULT_ENV_ID,
    n_envs: int = 1,
    seed: int | None = None,
    render_mode: str | None = None,
    *,
    max_episode_steps: int | None = None,
    env_kwargs: dict[str, Any] | None = None,
    **scenario: Any,
) -> "RelayVecEnv":
    """A native SB3 ``VecEnv``. It matches a ``DummyVecEnv`` of ``gym.make(env_id, **scenario)``.

    Args:
        env_id: One of ours, or one from `register_task`.
        n_envs: The size of the batch.
        seed: Env i gets the seed ``seed + i``, as everywhere in SB3. So keep the seeds of
            independent runs at least ``n_envs`` apart.
        render_mode: ``"rgb_array"``, ``"ansi"``, ``"human"`` or None.
        max_episode_steps: Truncates an episode after so many slots.
        env_kwargs: Further keywords, as for SB3's function of this name.
        scenario: The fields of `Scenario`, and the settings of its task.
    """
    if unsupported := sorted(scenario.keys() & _ONLY_IN_SB3):
        raise TypeError(
            f"A native VecEnv has no single envs, so it takes no {unsupported[0]}. Wrap it whole, "
            "as with VecMonitor, or use stable_baselines3.common.env_util.make_vec_env."
        )
    keywords = dict(env_kwargs or {})
    if twice := sorted(keywords.keys() & scenario.keys()):
        raise TypeError(f"{twice[0]} is both a keyword and in env_kwargs; give it once.")
    render_mode = keywords.pop("render_mode", render_mode)
    max_episode_steps = keywords.pop("max_episode_steps", max_episode_steps)
    spec = spec_for(env_id, keywords | scenario)
    env = RelayVecEnv(scenario_from(spec.kwargs), n_envs, render_mode, max_episode_steps)
    if render_mode:
        spec.kwargs["render_mode"] = render_mode
    env.spec = spec
    if seed is not None:
        env.seed(seed)
    return env


class RelayVecEnv(BatchFace, VecEnv):
    """Resets in the step that ends an episode, as SB3 expects."""

    def __init__(
        self,
        scenario: Scenario,
        n_envs: int,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(scenario, n_envs, max_episode_steps)
        self._actions: Coded = None
        super().__init__(n_envs, self._simulator.observations.space, self._simulator.actions.space)
        self.metadata = dict(RENDER_METADATA)

    def seed_in_groups(self, seed: int, group: int) -> None:
        """From the next reset, each run of `group` neighbouring envs sees the same channels."""
        seed_in_groups(self, seed, group)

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
            simulator.autoreset(ended, keep_last_step=bool(self.render_mode))
        return simulator.observe(), reward.astype(np.float32), done, infos

    def close(self) -> None:
        self._viewer.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._of_each(attr_name, self._get_indices(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._refuse_to_set(attr_name)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return self._call_each(method_name, self._get_indices(indices), *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
