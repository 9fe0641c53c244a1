"""Classical allocators to compare against."""

import zlib
from typing import Any

import numpy as np

from twr_agents.agent import CodingAgent
from twr_agents.oracle import (
    ScaledProblem,
    equal_power_assignment,
    refined,
    to_allocation,
    unpaired_assignment,
)
from twr_gym import Allocation, Problem
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats


def epa(problem: Problem) -> Allocation:
    """Equal power: 1/N of a relay's budget on each of its pairs, with the best assignment."""
    subcarriers = problem.shape[2]
    assignment = equal_power_assignment(ScaledProblem.of(problem))
    return to_allocation(problem, assignment, np.full(subcarriers, 1 / subcarriers))


def epa_refined(problem: Problem) -> Allocation:
    """EPA's assignment, with optimal powers."""
    scaled = ScaledProblem.of(problem)
    assignment = equal_power_assignment(scaled)
    return to_allocation(problem, assignment, refined(scaled, assignment).shares)


def greedy(problem: Problem) -> Allocation:
    """No pairing: each subcarrier takes its best link at equal power, then powers are optimal."""
    scaled = ScaledProblem.of(problem)
    assignment = unpaired_assignment(scaled)
    return to_allocation(problem, assignment, refined(scaled, assignment).shares)


class RandomAllocator(CodingAgent):
    """RRA: EPA's power, with the pairing, user and relay drawn at random.

    With ``deterministic=True`` the observation seeds the draw, so a score does not depend on the
    order or the batches in which instances arrive.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._random = np.random.default_rng()

    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        users, relays, subcarriers = self.layout.shape
        draws = np.empty((3, len(rows), subcarriers))
        for n, row in enumerate(rows):
            random = self._random
            if deterministic:  # Whole octaves only: the last bits differ between machines.
                random = np.random.default_rng(zlib.crc32(np.frexp(row)[1].astype("<i4").tobytes()))
            draws[:, n] = random.random((3, subcarriers))
        return Decisions(
            pairing=draws[0].argsort(axis=1),
            user=(draws[1] * users).astype(np.int64),
            relay=(draws[2] * relays).astype(np.int64),
            share=np.full(draws[0].shape, 1 / subcarriers),
        )
