"""The assignment problem, by shortest augmenting paths.

SciPy's solver cannot be called from compiled code, cannot be warm-started, and hides the dual
variables that certify the bound. The tests hold this one to SciPy's answers.
"""

import math

from twr_gym.numerics import Floats, Ints, routine

_AUCTION_ABOVE = 512


@routine
def assign(profit: Floats, rent: Floats, column_of: Ints, distance: Floats, links: Ints) -> float:
    """Give each row the column that maximises the total profit. Minus infinity forbids an entry.

    Args:
        profit: (N, N)
        rent: (N,) the columns' dual variables. Any start is right, and a close one is quick.
        column_of: (N,) receives the answer.
        distance: (N,) scratch.
        links: (3, N) scratch.

    Returns:
        The dual objective, which no assignment exceeds; minus infinity if there is none.
    """
    size = len(rent)
    row_of, came_from, order = links[0], links[1], links[2]
    if size > _AUCTION_ABOVE:
        _bid_up(profit, rent, row_of)
    for j in range(size):
        row_of[j] = -1
    for start in range(size):
        for j in range(size):
            distance[j], order[j] = math.inf, j
        # Dijkstra's search for a free column. Those in order[:settled] have their final distance.
        settled, i, offset, reached, j = 0, start, 0.0, 0.0, 0
        while i >= 0:
            nearest, reached = settled, math.inf
            for place in range(settled, size):
                j = order[place]
                through = offset + rent[j] - profit[i, j]
                if through < distance[j]:
                    distance[j], came_from[j] = through, i
                if distance[j] <= reached and (distance[j] < reached or row_of[j] < 0):
                    nearest, reached = place, distance[j]
            if reached == math.inf:
                return -math.inf
            j = order[nearest]
            order[nearest], order[settled] = order[settled], j
            settled, i = settled + 1, row_of[j]
            if i >= 0:
                offset = reached + profit[i, j] - rent[j]
        for place in range(settled):
            rent[order[place]] += reached - distance[order[place]]
        while i != start:
            i = came_from[j]
            row_of[j] = i
            column_of[i], j = j, column_of[i]

    lowest = math.inf
    for j in range(size):
        lowest = min(lowest, rent[j])
    total = 0.0
    for j in range(size):
        rent[j] -= lowest
    for i in range(size):
        surplus = -math.inf
        for j in range(size):
            surplus = max(surplus, profit[i, j] - rent[j])
        total += surplus + rent[i]
    return total


@routine
def _bid_up(profit: Floats, rent: Floats, owner: Ints) -> None:
    """Bring the rents close by Bertsekas' auction, with ever smaller least bids.

    Profits are nearly a product of row and column, on which paths from a poor start cost N³.
    """
    size, top = len(rent), 0.0
    for i in range(size):
        for j in range(size):
            top = max(top, profit[i, j])
    least_bid, bids_left = top / 8, 1000 * size  # Bids never end if no assignment is allowed.
    while least_bid > 1e-9 * top:
        for j in range(size):
            owner[j] = -1
        for start in range(size):
            i = start
            while i >= 0 and bids_left > 0:
                best, second, favourite = -math.inf, -math.inf, 0
                for j in range(size):
                    net = profit[i, j] - rent[j]
                    if net > second:
                        second = min(net, best)
                        if net > best:
                            best, favourite = net, j
                rent[favourite] += (best - second if second > -math.inf else top) + least_bid
                i, owner[favourite], bids_left = owner[favourite], i, bids_left - 1
        least_bid /= 6
