"""Which reader a file needs. Its content decides, since its name may not say what it is."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from twr_gym.loading import containers, octave
from twr_gym.loading.faults import FileProblem, check_size, library_reads
from twr_gym.loading.gains import Gains
from twr_gym.loading.header import NoHeader
from twr_gym.loading.options import Reading
from twr_gym.loading.tables import gains_from_table
from twr_gym.loading.text import read_text
from twr_gym.loading.variables import gains_from_variables, wanted_names
from twr_gym.loading.workbooks import read_workbook

_HDF5_MARK, _HDF5_PLACES = b"\x89HDF\r\n\x1a\n", (0, 512, 1024, 2048, 4096)
_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}

_AS_NPZ = "save the two arrays with numpy.savez(path, h=h, f=f)"
_AS_MAT = "load it, and save it with save('-v7', path, 'h', 'f')"
_AS_TABLE = "save the table as CSV, or as .xlsx without a password"
_UNPACK = "unpack it, and give the file inside"
_AS_EITHER = f"save a table as CSV, or {_AS_NPZ}"
# Formats that are not read: how each begins, what it is, and what to do.
_FOREIGN = (
    (rb"\x93NUMPY", "an .npy file, which holds one array, and two are needed", _AS_NPZ),
    (rb"\x80[\x02-\x05]", "a pickle, which could run code", _AS_NPZ),
    (rb"Octave-1-[LB]", "in Octave's binary format", _AS_MAT),
    (rb"CDF[\x01\x02\x05]", "a classic NetCDF file", _AS_NPZ),
    (rb"\xd0\xcf\x11\xe0", "an .xls workbook, or a workbook with a password", _AS_TABLE),
    (rb"PAR1\x15", "a Parquet file", _AS_TABLE),
    (rb"ARROW1\0", "a Feather file", _AS_TABLE),
    (rb"SQLite format 3\0", "an SQLite database", _AS_TABLE),
    (rb"%PDF-", "a PDF document", _AS_TABLE),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", _AS_TABLE),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", _UNPACK),
)
# The same for what has turned out to have no table's header.
_FOREIGN_TEXT = (
    (rb"\s*\Z", "empty", "save the channels in it"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
    (rb"\s*[\[{]", "JSON", _AS_EITHER),
    (rb"\s*<", "HTML or XML", _AS_EITHER),
    (rb"[\0-\x3f][\0-\x03]\0\0(?:...\0){2}[\0\1]\0\0\0", "a MAT file of version 4", _AS_MAT),
    (rb"(?!\xff\xfe|\xfe\xff).{0,500}[\1-\x08]", "binary, in no format that is read", _AS_EITHER),
)
# And for zip files, by a member's name.
_FOREIGN_ZIPS = (
    (rb".*/data\.pkl$", "a PyTorch file, which could run code", _AS_NPZ),
    (rb"content\.xml$", "an OpenDocument file", _AS_TABLE),
    (rb"xl/workbook\.bin$", "an .xlsb workbook", _AS_TABLE),
    (rb"(word|ppt)/.*\.xml$", "a Word or PowerPoint document", _AS_TABLE),
)


def read_gains(file: Path, reading: Reading, unpacked: bool = False) -> Gains:
    with file.open("rb") as opened:
        start = opened.read(8192)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with library_reads():
            archive = zipfile.ZipFile(file)
        with archive:
            return _read_zip(file, archive, reading, unpacked)
    for mark, opener in _COMPRESSED.items():
        if re.match(mark, start):
            return _read_packed(opener, file, reading, unpacked)
    _refuse_foreign(_FOREIGN, start)

    if any(start.startswith(_HDF5_MARK, place) for place in _HDF5_PLACES):
        variables = containers.read_in_worker("hdf5", file, wanted_names(reading))
    elif start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or re.match(rb"MATLAB \d.\d MAT", start):
        check_size("The file", file.stat().st_size)
        variables = containers.read_in_worker("mat", file, wanted_names(reading))
    elif octave.HEADING.search(start):
        variables = octave.read_octave(file)
    else:
        try:
            return gains_from_table(read_text(file, reading), reading)
        except NoHeader:
            _refuse_foreign(_FOREIGN_TEXT, start)
            raise
    return gains_from_variables(variables, reading)


def _read_zip(file: Path, archive: zipfile.ZipFile, reading: Reading, unpacked: bool) -> Gains:
    # macOS adds hidden files of its own.
    names = [name for name in archive.namelist() if not re.search(r"(^|/)\.[_D]|/$", name)]
    for name in names:
        _refuse_foreign(_FOREIGN_ZIPS, name.encode())
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise FileProblem(f"it is a zip file with a password; {_UNPACK}.")
    if "[Content_Types].xml" in names:
        return gains_from_table(read_workbook(file, archive, reading), reading)
    if not names or any(name.endswith(".npy") for name in names):
        return gains_from_variables(containers.read_npz(archive), reading)
    if len(names) > 1:
        raise FileProblem(
            f"it is a zip file of {len(names)} files, such as {names[0]!r} and {names[1]!r}; "
            "unpack it, and give the one with the channels."
        )
    return _read_packed(archive.open, names[0], reading, unpacked)


def _read_packed(
    opener: Callable[[Any], Any], packed: Path | str, reading: Reading, unpacked: bool
) -> Gains:
    if unpacked:
        raise FileProblem(f"it is an archive inside an archive; {_UNPACK}.")
    with tempfile.TemporaryDirectory() as folder:
        inner = Path(folder, "unpacked")
        with library_reads():
            source = opener(packed)
        with source, inner.open("wb") as target:
            while True:
                with library_reads():
                    block = source.read(2**20)
                if not target.write(block):
                    break
                check_size("The file", target.tell())
        return read_gains(inner, reading, unpacked=True)


def _refuse_foreign(formats: tuple[tuple[bytes, str, str], ...], start: bytes) -> None:
    for mark, what, fix in formats:
        if re.match(mark, start, re.DOTALL):
            raise FileProblem(f"it is {what}; {fix}.") from None
