"""One pass of the dual method: the most profitable link for every pair, at given prices."""

import math
from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import (
    POWER,
    PRICE,
    PROFIT,
    WEIGHT,
    A,
    B,
    X,
    Y,
    buy_power,
    fill_profits,
)
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem
from twr_gym.numerics import Bools, Floats, Ints, routine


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
    def everything(cls, users: int, relays: int, subcarriers: int) -> "Allowed":
        shapes = (subcarriers, users, relays), (relays, subcarriers), (subcarriers, subcarriers)
        return cls(*(np.ones(shape, dtype=bool) for shape in shapes))


@routine
def price_pairs(
    scaled: ScaledProblem,
    allowed: Allowed,
    prices: Floats,
    profit: Floats,
    link: Ints,
    table: Floats,
    labels: Ints,
) -> None:
    """Fill the (N, N) `profit` and `link` (u·K + k, or −1 where no link is worth any power).

    Works through one MAC subcarrier at a time, so memory is N² + M·K·N.
    """
    _, users, relays = allowed.mac.shape
    subcarriers, open_columns = len(profit), labels[2]
    for i in range(subcarriers):
        open_count = 0
        for j in range(subcarriers):
            profit[i, j], link[i, j] = 0.0 if allowed.pair[i, j] else -math.inf, -1
            open_columns[open_count] = j
            open_count += allowed.pair[i, j]

        # Few candidates can win. Pack those side by side, for the vector loops.
        count = 0
        for k in range(relays):
            b, price, leader, lead = scaled.snr[0, k, i], prices[k], 0, -1.0
            for u in range(users):
                if allowed.mac[i, u, k] and scaled.weights[u] * scaled.snr[1 + u, k, i] > lead:
                    leader, lead = u, scaled.weights[u] * scaled.snr[1 + u, k, i]
            leader_a = scaled.snr[1 + leader, k, i]
            for u in range(users):
                if not allowed.mac[i, u, k]:
                    continue
                a, weight = scaled.snr[1 + u, k, i], scaled.weights[u]
                scale = 1.0 / (1.0 + a + b)
                # A user whose weight, A and y are all below the leader's loses at any power.
                trails = (u != leader) & (a <= leader_a) & (weight <= scaled.weights[leader])
                leader_scale = 1.0 / (1.0 + leader_a + b) if trails else 0.0
                to_bs, to_ms = scaled.reach[0, k], scaled.reach[1 + u, k]
                to_leader, relay_open = scaled.reach[1 + leader, k], allowed.bc[k]
                for place in range(open_count):
                    # Unsigned indices skip the test for wrapping around.
                    column, c = np.uint64(open_columns[place]), np.uint64(count)
                    x, y = to_bs[column] * scale, to_ms[column] * scale
                    worth_power = weight * (a * x + b * y) > price
                    if worth_power & (y >= to_leader[column] * leader_scale) & relay_open[column]:
                        table[A, c], table[B, c], table[X, c], table[Y, c] = a, b, x, y
                        table[WEIGHT, c], table[PRICE, c], table[POWER, c] = weight, price, 0.0
                        labels[0, c], labels[1, c] = column, u * relays + k
                        count += 1
        buy_power(table, count)
        fill_profits(table, count)
        for candidate in range(count):
            j = labels[0, candidate]
            if table[PROFIT, candidate] > profit[i, j]:
                profit[i, j], link[i, j] = table[PROFIT, candidate], labels[1, candidate]


@routine
def choose_links(
    scaled: ScaledProblem, allowed: Allowed, prices: Floats, link: Ints, assignment: Ints
) -> None:
    """Complete an assignment from its pairing. An idle pair takes the link nearest to a profit."""
    subcarriers, users, relays = allowed.mac.shape
    for i in range(subcarriers):
        j = assignment[PAIRING, i]
        chosen, nearest = link[i, j], -1.0
        for u in range(users if chosen < 0 else 0):
            for k in range(relays):
                a, b = scaled.snr[1 + u, k, i], scaled.snr[0, k, i]
                gain = a * scaled.reach[0, k, j] + b * scaled.reach[1 + u, k, j]
                ratio = scaled.weights[u] * gain / ((1.0 + a + b) * prices[k])
                if ratio > nearest and allowed.mac[i, u, k] and allowed.bc[k, j]:
                    chosen, nearest = u * relays + k, ratio
        assignment[USER, i], assignment[RELAY, i] = chosen // relays, chosen % relays
