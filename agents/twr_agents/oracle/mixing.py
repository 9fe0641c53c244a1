"""The best time-sharing of the assignments found so far, whose marginal rates are the next prices.

The mixture's rate is concave in its weights. Its gradient is each assignment's Lagrangian at the
mixture's prices, and its Hessian follows from their spending. So a barrier method with Newton
steps finds the best weights, and there is no step size to set.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import (
    CURVATURE,
    EXACT_STEP,
    POWER,
    PRICE,
    PROFIT,
    RELAY_PRICE,
    SHARE,
    buy_power,
    fill_profits,
    load,
    water_fill,
)
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem
from twr_gym.numerics import Floats, Ints, keep_small, routine

# The rows of `Mixer.numbers`.
_LAGRANGIAN, _START, _STEP, _ONES, _ROWS = range(5)

_MAX_EVALUATIONS = 50
_LEAST_START = 1e-4  # No weight starts at the barrier.


class Mixer(NamedTuple):
    """Scratch space for mixing up to S assignments.

    Attributes:
        candidate: (S, N) the column of the candidate table that holds each pair.
        numbers: (4, S) each assignment's Lagrangian, and the vectors of a Newton step.
        overspend: (S, K) each assignment's spending at the mixture's prices, less the budget.
        hessian: (S, S)
    """

    candidate: Ints
    numbers: Floats
    overspend: Floats
    hessian: Floats

    @classmethod
    def empty(cls, room: int, relays: int, subcarriers: int) -> "Mixer":
        return cls(
            np.empty((room, subcarriers), np.int64),
            np.empty((_ROWS, room)),
            np.empty((room, relays)),
            np.empty((room, room)),
        )


@routine
def mix(
    scaled: ScaledProblem,
    assignments: Ints,
    weights: Floats,
    bound: float,
    lower: float,
    prices: Floats,
    mixer: Mixer,
    table: Floats,
    relay: Ints,
    relays: Floats,
) -> float:
    """Improve the weights of the (S, 3, N) assignments, and return the mixture's rate.

    The last assignment is a newcomer, and starts with half of the mixture. The search for the
    weights stops once what is left to gain is small beside the distance to `bound`. `lower` and
    `prices` are the rate and the prices of the last mixture.
    """
    keep_small()
    numbers, size = mixer.numbers, len(assignments)
    count = _load_distinct(scaled, assignments, mixer.candidate, table, relay)
    for c in range(count):
        table[PRICE, c] = prices[relay[c]]
    buy_power(table, count)  # The latest prices are close to the mixture's.
    total = 0.0
    for s in range(size - 1):
        total += weights[s] + _LEAST_START
    for s in range(size - 1):
        weights[s] = 0.5 * (weights[s] + _LEAST_START) / total
    weights[size - 1] = 0.5 if size > 1 else 1.0

    # Far from the end, rough powers will do. The rate that they give is feasible all the same.
    last_step = min(max(3 * math.sqrt(max(1 - lower / bound, 0.0)), EXACT_STEP), 0.3)
    rate, gap, barrier, merit, length = 0.0, math.inf, 0.0, -math.inf, 0.0
    for _ in range(_MAX_EVALUATIONS):
        for c in range(count):
            table[SHARE, c] = 0.0
        for s in range(size):
            for i in range(mixer.candidate.shape[1]):
                table[SHARE, mixer.candidate[s, i]] += weights[s]
        water_fill(table, relay, count, relays, last_step)
        fill_profits(table, count)

        rate, top, logs = 0.0, 0.0, 0.0
        for s in range(size):
            lagrangian = 0.0
            for k in range(relays.shape[1]):
                lagrangian += relays[RELAY_PRICE, k]
                mixer.overspend[s, k] = -1.0
            for i in range(mixer.candidate.shape[1]):
                c = mixer.candidate[s, i]
                lagrangian += table[PROFIT, c]
                mixer.overspend[s, relay[c]] += table[POWER, c]
            numbers[_LAGRANGIAN, s], top = lagrangian, max(top, lagrangian)
            rate += weights[s] * lagrangian
            logs += math.log(weights[s])

        if top - rate <= max(0.05 * min(bound - rate, rate), 1e-10 * rate):
            break
        if rate + barrier * logs < merit - 1e-13 * rate:
            length *= 0.5
        else:
            gap = min(gap, top - rate)  # A barrier that could rise again can cycle.
            barrier = 0.05 * gap / size
            merit = rate + barrier * logs
            length = _newton_step(mixer, weights, size, relays, rate, gap, barrier)
            if not length > 0:
                break
        total = 0.0  # Equal assignments make the step ill-conditioned, and its sum inexact.
        for s in range(size):
            weights[s] = numbers[_START, s] + length * numbers[_STEP, s]
            total += weights[s]
        for s in range(size):
            weights[s] /= total
    return rate


@routine
def _load_distinct(
    scaled: ScaledProblem, chosen: Ints, candidate: Ints, table: Floats, relay: Ints
) -> int:
    """Load the assignments' candidates. Most are shared, and those are loaded once."""
    keep_small()
    count = 0
    for i in range(chosen.shape[2]):
        for s in range(len(chosen)):
            j, u, k, twin = chosen[s, PAIRING, i], chosen[s, USER, i], chosen[s, RELAY, i], 0
            while (
                (chosen[twin, PAIRING, i] != j)
                | (chosen[twin, USER, i] != u)
                | (chosen[twin, RELAY, i] != k)
            ):
                twin += 1
            if twin == s:
                load(table, count, scaled, i, j, u, k, 0.0)
                relay[count], candidate[s, i] = k, count
                count += 1
            candidate[s, i] = candidate[twin, i]
    return count


@routine
def _newton_step(
    mixer: Mixer,
    weights: Floats,
    size: int,
    relays: Floats,
    rate: float,
    gap: float,
    barrier: float,
) -> float:
    """Set the step in the weights, and return the length that keeps them positive."""
    keep_small()
    numbers, matrix = mixer.numbers, mixer.hessian
    for s in range(size):
        for t in range(size):
            entry = 0.0
            for k in range(relays.shape[1]):
                if relays[CURVATURE, k] > 0:
                    entry += mixer.overspend[s, k] * mixer.overspend[t, k] / relays[CURVATURE, k]
            matrix[s, t] = entry
        shortfall, weight = rate - numbers[_LAGRANGIAN, s], weights[s]
        matrix[s, s] = matrix[s, s] * (1.0 + 1e-12) + (max(shortfall, 0.0) + gap) / weight
        numbers[_START, s], numbers[_ONES, s] = weight, 1.0
        numbers[_STEP, s] = barrier / weight - shortfall

    # Gauss-Jordan on both right-hand sides. The matrix is positive definite: no pivoting.
    for s in range(size):
        for t in range(size):
            factor = matrix[t, s] / matrix[s, s] if t != s else 0.0
            for column in range(s, size):
                matrix[t, column] -= factor * matrix[s, column]
            numbers[_STEP, t] -= factor * numbers[_STEP, s]
            numbers[_ONES, t] -= factor * numbers[_ONES, s]

    # Combine the two solutions so that the weights keep their sum.
    drift, ones, length = 0.0, 0.0, 1.0
    for s in range(size):
        drift += numbers[_STEP, s] / matrix[s, s]
        ones += numbers[_ONES, s] / matrix[s, s]
    for s in range(size):
        step = (numbers[_STEP, s] - drift / ones * numbers[_ONES, s]) / matrix[s, s]
        numbers[_STEP, s] = step
        if not length * step >= -0.99 * numbers[_START, s]:
            length = -0.99 * numbers[_START, s] / step
    return length
