"""Training RelayNet to imitate the oracle."""

import torch
from torch import Tensor

from twr_agents.classical import apply, oracle_rule
from twr_agents.networks import Proposal, link_scores, soft_choices
from twr_agents.oracle import Problems
from twr_agents.recipes.direct import DirectLearner
from twr_gym.engine import Decisions, Simulator


class ImitationLearner(DirectLearner):
    def _loss(self, proposal: Proposal, best: Decisions, simulator: Simulator) -> Tensor:
        expert = apply(oracle_rule, Problems.in_rows(simulator.layout, simulator.seen_rows))
        return imitation_loss(proposal, expert)


def imitation_loss(proposal: Proposal, expert: Decisions) -> Tensor:
    """Cross-entropy of the expert's pairs and links, plus the squared error of its powers."""
    device = proposal.mac.device
    pairing, user, relay, share = (torch.as_tensor(array, device=device) for array in expert)
    link, instance = user * proposal.relays + relay, torch.arange(len(pairing), device=device)

    scores = proposal.scores
    pair_chance = soft_choices(scores)[0].gather(2, pairing[..., None])[..., 0]
    link_logs = link_scores(scores, instance, pairing).log_softmax(dim=2)
    surprise = -(pair_chance + 1e-9).log() - link_logs.gather(2, link[..., None])[..., 0]
    bids = proposal.bids(instance, link, pairing)
    power_error = proposal.shares(bids, link).sqrt() - share.float().sqrt()
    # The expert's choices on pairs without power are arbitrary.
    return (surprise * (share > 0)).mean() + 10 * power_error.square().sum(dim=1).mean()
