"""Training instances for the methods that read problems directly."""

import dataclasses

import numpy as np

from twr_agents.pacing import instances_per_update
from twr_gym import Scenario
from twr_gym.engine import Decisions, Simulator
from twr_gym.physics import from_db

_VARIED_SHARE = 0.7
_VARIED_SHAPES = [(2, 2, 8), (3, 2, 16), *[(4, 3, 32)] * 3]
_VARIED_SHAPES += [(8, 4, 32), (12, 6, 24), (4, 3, 64), (6, 5, 48)]
_VARIED_FADING = [{"taps": taps} for taps in (1, 2, 3, 6, 6, 6, 12)] + [
    {"profile": f"3gpp-{name}", "subcarrier_spacing_khz": spacing}
    for name, spacing in (("epa", 15), ("eva", 15), ("etu", 15), ("tdl-c", 60))
]
# Episodes of many slots run in turn, so that neighbouring updates see different placements.
_EPISODES_IN_TURN = 64


class Batches:
    """Simulators of the scenario or, with `vary`, mostly of other sizes, fading and powers."""

    def __init__(self, scenario: Scenario, seed: int, vary: bool) -> None:
        self._scenario, self._vary = scenario, vary
        self.random = np.random.default_rng(seed)
        count = 1 if scenario.slots == 1 else _EPISODES_IN_TURN
        self._simulators = [self._started(scenario) for _ in range(count)]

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

    def _started(self, scenario: Scenario) -> Simulator:
        simulator = Simulator(scenario, instances_per_update(scenario))
        seeds = self.random.integers(2**62, size=len(simulator.rows)).tolist()
        simulator.reset(simulator.everyone, seeds)
        return simulator

    def _varied(self) -> Simulator:
        random = self.random
        users, relays, subcarriers = _VARIED_SHAPES[random.integers(len(_VARIED_SHAPES))]
        changes: dict = {"users": users, "relays": relays, "subcarriers": subcarriers}
        changes |= {"profile": "equal-taps", "channels": None, "slots": 1}
        changes |= {"objective": Scenario.objective, "task_settings": ()}
        changes |= {"weights": 1.0, "relay_power_db": 10.0}
        changes |= _VARIED_FADING[random.integers(len(_VARIED_FADING))]
        simulator = self._started(dataclasses.replace(self._scenario, **changes))

        def sometimes(db: np.ndarray) -> np.ndarray:
            return from_db(db * random.integers(2, size=(size, 1)))

        size = len(simulator.rows)
        factors = np.ones_like(simulator.rows)
        fields = simulator.layout.split(factors)
        fields["relay_power"][:] = from_db(random.uniform(-15, 25, (size, 1)))
        fields["relay_power"] *= sometimes(random.normal(0, 4, (size, relays)))
        fields["weights"][:] = sometimes(random.normal(0, 5, (size, users)))
        for name in ("bs_power", "ms_power"):
            fields[name][:] = sometimes(random.uniform(-10, 15, (size, 1)))
        simulator.rows *= factors
        if simulator.seen_rows is not simulator.rows:
            simulator.seen_rows *= factors
        return simulator
