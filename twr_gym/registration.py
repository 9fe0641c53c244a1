"""The env ids. An id's version changes whenever its results would."""

from typing import Any

import gymnasium as gym

from twr_gym.keywords import scenario_from
from twr_gym.numerics.checks import one_of
from twr_gym.scenario import Scenario

DEFAULT_ENV_ID = "TwoWayRelay-v0"

# Each id is a set of `Scenario` keywords.
PRESETS: dict[str, dict[str, Any]] = {
    DEFAULT_ENV_ID: {},
    "TwoWayRelaySmall-v0": {"users": 2, "relays": 2, "subcarriers": 8},
    "TwoWayRelayLarge-v0": {"users": 16, "relays": 6, "subcarriers": 128},
    "TwoWayRelayFair-v0": {"objective": "proportional-fair", "slots": 100},
    "TwoWayRelayDelayed-v0": {"csi_delay_ms": 4.0},
}


def register_envs() -> None:
    for env_id, keywords in PRESETS.items():
        gym.register(
            env_id,
            entry_point="twr_gym.env:TwoWayRelayEnv",
            vector_entry_point="twr_gym.vector_env:TwoWayRelayVectorEnv",
            kwargs=keywords,
        )


def scenario_for(env_id: str, keywords: dict[str, Any], **reading: Any) -> Scenario:
    """The scenario that ``gym.make(env_id, **keywords)`` would have."""
    env_id = env_id.removeprefix("twr_gym:")
    one_of("env id", env_id, PRESETS)
    return scenario_from(PRESETS[env_id] | keywords, **reading)
