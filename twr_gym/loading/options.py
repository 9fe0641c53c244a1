"""How to read a file, and how a message points to the option that settles a doubt."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import TypeVar

from twr_gym.numerics import one_of

# The most that is unpacked from one file.
MAX_BYTES = 2**28

AXES = ("instance", "user", "relay", "subcarrier")
UNITS = ("gain", "db", "coefficient")

Item = TypeVar("Item")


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


def read_by_library(items: Iterable[Item]) -> Iterator[Item]:
    """For a library that reads as it is iterated."""
    with library_reads():
        yield from items


@dataclass(frozen=True)
class Reading:
    """The options of `load_problems` that concern the file's form."""

    bs_variable: str | None
    ms_variable: str | None
    axes: str | None
    unit: str | None
    sheet: str | None
    decimal: str | None

    def __post_init__(self) -> None:
        if self.unit is not None:
            one_of("unit", self.unit, UNITS)
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, (".", ","))

    @property
    def variable_pairs(self) -> list[tuple[str, str]]:
        """The names that the base station's and the users' arrays may have."""
        usual = ("h", "f"), ("bs_gain", "ms_gain")
        return sorted({(self.bs_variable or bs, self.ms_variable or ms) for bs, ms in usual})

    def refuse(self, form: str, *names: str) -> None:
        """An option that does not apply to this kind of file must not be ignored."""
        for name in names:
            if getattr(self, name) is not None:
                raise FileProblem(f"{option(name)} does not apply to {form}; leave it out.")


# The keywords of `load_problems` that `gym.make` does not have.
READING_OPTIONS = (*(field.name for field in fields(Reading)), "noise_power_db")


def option(name: str, value: str | None = None) -> str:
    """An option as the command line and Python spell it."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} {value} ({name}={value!r})" if value else f"{flag} ({name}=)"


def check_size(what: str, size: float) -> None:
    if size > MAX_BYTES:
        raise FileProblem(
            f"{what} would take {size / 2**20:,.0f} MiB, above the limit of {MAX_BYTES // 2**20} "
            "MiB; split the instances over several files."
        )
