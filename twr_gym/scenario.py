"""The fixed settings of an environment."""

from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from twr_gym.arrays import Floats
from twr_gym.checks import (
    MAX_DB,
    MAX_VALUE,
    check_sizes,
    one_of,
    real_number,
    unknown_name,
    whole_number,
)

_REAL_RANGES = {
    "bs_power_db": (-np.inf, MAX_DB),
    "ms_power_db": (-np.inf, MAX_DB),
    "relay_radius_m": (0.0, 1e7),
    "user_min_radius_m": (0.0, 1e7),
    "user_max_radius_m": (0.0, 1e7),
    "reference_distance_m": (1e-3, 1e7),
    "min_distance_m": (1e-3, 1e7),
    "path_loss_exponent": (0.0, 10.0),
    "shadowing_db": (0.0, 50.0),
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The keywords of ``gym.make``. The defaults are the paper's cell.

    Powers are totals over the subcarriers, in dB above the noise of one subcarrier; ``-inf``
    is no power.

    Attributes:
        users: M, the number of mobile stations.
        relays: K, evenly spaced on a circle around the base station.
        subcarriers: N.
        bs_power_db: The base station's power.
        ms_power_db: Each user's power.
        relay_power_db: The relays' budgets: one for all, or one each.
        weights: The weights of the users' rates: one for all, or one each.
        relay_radius_m: The radius of the relays' circle.
        user_min_radius_m: Users are uniform by area, from this radius...
        user_max_radius_m: ...to this one.
        reference_distance_m: The distance at which the path gain is 1.
        min_distance_m: Shorter links count as this long.
        path_loss_exponent: The path gain falls with this power of the distance.
        shadowing_db: Standard deviation of each link's log-normal shadowing.
        taps: Equal-power Rayleigh taps, one sample apart. One tap is a flat channel.
        observation_mode: One flat vector, or named arrays in plain units.
        action_mode: Likewise.
    """

    users: int = 4
    relays: int = 3
    subcarriers: int = 32
    bs_power_db: float = 10.0
    ms_power_db: float = 10.0
    relay_power_db: float | tuple[float, ...] = 10.0
    weights: float | tuple[float, ...] = 1.0
    relay_radius_m: float = 1000.0
    user_min_radius_m: float = 1000.0
    user_max_radius_m: float = 2000.0
    reference_distance_m: float = 1000.0
    min_distance_m: float = 35.0
    path_loss_exponent: float = 4.0
    shadowing_db: float = 5.8
    taps: int = 6
    observation_mode: Literal["flat", "dict"] = "flat"
    action_mode: Literal["flat", "dict"] = "flat"

    def __post_init__(self) -> None:
        check_sizes(*self.shape)
        # Stored as plain Python values, which compare, hash and turn into JSON.
        plain: dict[str, Any] = {
            "users": int(self.users),
            "relays": int(self.relays),
            "subcarriers": int(self.subcarriers),
            "taps": whole_number("taps", self.taps, least=1, most=512),
            "relay_power_db": self._one_or_each("relay_power_db", "relays", -np.inf, MAX_DB),
            "weights": self._one_or_each("weights", "users", 0.0, MAX_VALUE),
        }
        for name, (least, most) in _REAL_RANGES.items():
            plain[name] = real_number(name, getattr(self, name), least, most)
        for name, value in plain.items():
            object.__setattr__(self, name, value)

        one_of("observation_mode", self.observation_mode, ("flat", "dict"))
        one_of("action_mode", self.action_mode, ("flat", "dict"))
        if self.user_min_radius_m > self.user_max_radius_m:
            raise ValueError(
                f"user_min_radius_m ({self.user_min_radius_m:g}) must not exceed "
                f"user_max_radius_m ({self.user_max_radius_m:g})."
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        """(users, relays, subcarriers)."""
        return self.users, self.relays, self.subcarriers

    def _one_or_each(
        self, name: str, owners: str, least: float, most: float
    ) -> float | tuple[float, ...]:
        value, count = getattr(self, name), getattr(self, owners)
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return real_number(name, value, least, most)
        if len(value) != count:
            raise ValueError(
                f"{name} has {len(value)} values for {count} {owners}; give one number, or {count}."
            )
        return tuple(real_number(f"{name}[{i}]", v, least, most) for i, v in enumerate(value))


def scenario_from(keywords: dict[str, Any]) -> Scenario:
    """``Scenario(**keywords)``, with a suggestion for a misspelt keyword."""
    known = [field.name for field in fields(Scenario)]
    for name in keywords:
        if name not in known:
            raise TypeError(unknown_name("keyword", name, known))
    return Scenario(**keywords)


def from_db(db: Any) -> Floats:
    """Decibels as a linear power ratio."""
    return 10.0 ** (np.asarray(db, dtype=np.float64) / 10.0)
