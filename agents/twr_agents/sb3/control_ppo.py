"""Proximal policy optimisation (Schulman et al., 2017) of a controller, in groups of envs."""

import numpy as np
import torch
from torch import Tensor

from twr_agents.control import Controls, Reader, Situation, summary_parts
from twr_agents.networks import ControlNet
from twr_agents.sb3.groups import discounted_returns, leads_in_groups
from twr_gym.numerics import Floats

# The noise on the logit of a share and on the log of a weight.
_NOISE = 0.4
_EPOCHS, _BATCHES, _CLIP = 2, 8, 0.2
# Its learning rate, over that of the network which fills the slots.
_RELATIVE_RATE = 2.0
# With no critic, a discounted return sees only as far as its rollout does.
LONGEST_ROLLOUT = 256


class ControlPPO:
    """Tries controls in every slot, and learns from them once an episode has ended."""

    def __init__(self, controller: ControlNet, reader: Reader) -> None:
        self._controller, self._reader = controller, reader
        self.optimizer = torch.optim.Adam(controller.parameters(), betas=(0.9, 0.99))
        self.forget()

    def forget(self) -> None:
        self._tries: list[list[Tensor]] = []
        self._rewards: list[Floats] = []

    @torch.no_grad()
    def sample(self, situation: Situation) -> Controls:
        parts = [torch.as_tensor(part) for part in summary_parts(self._reader, situation)]
        means = self._means(parts)
        tried = means + _NOISE * torch.randn_like(means)
        has_effect = np.hstack([situation.charge > 0, situation.queue.any(axis=2)])
        has_effect[:, : situation.charge.shape[1]] &= bool(self._reader.supply.outputs)
        self._tries.append([means, tried, torch.as_tensor(has_effect), *parts])
        shares, weights = tried.tensor_split([situation.charge.shape[1]], dim=1)
        return Controls(
            shares.sigmoid().numpy(), weights.exp().numpy() if parts[2:] else np.ones(1)
        )

    def reward(self, rewards: Floats) -> None:
        self._rewards.append(rewards)

    @property
    def is_full(self) -> bool:
        return len(self._rewards) >= LONGEST_ROLLOUT

    def learn(self, discount: float, group: int, rate: float, is_cut_short: bool = False) -> None:
        """From the tries that have had their rewards."""
        if not (count := len(self._rewards)):
            return
        returns = discounted_returns(np.array(self._rewards), [discount] * (count - 1))
        leads = torch.as_tensor(leads_in_groups(returns, group).ravel())
        advantages = leads / (leads.std() + 1e-12)
        means, tried, has_effect, *parts = map(torch.cat, zip(*self._tries[:count], strict=True))
        del self._tries[:count], self._rewards[:]
        # The first slots of an episode say little of the inputs' range.
        if self._controller.is_untrained and not is_cut_short:
            with self._controller.calibrating(), torch.no_grad():
                self._controller(*parts)
        self.optimizer.param_groups[0]["lr"] = _RELATIVE_RATE * rate
        for _ in range(_EPOCHS):
            for batch in torch.randperm(len(means)).chunk(_BATCHES):
                now = self._means([part[batch] for part in parts])
                gain = (tried[batch] - means[batch]).square() - (tried[batch] - now).square()
                ratio = ((gain * has_effect[batch]).sum(dim=1) / (2 * _NOISE**2)).clamp(max=5).exp()
                clipped = ratio.clamp(1 - _CLIP, 1 + _CLIP)
                self.optimizer.zero_grad()
                loss = -torch.minimum(ratio * advantages[batch], clipped * advantages[batch])
                loss.mean().backward()
                self.optimizer.step()

    def _means(self, parts: list[Tensor]) -> Tensor:
        """(envs, K + M) the logits of the shares, and the logs of the weights."""
        shares, weights = self._controller(*parts)
        logs = weights.log().expand(-1, self._reader.scenario.users)
        return torch.cat([shares.logit(eps=1e-9), logs], dim=1)
