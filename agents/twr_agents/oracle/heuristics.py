"""The building blocks of the cheap baselines, and the oracle's starting point."""

import numpy as np

from twr_agents.oracle.network import Network
from twr_agents.oracle.power import candidate_table, relay_table
from twr_agents.oracle.recovery import Incumbent, recover
from twr_gym.arrays import Floats, Ints
from twr_gym.rates import end_to_end_snrs


def equal_power_rates(network: Network, mac: slice = slice(None), paired: bool = False) -> Floats:
    """Weighted rates at 1/N of the budget, by link: (M·K, N) with j = i, or (M·K, len(mac), N)."""
    snr, reach = network.snr[..., mac], network.reach / network.reach.shape[2]
    if paired:
        snr, reach = snr[..., :, None], reach[..., None, :]
    up, down = end_to_end_snrs(snr[1:], snr[0], reach[0], reach[1:])
    rates = (np.log1p(up + down + up * down).T * network.weights).T
    return rates.reshape(-1, *rates.shape[2:])


def unpaired_assignment(network: Network) -> Ints:
    """Each subcarrier is forwarded on itself, by the link with the best rate at equal power."""
    link = equal_power_rates(network).argmax(axis=0)
    return np.array([np.arange(len(link)), *np.divmod(link, network.snr.shape[1])])


def equal_power_assignment(network: Network) -> Ints:
    """The best pairing and links at equal power."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and the oracle needs none.

    _, relays, subcarriers = network.snr.shape
    best, link = np.empty((subcarriers, subcarriers)), np.empty((subcarriers, subcarriers), int)
    rows = max(1, 2**14 // network.snr.size)  # Blocks that stay in the cache, and memory at N².
    for start in range(0, subcarriers, rows):
        block = slice(start, start + rows)
        rates = equal_power_rates(network, block, paired=True)
        best[block], link[block] = rates.max(axis=0), rates.argmax(axis=0)
    mac, pairing = linear_sum_assignment(best, maximize=True)
    return np.array([pairing, *np.divmod(link[mac, pairing], relays)])


def refined(network: Network, assignment: Ints) -> Incumbent:
    """The assignment with its exact optimal powers."""
    _, relays, subcarriers = network.snr.shape
    best = Incumbent.none(relays, subcarriers)
    scratch = (
        candidate_table(subcarriers),
        np.empty((3, subcarriers), np.int64),
        relay_table(relays),
    )
    recover(network, assignment[None], best, 0.0, True, *scratch)
    return best
