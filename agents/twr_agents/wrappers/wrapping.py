"""Choosing the adapter for an env."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from twr_agents.wrappers.adapters import EnvAdapter, VectorAdapter
from twr_agents.wrappers.change import Change


def wrap(env: Any, change: Change) -> Any:
    """A Gymnasium env or vector env, or an SB3 ``VecEnv``, with the change applied."""
    if isinstance(env, gym.Env):
        return EnvAdapter(env, change)
    if isinstance(env, VectorEnv):
        return VectorAdapter(env, change)
    from twr_agents.wrappers.sb3_adapter import VecEnvAdapter

    return VecEnvAdapter(env, change)
