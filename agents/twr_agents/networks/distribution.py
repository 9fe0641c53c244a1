"""A distribution over valid allocations, with exact log-probabilities.

MAC subcarriers choose in turn, the most valuable first, among the BC subcarriers still free.
Each pair then draws its link, and each relay splits its budget by bids with log-normal noise.
"""

import math

import torch
from torch import Tensor

from twr_agents.networks.proposal import Proposal, link_scores, soft_choices
from twr_gym.engine import Decisions

# Keeps every free BC subcarrier possible, however sure the network is of a taken one.
_LEAST_ODDS = 1e-12


class AllocationDistribution:
    """For a batch of samples, of which several may belong to one instance.

    Args:
        proposal: RelayNet's output for the distinct instances.
        instance: (samples,) the row of the proposal that each sample belongs to.
        log_std: Log of the standard deviation of the log of each bid.
    """

    def __init__(self, proposal: Proposal, instance: Tensor, log_std: Tensor) -> None:
        self._proposal, self._instance, self._log_std = proposal, instance, log_std
        order, self._scores = proposal.order, proposal.scores
        odds = soft_choices(self._scores)[0].take_along_dim(order[..., None], dim=1) + _LEAST_ODDS
        self._order, self._odds_by_turn = order[instance], odds[instance]
        self._log_odds = odds.log()

    @torch.no_grad()
    def sample(self) -> Decisions:
        free, choices = torch.ones_like(self._odds_by_turn[:, 0]), []
        for odds in self._odds_by_turn.unbind(dim=1):
            choices.append(_draw(odds * free))
            free.scatter_(1, choices[-1], 0.0)
        pairing = torch.empty_like(self._order).scatter_(1, self._order, torch.cat(choices, dim=1))
        link = _draw(link_scores(self._scores, self._instance, pairing).softmax(dim=2))[..., 0]
        bids = self._proposal.bids(self._instance, link, pairing)
        noise = (self._log_std.exp() * torch.randn_like(bids)).exp()
        return self._proposal.decisions(link, pairing, bids * noise)

    def evaluate(self, decisions: Decisions) -> tuple[Tensor, Tensor]:
        """Log-probability and entropy, each (samples,).

        The first is of the choices, plus the log-density of the power shares. The second is of
        the choices alone, summed along each sample's own path, so its mean is their entropy.
        """
        device = self._order.device
        pairing, user, relay, share = (torch.as_tensor(a, device=device) for a in decisions)
        link = user * self._proposal.relays + relay
        link_logs = link_scores(self._scores, self._instance, pairing).log_softmax(dim=2)
        log_prob, entropy = self._evaluate_pairing(pairing)
        log_prob = log_prob + link_logs.gather(2, link[..., None])[..., 0]
        log_prob = log_prob + self._share_log_density(pairing, link, share.float())
        entropy = entropy - (link_logs.clamp(min=-60).exp() * link_logs).sum(dim=2)
        return log_prob.sum(dim=1), entropy.sum(dim=1)

    def _evaluate_pairing(self, pairing: Tensor) -> tuple[Tensor, Tensor]:
        choices = pairing.gather(1, self._order)
        turns = torch.arange(choices.shape[1], device=choices.device)
        free = torch.ones(len(turns), len(turns), device=choices.device).tril()
        free = free[
            choices.argsort(dim=1)
        ].mT  # [sample, turn, j]: j is taken at that turn or later.
        odds = self._odds_by_turn * free
        total = odds.sum(dim=2)
        chosen = self._log_odds[self._instance[:, None], turns, choices]
        entropy = total.log() - (odds * self._log_odds[self._instance]).sum(dim=2) / total
        return chosen - total.log(), entropy

    def _share_log_density(self, pairing: Tensor, link: Tensor, share: Tensor) -> Tensor:
        """Each pair's part of a logistic-normal density on its relay's simplex of n shares."""
        log_share = share.clamp(min=1e-8).log()
        noise = log_share - self._proposal.bids(self._instance, link, pairing).log()
        n = self._proposal.relay_totals(torch.ones_like(noise), link)
        centred = (noise - self._proposal.relay_totals(noise, link) / n) / self._log_std.exp()
        normaliser = (n - 1) * (self._log_std + 0.5 * math.log(2 * math.pi)) + 0.5 * n.log()
        return -0.5 * centred.square() - normaliser / n - log_share


def _draw(odds: Tensor) -> Tensor:
    """An index along the last axis. One uniform draw a row is cheaper than ``multinomial``."""
    cumulative = odds.double().cumsum(dim=-1)
    total = cumulative[..., -1:]
    return (cumulative < total * (1 - torch.rand_like(total))).sum(dim=-1, keepdim=True)
