"""The arrays that the kernels work in. Their size is N² + M·K·N, never M·K·N²."""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle.power import candidate_table, relay_table
from twr_gym.numerics import Floats, Ints


class Workspace(NamedTuple):
    """Scratch space for one solve. The last four fields describe the latest pass.

    Attributes:
        table: Candidates, as `power` describes.
        labels: Three integers for each candidate.
        relays: The relays' table of `power`.
        prices: (K,)
        profit: (N, N) the best profit on each pair.
        link: (N, N) the link that makes it.
        rent: (N,) the assignment's dual variables, which warm-start the next.
    """

    table: Floats
    labels: Ints
    relays: Floats
    prices: Floats
    profit: Floats
    link: Ints
    rent: Floats

    @classmethod
    def empty(cls, users: int, relays: int, subcarriers: int, assignments: int = 1) -> "Workspace":
        candidates = subcarriers * max(users * relays, assignments)
        return cls(
            candidate_table(candidates),
            np.empty((3, candidates), np.int64),
            relay_table(relays),
            np.empty(relays),
            np.empty((subcarriers, subcarriers)),
            np.empty((subcarriers, subcarriers), np.int64),
            np.zeros(subcarriers),
        )
