"""`twr reproduce` and `twr speed`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from twr_agents.extras import require_extra
from twr_bench.cli import options
from twr_bench.cli.output import check_folder, progress_bar, refuse_to_overwrite, say
from twr_bench.reports import print_rows
from twr_bench.running import open_pool
from twr_gym.numerics import whole_number


def reproduce(
    out: Annotated[Path, options.path_option("DIR", "For the figures and their data.")] = Path(
        "runs/reproduce"
    ),
    instances: Annotated[int, typer.Option(help="At each relay power.")] = 3000,
    workers: Annotated[
        int | None, typer.Option(help="Processes.", show_default="one a core, up to 8")
    ] = None,
) -> None:
    """Redraw the paper's Fig. 2, the gap against N, and the convergence of the price searches."""
    from twr_bench.studies import paper

    whole_number("--instances", instances, least=1, most=10**6)
    check_folder(out)
    refuse_to_overwrite(out / name for name in paper.report.FILES)
    jobs = paper.experiments.plan(instances)
    with (
        open_pool(min(8, os.cpu_count() or 1) if workers is None else workers) as pool,
        progress_bar("Reproducing", len(jobs)) as advance,
    ):
        answers = {}
        for job, answer in pool.run(paper.experiments.measure, jobs):
            answers[job] = answer
            advance(1)
    measured = paper.experiments.gather(jobs, answers)
    paper.report.write(measured, out)
    print_rows(*paper.report.claims(measured))
    say(f"The figures are in {out}")


def speed(
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer instances, and no fresh compilation.")
    ] = False,
) -> None:
    """Measure the oracle, the envs and the agents, each beside a peer in the same run."""
    require_extra("dev", "twr speed")
    from twr_bench.studies import speed as study

    rows = []
    with progress_bar("Measuring", len(study.MEASUREMENTS)) as advance:
        for measure in study.MEASUREMENTS:
            rows += measure(quick)
            advance(1)
    print_rows(("Measure", "Result", "From"), rows, text_columns=3)
