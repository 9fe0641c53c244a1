"""The oracle, and its variants for fairness and for imperfect CSI."""

import dataclasses
from typing import Any

import numpy as np

from twr_agents.agent import Allocator, scenario_of
from twr_agents.oracle import solve
from twr_gym import Allocation, Problem, Scenario
from twr_gym.physics import from_db


def oracle(problem: Problem) -> Allocation:
    """Trusts the channels that it sees."""
    return solve(problem).allocation


def dual_subgradient(problem: Problem) -> Allocation:
    return solve(problem, method="subgradient").allocation


def sum_rate_oracle(problem: Problem) -> Allocation:
    """Ignores the weights, and so fairness."""
    return oracle(dataclasses.replace(problem, weights=np.ones_like(problem.weights)))


def expected_gain_oracle(env: Any) -> Allocator:
    """Solves for the expected gains, given the old and noisy ones that it sees."""
    scenario = scenario_of(env)
    return Allocator(env, lambda seen: oracle(expected_problem(seen, scenario)))


def expected_problem(seen: Problem, scenario: Scenario) -> Problem:
    """E[gain | its own estimate], with each link's mean gain estimated over its subcarriers."""
    from scipy.special import j0

    spread = 1 + from_db(scenario.csi_noise_db)
    gains = {}
    for name, doppler in zip(("bs_gain", "ms_gain"), scenario.doppler_hz, strict=True):
        explained = j0(2 * np.pi * doppler * scenario.csi_delay_ms / 1000) ** 2 / spread
        estimate = getattr(seen, name) / spread
        gains[name] = explained * estimate + (1 - explained) * estimate.mean(axis=-1, keepdims=True)
    return dataclasses.replace(seen, **gains)
