"""The unit of work: one agent on a few consecutive instances. This runs in the workers."""

import contextlib
import dataclasses
import sys
import threading
from dataclasses import dataclass

import numpy as np

from twr_agents import make_agent
from twr_agents.agent import Agent
from twr_agents.classical import RuleAgent, apply
from twr_agents.evaluation import Scores, play
from twr_agents.hindsight import has_bound, hindsight
from twr_agents.oracle import Options, Problems, Watch
from twr_bench.outside import reason_of
from twr_bench.running.contestants import Contestant, OneAtATime
from twr_bench.scoring import STREAM
from twr_gym import Scenario
from twr_gym.engine import Decisions, Simulator

_this_thread = threading.local()


@dataclass(frozen=True)
class Chunk:
    """`key` names the agent's version and the suite. `scenario` is from `Suite.part`."""

    contestant: Contestant
    key: str
    instances: range
    scenario: Scenario


@dataclass(frozen=True)
class Failure:
    """An agent raised, or gave an action that the env refused."""

    agent: str
    instance: int | None
    reason: str

    def __str__(self) -> str:
        when = (
            "could not be set up"
            if self.instance is None
            else f"failed on instance {self.instance}"
        )
        return f"Agent {self.agent!r} {when}: {self.reason}"


def score_chunk(chunk: Chunk) -> Scores | Failure:
    label = chunk.contestant.label
    if label == "oracle":
        return _oracle_and_bound(chunk.scenario, chunk.instances)
    try:
        agent = _agent(chunk)
    except Exception as error:
        return Failure(label, None, reason_of(error))

    if not isinstance(agent, OneAtATime):
        with contextlib.suppress(Exception):  # One at a time, below, finds the instance.
            return play(agent, chunk.scenario, STREAM, chunk.instances)
    parts = []
    for instance in chunk.instances:
        try:
            parts.append(play(agent, chunk.scenario, STREAM, range(instance, instance + 1)))
        except (Exception, SystemExit) as error:
            return Failure(label, instance, reason_of(error))
    return joined(parts)


def joined(parts: list[Scores]) -> Scores:
    """The scores that all parts have. Those that 0.1 saved may lack a bound."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def use_one_thread() -> None:
    """So that rates and times do not depend on the number of cores."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def _agent(chunk: Chunk) -> Agent:
    if getattr(_this_thread, "key", None) != chunk.key:
        _this_thread.agent, _this_thread.key = chunk.contestant.build(chunk.scenario), chunk.key
        use_one_thread()
    return _this_thread.agent


def _oracle_and_bound(scenario: Scenario, episodes: range) -> Scores:
    """The oracle's scores and, if the task allows, the bound on the true channels."""
    # Exact observations, so that with perfect CSI the oracle's own solves give a true bound.
    scenario = dataclasses.replace(scenario, observation_mode="dict")
    if not scenario.task.is_solved_by_oracle:
        scores = play(make_agent("oracle", scenario), scenario, STREAM, episodes)
        return scores | _hindsight_bounds(scenario, episodes)
    bounds = []

    def rule(problems: Problems, watch: Watch) -> Decisions:
        answers = Options().solve(problems, watch)
        bounds.append(answers.bounds)
        return answers.decisions

    def bound_the_truth(simulator: Simulator) -> None:
        apply(rule, Problems.in_rows(simulator.layout, simulator.rows))

    if scenario.has_perfect_csi:
        scores = play(RuleAgent(scenario, rule), scenario, STREAM, episodes)
    else:
        scores = play(make_agent("oracle", scenario), scenario, STREAM, episodes, bound_the_truth)
    return scores | {"bound": np.concatenate(bounds).reshape(scenario.slots, -1).mean(axis=0)}


def _hindsight_bounds(scenario: Scenario, episodes: range) -> Scores:
    if not has_bound(scenario.task):
        return {}
    simulator, bounds = Simulator(scenario, 1), []
    for episode in episodes:
        simulator.reset(simulator.everyone, options={"stream": STREAM, "episode": episode})
        bounds.append(hindsight(simulator).score)
    return {"bound" if scenario.task.metrics[0].name == "rate" else "score_bound": np.array(bounds)}
