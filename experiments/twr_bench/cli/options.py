"""The options that several subcommands share."""

import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_gym.paths import user_path
from twr_gym.registration import DEFAULT_ENV_ID, PRESETS

FILE_KINDS = ".npz, .mat, HDF5, CSV, TSV or .xlsx"


def path_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, parser=user_path)


Env = Annotated[
    str | None,
    typer.Option(
        metavar="ID",
        help=f"One of {', '.join(PRESETS)}, or your own as module:Id-v0.",
        show_default=DEFAULT_ENV_ID,
    ),
]
Keywords = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A keyword of gym.make, such as relay_power_db=20. May be repeated.",
    ),
]
Channels = Annotated[Path | None, path_option("FILE", f"Your own channels: {FILE_KINDS}.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]

_FILE_OPTIONS = {
    "bs_variable": "The base station's array, if not h or bs_gain.",
    "ms_variable": "The users' array, if not f or ms_gain.",
    "axes": "The users' array's axes in order, such as subcarrier,relay,user,instance.",
    "unit": "gain (linear power), db or coefficient.",
    "sheet": "The workbook's sheet, if several hold channels.",
    "decimal": "A table's decimal mark, if its values leave that open.",
    "bs_node": "What a table's column node calls the base station, if not bs.",
}
_FILE_FLAGS = {"drop_missing": "Leave out the instances that lack a value or are empty."}
_NOISE_OPTIONS = {
    "noise_power_db": "The noise on one subcarrier, in the unit of the powers, such as dBm.",
    "noise_density_db": "In its place, the noise in one hertz, such as -174 for dBm.",
    "noise_figure_db": "The receivers' noise figure, which adds to the density.",
    "subcarrier_spacing_khz": "The width of a subcarrier. With it, rates are also given in Mbit/s.",
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the reader's options to a command. Those that are given reach its ``**reading``."""
    groups = (
        ("Reading a file", str, _FILE_OPTIONS),
        ("Reading a file", bool, _FILE_FLAGS),
        ("A file's units", float, _NOISE_OPTIONS),
    )
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None,
            annotation=Annotated[
                kind | None,
                typer.Option(f"--{name.replace('_', '-')}", help=text, rich_help_panel=panel),
            ],
        )
        for panel, kind, texts in groups
        for name, text in texts.items()
    ]  # fmt: skip

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        left_out = {option.name for option in added if given[option.name] is None}
        command(**{name: value for name, value in given.items() if name not in left_out})

    *own, _ = inspect.signature(command).parameters.values()
    vars(with_options)["__signature__"] = inspect.Signature([*own, *added])
    with_options.__annotations__ = {option.name: option.annotation for option in (*own, *added)}
    return with_options


def env_keywords(
    pairs: list[str] | None, channels: Path | None, reading: dict[str, Any]
) -> dict[str, Any]:
    keywords = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE, such as relay_power_db=20; got {pair!r}.")
        keywords[name.strip().replace("-", "_")] = parse_value(text)
    if channels:
        keywords["channels"] = str(channels)
    if reading and "channels" not in keywords:
        raise ValueError(f"--{next(iter(reading)).replace('_', '-')} needs a file: add --channels.")
    return keywords


def parse_value(text: str) -> Any:
    """A number, numbers with commas between them, null, a truth value, or else the text."""
    text = text.lower() if text in ("True", "False") else text
    for convert in (json.loads, float, lambda t: [float(n) for n in t.strip("[]()").split(",")]):
        try:
            return convert(text)
        except ValueError:
            continue
    return text
