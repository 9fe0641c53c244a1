"""The options that several subcommands share."""

import functools
import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_gym.loading import READING_OPTIONS, load_problems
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


def _reading_option(name: str) -> inspect.Parameter:
    """A keyword of `load_problems`, with its type and the help in its docstring."""
    stated = str(load_problems.__annotations__[name])
    kind: Any = float if "float" in stated else bool if "bool" in stated else str
    found = re.search(rf"(?s)\n +{name}: (.*?)\n +\w+: ", load_problems.__doc__ or "")
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=" ".join(found[1].replace("``", "").split()) if found else None,
        rich_help_panel="A file's units" if kind is float else "Reading a file",
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the reader's options to a command. Those that are given reach its ``**reading``."""
    added = list(map(_reading_option, READING_OPTIONS))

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
