"""Wrappers that put the oracle into the training loop, for Gymnasium and SB3 envs alike."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from twr_agents.classical.prices import PriceDecoder, price_space
from twr_agents.wrappers.oracle_reward import Measure, OracleYardstick
from twr_gym.numerics.arrays import Coded


def with_oracle_reward(env: Any, reward: Measure = "share", workers: int = 1) -> Any:
    """Reward the rate as a share of the oracle's on the true channel, at one solve a step.

    Args:
        env: A Gymnasium env or vector env, or an SB3 ``VecEnv``.
        reward: ``"regret"`` gives the rate less the oracle's, so that more is still better.
        workers: Threads that share a vector env's solves.
    """
    yardstick = OracleYardstick(env, reward, workers)
    if isinstance(env, gym.Env):
        return OracleReward(env, reward)
    if isinstance(env, VectorEnv):
        return _VectorOracleReward(env, yardstick)
    from twr_agents.wrappers.sb3_adapter import VecOracleReward

    return VecOracleReward(env, yardstick)


def with_price_actions(env: Any) -> Any:
    """Make the action the K relay prices, each in [−1, 1]. Such an agent is solver-assisted.

    Takes a Gymnasium env or vector env, or an SB3 ``VecEnv``. Apply it before any wrapper that
    changes the observation.
    """
    decoder = PriceDecoder(env)
    if isinstance(env, gym.Env):
        return PriceActions(env)
    if isinstance(env, VectorEnv):
        return _VectorPriceActions(env, decoder)
    from twr_agents.wrappers.sb3_adapter import VecPriceActions

    return VecPriceActions(env, decoder)


class OracleReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, reward: Measure) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, reward=reward)
        super().__init__(env)
        self._yardstick = OracleYardstick(env, reward, workers=1)

    def step(self, action: Coded) -> tuple[Coded, float, bool, bool, dict[str, Any]]:
        oracle_rates = self._yardstick.oracle_rates([self.get_wrapper_attr("problem")])
        observation, rate, terminated, truncated, info = self.env.step(action)
        reward = self._yardstick.rewards([rate], oracle_rates).item()
        return observation, reward, terminated, truncated, info


class _VectorOracleReward(VectorWrapper):
    def __init__(self, env: VectorEnv, yardstick: OracleYardstick) -> None:
        super().__init__(env)
        self._yardstick = yardstick
        self._acting = np.ones(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        mask = (options or {}).get("reset_mask", slice(None))
        result = self.env.reset(seed=seed, options=options)
        self._acting[mask] = True
        return result

    def step(self, actions: Coded) -> Any:
        base: Any = self.unwrapped
        problems, acting = base.get_attr("problem"), np.flatnonzero(self._acting)
        oracle_rates = self._yardstick.oracle_rates(problems[env] for env in acting)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        rewards[acting] = self._yardstick.rewards(rewards[acting], oracle_rates)
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            self._acting = ~(terminated | truncated)  # A step that only resets keeps its zero.
        return observations, rewards, terminated, truncated, info


class PriceActions(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._decoder = PriceDecoder(env)
        self._observation: Coded = None
        self.action_space = price_space(self._decoder.scenario.relays)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(self._decoder.actions(self._observation, action))
        self._observation = result[0]
        return result


class _VectorPriceActions(VectorWrapper):
    def __init__(self, env: VectorEnv, decoder: PriceDecoder) -> None:
        super().__init__(env)
        self._decoder = decoder
        self._observations: Coded = None
        self.single_action_space = price_space(decoder.scenario.relays)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        self._observations, info = self.env.reset(seed=seed, options=options)
        return self._observations, info

    def step(self, actions: Any) -> Any:
        result = self.env.step(self._decoder.actions(self._observations, actions))
        self._observations = result[0]
        return result
