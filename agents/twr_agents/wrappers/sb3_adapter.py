"""A `Change` as a wrapper of a Stable-Baselines3 ``VecEnv``."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvObs,
    VecEnvStepReturn,
    VecEnvWrapper,
)

from twr_agents.wrappers.adapters import Adapter
from twr_agents.wrappers.change import Change


class VecEnvAdapter(Adapter, VecEnvWrapper):
    def __init__(self, venv: VecEnv, change: Change) -> None:
        VecEnvWrapper.__init__(self, venv, action_space=change.action_space)
        self._change, self._acting = change, np.ones(venv.num_envs, dtype=bool)

    def reset(self) -> VecEnvObs:
        self._observations = self.venv.reset()
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._before_step(actions, lambda: self.venv.get_attr("problem")))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._after_step(observations, rewards), dones, infos
