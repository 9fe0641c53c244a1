"""The env ids. An id's version changes whenever its results would."""

from typing import Any

import gymnasium as gym

from twr_gym.checks import one_of
from twr_gym.scenario import Scenario, scenario_from

DEFAULT_ENV_ID = "TwoWayRelay-v0"

# Each id is a set of `Scenario` keywords.
PRESETS: dict[str, dict[str, Any]] = {
    DEFAULT_ENV_ID: {},
}


def register_envs() -> None:
    for env_id, keywords in PRESETS.items():
        gym.register(
            env_id,
            entry_point="twr_gym.env:TwoWayRelayEnv",
            vector_entry_point="twr_gym.vector_env:TwoWayRelayVectorEnv",
            kwargs=keywords,
        )


def scenario_for(env_id: str, keywords: dict[str, Any]) -> Scenario:
    """The scenario that ``gym.make(env_id, **keywords)`` would have."""
    env_id = env_id.removeprefix("twr_gym:")
    one_of("env id", env_id, PRESETS)
    return scenario_from(PRESETS[env_id] | keywords)
