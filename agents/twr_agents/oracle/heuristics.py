"""The building blocks of the cheap baselines, and the oracle's starting point."""

import numpy as np

from twr_agents.oracle.power import candidate_table, relay_table
from twr_agents.oracle.recovery import Incumbent, recover
from twr_agents.oracle.scaled import ScaledProblem
from twr_gym.numerics import Floats, Ints, kernel, log_of_sum
from twr_gym.physics import two_way_snr


def _with_best_links(scaled: ScaledProblem, pairing: Ints) -> Ints:
    """The pairing, with the link that has the best rate at equal power on each pair."""
    snr, reach = scaled.snr, scaled.reach[..., pairing] / len(pairing)
    both = two_way_snr(snr[1:], snr[0], reach[0], reach[1:])
    rates = np.log1p(both) * scaled.weights[:, None, None]
    link = rates.reshape(-1, len(pairing)).argmax(axis=0)
    return np.array([pairing, *np.divmod(link, snr.shape[1])])


@kernel
def _best_equal_power_rates(snr: Floats, reach: Floats, weights: Floats, best: Floats) -> None:
    """Raise each entry of the (N, N) `best` to its pair's highest weighted rate."""
    for i in range(len(best)):
        for u in range(len(weights)):
            for k in range(snr.shape[1]):
                a, b, weight = snr[1 + u, k, i], snr[0, k, i], weights[u]
                for j in range(len(best)):
                    both = two_way_snr(a, b, reach[0, k, j], reach[1 + u, k, j])
                    best[i, j] = max(best[i, j], weight * log_of_sum(1.0, both))


def unpaired_assignment(scaled: ScaledProblem) -> Ints:
    """Each subcarrier is forwarded on itself, by the link with the best rate at equal power."""
    return _with_best_links(scaled, np.arange(scaled.snr.shape[2]))


def equal_power_assignment(scaled: ScaledProblem) -> Ints:
    """The best pairing and links at equal power."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and the oracle needs none.

    subcarriers = scaled.snr.shape[2]
    best = np.zeros((subcarriers, subcarriers))
    _best_equal_power_rates(scaled.snr, scaled.reach / subcarriers, scaled.weights, best)
    return _with_best_links(scaled, linear_sum_assignment(best, maximize=True)[1])


def refined(scaled: ScaledProblem, assignment: Ints) -> Incumbent:
    """The assignment with its exact optimal powers."""
    _, relays, subcarriers = scaled.snr.shape
    best = Incumbent.none(relays, subcarriers)
    scratch = (
        candidate_table(subcarriers),
        np.empty((3, subcarriers), np.int64),
        relay_table(relays),
    )
    recover(scaled, assignment[None], best, 0.0, True, *scratch)
    return best
