"""The `twr` command. Torch and matplotlib load only in the subcommands that use them."""

import importlib.metadata
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from twr_bench.cli import bench, solve, studies, train
from twr_bench.cli.output import say
from twr_bench.running import collect_less

__all__ = ["main"]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for command in (
    bench.bench,
    bench.leaderboard,
    train.train,
    solve.solve,
    studies.reproduce,
    studies.speed,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"twr-gym {importlib.metadata.version('twr-gym')}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Train, score and rank resource allocators for an OFDMA two-way relay network."""


def main() -> None:
    """A user's mistake ends in one line and exit code 1. TWR_DEBUG=1 shows the traceback."""
    warnings.showwarning = _show_warning
    collect_less()
    try:
        app()
    except (ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        if os.environ.get("TWR_DEBUG"):
            raise
        say(f"Error: {error}")
        sys.exit(1)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"Warning: {message}")
