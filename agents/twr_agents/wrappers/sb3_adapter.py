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
        VecEnvWrapper.__init__(self, venv, change.observation_space, change.action_space)
        self._change, self._acting = change, np.ones(venv.num_envs, dtype=bool)

    def reset(self) -> VecEnvObs:
        return self._shown(self.venv.reset())[0]

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._before_step(actions, lambda: self.venv.get_attr("problem")))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        finals = {env: infos[env]["terminal_observation"] for env in np.flatnonzero(dones).tolist()}
        observations, finals = self._shown(observations, finals)
        for env, final in finals.items():
            infos[env]["terminal_observation"] = final
        return observations, self._rewards(rewards), dones, infos
