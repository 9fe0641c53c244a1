"""The measurements behind `twr reproduce`, cut into jobs for a pool."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from twr_agents import solve_many
from twr_agents.classical import RandomAllocator, apply, epa_rule
from twr_agents.evaluation import Scores
from twr_agents.oracle import Problems, Solver, Watch, descend_by_subgradient
from twr_bench.running import joined
from twr_bench.scoring import STREAM, SWEEP_POWERS_DB
from twr_bench.studies.paper import readings
from twr_gym import Problem, Scenario
from twr_gym.engine import Simulator
from twr_gym.numerics import Floats

SUBCARRIER_COUNTS = (2, 4, 8, 16, 32, 64, 128)
PASSES = 100
QUARTIC_INSTANCES = 100
_JOB_SIZE = 100

# For each study, the scores at each of its settings.
Measured = dict[str, dict[int, Scores]]


class Job(NamedTuple):
    study: str
    setting: int
    episodes: range


def plan(instances: int) -> list[Job]:
    """The smaller studies use the first of the same instances."""
    studies = [("power", db, instances) for db in SWEEP_POWERS_DB]
    studies += [("quartic", db, min(instances, QUARTIC_INSTANCES)) for db in SWEEP_POWERS_DB]
    studies += [("gap", count, min(instances, 100)) for count in SUBCARRIER_COUNTS]
    studies += [("convergence", 0, min(instances, 50))]
    jobs = [
        Job(study, setting, range(count)[start : start + _JOB_SIZE])
        for study, setting, count in studies
        for start in range(0, count, _JOB_SIZE)
    ]
    return jobs[::-1]  # The longest first.


def measure(job: Job) -> Scores:
    scenario = {
        "gap": Scenario(subcarriers=max(1, job.setting)),
        "convergence": Scenario(),
    }.get(job.study, Scenario(relay_power_db=job.setting))
    simulator = Simulator(scenario, len(job.episodes))
    options = {"stream": STREAM, "episode": job.episodes}
    simulator.reset(simulator.everyone, options=options)
    problems = [simulator.problem(env) for env in range(len(job.episodes))]
    if job.study == "convergence":
        return {
            method: np.array([_excess_by_pass(problem, method) for problem in problems])
            for method in ("bundle", "subgradient")
        }

    solutions = solve_many(problems)
    scores = {"bound": [s.upper_bound for s in solutions], "proposed": [s.rate for s in solutions]}
    if job.study == "quartic":
        scores["printed"] = [
            problem.rate(readings.with_printed_powers(problem, solution.allocation))
            for problem, solution in zip(problems, solutions, strict=True)
        ]
    if job.study == "power":
        equal = apply(epa_rule, Problems.of(problems))
        random = RandomAllocator(scenario).decide(simulator.rows, deterministic=True)
        best_users = readings.with_best_users(random, simulator.rows, simulator.layout)
        baselines = {"epa": equal, "epa_rescaled": readings.rescaled(equal)}
        for name, decisions in (baselines | {"rra": random, "rra_best_user": best_users}).items():
            simulator.reset(simulator.everyone, options=options)
            scores[name] = simulator.step(simulator.everyone, decisions).reward.tolist()
    return {name: np.array(values) for name, values in scores.items()}


def gather(jobs: list[Job], answers: dict[Job, Scores]) -> Measured:
    parts: dict[str, dict[int, list[Scores]]] = defaultdict(lambda: defaultdict(list))
    for job in sorted(jobs, key=lambda job: (job.setting, job.episodes.start)):
        parts[job.study][job.setting].append(answers[job])
    return {study: {at: joined(part) for at, part in by.items()} for study, by in parts.items()}


def _excess_by_pass(problem: Problem, method: str) -> Floats:
    """After each pass, how far the best bound so far lies above the dual optimum, relatively."""

    def searched(max_passes: int) -> Solver:
        solver = Solver(Problems.of([problem]), Watch(), max_passes=max_passes)
        solver.descend(precision=1e-10, accepted_gap=1.0)
        return solver

    exact = searched(PASSES)
    if method == "bundle":
        bounds = [searched(passes + 1).state.bound.item() for passes in range(exact.passes)]
    else:
        solver = Solver(Problems.of([problem]), Watch(), polish=False, max_passes=PASSES)
        bounds = descend_by_subgradient(solver, precision=0.0)
    lowest = np.pad(np.minimum.accumulate(bounds), (0, PASSES - len(bounds)), mode="edge")
    return lowest / exact.state.bound.item() - 1
