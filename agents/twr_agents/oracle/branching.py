"""Branch and bound, which closes the duality gap.

The gap comes from assignments that the best mixture shares in time. Each split picks one choice
that they disagree on: one side must make it, and the other must not.
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from twr_agents.oracle.pricing import Allowed
from twr_agents.oracle.solver import Branch, Solver
from twr_gym.numerics import Floats, nonzero

# Open branches may hold this much. Beyond it the search stops, as at a time limit.
_MAX_BYTES = 2**30


def close_gap(
    solver: Solver, root: Branch, tolerance: float, max_branches: float = np.inf
) -> float:
    """Search on from a root that was just relaxed. Returns the bound that has been proved."""
    queue: list[tuple[float, int, Branch]] = []
    order = itertools.count()
    discarded = 0.0  # The highest bound of all that has been set aside.
    room = _MAX_BYTES // (sum(mask.nbytes for mask in root.allowed) + 2 * root.assignments.nbytes)

    def cutoff() -> float:
        return solver.rate / (1 - tolerance)

    branch = root
    while True:
        children = []
        if branch.bound > cutoff():
            discarded = max(discarded, _forbid_hopeless_pairs(solver, branch.allowed, cutoff()))
            children = list(_split(branch, solver.profits.pair))
        if not children:
            discarded = max(discarded, branch.bound)
        for child in children:
            heapq.heappush(queue, (-child.bound, -next(order), child))

        highest_open = -queue[0][0] if queue else 0.0
        exhausted = solver.is_exhausted or len(queue) > room or max_branches == 0
        proved = max(highest_open, discarded, solver.rate)
        if highest_open <= cutoff() or exhausted:
            return proved
        solver.report(proved)
        branch, max_branches = heapq.heappop(queue)[2], max_branches - 1
        while True:
            aim = cutoff()
            branch = solver.relax(branch, precision=0.1 * tolerance, cutoff=aim)
            # The search gives up on an aim that is out of reach, but a better allocation raises
            # the aim. A branch of one assignment cannot be split, so it must search on.
            if cutoff() == aim or np.count_nonzero(branch.weights) > 1 or solver.is_exhausted:
                break


def _forbid_hopeless_pairs(solver: Solver, allowed: Allowed, cutoff: float) -> float:
    """Forbid the pairs that the last pass proves too costly. Returns their highest bound."""
    profits, rent, cost = solver.profits, solver.state.rent[0], solver.state.prices.sum()
    net = np.where(allowed.pair, np.maximum(profits.pair, profits.skipped[:, None]) - rent, -np.inf)
    surplus = net.max(axis=1, keepdims=True)
    bound_with_pair = net - surplus + (surplus.sum() + rent.sum() + cost)
    hopeless = bound_with_pair <= cutoff
    allowed.pair[hopeless] = False
    return bound_with_pair.max(where=hopeless, initial=0.0)


def _split(branch: Branch, profit: Floats) -> Iterator[Branch]:
    """Two branches that together cover this one; none, if its assignments all agree."""
    pairing, user, relay = branch.assignments.transpose(1, 0, 2)
    count, subcarriers = pairing.shape
    worth = np.maximum(profit[np.arange(subcarriers), pairing], 0.0)
    worth += nonzero(1e-6 * worth.max())
    by_bc = np.arange(count)[:, None], np.argsort(pairing, axis=1)
    # Only the budgets cause a gap, so a choice of relay settles far more than any other.
    choices = {
        "mac relay": (relay, worth, 1.0),
        "bc relay": (relay[by_bc], worth[by_bc], 1.0),
        "user": (user, worth, 0.01),
        "pair": (pairing, worth, 0.01),
    }
    scores = []
    for kind, (choice, stake, priority) in choices.items():
        same = choice[:, None, :] == choice[None, :, :]
        dissent = np.einsum("t,stn->sn", branch.weights, ~same)
        score = priority * dissent * branch.weights[:, None] * stake
        s, n = np.unravel_index(score.argmax(), score.shape)
        scores.append((score[s, n], kind, n, choice[s, n]))
    top, kind, n, value = max(scores)
    if not top > 0:
        return

    for taken in (False, True):
        mac, bc, pair = (mask.copy() for mask in branch.allowed)
        options = {"mac relay": mac[n].T, "bc relay": bc[:, n], "user": mac[n], "pair": pair[n]}
        options[kind][(np.arange(len(options[kind])) == value) != taken] = False
        pair &= mac.any(axis=1) @ bc
        rows = np.arange(subcarriers)
        inside = (mac[rows, user, relay] & bc[relay, pairing] & pair[rows, pairing]).all(axis=1)
        yield Branch(
            Allowed(mac, bc, pair), branch.bound, branch.prices,
            branch.assignments[inside], branch.weights[inside],
        )  # fmt: skip
