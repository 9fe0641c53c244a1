"""An action of just K relay prices. One assignment at those prices and exact powers do the rest."""

import numpy as np
from gymnasium import spaces

from twr_agents.oracle import Solver, refined, to_allocation
from twr_gym import Allocation, Problem
from twr_gym.engine import Decisions, Layout
from twr_gym.numerics import Floats


def price_space(relays: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (relays,), np.float32)


def allocate_at_prices(problem: Problem, action: Floats) -> Allocation:
    """Action a prices a relay's whole budget at 10^(2a − 1) times the rate of "greedy".

    The rate only sets the unit, which is the same for every relay.
    """
    solver = Solver(problem)
    prices = max(solver.rate, 1e-50) * 10 ** (2 * np.clip(action, -1, 1) - 1)
    _, assignment = solver.respond(solver.root(), prices)
    return to_allocation(problem, assignment, refined(solver.scaled, assignment).shares)


def decide_at_prices(layout: Layout, rows: Floats, actions: np.ndarray) -> Decisions:
    """For (batch, size) rows and (batch, K) actions."""
    return Decisions.stack(
        Decisions.of(allocate_at_prices(problem, action.astype(np.float64)), problem)
        for problem, action in zip(map(layout.problem, rows), actions, strict=True)
    )
