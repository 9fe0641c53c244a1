"""RelayNet as an agent."""

from typing import Any

import torch

from twr_agents.agent import CodingAgent, Kind
from twr_agents.networks.features import Links
from twr_agents.networks.relaynet import RelayNet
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
            self._network(Links.of(rows[n : n + self._batch], self.layout, device)).best()
            for n in range(0, len(rows), self._batch)
        )
