"""The SB3 ``VecEnv`` forms of the wrappers in `twr_agents.wrappers`."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvObs,
    VecEnvStepReturn,
    VecEnvWrapper,
)

from twr_agents.classical.prices import PriceDecoder, price_space
from twr_agents.wrappers.oracle_reward import OracleYardstick


class VecOracleReward(VecEnvWrapper):
    def __init__(self, venv: VecEnv, yardstick: OracleYardstick) -> None:
        super().__init__(venv)
        self._yardstick = yardstick

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._oracle_rates = self._yardstick.oracle_rates(self.venv.get_attr("problem"))
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rates, dones, infos = self.venv.step_wait()
        rewards = self._yardstick.rewards(rates, self._oracle_rates)
        return observations, rewards.astype(np.float32), dones, infos


class RemembersObservations(VecEnvWrapper):
    """Keeps the observations that the next actions answer."""

    last_observations: Any = None

    def reset(self) -> VecEnvObs:
        self.last_observations = self.venv.reset()
        return self.last_observations

    def step_wait(self) -> VecEnvStepReturn:
        result = self.venv.step_wait()
        self.last_observations = result[0]
        return result


class VecPriceActions(RemembersObservations):
    def __init__(self, venv: VecEnv, decoder: PriceDecoder) -> None:
        super().__init__(venv, action_space=price_space(decoder.scenario.relays))
        self._decoder = decoder

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._decoder.actions(self.last_observations, actions))
