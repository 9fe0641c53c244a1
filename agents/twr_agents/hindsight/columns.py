"""The search for prices and weights that give a low bound, by column generation.

At any prices for power and weights for rates, a policy's return is at most the slots' best
profits, plus the worth of the energy, plus the demand's surplus. That sum is what we report. The
programme mixes the allocations met so far, and its duals say where to look next.

That is Dantzig-Wolfe decomposition (Dantzig and Wolfe, 1960), with a block for each slot and the
oracle as its pricing problem. The duals are smoothed towards the best so far (Wentges, 1997).
"""

from typing import NamedTuple

import numpy as np

from twr_agents.oracle import Problems, Solver, Watch, purchases, split, watched
from twr_agents.parts import Demand, Energy, Programme
from twr_gym.numerics import Floats, nonzero_with_room

# The search ends when the bound is this close to the programme's value, or after so many rounds.
_GAP, _MOST_ROUNDS = 3e-3, 80
# Where nothing can be earned, the bound is only the cost of the floor under the prices.
_WORTHLESS = 1e10 * nonzero_with_room(0.0)
# Each round tries these parts of the way from the best values so far to the programme's duals.
_STRIDES = 0.25, 0.6
# An allocation that the programme has passed over so many times running is forgotten.
_PATIENCE = 4


class Values(NamedTuple):
    """(slots, K) prices of a unit of energy, and (slots, M) weights of the users' rates."""

    prices: Floats
    weights: Floats


class Columns(NamedTuple):
    """Allocations: each one's slot, its (M,) rates, its (K,) spending, and its rounds unused."""

    slot: np.ndarray
    rates: Floats
    spent: Floats
    unused: np.ndarray


def lowest_bound(
    problems: Problems, energy: Energy, demand: Demand, constant: float = 0.0, closer: float = 1.0
) -> tuple[float, float]:
    """A bound on the return, and the value of the last programme, which is no bound.

    Both have the `constant` added. The search's usual gap is multiplied by `closer`.
    """
    constant += demand.constant
    # A relay that has nothing to spend in a slot stays out of it. The others have no budget.
    problems = problems._replace(relay_power=energy.unit * (problems.relay_power > 0))
    prices = _first_prices(problems._replace(weights=demand.first_weights))
    best = Values(prices, demand.first_weights)
    # At a price of zero a relay would buy without end.
    floor = nonzero_with_room(1e-6 * prices.max())
    bound, columns = _evaluate(problems, energy, demand, best, floor)
    value = 0.0
    for _ in range(_MOST_ROUNDS):
        try:
            value, duals, columns = _mix(columns, energy, demand)
        except ArithmeticError:  # Numbers too wild for HiGHS. The bound holds all the same.
            break
        if bound - value <= closer * _GAP * demand.scale(bound + constant) + _WORTHLESS:
            break
        for stride in _STRIDES:
            trial = Values(*(a + stride * (b - a) for a, b in zip(best, duals, strict=True)))
            found, new = _evaluate(problems, energy, demand, trial, floor)
            columns = Columns(*map(np.concatenate, zip(columns, new, strict=True)))
            if found < bound:
                bound, best = found, trial
    return bound + constant, value + constant


def _first_prices(problems: Problems) -> Floats:
    """Each relay's mean marginal rate, were it to spend one unit in every slot."""
    prices = watched(lambda part, watch: Solver(part, watch).state.prices, split(problems))
    return np.tile(np.concatenate(prices).mean(axis=0), (problems.shape[0], 1))


def _evaluate(
    problems: Problems, energy: Energy, demand: Demand, values: Values, floor: float
) -> tuple[float, Columns]:
    prices, slots = np.maximum(values.prices, floor), problems.shape[0]
    priced = problems._replace(weights=np.ascontiguousarray(values.weights))

    def respond(part: Problems, watch: Watch, own: Floats) -> tuple[Floats, ...]:
        decisions, profit = purchases(Solver(part, watch, polish=False), own)
        sent = part.transmit(decisions)
        return profit, sent.user_rate, sent.relay_power_spent / energy.unit

    answers = watched(respond, split(priced), prices)
    profit, rates, spent = map(np.concatenate, zip(*answers, strict=True))
    bound = profit.sum() + energy.worth(prices) + demand.surplus(values.weights)
    return float(bound), Columns(np.arange(slots), rates, spent, np.zeros(slots, int))


def _mix(columns: Columns, energy: Energy, demand: Demand) -> tuple[float, Values, Columns]:
    """The best mixture of each slot's allocations: its value and duals, and the columns kept."""
    programme = Programme()
    spending, serving = energy.constrain(programme), demand.constrain(programme)
    shares = programme.variables(np.zeros(len(columns.slot)))
    programme.enter(programme.rows(np.ones(len(spending)))[columns.slot], shares, 1.0)
    programme.enter(spending[columns.slot], shares[:, None], columns.spent)
    programme.enter(serving[columns.slot], shares[:, None], -columns.rates)
    value, chosen, duals = programme.solve()

    unused = np.where(chosen[shares] > 0, 0, columns.unused + 1)
    kept = Columns(*(array[unused < _PATIENCE] for array in columns._replace(unused=unused)))
    return value, Values(duals[spending], demand.usable(duals[serving])), kept
