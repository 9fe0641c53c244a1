"""The steps of pricing: from rough bounds, through tight ones, to exact profits."""

import functools
import math
from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import PROFIT, buy_power, first_gain, load
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, Limits, ScaledProblem
from twr_agents.oracle.screening import SINGLE_FLOOR, SINGLE_RANGE, fill_tight_bounds, rough_bound
from twr_agents.oracle.workspace import Profits
from twr_gym.numerics import Bools, Floats, Ints, keep_small, nonzero, routine


class Allowed(NamedTuple):
    """The choices left open in a branch of the search.

    Attributes:
        mac: (N, M, K) the links that each MAC subcarrier may use.
        bc: (K, N) the relays that each BC subcarrier may use.
        pair: (N, N) the pairs that may form. Each has a link that both of the above allow.
    """

    mac: Bools
    bc: Bools
    pair: Bools

    @classmethod
    @functools.lru_cache(maxsize=2)
    def everything(cls, users: int, relays: int, subcarriers: int) -> "Allowed":
        """Shared, so copy it to change it."""
        shapes = (subcarriers, users, relays), (relays, subcarriers), (subcarriers, subcarriers)
        return cls(*(np.ones(shape, dtype=bool) for shape in shapes))


@routine
def bound_links(scaled: ScaledProblem, limits: Limits, prices: Floats, rough: Floats) -> None:
    """Fill the (M, K, N) rough bounds on a link's profit on a MAC subcarrier, with any partner."""
    users, relays, subcarriers = rough.shape
    for u in range(users):
        for k in range(relays):
            unit = scaled.weights[u] / prices[k]
            x, y = unit * limits.top_reach[0, k], unit * limits.top_reach[1 + u, k]
            for i in range(subcarriers):
                a, b = scaled.snr[1 + u, k, i], scaled.snr[0, k, i]
                rough[u, k, i] = rough_bound(
                    limits.ceiling[u, k, i], (a * x + b * y) / (1.0 + a + b)
                )


@routine
def bound_pairs(
    i: int,
    bar: float,
    scaled: ScaledProblem,
    limits: Limits,
    allowed: Allowed,
    prices: Floats,
    profits: Profits,
) -> None:
    """Bound each pair of the MAC subcarrier i, skipping links whose rough bound is below `bar`."""
    users, relays, subcarriers = profits.rough.shape
    bounds, top, top_link = profits.singles[0], profits.singles[1], profits.link[i]
    unit, skipped = nonzero(0.0), 0.0  # Profits are held in units of the largest weight.
    for weight in scaled.weights:
        unit = weight if weight > unit else unit
    for j in range(subcarriers):
        top[j], top_link[j] = 0.0, -1
    for u in range(users):
        for k in range(relays):
            rough = profits.rough[u, k, i] if allowed.mac[i, u, k] else 0.0
            if rough <= bar:
                skipped = rough if rough > skipped else skipped
                continue
            a, b, weight = scaled.snr[1 + u, k, i], scaled.snr[0, k, i], scaled.weights[u]
            worth = weight / ((1.0 + a + b) * prices[k])
            x, y = worth * limits.top_reach[0, k], worth * limits.top_reach[1 + u, k]
            fill_tight_bounds(
                np.float32(a), np.float32(b), np.float32(x), np.float32(y),
                np.float32(limits.ceiling[u, k, i] / weight),
                limits.relative_reach[0, k], limits.relative_reach[1 + u, k], bounds,
            )  # fmt: skip
            is_in_range = a + b + x + y + unit / weight < SINGLE_RANGE
            share, fallback = (
                np.float32(weight / unit),
                np.float32(1.001 * rough / unit + SINGLE_FLOOR),
            )
            link, is_open = np.int32(u * relays + k), allowed.bc[k]
            for j in range(subcarriers):
                bound, known, known_link = share * bounds[j], top[j], top_link[j]
                bound = bound if is_in_range else fallback
                is_better = (bound > known) & is_open[j]
                top[j], top_link[j] = (
                    bound if is_better else known,
                    link if is_better else known_link,
                )
    profits.skipped[i] = skipped
    for j in range(subcarriers):
        profits.pair[i, j] = unit * top[j] if allowed.pair[i, j] else -math.inf


@routine
def price_pairs(
    i: int,
    bar: float,
    scaled: ScaledProblem,
    ceiling: Floats,
    allowed: Allowed,
    prices: Floats,
    rent: Floats,
    profits: Profits,
    table: Floats,
    labels: Ints,
) -> None:
    """Make the profit exact on each of i's pairs whose bound, less its rent, reaches the bar."""
    keep_small()
    users, relays, subcarriers = profits.rough.shape
    profit, link, count = profits.pair[i], profits.link[i], 0
    for j in range(subcarriers):
        if not (profit[j] > 0 and profit[j] - rent[j] >= bar):
            continue
        profit[j], link[j] = 0.0, -1
        for u in range(users):
            for k in range(relays):
                was_skipped = profits.rough[u, k, i] <= profits.skipped[i]
                if was_skipped or not (allowed.mac[i, u, k] and allowed.bc[k, j]):
                    continue
                most = rough_bound(ceiling[u, k, i], first_gain(scaled, i, j, u, k) / prices[k])
                if most > 0 and most - rent[j] >= bar:
                    load(table, count, scaled, i, j, u, k, prices[k])
                    labels[0, count], labels[1, count] = j, u * relays + k
                    count += 1
                elif most > profit[j]:
                    profit[j] = most
    buy_power(table, count)
    for c in range(count):
        if table[PROFIT, c] > profit[labels[0, c]]:
            profit[labels[0, c]], link[labels[0, c]] = table[PROFIT, c], labels[1, c]


@routine
def price_assignment(
    scaled: ScaledProblem, assignment: Ints, prices: Floats, table: Floats
) -> float:
    """Its exact profit. The table's first N candidates are then its pairs, at their best power."""
    keep_small()
    total, subcarriers = 0.0, assignment.shape[1]
    for i in range(subcarriers):
        j, u, k = assignment[PAIRING, i], assignment[USER, i], assignment[RELAY, i]
        load(table, i, scaled, i, j, u, k, prices[k])
    buy_power(table, subcarriers)
    for i in range(subcarriers):
        total += table[PROFIT, i]
    return total


@routine
def choose_links(
    scaled: ScaledProblem, allowed: Allowed, prices: Floats, link: np.ndarray, assignment: Ints
) -> None:
    """Complete an assignment from its pairing. An idle pair takes the link nearest to a profit."""
    keep_small()
    subcarriers, users, relays = allowed.mac.shape
    for i in range(subcarriers):
        j = assignment[PAIRING, i]
        chosen, nearest = link[i, j], -1.0
        for u in range(users if chosen < 0 else 0):
            for k in range(relays):
                lead = first_gain(scaled, i, j, u, k) / prices[k]
                if lead > nearest and allowed.mac[i, u, k] and allowed.bc[k, j]:
                    chosen, nearest = u * relays + k, lead
        assignment[USER, i], assignment[RELAY, i] = chosen // relays, chosen % relays
