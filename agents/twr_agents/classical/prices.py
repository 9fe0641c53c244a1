"""An action of just K relay prices. One assignment at those prices and exact powers do the rest."""

import numpy as np
from gymnasium import spaces

from twr_agents.classical.rules import apply
from twr_agents.oracle import LAST_RESORT_PRICE, Problems, Solver, Watch, refined
from twr_gym.engine import Decisions, Layout
from twr_gym.numerics import Floats


def price_space(relays: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (relays,), np.float32)


def decide_at_prices(layout: Layout, rows: Floats, actions: np.ndarray) -> Decisions:
    """For (batch, size) rows and (batch, K) actions.

    Action a prices a relay's whole budget at 10^(2a − 1) times the rate of "greedy". The rate only
    sets the unit, which is the same for every relay.
    """
    factors = 10 ** (2 * np.clip(actions.astype(np.float64), -1, 1) - 1)

    def rule(problems: Problems, watch: Watch, own: Floats) -> Decisions:
        solver = Solver(problems, watch, polish=False)
        _, assignments = solver.respond(np.maximum(solver.best.rate, LAST_RESORT_PRICE) * own)
        return refined(solver.scaled, solver.limits, assignments, watch.stop).decisions()

    return apply(rule, Problems.in_rows(layout, rows), factors)
