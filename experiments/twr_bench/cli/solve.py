"""`twr solve`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import twr_agents
from twr_agents.files import write_atomically
from twr_bench.cli import options
from twr_bench.cli.output import check_folder, refuse_to_overwrite
from twr_bench.reports import solutions
from twr_gym import load_problems
from twr_gym.numerics import one_of


def solve(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help=".npz, .mat, CSV, TSV or .xlsx.")],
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
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv or .mat file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw a .png or .svg of the first instance, or a .pdf of all."
        ),
    ] = None,
    bs_variable: options.BsVariable = None,
    ms_variable: options.MsVariable = None,
    axes: options.Axes = None,
    unit: options.Unit = None,
    noise_power_db: options.NoisePower = None,
    sheet: options.SheetName = None,
    decimal: options.Decimal = None,
) -> None:
    """Allocate for your own channels. Instances, users, relays and subcarriers count from 0."""
    reading = options.reading_options(context)
    for name, path, suffixes in (
        ("--out", out, solutions.EXPORTS),
        ("--plot", plot, solutions.PLOTS),
    ):
        if path:
            one_of(f"file type for {name}:", path.suffix.lower(), suffixes)
            check_folder(path.parent)
    refuse_to_overwrite([out, plot])
    problems = load_problems(
        file, bs_power_db=bs_power_db, ms_power_db=ms_power_db,
        relay_power_db=options.parse_value(relay_power_db), weights=options.parse_value(weights),
        **reading,
    )  # fmt: skip
    if tolerance is not None and time_limit is None:
        time_limit = 10.0

    found = twr_agents.solve_many(
        problems, tolerance=tolerance, time_limit=time_limit, max_passes=max_passes
    )
    if out:
        write_atomically(out, solutions.EXPORTS[out.suffix.lower()](found))
    if plot:
        write_atomically(plot, solutions.picture(problems, found, plot.suffix.lower()))
    for instance, (problem, solution) in enumerate(zip(problems, found, strict=True)):
        if as_json:
            print(json.dumps({"instance": instance, **solutions.record(solution)}))
        else:
            print(solutions.text(instance, problem, solution))
