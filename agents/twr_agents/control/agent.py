"""From controls to an allocation, and the agent of a controller."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twr_agents.agent import CodingAgent, Kind, Memory, RememberingAgent
from twr_agents.classical import RuleAgent, quick_rule
from twr_agents.control.situation import Controls, Reader, Situation
from twr_agents.inspection import scenario_of
from twr_gym.engine import Decisions
from twr_gym.numerics import MAX_VALUE, Floats

Controller = Callable[[Reader, Situation], Controls]


class Steering:
    """Lets a one-slot solver fill the slot, within the controls."""

    def __init__(self, reader: Reader, solver: CodingAgent | None = None) -> None:
        self._reader, self._solver = reader, solver or RuleAgent(reader.scenario, quick_rule)

    def decide(self, rows: Floats, controls: Controls) -> Decisions:
        steered, shares = self.steer(rows, controls)
        return within(shares, self._solver.decide(steered, deterministic=True))

    def steer(self, rows: Floats, controls: Controls) -> tuple[Floats, Floats]:
        """The rows that the solver gets, and the (envs, K) shares of the budgets that they hold."""
        steered = rows.copy()
        layout = self._reader.layout
        budgets, weights = layout.field(steered, "relay_power"), layout.field(steered, "weights")
        shares = self._reader.supply.shares(np.zeros(budgets.shape) + controls.shares)
        budgets *= shares
        np.minimum(weights * controls.weights, MAX_VALUE, out=weights)
        wanted = weights.any(axis=1, keepdims=True)  # Else all power would be wasted.
        return steered, wanted * shares


def within(shares: Floats, decisions: Decisions) -> Decisions:
    """From decisions for steered rows to those for the env's own."""
    pairing, user, relay, share = decisions
    return Decisions(pairing, user, relay, share * shares[np.arange(len(relay))[:, None], relay])


class SteeringAgent(RememberingAgent):
    """Reads each slot's situation, and leaves the slot to a filler within its controls."""

    filler = "oracle-quick"

    def __init__(self, env: Any, solver: CodingAgent | None = None) -> None:
        super().__init__(env)
        self._reader = Reader(self.scenario)
        self._steering = Steering(self._reader, solver)

    def fill_with(self, solver: CodingAgent) -> None:
        self._steering = Steering(self._reader, solver)

    def blank(self, envs: int) -> Memory:
        return self._reader.blank(envs)


class ControlAgent(SteeringAgent):
    def __init__(
        self,
        env: Any,
        controller: Controller,
        kind: Kind = "classical",
        solver: CodingAgent | None = None,
    ) -> None:
        super().__init__(env, solver)
        self.kind, self.controller = kind, controller

    def decide_with(
        self, rows: Floats, memory: Memory, deterministic: bool
    ) -> tuple[Decisions, Memory]:
        situation, memory = self._reader.read(rows, memory)
        return self._steering.decide(rows, self.controller(self._reader, situation)), memory


def tuned_agent(rule: Any, env: Any) -> ControlAgent:
    """With the settings that were tuned for the env's kind of task."""
    reader = Reader(scenario_of(env))
    reader.warn_of_unknown_rules()
    return ControlAgent(env, rule.tuned(reader))
