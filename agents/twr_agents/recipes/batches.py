"""Training instances for the methods that read problems directly."""

import numpy as np

from twr_agents.pacing import instances_per_update
from twr_agents.recipes.variety import distort, instances_of, varied_scenario
from twr_gym import Scenario
from twr_gym.engine import Decisions, Simulator

_VARIED_SHARE = 0.7
# Episodes of many slots run in turn, so that neighbouring updates see different placements.
_EPISODES_IN_TURN = 64


class Batches:
    """Simulators of the scenario or, with `vary`, mostly of other sizes, channels and powers."""

    def __init__(self, scenario: Scenario, seed: int, vary: bool) -> None:
        self._scenario, self._vary = scenario, vary
        self.random = np.random.default_rng(seed)
        instances = instances_of(scenario) if vary else instances_per_update(scenario)
        count = 1 if scenario.slots == 1 else _EPISODES_IN_TURN
        self._simulators = [self._started(scenario, instances) for _ in range(count)]

    def next(self) -> Simulator:
        """Its `seen_rows` and `rows` are the batch. Pass it to `finish` afterwards."""
        if self._vary and self.random.random() < _VARIED_SHARE:
            return self._varied()
        self._simulators.append(self._simulators.pop(0))
        return self._simulators[-1]

    def finish(self, simulator: Simulator, decisions: Decisions) -> None:
        """Play the slot, since the task's next problem may depend on it."""
        outcome = simulator.step(simulator.everyone, decisions)
        simulator.reset(np.flatnonzero(outcome.terminated | outcome.truncated))

    def _started(self, scenario: Scenario, instances: int) -> Simulator:
        simulator = Simulator(scenario, instances)
        simulator.reset(simulator.everyone, self.random.integers(2**62, size=instances).tolist())
        return simulator

    def _varied(self) -> Simulator:
        scenario = varied_scenario(self._scenario, self.random)
        simulator = self._started(scenario, instances_of(scenario))
        distort(simulator, self.random)
        return simulator
