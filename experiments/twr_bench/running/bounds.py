"""The oracle's scores, and the bounds that its result carries."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from twr_agents import make_agent
from twr_agents.causal import causal, is_tighter
from twr_agents.classical import RuleAgent, apply
from twr_agents.evaluation import Scores, play
from twr_agents.hindsight import has_bound, hindsight
from twr_agents.oracle import Options, Problems, Watch
from twr_bench.scoring import CAUSAL_BOUND, STREAM
from twr_gym import Scenario
from twr_gym.engine import Decisions, Simulator


def oracle_scores(scenario: Scenario, episodes: range, with_bounds: bool) -> Scores:
    """Even without the bounds, they have one that the oracle's own solves give for nothing."""
    # Exact observations, so that with perfect CSI those solves give a true bound.
    exact = dataclasses.replace(scenario, observation_mode="dict")
    if scenario.task.is_solved_by_oracle and (with_bounds or scenario.has_perfect_csi):
        scores = _with_dual_bounds(exact, episodes)
    else:
        scores = play(make_agent("oracle", exact), exact, STREAM, episodes)
        if with_bounds and has_bound(scenario):
            bounds = [hindsight(simulator).score for simulator in _begun(exact, episodes)]
            scores[_bound_name(scenario)] = np.array(bounds)
    if with_bounds and is_tighter(scenario):
        bounds = [causal(simulator, scenario.slots) for simulator in _begun(scenario, episodes)]
        scores[CAUSAL_BOUND] = np.array(bounds) / scenario.slots
    return scores


def lacks_bounds(scenario: Scenario, scores: Scores) -> bool:
    """Whether `oracle_scores` has more to give with the bounds."""
    if scenario.task.is_solved_by_oracle:
        return "bound" not in scores
    return has_bound(scenario) and _bound_name(scenario) not in scores


def _bound_name(scenario: Scenario) -> str:
    return "bound" if scenario.task.metrics[0].name == "rate" else "score_bound"


def _with_dual_bounds(scenario: Scenario, episodes: range) -> Scores:
    """Those of each slot's true channels."""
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


def _begun(scenario: Scenario, episodes: range) -> Iterator[Simulator]:
    simulator = Simulator(scenario, 1)
    for episode in episodes:
        simulator.reset(simulator.everyone, options={"stream": STREAM, "episode": episode})
        yield simulator
