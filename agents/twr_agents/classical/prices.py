"""An action of just K relay prices. One assignment at those prices and exact powers do the rest."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from twr_agents.agent import CodingAgent, Kind
from twr_agents.oracle.heuristics import refined
from twr_agents.oracle.scaled import to_allocation
from twr_agents.oracle.solver import Solver
from twr_gym import Allocation, Problem
from twr_gym.engine.actions import Decisions, checked_action
from twr_gym.numerics.arrays import Coded, Floats, select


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


class PriceDecoder(CodingAgent):
    """Turns prices into the env's own actions, for the problems that were observed."""

    kind: Kind = "solver-assisted"

    def decide_at(self, rows: Floats, prices: Any) -> Decisions:
        problems = map(self.layout.problem, rows)
        return Decisions.stack(
            Decisions.of(allocate_at_prices(problem, action.astype(np.float64)), problem)
            for problem, action in zip(problems, prices, strict=True)
        )

    def actions(self, observation: Coded, prices: Any) -> Coded:
        if observation is None:
            raise ResetNeeded("No episode is under way: call reset() before step().")
        rows = self._observations.decode(observation)
        prices = checked_action("The action", prices, (*rows.shape[:-1], self.scenario.relays))
        actions = self._actions.encode(self.decide_at(np.atleast_2d(rows), np.atleast_2d(prices)))
        return actions if rows.ndim == 2 else select(actions, 0)
