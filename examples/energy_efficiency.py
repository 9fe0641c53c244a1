"""A complete task from outside twr-gym: bits per unit of power, with a reference agent.

From this folder:

    twr bench --env energy_efficiency:EnergyEfficient-v0 --workers 2
    twr train --env energy_efficiency:EnergyEfficient-v0 --out runs/efficient
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

import twr_agents
import twr_gym


@dataclass(frozen=True)
class EnergyEfficiency(twr_gym.Task):
    """Each slot pays its weighted sum-rate over the relays' power plus a fixed circuit power."""

    circuit_power: float = 5.0  # Linear, like a relay's budget. A keyword of gym.make.

    metrics = (
        twr_gym.Metric("efficiency", "Efficiency", meaning="bit/s/Hz per unit of power"),
        twr_gym.Metric("power", "Relay power", decimals=2),
    )
    discount = 0.0  # No action affects a later slot.
    reference_agents = ("oracle-efficient",)

    def __post_init__(self) -> None:
        if not (isinstance(self.circuit_power, int | float) and self.circuit_power > 0):
            raise ValueError(f"circuit_power must be above 0, got {self.circuit_power!r}.")

    def step(self, episodes: twr_gym.Episodes, sent: twr_gym.Transmission) -> np.ndarray:
        return sent.weighted_sum_rate / (sent.relay_power_spent.sum(axis=1) + self.circuit_power)

    def score(
        self, episodes: twr_gym.Episodes, sent: twr_gym.Transmission, reward: np.ndarray
    ) -> dict[str, np.ndarray]:
        return {"efficiency": reward, "power": sent.relay_power_spent.sum(axis=1)}


def efficient_oracle(env: Any) -> twr_agents.Allocator:
    """The oracle within smaller budgets, at which one more unit of power just pays for itself."""
    circuit_power = env.unwrapped.scenario.task.circuit_power

    def allocate(problem: twr_gym.Problem) -> twr_gym.Allocation:
        budgets, tries = problem.relay_power, []
        for _ in range(12):
            found = twr_agents.solve(dataclasses.replace(problem, relay_power=budgets))
            efficiency = found.rate / (found.allocation.power.sum() + circuit_power)
            tries.append((efficiency, found.allocation))
            if efficiency == 0:
                break
            # A price is a relay's marginal rate. At the optimum it equals the efficiency.
            budgets = np.minimum(budgets * found.prices / efficiency, problem.relay_power)
        return max(tries, key=lambda entry: entry[0])[1]

    return twr_agents.Allocator(env, allocate)


twr_gym.register_task("EnergyEfficient-v0", EnergyEfficiency)
twr_agents.register_agent("oracle-efficient", efficient_oracle)
