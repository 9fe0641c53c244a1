"""Training RelayNet by the gradient of the rate, through a relaxed allocation."""

import torch
from torch import Tensor

from twr_agents.networks import Links, Proposal, soft_choices
from twr_agents.recipes.direct import DirectLearner
from twr_gym.engine import Decisions, Simulator
from twr_gym.numerics import nonzero_single

_POSSIBLE_TRUTHS = 16


class GradientLearner(DirectLearner):
    def _loss(self, proposal: Proposal, best: Decisions, simulator: Simulator) -> Tensor:
        truth = Links.of(simulator.rows, simulator.layout, self._device)
        possible = None
        if not self._scenario.has_perfect_csi:
            rows = simulator.possible_rows(_POSSIBLE_TRUTHS, self._batches.random)
            possible = Links.of(rows.reshape(-1, rows.shape[2]), simulator.layout, self._device)
        rates = [relaxed_rate(proposal, truth, possible)]
        if proposal.revise:  # The relaxation has only the first bids.
            rates.append(rate_of_pairs(proposal, best, possible or truth))
        if possible is None:
            return -nonzero_single(torch.stack(rates)).log().sum(dim=0).mean()
        # A log would make the agent wary of luck, and it is the mean rate that counts.
        return -(
            torch.stack(rates).sum(dim=0) / (proposal.scale * simulator.scenario.subcarriers)
        ).mean()


def rate_of_pairs(proposal: Proposal, chosen: Decisions, truths: Links) -> Tensor:
    """(batch,) with the proposal's powers: the mean over each instance's run of truths."""
    device, batch = proposal.mac.device, len(proposal.mac)
    pairing, user, relay, _ = (torch.as_tensor(array, device=device) for array in chosen)
    link, truth = user * proposal.relays + relay, torch.arange(len(truths.ms_snr), device=device)
    shares = proposal.shares(proposal.bids(truth[:batch], link, pairing), link)
    own = truth // (len(truth) // batch)
    pairs = truths.of_pairs(truth, link[own], pairing[own])
    rates, _ = pairs.rates_and_slopes(link.shape[1] * shares[own])
    return rates.sum(dim=1).view(batch, -1).mean(dim=1)


def relaxed_rate(proposal: Proposal, truth: Links, possible: Links | None = None) -> Tensor:
    """(batch,) the expected weighted sum-rate of the relaxed allocation, on the true channels.

    Under imperfect CSI one truth is a noisy guide. `possible` then has several for each
    instance, one after another, and the likeliest candidates get their mean rate over those.
    """
    pairing, link = soft_choices(proposal.scores)
    batch, _, subcarriers = pairing.shape
    by_relay = (batch, -1, proposal.relays, subcarriers, subcarriers)
    chance, bids = (pairing[:, None] * link).view(by_relay), proposal.all_bids().view(by_relay)
    # A relay that is unlikely to have any pair must not count on more than its budget for it.
    total = (chance * bids).sum(dim=(1, 3, 4), keepdim=True)
    power = (bids * (subcarriers / (total + 1e-9))).clamp(max=subcarriers)
    candidates = Links(
        truth.ms_snr[..., :, None],
        truth.bs_snr[..., :, None],
        power * truth.to_bs[..., None, :],
        power * truth.to_ms[..., None, :],
        truth.weights[..., None],
    )
    chance, rates = chance.flatten(1), candidates.rates().flatten(1)
    if possible is not None:
        likeliest = chance.topk(min(chance.shape[1], 8 * subcarriers), sorted=False).indices
        chosen_power = power.flatten(1).gather(1, likeliest)
        rates = rates.scatter(1, likeliest, _mean_rates(possible, likeliest, chosen_power))
    return (chance * rates).sum(dim=1)


def _mean_rates(possible: Links, candidates: Tensor, power: Tensor) -> Tensor:
    """For (batch, count) candidates, numbered along (M, K, N, N)."""
    shape = possible.ms_snr.shape
    mac = candidates // shape[3]
    bc = mac - mac % shape[3] + candidates % shape[3]

    def pick(values: Tensor, tokens: Tensor) -> Tensor:
        by_instance = values.expand(shape).reshape(len(tokens), -1, shape[1:].numel())
        return by_instance.take_along_dim(tokens[:, None], dim=2)

    picked = Links(
        pick(possible.ms_snr, mac),
        pick(possible.bs_snr, mac),
        power[:, None] * pick(possible.to_bs, bc),
        power[:, None] * pick(possible.to_ms, bc),
        pick(possible.weights, mac),
    )
    return picked.rates().mean(dim=1)
