"""The assignment problem, by shortest augmenting paths (Jonker and Volgenant, 1987).

A column's *rent* is its dual variable, and a row's *surplus* is its best profit less rent.

SciPy's solver cannot be called from compiled code, cannot be warm-started, and hides the dual
variables that certify the bound. The tests hold this one to SciPy's answers.
"""

import math

import numpy as np

from twr_gym.numerics import Floats, Ints, from_sort_key, routine, sort_key

AUCTION_ABOVE = 600

# A search for the nearest column is one vectorised minimum: the last 13 bits of each distance
# give way to the column's number, and to a mark that lets a free column win a tie.
_TAKEN = 4096
_COLUMN_BITS, _DISTANCE_BITS, _FARTHEST = _TAKEN - 1, -2 * _TAKEN, 2**63 - 1


def auction_room(size: int) -> Ints | None:
    """The `owner` of `bid_up`, if it pays at this size. With None, it is not even compiled."""
    return np.empty(size, np.int64) if size > AUCTION_ABOVE else None


@routine
def assign(
    profit: Floats,
    rent: Floats,
    column_of: Ints,
    numbers: Floats,
    labels: Ints,
    stop: Ints,
) -> bool:
    """Give each row the column that maximises the total profit. Returns whether one can be.

    Args:
        profit: (N, N) none negative, but for minus infinity, which forbids an entry.
        rent: (N,) the columns' dual variables, of which the lowest ends at zero. Any finite
            start is right, and a close one is quick.
        column_of: (N,) receives the answer.
        numbers, labels: (2, N) and (3, N) scratch.
        stop: (1,) another thread sets it to end the work, whose results are then void.
    """
    size = len(rent)
    distance, toll, row_of, came_from, tag = numbers[0], numbers[1], labels[0], labels[1], labels[2]
    for j in range(size):
        row_of[j], tag[j], toll[j] = -1, j, rent[j]
    for start in range(size):
        # Dijkstra's search for a free column. A settled one gets an infinite toll and distance.
        i, offset, reached, j, has_settled = start, 0.0, 0.0, 0, False
        while i >= 0:
            nearest = _FARTHEST
            for c in range(size):
                through = offset + toll[c] - profit[i, c]
                known = math.inf if i == start else distance[c]
                if through < known:
                    came_from[c] = i
                distance[c] = known = through if through < known else known
                nearest = min(nearest, sort_key(known) & _DISTANCE_BITS | tag[c])
            j = nearest & _COLUMN_BITS
            reached, has_settled, i = distance[j], i != start, row_of[j]
            if reached == math.inf or stop[0]:
                return False
            if i >= 0:
                offset = reached + profit[i, j] - rent[j]
                rent[j] -= reached
                distance[j] = toll[j] = math.inf
        for c in range(size if has_settled else 0):
            toll[c] = rent[c] = rent[c] + (reached if toll[c] == math.inf else 0.0)
        tag[j] |= _TAKEN
        while i != start:
            i = came_from[j]
            row_of[j] = i
            column_of[i], j = j, column_of[i]

    lowest = rent[0]
    for j in range(size):
        lowest = rent[j] if rent[j] < lowest else lowest
    for j in range(size):
        rent[j] -= lowest
    return True


@routine
def surplus(profits: Floats, rent: Floats) -> float:
    """A row's dual variable. No assignment exceeds the sum of these and of the rents."""
    top = -_FARTHEST
    for j in range(len(rent)):
        top = max(top, sort_key(profits[j] - rent[j]))
    return from_sort_key(top)


@routine
def bid_up(profit: Floats, rent: Floats, owner: Ints | None, lowered: Floats, stop: Ints) -> None:
    """Find close rents by Bertsekas' auction, with ever smaller least bids.

    Profits are nearly a product of row and column, on which paths from a poor start cost N³. A
    row that can gain nothing drops out, as most do at low SNR. Nobody would then outbid a rent
    that is too high, so each round starts below where the last one ended.
    """
    if owner is None:
        return
    size, top = len(rent), 0.0
    for j in range(size):
        rent[j] = 0.0
    for i in range(size):
        top = max(top, surplus(profit[i], rent))
    least_bid = top / 64
    while least_bid > 0.01 * top / size:
        for j in range(size):
            owner[j], lowered[j] = -1, 0.0
        for start in range(size):
            i = start
            while i >= 0 and not stop[0]:
                cheapest = _FARTHEST
                for c in range(size):
                    cheapest = min(cheapest, sort_key(rent[c] - profit[i, c]) & _DISTANCE_BITS | c)
                j = cheapest & _COLUMN_BITS
                if profit[i, j] <= rent[j]:
                    break
                rent[j] = math.inf
                rent[j] = profit[i, j] - max(surplus(profit[i], rent), 0.0) + least_bid
                i, owner[j] = owner[j], i

        least_bid /= 4
        drop = 16 * least_bid if least_bid > 0.01 * top / size else 0.0
        for i in range(size):
            kept = max(surplus(profit[i], rent), 0.0) + drop
            for j in range(size):
                offer, known = profit[i, j] - kept, lowered[j]
                lowered[j] = offer if offer > known else known
        for j in range(size):
            rent[j] = lowered[j]
