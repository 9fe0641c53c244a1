"""Results go to standard output. Progress and messages go to standard error."""

import contextlib
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import rich.progress
from rich.console import Console

from twr_bench.reports import visible


def say(message: str) -> None:
    print(visible(message), file=sys.stderr)


@contextlib.contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields the function that advances it. Without a terminal it prints nothing."""
    is_hidden = not sys.stderr.isatty()  # Jupyter forces colours, but cannot redraw a line.
    console = Console(stderr=True, quiet=is_hidden)  # Else older rich prints an empty line.
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TimeRemainingColumn(),
    )
    with rich.progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4,
        disable=is_hidden,
    ) as bar:  # fmt: skip
        task = bar.add_task(visible(title), total=total)
        yield lambda amount: bar.advance(task, amount)


def typed_command() -> str:
    return shlex.join(["twr", *sys.argv[1:]])


def refuse_to_overwrite(paths: Iterable[Path | None]) -> None:
    for path in paths:
        if path and path.exists():
            raise FileExistsError(f"{path} already exists; choose another name, or remove it.")


def check_folder(path: Path | None) -> None:
    """Fail now, and not after the work, if results could not be written there."""
    if path is None:
        return
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise NotADirectoryError(
            f"{nearest} is not a folder that can be written to; choose another."
        )
