"""What the users' rates earn over an episode. As for energy, each kind says it twice."""

from abc import ABC, abstractmethod

import numpy as np

from twr_agents.parts.programme import Programme
from twr_gym.numerics import Floats, Ints, nonzero

# The chords that stand for a logarithm in the programme span these multiples of a likely total.
_CHORDS = np.geomspace(1e-3, 1e2, 200)


class Demand(ABC):
    """The terms of one episode.

    Attributes:
        first_weights: A guess at what each user's rate is worth in each slot, (slots, M).
        constant: What the return has besides, whatever is sent.
    """

    first_weights: Floats
    constant = 0.0

    @abstractmethod
    def constrain(self, programme: Programme) -> Ints:
        """The (slots, M) rows that rates relieve. Slots may share one."""

    @abstractmethod
    def surplus(self, weights: Floats) -> float:
        """No policy's return is further above its rates, valued at these (slots, M) weights."""

    def usable(self, weights: Floats) -> Floats:
        """The nearest weights whose surplus is finite."""
        return weights

    def scale(self, total: float) -> float:
        """What an error in a return of this size is measured against."""
        return total

    def score(self, total: float) -> float:
        """The most that the task's first metric can be, in an episode with this return."""
        return total / len(self.first_weights)


class Endless(Demand):
    """Every bit counts."""

    def __init__(self, weights: Floats) -> None:
        self.first_weights = weights

    def constrain(self, programme: Programme) -> Ints:
        rows = programme.rows(np.zeros(self.first_weights.shape))
        programme.enter(rows, programme.variables(self.first_weights), 1.0)
        return rows

    def surplus(self, weights: Floats) -> float:
        return 0.0 if (weights >= self.first_weights).all() else np.inf

    def usable(self, weights: Floats) -> Floats:
        return self.first_weights


class Packets(Demand):
    """`arrivals` is (slots, M) bits. Each may be served in `deadline` slots, in any order.

    A user pays `tax` (slots, M) for each bit that waits on after a slot.
    """

    def __init__(
        self, weights: Floats, arrivals: Floats, deadline: int, tax: Floats | None = None
    ) -> None:
        self.first_weights = weights / 2
        slot, user = np.nonzero(arrivals)
        self._sizes = arrivals[slot, user]
        last = len(arrivals) - 1  # An episode may be cut short of a deadline.
        self._chances = np.minimum(slot[:, None] + np.arange(deadline), last), user[:, None]
        taxes = (0 * weights if tax is None else tax)[self._chances]
        taxes[:, -1] = 0  # A bit that is dropped waits no more.
        spared = taxes[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._gains = weights[self._chances] + spared
        self.constant = -float(self._sizes @ spared[:, 0])

    def constrain(self, programme: Programme) -> Ints:
        rows = programme.rows(np.zeros(self.first_weights.shape))
        served = programme.variables(self._gains)
        programme.enter(rows[self._chances], served, 1.0)
        programme.enter(programme.rows(self._sizes)[:, None], served, 1.0)
        return rows

    def surplus(self, weights: Floats) -> float:
        margins = self._gains - weights[self._chances]
        return float(self._sizes @ margins.max(axis=1, initial=0))


class Logarithmic(Demand):
    """The return is Σ priority · log(1 + total rate / initial). `likely` guesses the totals."""

    def __init__(self, priorities: Floats, initial: float, likely: Floats) -> None:
        # Where a replay changes the priorities from slot to slot, the highest give a bound.
        self._priority, self._last_priority = priorities.max(axis=0), priorities[-1].sum()
        self._initial = initial
        self._edges = initial + np.outer([0, *_CHORDS], likely + 1e-6 * initial)
        self.first_weights = np.tile(self._priority / (initial + likely), (len(priorities), 1))

    def constrain(self, programme: Programme) -> Ints:
        rows, widths = programme.rows(np.zeros(len(self._priority))), np.diff(self._edges, axis=0)
        slopes = self._priority * np.diff(np.log(self._edges), axis=0) / widths
        programme.enter(rows, programme.variables(slopes, most=widths), 1.0)
        return np.broadcast_to(rows, self.first_weights.shape)

    def surplus(self, weights: Floats) -> float:
        weight = nonzero(np.maximum(weights.min(axis=0), 0))
        total = np.maximum(self._priority / weight, self._initial)
        utility = self._priority * np.log(total / self._initial)
        return float(np.sum(utility - weight * (total - self._initial)))

    def scale(self, total: float) -> float:
        """An error of this much is a factor of e in the fair rate."""
        return min(total, self._priority.sum())

    def score(self, total: float) -> float:
        mean = total / self._last_priority if self._last_priority else 0.0
        return super().score(self._initial * np.exp(min(mean, 200.0)))
