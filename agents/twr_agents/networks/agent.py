"""Our networks as agents."""

import functools
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import nn

from twr_agents.agent import CodingAgent, Kind
from twr_agents.control import ControlAgent, Reader
from twr_agents.inspection import scenario_of
from twr_agents.networks.control import ControlNet, NetworkController, check_traffic
from twr_agents.networks.correction import CorrectedAgent, CorrectionNet
from twr_agents.networks.features import Links
from twr_agents.networks.feedback import FeedbackNet
from twr_agents.networks.predictor import NetworkPredictor, PredictorNet
from twr_agents.networks.proposal import Proposal
from twr_agents.networks.quick_feedback import QuickFeedback
from twr_agents.networks.relaynet import RelayNet
from twr_agents.networks.steered import SteeredAgent, SteeredNet
from twr_agents.prediction import PredictingAgent
from twr_gym.engine import Decisions
from twr_gym.numerics import Floats

# Candidates in one forward pass: few enough to stay in the processor's cache.
_CANDIDATES_PER_PASS = 2**18


class RelayNetAgent(CodingAgent):
    """One forward pass and one assignment. It uses neither the oracle nor its exact powers."""

    kind: Kind = "learned"

    def __init__(self, env: Any, network: RelayNet) -> None:
        super().__init__(env)
        self._network = network
        users, relays, subcarriers = self.layout.shape
        self._batch = max(1, _CANDIDATES_PER_PASS // (users * relays * subcarriers**2))

    @torch.inference_mode()
    def decide(self, rows: Floats, deterministic: bool) -> Decisions:
        device = self._network.head.weight.device
        return Decisions.stack(
            self._forward(Links.of(rows[n : n + self._batch], self.layout, device)).best()
            for n in range(0, len(rows), self._batch)
        )

    @functools.cached_property
    def _forward(self) -> Callable[[Links], Proposal]:
        network = self._network
        if type(network) is FeedbackNet and network.head.weight.is_cpu:
            return QuickFeedback(network)
        return network

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in super().__getstate__().items() if name != "_forward"}


def network_agent(env: Any, network: nn.Module, solver: CodingAgent | None = None) -> CodingAgent:
    """A controller and a predictor leave the slot to the oracle, or to a learned `solver`."""
    kind: Kind = "learned" if solver else "solver-assisted"
    scenario = scenario_of(env)
    if isinstance(network, CorrectionNet):
        return CorrectedAgent(env, network, solver)
    if isinstance(network, ControlNet):
        check_traffic(network, Reader(scenario))
        return ControlAgent(env, NetworkController(network), kind, solver)
    if isinstance(network, PredictorNet):
        predictor = None if scenario.has_perfect_csi else NetworkPredictor(scenario, network)
        return PredictingAgent(env, predictor, kind, solver)
    if isinstance(network, SteeredNet):
        return SteeredAgent(env, network.controller, RelayNetAgent(scenario, network.network))
    return RelayNetAgent(env, cast(RelayNet, network))
