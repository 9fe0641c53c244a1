"""The options that several subcommands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_gym.loading import READING_OPTIONS
from twr_gym.registration import DEFAULT_ENV_ID, PRESETS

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
Channels = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Your own channels: .npz, .mat, CSV, TSV or .xlsx."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def _reading(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Reading a file")


BsVariable = Annotated[str | None, _reading("The base station's array, if not h or bs_gain.")]
MsVariable = Annotated[str | None, _reading("The users' array, if not f or ms_gain.")]
Axes = Annotated[
    str | None,
    _reading("The users' array's axes in order, such as subcarrier,relay,user,instance."),
]
Unit = Annotated[str | None, _reading("gain (linear power), db or coefficient.")]
NoisePower = Annotated[
    float | None, _reading("The noise on one subcarrier, in the unit of the powers.")
]
SheetName = Annotated[str | None, _reading("The workbook's sheet, if several hold channels.")]
Decimal = Annotated[str | None, _reading("A table's decimal mark, if its values leave that open.")]


def reading_options(context: typer.Context) -> dict[str, Any]:
    """Those of a command's options for reading a file that were given."""
    return {
        name: context.params[name] for name in READING_OPTIONS if context.params[name] is not None
    }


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
