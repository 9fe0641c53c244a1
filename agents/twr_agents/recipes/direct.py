"""Training RelayNet directly: by the gradient of the rate, or by imitating the oracle."""

import torch
from torch import Tensor

from twr_agents.classical.references import oracle
from twr_agents.networks.agent import RelayNetAgent
from twr_agents.networks.features import Links
from twr_agents.networks.relaynet import Proposal, RelayNet
from twr_agents.recipes.batches import Batches
from twr_agents.recipes.learner import Learner, first_env_seed, pace
from twr_agents.recipes.objectives import imitation_loss, relaxed_rate
from twr_gym import Scenario
from twr_gym.engine.actions import Decisions
from twr_gym.engine.simulator import Simulator

_POSSIBLE_TRUTHS = 16


class DirectLearner(Learner):
    """A step is one instance."""

    model: RelayNet

    def __init__(
        self, scenario: Scenario, imitate: bool, vary: bool, device: str, init: RelayNet | None
    ) -> None:
        self._scenario, self._imitate, self._vary, self._device = scenario, imitate, vary, device
        self._peak_rate = 4e-3 if init is None else 2e-3
        self.model = (init or RelayNet()).to(device)
        self.architecture = {"kind": "relaynet", **self.model.architecture}
        self.agent = RelayNetAgent(scenario, self.model)
        self.optimizers = [torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99), fused=True)]

    def start(self, seed: int, steps: int) -> None:
        self._batches = Batches(self._scenario, first_env_seed(seed, steps), self._vary)

    def trained_tensors(self) -> dict[str, Tensor]:
        return self.model.state_dict()

    def advance(self, progress: float) -> int:
        simulator = self._batches.next()
        proposal = self.model(Links.of(simulator.seen_rows, simulator.layout, self._device))
        (optimizer,) = self.optimizers
        optimizer.zero_grad()
        self._loss(proposal, simulator).backward()
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), 0.5, foreach=True)
        optimizer.param_groups[0]["lr"] = self._peak_rate * pace(progress)
        optimizer.step()
        self._batches.finish(simulator, proposal.best())
        return len(simulator.rows)

    def _loss(self, proposal: Proposal, simulator: Simulator) -> Tensor:
        if self._imitate:
            problems = map(simulator.layout.problem, simulator.seen_rows)
            expert = Decisions.stack(Decisions.of(oracle(problem), problem) for problem in problems)
            return imitation_loss(proposal, expert)
        truth = Links.of(simulator.rows, simulator.layout, self._device)
        if self._scenario.has_perfect_csi:
            return -(relaxed_rate(proposal, truth) + 1e-30).log().mean()
        rows = simulator.possible_rows(_POSSIBLE_TRUTHS, self._batches.random)
        possible = Links.of(rows.reshape(-1, rows.shape[2]), simulator.layout, self._device)
        # A log would make the agent wary of luck, and it is the mean rate that counts.
        rate = relaxed_rate(proposal, truth, possible)
        return -(rate / (proposal.scale * simulator.scenario.subcarriers)).mean()
