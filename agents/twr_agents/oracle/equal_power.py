"""The best assignments when each pair has 1/N of its relay's budget.

They are the cheap baselines' choices, and the oracle's starting point.
"""

import numpy as np

from twr_agents.oracle.assignment import assign, auction_room, bid_up
from twr_agents.oracle.scaled import PAIRING, RELAY, USER, ScaledProblem, pick
from twr_agents.oracle.workspace import Scratch
from twr_gym.numerics import Floats, Ints, keep_small, kernel, log_of_sum
from twr_gym.physics import two_way_snr


def unpaired_assignments(batch: ScaledProblem) -> Ints:
    """(batch, 3, N) each subcarrier is forwarded on itself, by its best link."""
    return _with_best_links(batch, np.arange(batch.snr.shape[3]))


def equal_power_assignments(batch: ScaledProblem, stop: Ints) -> Ints:
    """(batch, 3, N) the best pairing and links."""
    count, _, _, subcarriers = batch.snr.shape
    pairing, rates = np.zeros((count, subcarriers), np.int64), np.empty((subcarriers, subcarriers))
    table, labels, _ = Scratch.empty(subcarriers, relays=0)
    _pair(
        batch, pairing, rates, np.empty(subcarriers), table, labels, auction_room(subcarriers), stop
    )
    return _with_best_links(batch, pairing)


def _with_best_links(batch: ScaledProblem, pairing: Ints) -> Ints:
    assignments = np.empty((len(batch.snr), 3, batch.snr.shape[3]), np.int64)
    assignments[:, PAIRING] = pairing
    _choose_links(*batch, assignments)
    return assignments


@kernel
def _choose_links(snr: Floats, reach: Floats, weights: Floats, assignments: Ints) -> None:
    keep_small()
    batch, nodes, relays, subcarriers = snr.shape
    share = 1.0 / subcarriers
    for n in range(batch):
        for i in range(subcarriers):
            j, top_rate = assignments[n, PAIRING, i], -1.0
            for u in range(nodes - 1):
                top_snr, relay = -1.0, 0
                for k in range(relays):
                    to_bs, to_ms = share * reach[n, 0, k, j], share * reach[n, 1 + u, k, j]
                    both = two_way_snr(snr[n, 1 + u, k, i], snr[n, 0, k, i], to_bs, to_ms)
                    relay = k if both > top_snr else relay
                    top_snr = max(top_snr, both)
                rate = weights[n, u] * log_of_sum(1.0, top_snr)
                if rate > top_rate:
                    top_rate, assignments[n, USER, i], assignments[n, RELAY, i] = rate, u, relay


@kernel
def _pair(
    batch: ScaledProblem,
    pairing: Ints,
    rates: Floats,
    rent: Floats,
    table: Floats,
    labels: Ints,
    owner: Ints | None,
    stop: Ints,
) -> None:
    _, nodes, relays, subcarriers = batch.snr.shape
    share, top_snr = 1.0 / subcarriers, table[0]
    for n in range(len(pairing)):
        snr, reach, weights = pick(batch, n)
        for i in range(subcarriers):
            for j in range(subcarriers):
                rates[i, j] = top_snr[j] = 0.0
            for u in range(0 if stop[0] else nodes - 1):
                for k in range(relays):
                    a, b = snr[1 + u, k, i], snr[0, k, i]
                    to_bs, to_ms = reach[0, k], reach[1 + u, k]
                    for j in range(subcarriers):
                        both = two_way_snr(a, b, share * to_bs[j], share * to_ms[j])
                        top_snr[j] = max(top_snr[j], both)
                # Users of one weight share the logarithm.
                if u == nodes - 2 or weights[u + 1] != weights[u]:
                    weight = weights[u]
                    for j in range(subcarriers):
                        rates[i, j] = max(rates[i, j], weight * log_of_sum(1.0, top_snr[j]))
                        top_snr[j] = 0.0
            rent[i] = 0.5 * rates[i, i]
        bid_up(rates, rent, owner, table[0], stop)
        if not assign(rates, rent, pairing[n], table, labels, stop):
            return
