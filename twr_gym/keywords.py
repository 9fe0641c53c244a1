"""From the keywords of ``gym.make`` to a `Scenario`."""

import dataclasses
import os
import warnings
from typing import Any

from twr_gym.loading import READING_OPTIONS, Contents, read_channels, read_series
from twr_gym.numerics import suggestions
from twr_gym.scenario import (
    KEYWORDS,
    POWERS_AND_WEIGHTS,
    SIZES,
    Scenario,
    own_settings,
    series_settings,
)

__all__ = ["keywords_of", "read_scenario", "scenario_from"]

_KEPT_IN_A_REPLAY = {
    "channels",
    "shuffle",
    "slots",
    "csi_delay_ms",
    "csi_noise_db",
    "objective",
    "initial_throughput",
    "task_settings",
    "observation_mode",
    "action_mode",
}


def scenario_from(keywords: dict[str, Any]) -> Scenario:
    """``Scenario(**keywords)``, refusing a keyword that is misspelt or would have no effect."""
    return read_scenario(keywords)[0]


def read_scenario(keywords: dict[str, Any], **reading: Any) -> tuple[Scenario, Contents | None]:
    """`scenario_from`, and what was read if ``channels`` is a path.

    The file is loaded with the keywords' powers and with `reading`.
    """
    own = own_settings(keywords.get("objective", Scenario.objective))
    settings = {name: value for name, value in keywords.items() if name in own}
    keywords = {name: value for name, value in keywords.items() if name not in own}
    for name in keywords:
        if name not in KEYWORDS:
            fix = suggestions(name, [*KEYWORDS, *own])
            if name in READING_OPTIONS:
                fix = f"It belongs to the reader: pass channels=load_problems(path, {name}=...)."
            # In Python's own words, by which TorchRL learns to drop the keywords that it offers.
            raise TypeError(f"The env got an unexpected keyword argument {name!r}. {fix}")
    keywords["task_settings"] = dict(keywords.get("task_settings", ())) | settings
    contents = None
    if isinstance(keywords.get("channels"), str | os.PathLike):
        reading |= {name: keywords.pop(name) for name in POWERS_AND_WEIGHTS if name in keywords}
        keywords["channels"], contents = read_channels(keywords["channels"], **reading)
    for name, owners in series_settings(keywords.get("objective", Scenario.objective)).items():
        if isinstance(path := keywords["task_settings"].get(name), str | os.PathLike):
            sizes = Scenario(**{k: keywords[k] for k in (*SIZES, "channels") if k in keywords})
            keywords["task_settings"][name] = read_series(name, path, getattr(sizes, owners))
    scenario = Scenario(**keywords)
    if isinstance(scenario.channels, tuple):
        _refuse_conflicts(scenario, keywords)
    if contents and contents.slots > 1 and contents.slots % scenario.slots:
        warnings.warn(
            f"The channels are runs of {contents.slots} slots, so episodes of {scenario.slots} "
            f"would cross from one run into the next. Set slots={contents.slots}.",
            stacklevel=2,
        )
    if contents and contents.spacing_khz and hasattr(scenario.task, "subcarrier_spacing_khz"):
        scenario = dataclasses.replace(scenario, subcarrier_spacing_khz=contents.spacing_khz)
    return scenario, contents


def keywords_of(scenario: Scenario) -> dict[str, Any]:
    """The keywords that differ from the defaults, and that ``gym.make`` needs to be told."""
    brought = POWERS_AND_WEIGHTS if isinstance(scenario.channels, tuple) else ()
    values = {name: getattr(scenario, name) for name in KEYWORDS if name not in brought}
    return {name: value for name, value in values.items() if value != getattr(Scenario, name)}


def _refuse_conflicts(scenario: Scenario, keywords: dict[str, Any]) -> None:
    for name, size in zip(SIZES, scenario.shape, strict=True):
        if keywords.get(name, size) != size:
            raise ValueError(
                f"The env has {name}={keywords[name]}, but the given channels have {size}. Leave "
                "the size out, and use an id that fixes none, such as TwoWayRelay-v0."
            )
    read_by_task = {field.name for field in dataclasses.fields(scenario.task)}
    read_by_task |= {"slot_ms"} if scenario.csi_delay_ms else set()
    for name in keywords_of(scenario).keys() | (keywords.keys() & POWERS_AND_WEIGHTS):
        if name in POWERS_AND_WEIGHTS:
            raise ValueError(
                f"{name} would have no effect: set it in the Problems that you replay."
            )
        if name not in _KEPT_IN_A_REPLAY and name not in SIZES and name not in read_by_task:
            raise ValueError(f"{name} would have no effect on given channels; leave it out.")
