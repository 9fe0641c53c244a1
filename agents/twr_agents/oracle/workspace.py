"""The arrays that the kernels work in. Their size is N² + M·K·N, never M·K·N²."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twr_agents.oracle.power import candidate_table, relay_table
from twr_gym.numerics import Floats, Ints, Singles


class Scratch(NamedTuple):
    """Room for candidates, which holds nothing from one use to the next.

    Attributes:
        table: The candidates, as `power` describes.
        labels: Three integers for each.
        relays: The relays' table of `power`.
    """

    table: Floats
    labels: Ints
    relays: Floats

    @classmethod
    def empty(cls, candidates: int, relays: int) -> "Scratch":
        labels = np.empty((3, candidates), np.int64)
        return cls(candidate_table(candidates), labels, relay_table(relays))


class Profits(NamedTuple):
    """What the latest pass knows. The problems of a batch use it in turn.

    Attributes:
        pair: (N, N) the best profit on each pair or a bound on it, short of the skipped links.
        link: (N, N) the link u·K + k that it belongs to, or −1 if that is not known.
        skipped: (N,) a bound on the profit of the links that each MAC subcarrier skipped.
        surplus: (N,) each MAC subcarrier's highest profit less rent.
        rough: (M, K, N) a bound on each link's profit on each MAC subcarrier.
        singles: (2, N) scratch.
    """

    pair: Floats
    link: NDArray[np.int32]
    skipped: Floats
    surplus: Floats
    rough: Floats
    singles: Singles

    @classmethod
    def empty(cls, users: int, relays: int, subcarriers: int) -> "Profits":
        return cls(
            np.empty((subcarriers, subcarriers)),
            np.empty((subcarriers, subcarriers), np.int32),
            np.empty(subcarriers),
            np.empty(subcarriers),
            np.empty((users, relays, subcarriers)),
            np.empty((2, subcarriers), np.float32),
        )
