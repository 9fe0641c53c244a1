"""The options that several subcommands share."""

import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_gym.registration import DEFAULT_ENV_ID, PRESETS

Env = Annotated[
    str | None,
    typer.Option(metavar="ID", help=f"One of {', '.join(PRESETS)}.", show_default=DEFAULT_ENV_ID),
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

_READING = {
    "bs_variable": (str, "The base station's array, if not h or bs_gain."),
    "ms_variable": (str, "The users' array, if not f or ms_gain."),
    "axes": (str, "The users' array's axes in order, such as subcarrier,relay,user,instance."),
    "unit": (str, "gain (linear power), db or coefficient."),
    "noise_power_db": (float, "The noise on one subcarrier, in the unit of the powers."),
    "sheet": (str, "The workbook's sheet, if several hold channels."),
    "decimal": (str, "A table's decimal mark, if its values leave that open."),
}


def reads_channels(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the file reader's options. It receives those given as the dict `reading`."""

    @functools.wraps(command)
    def with_reading(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _READING}
        command(reading={name: v for name, v in given.items() if v is not None}, **arguments)

    signature = inspect.signature(command)
    parameters = [p for p in signature.parameters.values() if p.name != "reading"]
    for name, (kind, text) in _READING.items():
        annotation: Any = Annotated[
            kind | None, typer.Option(help=text, rich_help_panel="Reading a file")
        ]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    vars(with_reading)["__signature__"] = signature.replace(parameters=parameters)
    with_reading.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_reading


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
    """A number, numbers with commas between them, null, or else the text itself."""
    for convert in (json.loads, float, lambda t: [float(n) for n in t.strip("[]()").split(",")]):
        try:
            return convert(text)
        except ValueError:
            continue
    return text
