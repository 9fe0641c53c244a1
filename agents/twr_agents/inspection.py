"""Looking through wrappers at an env of any kind, and noticing what they have changed."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import AlreadyPendingCallError

from twr_gym import Scenario
from twr_gym.engine import action_coding, observation_coding
from twr_gym.numerics import MAX_VALUE, Coded, Floats

__all__ = ["Witness", "active_wrappers", "scenario_of", "warn_of_rescaled_actions"]

# These only watch, or are the env itself.
_PASSIVE = {
    "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Monitor", "VecMonitor",
    "TwoWayRelayEnv",
}  # fmt: skip
_KEEP_OBSERVATIONS = {
    "TimeLimit", "RecordVideo", "VecVideoRecorder", "ClipAction", "NormalizeReward",
    "OracleReward", "VectorAdapter", "VecEnvAdapter",
}  # fmt: skip


def scenario_of(env: Any) -> Scenario:
    """The settings of a Gymnasium env or vector env, or of an SB3 ``VecEnv``."""
    if isinstance(env, Scenario):
        return env
    try:
        return _of_each(env, "_scenario")[0]
    except AttributeError:
        raise TypeError(
            f"Expected a twr-gym env, such as gym.make('TwoWayRelay-v0'); got {env!r:.80}."
        ) from None


def active_wrappers(env: Any) -> list[str]:
    """The names of the wrappers that may change something, the outermost first."""
    if isinstance(env, Scenario):
        return []
    names, base = [], env.unwrapped
    while env is not base:
        names.append(type(env).__name__)
        env = env.venv if hasattr(env, "venv") else env.env
    # A batch's single envs may be in other processes, but each can print its wrappers.
    call = getattr(base, "env_method", None) or getattr(base, "call", None)
    names += re.findall(r"<(\w+)(?=[< ])", call("__str__")[0] if call else str(base))
    if getattr(getattr(base, "_simulator", None), "step_limit", None):
        names.append("TimeLimit")  # A native vector env has it built in.
    return [name for name in names if name not in _PASSIVE]


def warn_of_rescaled_actions(env: Any) -> None:
    space = getattr(env, "single_action_space", None) or getattr(env, "action_space", None)
    if isinstance(space, spaces.Box) and space.is_bounded():
        own = action_coding(scenario_of(env)).space
        if space.shape == own.shape and space != own:
            warnings.warn(
                "A wrapper has rescaled this env's actions, so ours would be misread. Give us the "
                "env from inside that wrapper.",
                stacklevel=4,
            )


class Witness:
    """Warns if what has come through an env's wrappers is not what the env gave out.

    It compares values, so it knows no wrapper by name. It does so at the 1st, 2nd, 4th… call,
    which costs next to nothing, and stops after one warning.

    Args:
        env: Of any kind. None makes a witness that sees nothing.
        consequence: What goes wrong, and the order of wrappers that works.
    """

    def __init__(self, env: Any = None, consequence: str = "") -> None:
        self._env, self._consequence, self._calls = env, consequence, 0

    @classmethod
    def if_in_doubt(cls, env: Any, consequence: str) -> "Witness":
        """Blind where no wrapper can change observations, which may then be any env's."""
        return cls(env, consequence) if set(active_wrappers(env)) - _KEEP_OBSERVATIONS else cls()

    def check_observations(self, observations: Coded) -> None:
        """The latest of all the envs, or of some."""
        own = [told.seen_row for told in self._testimonies() if told.seen_row is not None]
        if own:
            mode = "dict" if isinstance(observations, Mapping) else "flat"
            coding = observation_coding(scenario_of(self._env), mode)
            rows = np.atleast_2d(coding.decode(observations))
            rows = rows if len(rows) == len(own) else rows[:1]
            same = np.isclose(rows, own, rtol=1e-4, atol=2 / MAX_VALUE).all(axis=1)
            self._conclude("observations", same.all() if len(rows) > 1 else same.any())

    def check_summaries(self, summaries: Coded) -> None:
        """From `with_control_actions`, whose first entry is always 1 / slots."""
        if self._testimonies():
            self._conclude(
                "observations", np.allclose(summaries[:, 0], 1 / scenario_of(self._env).slots)
            )

    def check_rewards(self, rewards: Floats, acted: np.ndarray) -> None:
        if own := [told.reward or 0.0 for told in self._testimonies()]:
            self._conclude("rewards", np.isclose(rewards, own, rtol=1e-5)[acted].all())

    def _testimonies(self) -> list[Any]:
        self._calls += 1
        if self._env is None or self._calls.bit_count() > 1:
            return []
        base = self._env.unwrapped
        if getattr(base, "closed", False) or getattr(base, "waiting", False):
            return []
        try:
            return _of_each(self._env, "_testimony")
        except AlreadyPendingCallError:
            return []

    def _conclude(self, what: str, is_unchanged: Any) -> None:
        if not is_unchanged:
            suspects = ", ".join(active_wrappers(self._env)) or "a wrapper"
            self._env = None
            warnings.warn(
                f"The env's {what} have been changed on their way through {suspects}. "
                f"{self._consequence}",
                stacklevel=4,
            )


def _of_each(env: Any, name: str) -> Any:
    base = env if hasattr(env, "get_attr") else env.unwrapped
    return base.get_attr(name) if hasattr(base, "get_attr") else [getattr(base, name)]
