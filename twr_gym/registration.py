"""The env ids. An id's version changes whenever its results would."""

import dataclasses
import importlib
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from twr_gym.keywords import scenario_from
from twr_gym.numerics import unknown_name
from twr_gym.scenario import Scenario
from twr_gym.tasks import Task, enter_task

__all__ = [
    "DEFAULT_ENV_ID",
    "PRESETS",
    "register_presets",
    "register_task",
    "scenario_for",
    "spec_for",
]

DEFAULT_ENV_ID = "TwoWayRelay-v0"

# Each id is a set of `Scenario` keywords.
PRESETS: dict[str, dict[str, Any]] = {
    DEFAULT_ENV_ID: {},
    "TwoWayRelaySmall-v0": {"users": 2, "relays": 2, "subcarriers": 8},
    "TwoWayRelayLarge-v0": {"users": 16, "relays": 6, "subcarriers": 128},
    "TwoWayRelayFair-v0": {"objective": "proportional-fair", "slots": 100},
    "TwoWayRelayDelayed-v0": {"csi_delay_ms": 4.0},
    "TwoWayRelayBattery-v0": {"objective": "battery", "slots": 100},
    "TwoWayRelayDeadline-v0": {"objective": "deadline", "slots": 100},
    "TwoWayRelayTracking-v0": {"slots": 100, "csi_delay_ms": 4.0, "csi_noise_db": -15.0},
}
_ENTRY_POINT = "twr_gym.env:TwoWayRelayEnv"


def register_task(env_id: str, task: type[Task], **keywords: Any) -> None:
    """Register a task with Gymnasium, for ``gym.make``, the vector envs and the `twr` command.

    Args:
        env_id: A new id, such as ``"EnergyEfficient-v0"``.
        task: A subclass of `Task`.
        keywords: The id's own defaults, for fields of `Scenario` and settings of the task.
    """
    if env_id in PRESETS:
        raise ValueError(f"{env_id} is one of twr-gym's own ids; choose another.")
    if "objective" in keywords:
        raise TypeError("register_task() sets the objective to the task; leave that keyword out.")
    keywords["objective"] = enter_task(task)
    scenario_from(keywords)  # A mistake shows here, and not at the first use.
    _register(env_id, keywords)


def register_presets() -> None:
    for env_id, keywords in PRESETS.items():
        _register(env_id, keywords)


def scenario_for(env_id: str, keywords: dict[str, Any]) -> Scenario:
    """The scenario that ``gym.make(env_id, **keywords)`` would have."""
    return scenario_from(spec_for(env_id, keywords).kwargs)


def spec_for(env_id: str, keywords: dict[str, Any]) -> EnvSpec:
    """As in ``gym.make``, ``module:Id-v0`` imports the module first."""
    module, _, name = env_id.rpartition(":")
    hint = " For an id of your own, give module:Id-v0."
    if module:
        file = getattr(importlib.import_module(module), "__file__", module)
        hint = f" The module imported was {file}."
    ours = {key: spec for key, spec in gym.registry.items() if spec.entry_point == _ENTRY_POINT}
    if name not in ours:
        raise ValueError(unknown_name("env id", name, ours) + hint)
    if ours[name].additional_wrappers or ours[name].max_episode_steps:
        raise ValueError(
            f"{name} is registered with wrappers or max_episode_steps, which only gym.make "
            "applies. Put what they do into a Task, and set the episode's length with slots."
        )
    return dataclasses.replace(ours[name], kwargs=ours[name].kwargs | keywords)


def _register(env_id: str, keywords: dict[str, Any]) -> None:
    vector = "twr_gym.vector_env:TwoWayRelayVectorEnv"
    gym.register(env_id, entry_point=_ENTRY_POINT, vector_entry_point=vector, kwargs=keywords)
