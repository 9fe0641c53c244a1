"""`twr bench` and `twr leaderboard`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_agents.registry import SHIPPED_AGENTS
from twr_bench.cli import options
from twr_bench.cli.output import check_folder, progress_bar, say, typed_command
from twr_bench.outside import USERS_CODE, EnvModule
from twr_bench.reports import print_table
from twr_bench.running import Plan, open_pool
from twr_bench.scoring import SUFFIX, Table, chosen_suites, read_results, tables
from twr_gym.paths import user_path

_AGENTS_HELP = f"""Comma-separated. Each is a name ({", ".join(SHIPPED_AGENTS)}, or
one that an installed package or the env's module adds), a folder from `twr train`,
`module:attribute`, `file.py:attribute`, or `sb3:model.zip`. The last form unpickles the model and
its VecNormalize file, which runs their code: use it only on files you trust. A policy on controls
is `controls:file.py:policy`, and one that all relays share `relays:file.py:policy`. To name an
entry, put `NAME=` in front."""


@options.reads_a_file
def bench(
    agents: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help=_AGENTS_HELP, show_default="the shipped ones"),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="paper, small, large, fair, delayed, 3gpp-etu, battery, deadline, tracking; the "
            "sweeps sweep, capacities and deadlines; or all.",
        ),
    ] = None,
    instances: Annotated[
        int | None,
        typer.Option(
            help="Only the first so many.", show_default="all of a suite or file, else up to 500"
        ),
    ] = None,
    env: options.Env = None,
    keywords: options.Keywords = None,
    channels: options.Channels = None,
    out: Annotated[
        Path | None,
        options.path_option(
            "DIR",
            "Save results and reports here. The same command resumes an interrupted run.",
        ),
    ] = None,
    workers: Annotated[int, typer.Option(help="Processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    no_bounds: Annotated[
        bool,
        typer.Option(
            "--no-bounds",
            help="Compute no bounds, which take seconds for each long episode. Those that are "
            "shipped or saved still show.",
        ),
    ] = False,
    recompute: Annotated[
        bool,
        typer.Option(
            "--recompute",
            help="Compute a frozen suite's oracle scores and bounds, in place of the shipped ones.",
        ),
    ] = False,
    as_json: options.AsJson = False,
    **reading: Any,
) -> None:
    """Score agents on the same instances, through the env, and rank them."""
    settings = options.env_keywords(keywords, channels, reading)
    module = EnvModule.of(env or "")
    check_folder(out)
    # Users' prints must not get into the results.
    with contextlib.redirect_stdout(sys.stderr), USERS_CODE.loaded(module):
        suites = chosen_suites(suite, env, settings, instances, **reading)
        plan = Plan(
            suites,
            _labels(agents),
            out,
            typed_command(),
            with_bounds=not no_bounds,
            recompute=recompute,
        )
        for note in plan.notes:
            say(note)
        with open_pool(workers, scheduler, module) as pool:
            ranked, failures = plan.run(pool, progress_bar)

    _show(ranked, as_json)
    if out:
        _write(tables(read_results(sorted(out.glob(f"*{SUFFIX}")))), out)
    for failure in failures:
        say(f"Error: {failure.message}")
    if failures:
        raise typer.Exit(1)


def leaderboard(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", parser=user_path, help="From `twr bench --out`."),
    ],
    out: Annotated[Path | None, options.path_option("DIR", "Write the reports here.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Merge saved results into a table for each suite. No agent is run."""
    check_folder(out)
    merged = tables(read_results(folders))
    _show(merged, as_json)
    for table in merged if as_json else ():  # A table's caption has them otherwise.
        for doubt in table.doubts:
            say(f"Warning: {table.suite.name}: {doubt}")
    if out:
        _write(merged, out)


def _labels(agents: list[str] | None) -> list[str]:
    lists = (
        [text] if text and user_path(text).is_dir() else text.split(",") for text in agents or ()
    )
    return [label.strip() for labels in lists for label in labels]


def _show(shown: list[Table], as_json: bool) -> None:
    if as_json:
        rows = [{"suite": table.suite.name, **row.plain()} for table in shown for row in table.rows]
        print(json.dumps(rows, indent=1))
        return
    for table in shown:
        if table.rows:
            print_table(table)


def _write(merged: list[Table], out: Path) -> None:
    from twr_bench.reports import page

    say(f"The leaderboard is at {page.write_reports(merged, out)}")
