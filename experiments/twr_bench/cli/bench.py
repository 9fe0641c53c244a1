"""`twr bench` and `twr leaderboard`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from twr_agents import agent_names, pretrained
from twr_agents.extras import has_extra
from twr_bench.cli.options import AsJson, Channels, Env, Keywords, env_keywords, reads_channels
from twr_bench.cli.output import check_folder, progress_bar, results_console, say, typed_command
from twr_bench.reports.text import print_table
from twr_bench.running.benchmark import Benchmark
from twr_bench.running.chunks import Failure
from twr_bench.running.contestants import Contestant
from twr_bench.running.executors import open_pool
from twr_bench.scoring.leaderboard import Table, read_results, tables
from twr_bench.scoring.results import SUFFIX, Result, result_path
from twr_bench.scoring.suites import Suite, frozen_suites, suite_for
from twr_gym import Scenario
from twr_gym.registration import DEFAULT_ENV_ID

_AGENTS_HELP = f"""Comma-separated. Each is a name ({", ".join(agent_names())}), a folder from
`twr train`, `module:attribute`, `file.py:attribute`, or `sb3:model.zip`. The last form unpickles
the model and its VecNormalize file, which runs their code: use it only on files you trust."""


@reads_channels
def bench(
    reading: dict[str, Any],
    agents: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help=_AGENTS_HELP, show_default="the shipped ones"),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="paper, sweep, small, large, fair, delayed, 3gpp-etu or all."
        ),
    ] = None,
    instances: Annotated[
        int | None,
        typer.Option(
            help="Only the first so many.", show_default="all of a suite or file, else up to 500"
        ),
    ] = None,
    env: Env = None,
    keywords: Keywords = None,
    channels: Channels = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Save results and reports here. The same command resumes an interrupted run.",
        ),
    ] = None,
    workers: Annotated[int, typer.Option(help="Processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score agents on the same instances, through the env, and rank them."""
    settings = env_keywords(keywords, channels, reading)
    if suite and (env or settings):
        raise ValueError("A suite is frozen: leave out --env, --set and --channels, or --suite.")
    if suite:
        suites = frozen_suites(suite, instances)
    else:
        suites = [suite_for(env or DEFAULT_ENV_ID, settings, instances, **reading)]
    check_folder(out)
    labels = {each.name: _labels(agents) or _shipped_agents(each.scenario) for each in suites}
    with contextlib.redirect_stdout(sys.stderr):  # Agents' prints must not get into the results.
        results, failures = _run(suites, labels, out, workers, scheduler)

    _show(tables(results, only={label for names in labels.values() for label in names}), as_json)
    if out:
        _write(tables(read_results(sorted(out.glob(f"*{SUFFIX}")))), out)
    for failure in failures:
        say(f"Error: {failure}")
    if failures:
        raise typer.Exit(1)


def leaderboard(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="From `twr bench --out`.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the reports here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Merge saved results into a table for each suite. No agent is run."""
    check_folder(out)
    merged = tables(read_results(folders))
    _show(merged, as_json)
    if out:
        _write(merged, out)


def _run(
    suites: list[Suite],
    labels: dict[str, list[str]],
    out: Path | None,
    workers: int,
    scheduler: str | None,
) -> tuple[dict[Path, Result], list[Failure]]:
    plan = []
    for suite in suites:
        # The oracle always runs: it gives the shares and the bound.
        contestants = [
            Contestant.parse(name) for name in dict.fromkeys(["oracle", *labels[suite.name]])
        ]
        benchmark = Benchmark(suite, out, typed_command())
        for path in benchmark.check(contestants):
            say(f"Reusing {path}; remove it to score that agent again.")
        plan += [(benchmark, contestant) for contestant in contestants]

    results, failures = {}, []
    with open_pool(workers, scheduler) as pool:
        for benchmark, contestant in plan:
            suite = benchmark.suite
            with progress_bar(f"{suite.name}: {contestant.label}", suite.instances) as advance:
                outcome = benchmark.run(contestant, pool, advance)
            if isinstance(outcome, Failure):
                failures.append(outcome)
            else:
                results[result_path(out or Path(), suite.name, contestant.label)] = outcome
    return results, failures


def _labels(agents: list[str] | None) -> list[str]:
    lists = ([text] if text and Path(text).is_dir() else text.split(",") for text in agents or ())
    return [label.strip() for labels in lists for label in labels]


def _shipped_agents(scenario: Scenario) -> list[str]:
    names = ["oracle", "epa", "epa-refined", "greedy", "rra"]
    names += ["oracle-sum-rate"] if scenario.is_fair else []
    names += [] if scenario.has_perfect_csi else ["oracle-expected"]
    return names + (list(pretrained.FACTORIES) if has_extra("rl") else [])


def _show(shown: list[Table], as_json: bool) -> None:
    if as_json:
        rows = [{"suite": table.suite.name, **row.plain()} for table in shown for row in table.rows]
        print(json.dumps(rows, indent=1))
        return
    for table in shown:
        if table.rows:
            print_table(table, results_console())


def _write(merged: list[Table], out: Path) -> None:
    from twr_bench.reports.page import write_reports

    say(f"The leaderboard is at {write_reports(merged, out)}")
