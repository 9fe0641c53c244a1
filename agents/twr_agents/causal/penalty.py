"""A charge for foresight of harvests and packets: information relaxation with a gradient penalty.

The relaxation is that of Brown, Smith and Sun (2010), and the penalty is Brown and Smith's (2014).
Foresight pays by keeping more charge before a poor harvest, and less before a rich one. The penalty
taxes just that, and is linear in what is kept, so the hindsight search can still find the bound.

The rule "dp" plays the episode. After each slot, we ask how each arrival would move its marginal
values of a kept charge and of a waiting bit. That slope, times the *surprise*, which is the arrival
less its expectation, is a tax on holding more than "dp" did. The slope never depends on the
surprise, whose mean is zero. So a policy that cannot see the future pays nothing on average,
however poor the slopes are. That leaves us free to scale them: by the share of a kept unit that
does not overflow, and by the constants in `trust`.
"""

from typing import NamedTuple

import numpy as np

from twr_agents.agent import Memory
from twr_agents.control import Steering
from twr_agents.parts import Future, Parts
from twr_agents.planning import Planner
from twr_gym.engine import Simulator
from twr_gym.numerics import Floats, nonzero


class Holdings(NamedTuple):
    """After each slot: (slots, K) the charges kept, and (slots, M) the bits that wait on."""

    charges: Floats
    bits: Floats


class Penalty(NamedTuple):
    """The `tax` on each unit by which a policy's holdings exceed the `usual` ones."""

    tax: Holdings
    usual: Holdings

    def of(self, held: Holdings) -> float:
        return sum(
            float(np.sum(tax * (own - usual))) for tax, usual, own in zip(*self, held, strict=True)
        )


def penalty_for(simulator: Simulator, future: Future) -> Penalty:
    """Plays a simulator of one env, which has just been reset. It never foresees an arrival."""
    planner, mean = Planner(simulator.scenario), future.first_state["mean_harvest"]
    supply, demand, layout = planner.reader.supply, planner.reader.demand, simulator.layout
    if not demand.outputs:  # Knowing the channels gives better slopes, but only without traffic.
        planner.foresee(future.rows, mean)
    rows, usual, memory = _played(planner, simulator, len(future.rows))
    tax, kept = Holdings(*map(np.zeros_like, usual)), usual.charges[:-1]
    if len(rows) == 1:
        return Penalty(tax, usual)

    def values(cases: Floats, slots: np.ndarray) -> Floats:
        """Of a kept charge and a waiting bit, side by side, if these rows follow those slots."""
        plan, _ = planner.plan(cases, tuple(array[slots] for array in memory))
        reaching = supply.kept_share(layout.named(cases), kept[slots], mean) / nonzero(mean)
        energy, bits = demand.trust
        return np.hstack([energy * reaching * plan.energy_values, -bits * plan.waiting_costs])

    actual = values(rows[1:], np.arange(len(kept)))
    taxes = np.zeros(actual.shape)
    # For each random arrival: its surprise in each slot, and the rows without it and with it.
    for size, cases in supply.surprises(layout, rows, kept, mean) + demand.surprises(layout, rows):
        found = np.stack([actual, actual])  # Only the case that did not happen needs a new plan.
        case, slots = np.where(~np.isclose(cases, rows[1:], rtol=1e-12, atol=0).all(axis=2))
        found[case, slots] = values(cases[case, slots], slots)
        taxes += size[:, None] * (found[1] - found[0])
    tax.charges[:-1], tax.bits[:-1] = np.hsplit(taxes, [len(mean)])
    return Penalty(tax, usual)


def holdings(simulator: Simulator, rows: Floats, spent: Floats) -> Holdings:
    """From the rows of a play's slots, and what its relays spent."""
    fields = simulator.layout.named(rows)
    bits = np.zeros(fields["weights"].shape)
    bits[:-1] = Parts(simulator.scenario).demand.queue(fields)[1:, :, 1:].sum(axis=2)
    return Holdings(np.maximum(fields["relay_power"] - spent, 0), bits)


def _played(planner: Planner, simulator: Simulator, slots: int) -> tuple[Floats, Holdings, Memory]:
    """Each slot's row, and the holdings and the planner's memory after it."""
    steering, memories, rows, spent = Steering(planner.reader), [planner.blank(1)], [], []
    for _ in range(slots):
        rows.append(simulator.rows[0].copy())
        plan, memory = planner.plan(simulator.rows, memories[-1])
        step = simulator.step(simulator.everyone, steering.decide(simulator.rows, plan.controls))
        spent.append(step.info["relay_power_spent"][0])
        memories.append(memory)
    table, memory = np.array(rows), tuple(map(np.concatenate, zip(*memories[1:], strict=True)))
    return table, holdings(simulator, table, np.array(spent)), memory
