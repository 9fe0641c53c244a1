"""Problems in the solver's units: rates in nats, and every relay's budget scaled to 1."""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.batch import Problems
from twr_gym.numerics import Floats, Singles, inlined, keep_small, kernel, log_of_sum
from twr_gym.physics import BITS_PER_NAT

# Smaller positive values are raised to this, so that no product underflows. Bounds stay true.
_SMALLEST = 1e-40

# The rows of an assignment, (3, N): for each MAC subcarrier, what it is given to.
PAIRING, USER, RELAY = range(3)


class ScaledProblem(NamedTuple):
    """What the kernels read. Node 0 is the base station, and node 1 + u is user u.

    For a batch every array has a leading axis, and `pick` takes one problem out.

    Attributes:
        snr: (1 + M, K, N) SNR at the relay of each node's signal.
        reach: (1 + M, K, N) SNR at each node, were the relay's whole budget on that subcarrier.
        weights: (M,)
    """

    snr: Floats
    reach: Floats
    weights: Floats


class Limits(NamedTuple):
    """What no pair can exceed. For a batch every array has a leading axis.

    Attributes:
        ceiling: (M, K, N) a link's weighted rate on a MAC subcarrier, at infinite power.
        top_reach: (1 + M, K) the highest `reach` over the subcarriers.
        relative_reach: (1 + M, K, N) `reach` as a share of that.
    """

    ceiling: Floats
    top_reach: Floats
    relative_reach: Singles


@inlined
def pick(batch: ScaledProblem, n: int) -> ScaledProblem:
    return ScaledProblem(batch.snr[n], batch.reach[n], batch.weights[n])


def room_to_scale(shape: tuple[int, int, int, int]) -> tuple[ScaledProblem, Limits]:
    batch, users, relays, subcarriers = shape
    nodes = (batch, 1 + users, relays, subcarriers)
    scaled = ScaledProblem(np.empty(nodes), np.empty(nodes), np.empty((batch, users)))
    return scaled, Limits(np.empty(shape), np.empty(nodes[:3]), np.empty(nodes, np.float32))


def scale(
    problems: Problems, room: tuple[ScaledProblem, Limits] | None = None
) -> tuple[ScaledProblem, Limits]:
    scaled, limits = room or room_to_scale(problems.shape)
    _scale(*problems, *scaled, *limits)
    return scaled, limits


def is_dead(batch: ScaledProblem, n: int) -> bool:
    """Whether no allocation at all has a positive rate."""
    heard, reached = batch.snr[n].max(axis=2) > 0, batch.reach[n].max(axis=2) > 0
    live = (heard[1:] & reached[0]) | (heard[0] & reached[1:])
    return not live[batch.weights[n] > 0].any()


@kernel
def _scale(
    bs_gain: Floats,
    ms_gain: Floats,
    weights: Floats,
    bs_power: Floats,
    ms_power: Floats,
    relay_power: Floats,
    snr: Floats,
    reach: Floats,
    scaled_weights: Floats,
    ceiling: Floats,
    top_reach: Floats,
    relative_reach: Singles,
) -> None:
    keep_small()
    batch, nodes, relays, subcarriers = snr.shape
    for n in range(batch):
        for node in range(nodes):
            power = (ms_power[n, 0] if node else bs_power[n, 0]) / subcarriers
            # The base station has no weight. Its turn writes the last user's, which does no harm.
            weight = scaled_weights[n, node - 1] = _not_tiny(weights[n, node - 1] * BITS_PER_NAT)
            for k in range(relays):
                gains, top = ms_gain[n, node - 1, k] if node else bs_gain[n, k], 0.0
                for i in range(subcarriers):
                    snr[n, node, k, i] = _not_tiny(gains[i] * power)
                    reach[n, node, k, i] = value = _not_tiny(gains[i] * relay_power[n, k])
                    top = value if value > top else top
                top_reach[n, node, k], unit = top, 1.0 / top if top > 0 else 0.0
                for i in range(subcarriers):
                    relative_reach[n, node, k, i] = reach[n, node, k, i] * unit
                    if node:
                        a, b = snr[n, node, k, i], snr[n, 0, k, i]
                        ceiling[n, node - 1, k, i] = weight * log_of_sum(1.0, a + b + a * b)


@inlined
def _not_tiny(value: float) -> float:
    return _SMALLEST if 0.0 < value < _SMALLEST else value
