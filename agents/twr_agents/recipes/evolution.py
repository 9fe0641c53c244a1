"""Evolution strategies (Salimans et al., 2017) for a controller, with antithetic sampling.

Each random change of the parameters is tried with both signs, and the difference of the two returns
estimates the gradient along it. Luck in the harvest moves a return far more than any action does,
so both tries meet the same channels, harvests and packets.
"""

import functools

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call, vmap

from twr_agents.agent import Agent
from twr_agents.control import ControlAgent, Reader, Summary
from twr_agents.evaluation import play_out
from twr_agents.networks import (
    ControlNet,
    CorrectedAgent,
    CorrectionNet,
    NetworkController,
    network_agent,
)
from twr_agents.pacing import first_env_seed, pace
from twr_agents.recipes.learner import Learner, Setup
from twr_agents.recipes.task_variety import ranges_of, varied_task
from twr_gym import Scenario
from twr_gym.engine import Simulator
from twr_gym.numerics import nonzero

# An update has so many rounds of pairs. With --vary, every second round is on another task.
_ROUNDS, _PAIRS, _SPREAD, _PEAK_RATES = 2, 8, 0.05, {"correction": 0.01, "control": 0.02}


class EvolutionLearner(Learner):
    """A step is one decision of one try. The network is tiny, so it stays on the CPU."""

    model: CorrectionNet | ControlNet

    def __init__(self, setup: Setup) -> None:
        self._scenario, self._vary = setup.scenario, setup.vary
        reader = Reader(setup.scenario)
        Summary(reader)  # It refuses a task with nothing to control.
        # Where "dp" does not know the rules, and in a run of 0.2, the network is the whole policy.
        kind = setup.resumed.get("kind", "correction" if reader.knows_rules else "control")
        self.model = (ControlNet if kind == "control" else CorrectionNet)(reader.demand.outputs > 0)
        self.architecture = {"kind": kind, **self.model.architecture}
        if setup.vary:
            self.range = ranges_of(setup.scenario)
        self.agent = network_agent(setup.scenario, self.model)
        self.optimizers = [torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99))]

    def start(self, seed: int, steps: int) -> None:
        self._random = np.random.default_rng(first_env_seed(seed, steps))
        if steps == 0:
            with self.model.calibrating():
                for scenario in self._scenarios(8 if self._vary else 2):
                    play_out(network_agent(scenario, self.model), self._episodes(scenario, 1))

    def advance(self, progress: float) -> int:
        (optimizer,) = self.optimizers
        optimizer.zero_grad()
        for scenario in self._scenarios(_ROUNDS):
            self._add_gradient(scenario)
        optimizer.param_groups[0]["lr"] = _PEAK_RATES[self.architecture["kind"]] * pace(progress)
        optimizer.step()
        return 2 * _ROUNDS * _PAIRS * self._scenario.slots

    def _add_gradient(self, scenario: Scenario) -> None:
        """Try n and try n + pairs play the same episode. The score is what the task ranks by."""
        parameters = dict(self.model.named_parameters())
        noises = {
            name: torch.randn(_PAIRS, *p.shape, dtype=p.dtype) for name, p in parameters.items()
        }
        tries = {
            name: parameters[name].detach() + _SPREAD * torch.cat([noise, -noise])
            for name, noise in noises.items()
        }
        scores = play_out(self._trying(tries, scenario), self._episodes(scenario, 2))
        plus, minus = torch.as_tensor(scores[scenario.task.metrics[0].name]).view(2, _PAIRS)
        # Relative, since placements differ tenfold in rate.
        leads = (plus - minus) / nonzero(plus.abs() + minus.abs())
        leads /= nonzero(leads.square().mean().sqrt())
        for name, parameter in parameters.items():
            gradient = -torch.tensordot(leads, noises[name], dims=1) / (_ROUNDS * _PAIRS)
            parameter.grad = gradient if parameter.grad is None else parameter.grad + gradient

    def _trying(self, tries: dict[str, Tensor], scenario: Scenario) -> Agent:
        """It plays each env of a batch with that env's own weights."""
        each = vmap(lambda own, *inputs: functional_call(self.model, own, inputs))
        forward = functools.partial(each, tries)
        if isinstance(self.model, CorrectionNet):
            return CorrectedAgent(scenario, self.model, forward=forward)
        return ControlAgent(scenario, NetworkController(forward))

    def _scenarios(self, count: int) -> list[Scenario]:
        own = self._scenario
        return [
            varied_task(own, self._random) if self._vary and n % 2 else own for n in range(count)
        ]

    def _episodes(self, scenario: Scenario, tries: int) -> Simulator:
        simulator = Simulator(scenario, tries * _PAIRS)
        simulator.reset(
            simulator.everyone, tries * self._random.integers(2**62, size=_PAIRS).tolist()
        )
        return simulator
