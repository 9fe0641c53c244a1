"""`twr solve`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import twr_agents
from twr_agents.files import write_atomically
from twr_bench.cli import options
from twr_bench.cli.output import check_folder, refuse_to_overwrite, say
from twr_bench.reports import solutions, visible
from twr_gym.loading import read_channels
from twr_gym.numerics import one_of


@options.reads_a_file
def solve(
    file: Annotated[Path, typer.Argument(help=f"{options.FILE_KINDS}.")],
    bs_power_db: Annotated[float, typer.Option(help="The base station's total power.")] = 10.0,
    ms_power_db: Annotated[float, typer.Option(help="Each user's total power.")] = 10.0,
    relay_power_db: Annotated[
        str, typer.Option(help="One budget for all, or one each: 10,13,7.")
    ] = "10",
    weights: Annotated[str, typer.Option(help="One weight for all users, or one each.")] = "1",
    tolerance: Annotated[
        float | None, typer.Option(help="Prove this gap, by branch and bound.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(help="Seconds for each instance.", show_default="10 with --tolerance"),
    ] = None,
    max_passes: Annotated[
        int | None, typer.Option(help="Stop each instance after so many passes. One is quick.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
    out: Annotated[Path | None, options.path_option("FILE", "Write a .csv or .mat file.")] = None,
    plot: Annotated[
        Path | None,
        options.path_option("FILE", "Draw a .png or .svg of the first instance, or a .pdf of all."),
    ] = None,
    **reading: Any,
) -> None:
    """Allocate for your own channels, and answer under the file's own labels."""
    for name, path, suffixes in (
        ("--out", out, solutions.EXPORTS),
        ("--plot", plot, solutions.PLOTS),
    ):
        if path:
            one_of(f"file type for {name}:", path.suffix.lower(), suffixes)
            check_folder(path.parent)
    refuse_to_overwrite([out, plot])
    problems, contents = read_channels(
        file, bs_power_db=bs_power_db, ms_power_db=ms_power_db,
        relay_power_db=options.parse_value(relay_power_db), weights=options.parse_value(weights),
        **reading,
    )  # fmt: skip
    if tolerance is not None and time_limit is None:
        time_limit = 10.0

    found = twr_agents.solve_many(
        problems, tolerance=tolerance, time_limit=time_limit, max_passes=max_passes
    )
    answers = solutions.Answers(problems, found, contents)
    if out:
        write_atomically(out, solutions.EXPORTS[out.suffix.lower()](answers))
    if plot:
        write_atomically(plot, solutions.picture(answers, plot.suffix.lower()))
    if as_json:
        say(contents.summary)
        for record in answers.records():
            print(json.dumps(record))
    else:
        print(f"{visible(contents.summary)}\n\n{solutions.text(answers)}")
