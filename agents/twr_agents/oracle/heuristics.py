"""The building blocks of the cheap baselines, and the oracle's starting point."""

import numpy as np

from twr_agents.oracle.network import Network
from twr_agents.oracle.power import candidate_table, relay_table
from twr_agents.oracle.recovery import Incumbent, recover
from twr_gym.arrays import Floats, Ints
from twr_gym.rates import end_to_end_snrs


def _equal_power_rates(network: Network, snr: Floats, reach: Floats) -> Floats:
    """(M·K, ...) weighted rates at 1/N of the budget, for parts of the network's two arrays."""
    reach = reach / network.reach.shape[2]
    up, down = end_to_end_snrs(snr[1:], snr[0], reach[0], reach[1:])
    rates = np.log1p(up + down + up * down)
    rates *= network.weights.reshape(-1, *[1] * (rates.ndim - 1))
    return rates.reshape(-1, *rates.shape[2:])


def _with_best_links(network: Network, pairing: Ints) -> Ints:
    link = _equal_power_rates(network, network.snr, network.reach[..., pairing]).argmax(axis=0)
    return np.array([pairing, *np.divmod(link, network.snr.shape[1])])


def unpaired_assignment(network: Network) -> Ints:
    """Each subcarrier is forwarded on itself, by the link with the best rate at equal power."""
    return _with_best_links(network, np.arange(network.snr.shape[2]))


def equal_power_assignment(network: Network) -> Ints:
    """The best pairing and links at equal power."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and the oracle needs none.

    rows = max(1, 2**14 // network.snr.size)  # Blocks that stay in the cache, and memory at N².
    blocks = (network.snr[..., i : i + rows, None] for i in range(0, network.snr.shape[2], rows))
    reach = network.reach[..., None, :]
    best = np.concatenate([_equal_power_rates(network, snr, reach).max(axis=0) for snr in blocks])
    return _with_best_links(network, linear_sum_assignment(best, maximize=True)[1])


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
