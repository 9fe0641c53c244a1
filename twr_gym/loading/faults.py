"""What can be wrong with a file, and how a message points to the option that settles it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from twr_gym.paths import user_path

# The most that is unpacked from one file, or for one array.
MAX_BYTES = 2**28
# An array counts as complex, so that the limit does not depend on how it is stored.
BYTES_PER_VALUE = 16
DROP_THEM = ", or leave such instances out with --drop-missing (drop_missing=True)"


class FileProblem(ValueError):
    """A fault in a file, already put in words for its user."""


class DamagedFile(ValueError):
    """The bytes are not what their format allows. The message is a short reason."""


@contextlib.contextmanager
def library_reads() -> Iterator[None]:
    """Each library has its own ways to fail on a damaged file.

    Keep our own logic outside, so that a bug in it is never blamed on the file.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedFile(" ".join(str(error).split())[:100] or type(error).__name__) from error


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Around the reading of a user's file, so that each of its faults names it."""
    if not (file := user_path(path)).is_file():
        fix = "it is a folder" if file.is_dir() else "check the path"
        raise FileNotFoundError(f"There is no file {path}; {fix}.")
    try:
        yield file
    except FileProblem as error:
        raise ValueError(f"{path}: {error}") from None
    except DamagedFile as error:
        raise ValueError(f"{path} is damaged or cut off ({error}); save it again.") from error


def option(name: str, value: str | None = None) -> str:
    """An option as the command line and Python spell it."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} {value} ({name}={value!r})" if value else f"{flag} ({name}=)"


def check_size(what: str, size: float) -> None:
    if size > MAX_BYTES:
        raise FileProblem(
            f"{what} is above the limit of {MAX_BYTES // 2**20} MiB when unpacked; split the "
            "instances over several files."
        )
