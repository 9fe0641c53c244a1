"""The one reader of users' channel files. docs/file-formats.md describes them."""

import itertools
import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twr_gym.loading import containers, sheets
from twr_gym.loading.options import (
    READING_OPTIONS,
    DamagedFile,
    FileProblem,
    Reading,
    library_reads,
    option,
)
from twr_gym.loading.tables import gains_from_table
from twr_gym.loading.variables import gains_from_variables
from twr_gym.numerics import Floats, real_number
from twr_gym.physics import from_db
from twr_gym.problem import Problem
from twr_gym.scenario import SIZES, Scenario

__all__ = ["READING_OPTIONS", "load_problems"]

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_NEGLIGIBLE_SNR = 1e-4


def load_problems(
    path: str | os.PathLike[str],
    *,
    bs_variable: str | None = None,
    ms_variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    noise_power_db: float = 0.0,
    bs_power_db: float = 10.0,
    ms_power_db: float = 10.0,
    relay_power_db: float | Sequence[float] = 10.0,
    weights: float | Sequence[float] = 1.0,
) -> list[Problem]:
    """Read the instances in an .npz, .mat, CSV, TSV or .xlsx file.

    Args:
        path: The file.
        bs_variable: The base station's array, if not ``h`` or ``bs_gain``.
        ms_variable: The users' array, if not ``f`` or ``ms_gain``.
        axes: The order of the latter's axes, such as ``"subcarrier,relay,user,instance"``.
        unit: ``"gain"`` (linear power), ``"db"`` or ``"coefficient"`` (squared on reading).
        sheet: The workbook's sheet, if several hold channels.
        decimal: A table's decimal mark, if its values leave that open.
        noise_power_db: The noise on one subcarrier, in the unit of the powers, such as dBm.
        bs_power_db, ms_power_db, relay_power_db, weights: As in `Scenario`.

    Raises:
        ValueError: Naming the cause, the place, and the option that settles it.
    """
    file = Path(path)
    reading = Reading(bs_variable, ms_variable, axes, unit, sheet, decimal)
    noise = from_db(real_number("noise_power_db", noise_power_db, -300.0, 300.0))
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}; check the path.")
    with file.open("rb") as opened:
        start = opened.read(520)
    try:
        bs_gain, ms_gain = _read(file, start, reading)
    except FileProblem as error:
        raise ValueError(f"{path}: {error}") from None
    except DamagedFile as error:
        raise ValueError(f"{path} is damaged or cut off ({error}); save it again.") from error

    try:
        settings: dict[str, Any] = dict(zip(SIZES, ms_gain.shape[1:], strict=True))
        settings |= {"relay_power_db": relay_power_db, "weights": weights}
        scenario = Scenario(bs_power_db=bs_power_db, ms_power_db=ms_power_db, **settings)
        powers: Any = [from_db(db) for db in (bs_power_db, ms_power_db, relay_power_db)]
        powers.append(scenario.weights)
        with np.errstate(over="ignore"):
            pairs = zip(bs_gain / noise, ms_gain / noise, strict=True)
        problems = [Problem(bs, ms, *powers) for bs, ms in pairs]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if all(map(_is_silent, problems)):
        warnings.warn(
            f"{path}: the gains are so small that every rate is about zero. If they are in "
            f"physical units, give the noise with {option('noise_power_db')}.",
            stacklevel=2,
        )
    return problems


def _read(file: Path, start: bytes, reading: Reading) -> tuple[Floats, Floats]:
    """By content, since a file's name may not say what it is."""
    suffix = file.suffix.lower()
    if start.startswith(b"PK\x03\x04"):
        with library_reads():
            archive = zipfile.ZipFile(file)
        with archive:
            if "[Content_Types].xml" in archive.namelist():
                return gains_from_table(sheets.read_workbook(file, archive, reading), reading)
            return gains_from_variables(containers.npz_variables(archive), reading, matlab=False)
    if start[512:] == _HDF5_MARK or (suffix == ".mat" and start.startswith(_HDF5_MARK)):
        wanted = itertools.chain(*reading.variable_pairs)
        with containers.mat73_variables(file, wanted) as variables:
            return gains_from_variables(variables, reading, matlab=True)
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return gains_from_variables(containers.mat5_variables(file), reading, matlab=True)
    fixes = {
        ".npz": "numpy.savez(path, h=h, f=f)",
        ".npy": "numpy.savez(path, h=h, f=f)",
        ".mat": "save(path, 'h', 'f', '-v7')",
        ".xls": "the format .xlsx or CSV",
        ".xlsx": "the format .xlsx, without a password",
    }
    try:
        sheet = sheets.read_text(file, reading)
    except (DamagedFile, FileProblem):
        if suffix in fixes:
            raise FileProblem(
                f"it is damaged, or in a format that is not read; save it with {fixes[suffix]}."
            ) from None
        raise
    return gains_from_table(sheet, reading)


def _is_silent(problem: Problem) -> bool:
    """Each direction needs both hops, so the weaker hop's best SNR bounds the link's."""
    power = max(problem.bs_power, problem.ms_power, problem.relay_power.max())
    return min(problem.bs_gain.max(), problem.ms_gain.max()) * power < _NEGLIGIBLE_SNR
