"""Powers, weights and noise that a user may have meant to give, and did not."""

import re
from typing import Any

import numpy as np

from twr_gym.loading.faults import option
from twr_gym.loading.gains import Others
from twr_gym.loading.numerals import plain
from twr_gym.loading.options import Noise, Reading
from twr_gym.physics import from_db
from twr_gym.scenario import Scenario

_POWER = "((tx|transmit|max|total)?(powers?|pwr|pow|budgets?|p|pt|ptx)(max|tot|total)?)"
_OWNERS = {
    "bs_power_db": "b|bs|basestation|gnb|enb",
    "ms_power_db": "m|u|ms|ues?|users?|mobile",
    "relay_power_db": "r|rs|rn|relays?",
}
# Each setting's usual spellings, in lower case and without signs or a unit.
_SPELLINGS: dict[tuple[str, ...], str] = {
    **{
        (name,): f"(?!up)({who}){_POWER}|{_POWER}({who})(max|tot|total)?"
        for name, who in _OWNERS.items()
    },
    tuple(_OWNERS): f"{_POWER}|ps",
    ("weights",): "w|(user|ue|ms)?(weights?|priority|priorities)",
    ("noise_figure_db",): "nf|noisefig(ure)?",
    ("noise_density_db",): "n0|noise(power)?(psd|(spectral)?density)",
    ("noise_power_db",): r"\w*noise\w*|sigma[nw]?(2|sq|squared)?|sigma2[a-z]+|n0|no|nvar|pn|snr",
    ("unit",): "units?",
}
_UNIT = "(db[mw]?|m?w|watts?|lin|linear)?((per)?hz)?"


def settings_named(name: str) -> tuple[str, ...]:
    """The options that do what a variable or column of this name seems meant to."""
    parts = list(map(plain, re.split("[./@]", name)))
    for word in ("".join(parts[-2:]), parts[-1]):  # As in relay.power, or else params.power.
        for options, spelling in _SPELLINGS.items():
            if re.fullmatch(f"({spelling}){_UNIT}", word):
                return options
    return ()


def unread_settings(
    others: Others, noise: Noise, reading: Reading, given: dict[str, Any]
) -> list[str]:
    """A stored setting is no news once its option is set, or has the stored value anyway."""
    used = given | {"noise_power_db": noise.db, "noise_figure_db": noise.noise_figure_db or 0}
    chosen = {
        name for name, value in given.items() if not np.array_equal(value, getattr(Scenario, name))
    }
    chosen |= {"unit"} if reading.unit else set()
    chosen |= {"noise_power_db", "noise_density_db", "noise_figure_db"} if noise.is_given else set()
    unread = []
    for name, values in others.items():
        options = [each for each in settings_named(name) if each not in chosen]
        if all(_is_in_force(name, values, each, used.get(each, np.nan)) for each in options):
            continue
        shown = f" ({', '.join(f'{v:g}' for v in values)})" if 0 < len(values) <= 4 else ""
        unread.append(f"{name!r}{shown} with {' or '.join(map(option, options))}")
    return [f"settings in the file are not read. Set {'; '.join(unread[:8])}."] if unread else []


def _is_in_force(name: str, values: list[float], setting: str, used: Any) -> bool:
    is_linear = setting != "weights" and "db" not in name.lower()
    in_force = np.unique(from_db(used) if is_linear else used)
    return len(set(values)) == len(in_force) and np.allclose(np.unique(values), in_force, atol=0)
