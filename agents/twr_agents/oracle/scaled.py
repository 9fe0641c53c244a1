"""A problem in the solver's units: rates in nats, and every relay's budget scaled to 1."""

from typing import NamedTuple

import numpy as np

from twr_gym import Allocation, Problem
from twr_gym.numerics import Floats, Ints
from twr_gym.physics import BITS_PER_NAT

# Smaller positive values are raised to this, so that no product underflows. Bounds stay true.
_SMALLEST = 1e-40

# The rows of an assignment, (3, N): for each MAC subcarrier, what it is given to.
PAIRING, USER, RELAY = range(3)


class ScaledProblem(NamedTuple):
    """What the kernels read. Node 0 is the base station, and node 1 + u is user u.

    Attributes:
        snr: (1 + M, K, N) SNR at the relay of each node's signal.
        reach: (1 + M, K, N) SNR at each node, were the relay's whole budget on that subcarrier.
        weights: (M,)
    """

    snr: Floats
    reach: Floats
    weights: Floats

    @classmethod
    def of(cls, problem: Problem) -> "ScaledProblem":
        gains = np.concatenate([problem.bs_gain[None], problem.ms_gain])
        snr = gains * (problem.ms_power / gains.shape[2])
        snr[0] = problem.bs_gain * (problem.bs_power / gains.shape[2])
        scaled = cls(snr, gains * problem.relay_power[:, None], problem.weights * BITS_PER_NAT)
        for array in scaled:
            np.maximum(array, _SMALLEST, out=array, where=array > 0)
        return scaled

    @property
    def is_dead(self) -> bool:
        """Whether no allocation at all has a positive rate."""
        heard, reached = self.snr.max(axis=2) > 0, self.reach.max(axis=2) > 0
        live = (heard[1:] & reached[0]) | (heard[0] & reached[1:])
        return not live[self.weights > 0].any()


def to_allocation(problem: Problem, assignment: Ints, shares: Floats) -> Allocation:
    pairing, user, relay = assignment
    return Allocation(pairing, user, relay, shares * problem.relay_power[relay])
