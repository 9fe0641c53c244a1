"""The one reader of users' channel files. docs/file-formats.md describes them.

`formats` picks the way. Arrays go through `containers` or `octave`, then `variables`, `attributes`
and `axes`. Tables go through `workbooks` and `text`, then `splitting`, `sheets`, `tables` and
`grid`. Both end in `plausibility`. Harvests and traffic go through `series`.
"""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from twr_gym.labels import Labels
from twr_gym.loading.axes import sizes_in_words
from twr_gym.loading.faults import FileProblem, naming
from twr_gym.loading.formats import read_gains
from twr_gym.loading.gains import Gains
from twr_gym.loading.omissions import unread_settings
from twr_gym.loading.options import READING_OPTIONS, UNITS, Noise, Reading
from twr_gym.loading.plausibility import implausible
from twr_gym.loading.series import read_series
from twr_gym.numerics import free_bytes
from twr_gym.physics import from_db
from twr_gym.problem import Problem, problems_with
from twr_gym.scenario import POWERS_AND_WEIGHTS, Scenario

__all__ = ["READING_OPTIONS", "Contents", "load_problems", "read_channels", "read_series"]

# To hold an instance and solve it, as measured with `twr solve`.
_BYTES_PER_INSTANCE, _BYTES_PER_GAIN = 2200, 32
_MOST_NAMED = 40


@dataclass(frozen=True)
class Contents:
    """What was read from a file, apart from its problems.

    Attributes:
        summary: A sentence with the sizes, the unit, the noise, and what was not used.
        spacing_khz: The subcarrier spacing, if it was given.
        is_physical: Whether the user gave a noise or a spacing, and so thinks in dBm or the like.
        slots: The length of the file's runs, if it has an axis of them.
    """

    summary: str
    labels: Labels
    spacing_khz: float | None
    is_physical: bool
    slots: int = 1


def load_problems(
    path: str | os.PathLike[str],
    *,
    bs_variable: str | None = None,
    ms_variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    bs_node: str | int | None = None,
    drop_missing: bool = False,
    noise_power_db: float = 0.0,
    noise_density_db: float | None = None,
    noise_figure_db: float | None = None,
    subcarrier_spacing_khz: float | None = None,
    bs_power_db: float = 10.0,
    ms_power_db: float = 10.0,
    relay_power_db: float | Sequence[float] = 10.0,
    weights: float | Sequence[float] = 1.0,
) -> list[Problem]:
    """Read the channels in an .npz, .mat, HDF5, CSV, TSV or .xlsx file.

    A doubt about the file's meaning gives a warning that names the option that settles it.

    Args:
        path: The file. It may be compressed, and may begin with ``~``.
        bs_variable: The base station's array, if it is not ``h`` or ``bs_gain``. One inside a
            struct or group is named as in ``scene.uplink``.
        ms_variable: The users' array, if it is not ``f`` or ``ms_gain``.
        axes: The order of the users' array's axes, such as ``"subcarrier,relay,user,instance"``.
            An axis ``re-im`` holds real and imaginary parts, and an axis ``slot`` time steps.
        unit: ``"gain"`` (linear power), ``"db"`` or ``"coefficient"`` (squared on reading).
        sheet: The workbook's sheet, if several hold channels.
        decimal: A table's decimal mark, if its values leave that open.
        bs_node: What a table's column ``node`` calls the base station, if not ``bs``.
        drop_missing: Leave out the instances that lack a value or are empty, with a warning.
        noise_power_db: The noise on one subcarrier, in the unit of the powers, such as dBm.
        noise_density_db: In its place, the noise in one hertz, such as -174 for dBm. It needs
            the subcarrier spacing.
        noise_figure_db: The receivers' noise figure, which adds to the density.
        subcarrier_spacing_khz: The width of one subcarrier. With it, commands also give Mbit/s.
        bs_power_db: The base station's total power.
        ms_power_db: Each user's total power.
        relay_power_db: The relays' budgets: one for all, or one each.
        weights: The weights of the users' rates: one for all, or one each.

    Returns:
        A `Problem` for each instance, with its gains divided by the noise. Instances, users,
        relays and subcarriers are in the natural order of their labels.

    Raises:
        ValueError: If the file cannot be read. It names the cause, the place and the fix.
    """
    arguments = locals()
    options = {name: arguments[name] for name in (*READING_OPTIONS, *POWERS_AND_WEIGHTS)}
    return read_channels(path, **options)[0]


def read_channels(path: str | os.PathLike[str], **options: Any) -> tuple[list[Problem], Contents]:
    """`load_problems`, and what a command has to tell of the file."""
    given = {name: options.pop(name, getattr(Scenario, name)) for name in POWERS_AND_WEIGHTS}
    noise = Noise(**{f.name: options.pop(f.name) for f in fields(Noise) if f.name in options})
    reading = Reading(**options)
    with naming(path) as file:
        gains = read_gains(file, reading)
        gains = gains.without_missing() if reading.drop_missing else gains
        _check_memory(gains)

    doubts = gains.doubts + unread_settings(gains.others, noise, reading, given)
    try:
        _, users, relays, subcarriers = gains.sizes
        scenario = Scenario(users=users, relays=relays, subcarriers=subcarriers, **given)
        powers = [from_db(given[name]) for name in POWERS_AND_WEIGHTS[:-1]]
        doubts += implausible(gains, powers, noise)
        with np.errstate(over="ignore"):
            over_noise = np.divide(gains.links, from_db(noise.db), out=gains.links)
        problems = problems_with(over_noise, *powers, scenario.weights)
    except ValueError as error:  # A doubt may explain a size or a value that does not fit.
        raise ValueError(" Note that ".join([f"{path}: {error}", *doubts])) from None
    for doubt in dict.fromkeys(doubts):
        warnings.warn(f"{path}: {doubt}", stacklevel=3)

    summary, spacing = f"Read {path}: {_in_words(gains, noise)}.", noise.subcarrier_spacing_khz
    is_physical = noise.is_given or bool(spacing)
    return problems, Contents(summary, gains.labels, spacing, is_physical, gains.slots)


def _check_memory(gains: Gains) -> None:
    count, free = len(gains.links), free_bytes()
    each = _BYTES_PER_INSTANCE + _BYTES_PER_GAIN * gains.links[0].size
    if count * each > free:
        raise FileProblem(
            f"its {count:,} instances need about {count * each / 1e9:.2g} GB of memory, and "
            f"{free / 1e9:.2g} GB are free; use files of at most {free / each / 2:,.0f}."
        )


def _in_words(gains: Gains, noise: Noise) -> str:
    units = " and ".join(UNITS[unit] for unit in dict.fromkeys(gains.units))
    told = [sizes_in_words(gains.sizes, gains.slots), units + gains.origin]
    if noise.is_given:
        told.append(f"noise {noise.db:.5g} dB on a subcarrier")
    if named := gains.unused[:_MOST_NAMED]:
        more = len(gains.unused) - len(named)
        told.append(f"not used: {', '.join(named)}" + (f", and {more} more" if more else ""))
    return "; ".join(told)
