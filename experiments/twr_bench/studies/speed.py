"""`twr speed`. Each pair takes turns within one run, so a busy moment slows both sides."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from twr_agents import make_agent, solve, solve_many
from twr_agents.extras import has_extra
from twr_agents.pretrained import PRETRAINED
from twr_agents.registry import SHIPPED_AGENTS
from twr_bench.running import in_turns, open_pool, seconds, time_decisions, use_one_thread
from twr_bench.studies.relaxation import relaxation_value
from twr_bench.studies.waits import Rows, benchmarks, steps, validation
from twr_gym import Problem, Scenario, load_problems
from twr_gym.registration import DEFAULT_ENV_ID

_FIRST_SOLUTION = (
    "import os, numpy, twr_agents, twr_gym;"
    "twr_agents.solve(twr_gym.Problem(numpy.ones((2, 3)), numpy.ones((2, 2, 3))));"
    "os._exit(0)"
)
_PEAK_WHILE_LOADING = (
    "import sys, twr_gym; twr_gym.load_problems(sys.argv[1]);"
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def _problems(count: int, **keywords: Any) -> list[Problem]:
    env: Any = gym.make_vec(DEFAULT_ENV_ID, count, **keywords)
    env.reset(options={"stream": "speed", "episode": range(count)})
    return list(env.get_attr("problem"))


def _against_cvxpy(quick: bool) -> Rows:
    problems = _problems(100 if quick else 1000)
    gaps = [solution.gap for solution in solve_many(problems)]
    ours, theirs, differences = [], [], []
    for problem in problems[: 1 if quick else 5]:
        values: list[float | None] = []
        theirs.append(seconds(lambda: values.append(relaxation_value(problem))))  # noqa: B023
        ours += in_turns(9, functools.partial(solve, problem))
        differences += [abs(solve(problem).upper_bound / value - 1) for value in values if value]
    alone, batched = in_turns(3, lambda: list(map(solve, problems)), lambda: solve_many(problems))
    each = 1000 / len(problems)
    solved = f"Clarabel solved {len(differences)} of {len(theirs)}"
    return [
        (
            "Speed-up over CVXPY with Clarabel",
            f"{sum(theirs) / sum(ours):,.0f}×",
            f"{1000 * statistics.mean(ours):.2f} ms, {statistics.mean(theirs):.1f} s",
        ),
        (
            "Bound against CVXPY's value",
            f"{max(differences):.0e}" if differences else "none",
            solved,
        ),
        (
            "One solve over its share of a batch",
            f"{alone / batched:.2f}×",
            f"{alone * each:.2f} ms, {batched * each:.2f} ms",
        ),
        (
            "Mean gap to the bound",
            f"{np.mean(gaps):.1e}",
            f"{len(gaps)} instances, largest {max(gaps):.1e}",
        ),
    ]


def _workers(quick: bool) -> Rows:
    """Two separate processes show what the cores allow: virtual ones may share a real one."""
    problems = _problems(50 if quick else 1000)
    with open_pool(workers=2) as pool:

        def in_processes() -> None:
            list(pool.run(_solve_and_forget, [problems[::2], problems[1::2]]))

        in_processes()
        threads = (functools.partial(solve_many, problems, workers=n) for n in (1, 2))
        one, *others = in_turns(1 if quick else 9, *threads, in_processes)
    names, each = ("Two workers over one", "Two separate processes over one"), 1000 / len(problems)
    return [
        (name, f"{one / two:.2f}×", f"{one * each:.2f} ms, {two * each:.2f} ms a solve")
        for name, two in zip(names, others, strict=True)
    ]


def _solve_and_forget(problems: list[Problem]) -> None:
    solve_many(problems)


def _proofs(quick: bool) -> Rows:
    problems, proved, times = _problems(50 if quick else 1000), 0, []
    for problem in problems:
        found: list[Any] = []
        times.append(seconds(lambda: found.append(solve(problem, tolerance=1e-6, time_limit=1))))  # noqa: B023
        proved += found[0].gap <= 1e-6 and times[-1] <= 1
    detail = f"{len(problems)} instances, mean {1000 * np.mean(times):.1f} ms"
    return [("Proved to 1e-6 within 1 s", f"{proved / len(problems):.1%}", detail)]


def _growth(quick: bool) -> Rows:
    count = 2 if quick else 10
    small, large = _problems(10 * count), _problems(count, subcarriers=320)
    short, long = in_turns(1 if quick else 3, lambda: solve_many(small), lambda: solve_many(large))
    short, long = 1000 * short / len(small), 1000 * long / len(large)

    def peak_mib(**keywords: int) -> float:
        (problem,) = _problems(1, **keywords)
        solve(problem)  # Loading the kernels must not count.
        tracemalloc.start()  # The kernels allocate nothing, so this sees it all.
        solve(problem)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 2**20

    base, wide, crowded = (
        peak_mib(subcarriers=320),
        peak_mib(subcarriers=640),
        peak_mib(subcarriers=320, users=16),
    )
    return [
        ("Time at N=320 over N=32", f"{long / short:.0f}×", f"{long:.0f} ms, {short:.2f} ms"),
        ("Memory at N=640 over N=320", f"{wide / base:.1f}×", f"{wide:.1f} MiB, {base:.1f} MiB"),
        (
            "Memory at M=16 over M=4 (N=320)",
            f"{crowded / base:.1f}×",
            f"{crowded:.1f} MiB, {base:.1f} MiB",
        ),
    ]


def _tables(quick: bool) -> Rows:
    import pandas

    def save(path: Path, instances: int) -> int:
        axes = range(instances), ["bs", *range(4)], range(3), range(32)
        rows = pandas.MultiIndex.from_product(
            axes, names=["instance", "node", "relay", "subcarrier"]
        )
        gains = np.random.default_rng(0).normal(0, 8, len(rows))
        pandas.Series(gains, rows, name="gain_db").to_csv(path)
        return len(rows)

    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        _, count = save(small, 5 if quick else 500), save(large, 50 if quick else 5000)
        reads = (functools.partial(load_problems, path) for path in (small, large))
        tenth, whole, peer = in_turns(3, *reads, lambda: pandas.read_csv(large))
        rows = [
            (
                f"Loading {count:,} rows, over pandas.read_csv",
                f"{whole / peer:.1f}×",
                f"{whole:.2f} s, {peer:.2f} s",
            ),
            (
                "The same over a tenth of them",
                f"{whole / tenth:.1f}×",
                f"{whole:.2f} s, {tenth:.2f} s",
            ),
        ]
        if sys.platform == "linux":
            command = [sys.executable, "-c", _PEAK_WHILE_LOADING, str(large)]
            peak = int(subprocess.check_output(command)) / 1024
            rows.append(
                ("Memory while loading them", f"{peak:.0f} MiB", "the whole process's peak")
            )
    return rows


def _start_up(quick: bool) -> Rows:
    def first_solution(**variables: str) -> None:
        subprocess.run(
            [sys.executable, "-c", _FIRST_SOLUTION], check=True, env=os.environ | variables
        )

    rows = [
        (
            "New process to first solution",
            f"{in_turns(1 if quick else 5, first_solution)[0]:.1f} s",
            "kernels cached",
        )
    ]
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            compiling = seconds(lambda: first_solution(NUMBA_CACHE_DIR=empty))
        rows.append(("The same, compiling", f"{compiling:.0f} s", "empty cache"))
    return rows


def _agents(quick: bool) -> Rows:
    skipped = {"oracle-expected", "oracle-sum-rate"} | (
        set() if has_extra("rl") else set(PRETRAINED)
    )
    agents = {name: make_agent(name, Scenario()) for name in SHIPPED_AGENTS if name not in skipped}
    use_one_thread()
    rounds = [
        [time_decisions(agent, Scenario()) for agent in agents.values()]
        for _ in range(1 if quick else 3)
    ]
    times = dict(zip(agents, np.median(np.array(rounds, float), axis=0), strict=True))
    return [
        (
            f"{name}: time over the oracle's, single and batched",
            "{:.2f}×, {:.2f}×".format(*(pair / times["oracle"])),
            "{:.2f} ms, {:.2f} ms".format(*pair),
        )
        for name, pair in times.items()
    ]


MEASUREMENTS = (
    _against_cvxpy,
    _workers,
    _proofs,
    _growth,
    steps,
    benchmarks,
    validation,
    _tables,
    _start_up,
    _agents,
)
