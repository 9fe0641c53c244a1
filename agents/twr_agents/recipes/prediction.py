"""Training a predictor on the true gains, which a simulator knows."""

import collections
import dataclasses

import numpy as np
import torch
from torch import Tensor

from twr_agents.networks import NetworkInputs, PredictorNet, network_agent
from twr_agents.pacing import first_env_seed, pace
from twr_agents.prediction import Snapshots
from twr_agents.recipes.learner import Learner, Setup
from twr_gym import Scenario
from twr_gym.engine import Decisions, Simulator

_PEAK_RATE = 4e-3
# An update takes so many links' slots from the latest episodes, of which one is new every few.
_SAMPLES, _EPISODES_KEPT, _UPDATES_PER_SLOT = 120, 128, 0.3
_VARIED_SHARE = 0.4


class PredictionLearner(Learner):
    """A step is one slot of all links. The loss is the squared error of the amplitudes."""

    model: PredictorNet

    def __init__(self, setup: Setup) -> None:
        if setup.scenario.has_perfect_csi:
            raise ValueError(
                "With perfect CSI there is nothing to predict; use --env TwoWayRelayTracking-v0."
            )
        self._scenario, self._vary, self._device = setup.scenario, setup.vary, setup.device
        self.model = PredictorNet().to(setup.device)
        self.architecture = {"kind": "predictor", **self.model.architecture}
        self.agent = network_agent(setup.scenario, self.model)
        self.optimizers = [torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99), fused=True)]

    def start(self, seed: int, steps: int) -> None:
        self._random = np.random.default_rng(first_env_seed(seed, steps))
        self._episodes: collections.deque = collections.deque(maxlen=_EPISODES_KEPT)

    def advance(self, progress: float) -> int:
        self._episodes.append(self._episode())
        (optimizer,) = self.optimizers
        optimizer.param_groups[0]["lr"] = _PEAK_RATE * pace(progress)
        # Units that fall silent give subnormal numbers, which would halve the speed.
        torch.set_flush_denormal(True)
        try:
            for _ in range(max(1, round(_UPDATES_PER_SLOT * self._scenario.slots))):
                amplitudes, facts, truths = self._samples()
                optimizer.zero_grad()
                (self.model(amplitudes, facts) - truths).square().mean().backward()
                torch.nn.utils.clip_grad_norm_(self.model.parameters(), 0.5, foreach=True)
                optimizer.step()
        finally:
            torch.set_flush_denormal(False)
        return self._scenario.slots

    def _samples(self) -> list[Tensor]:
        episodes = self._random.integers(len(self._episodes), size=_SAMPLES)
        places = self._random.integers(len(self._episodes[0][0]), size=_SAMPLES)
        picked = [
            [array[place] for array in self._episodes[n]]
            for n, place in zip(episodes, places, strict=True)
        ]
        return [
            torch.as_tensor(np.array(column), device=self._device)
            for column in zip(*picked, strict=True)
        ]

    def _episode(self) -> list[np.ndarray]:
        """The network's two inputs and the true amplitudes, with a row for each slot and link."""
        scenario = (
            self._varied()
            if self._vary and self._random.random() < _VARIED_SHARE
            else self._scenario
        )
        simulator, inputs = Simulator(scenario, 1), NetworkInputs(scenario)
        simulator.reset(simulator.everyone, [int(self._random.integers(2**62))])
        snapshots, gains, slots = Snapshots.none(1, scenario), simulator.layout.gain_count, []
        for _ in range(scenario.slots):
            snapshots = snapshots.with_newest(simulator.seen_rows[:, :gains])
            amplitudes, facts, mean = (array[0] for array in inputs(snapshots))
            truths = np.sqrt(simulator.rows[0, :gains].reshape(len(mean), -1) / mean)
            slots.append((amplitudes, facts, np.minimum(truths, 5).astype(np.float32)))
            simulator.step(simulator.everyone, Decisions.silent(1, scenario.subcarriers))
        return list(map(np.concatenate, zip(*slots, strict=True)))

    def _varied(self) -> Scenario:
        """From a third to 2.5 times the speed, and other delays and noises."""
        own, random = self._scenario, self._random
        delay, noise = random.uniform([0.25, -10], [1.5, 8]) if random.random() < 0.4 else (1, 0)
        return dataclasses.replace(
            own,
            speed_kmh=own.speed_kmh * np.exp(random.uniform(np.log(1 / 3), np.log(2.5))),
            csi_delay_ms=own.csi_delay_ms * delay,
            csi_noise_db=own.csi_noise_db + noise,
        )
