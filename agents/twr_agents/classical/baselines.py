"""Classical allocators to compare against."""

import functools
import zlib
from typing import Any

import numpy as np

from twr_agents.agent import CodingAgent
from twr_agents.classical.rules import allocate
from twr_agents.oracle import (
    Problems,
    Watch,
    equal_power_assignments,
    refined,
    scale,
    unpaired_assignments,
)
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats


def epa_rule(problems: Problems, watch: Watch) -> Decisions:
    """Equal power: 1/N of a relay's budget on each of its pairs, with the best assignment."""
    pairing, user, relay = equal_power_assignments(scale(problems)[0], watch.stop).swapaxes(0, 1)
    return Decisions(pairing, user, relay, np.full(relay.shape, 1 / relay.shape[1]))


def epa_refined_rule(problems: Problems, watch: Watch) -> Decisions:
    """EPA's assignment, with optimal powers."""
    scaled, limits = scale(problems)
    assignments = equal_power_assignments(scaled, watch.stop)
    return refined(scaled, limits, assignments, watch.stop).decisions()


def greedy_rule(problems: Problems, watch: Watch) -> Decisions:
    """No pairing: each subcarrier takes its best link at equal power, then powers are optimal."""
    scaled, limits = scale(problems)
    return refined(scaled, limits, unpaired_assignments(scaled), watch.stop).decisions()


# The same for one problem. Agents that 0.1 pickled name these.
epa = functools.partial(allocate, epa_rule)
epa_refined = functools.partial(allocate, epa_refined_rule)
greedy = functools.partial(allocate, greedy_rule)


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
