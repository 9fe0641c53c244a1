"""RelayNet with feedback: each layer drafts an allocation, and hears what that would give.

The plain RelayNet sees rates at 1/N of a relay's budget. That misleads it wherever the right
powers are far from equal: at low power, with many relays, or on a lopsided band.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from twr_agents.networks.features import Links
from twr_agents.networks.proposal import Proposal
from twr_agents.networks.relaynet import RelayNet

REPORTED, _PAIR_FEATURES = 8, 5
POWER_ROUNDS, _POWER_WIDTH = 3, 16
# Far below any rate that matters, once the rates are relative to the instance's scale.
TINY = 1e-9


def build_network(feedback: bool = False, **sizes: Any) -> RelayNet:
    """From a network's `architecture`."""
    return FeedbackNet(**sizes) if feedback else RelayNet(**sizes)


class Start(NamedTuple):
    """What the first layer gets: links with weights over the `scale`, tokens and a first draft."""

    links: Links
    state: Tensor
    claims: Tensor
    bids: Tensor
    merit: Tensor
    scale: Tensor


class FeedbackNet(RelayNet):
    """A draft is each token's claim to its subcarrier, left unpaired, and its bid for power.

    `quick_feedback` repeats its layers without torch, and a test holds the two together.
    """

    def __init__(self, width: int = 48, depth: int = 6, rank: int = 8) -> None:
        super().__init__(width, depth, rank)
        self.architecture["feedback"] = True
        self.hear = nn.ModuleList(nn.Linear(REPORTED, width) for _ in range(depth + 1))
        self.draft = nn.ModuleList(_cautious(nn.Linear(width, 2)) for _ in range(depth))
        self.last = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))
        self.power = nn.Sequential(
            nn.Linear(_PAIR_FEATURES, _POWER_WIDTH),
            nn.SiLU(),
            _cautious(nn.Linear(_POWER_WIDTH, 1)),
        )

    def forward(self, links: Links) -> Proposal:
        start = self.start(links)
        links, (*layers, _), (first, *later) = start.links, self.layers, self.hear
        report, claims, bids = _report(links, start.claims, start.bids)
        state = start.state + first(report)
        for layer, draft, hear in zip(layers, self.draft, later, strict=True):
            state = layer(state)
            more_claim, more_bid = draft(state).unbind(dim=-1)
            report, claims, bids = _report(links, claims + 4 * more_claim, bids + more_bid)
            state = state + hear(report)
        revise = functools.partial(self._revised_bids, links)
        return self.finish(start, state + self.last(state), revise)

    def start(self, links: Links) -> Start:
        # With equal powers, each of K relays has about N/K pairs.
        rates, _ = links.rates_and_slopes(links.weights.new_tensor(links.ms_snr.shape[2]))
        scale = rates.amax(dim=(1, 2), keepdim=True).mean(dim=3, keepdim=True)
        merit = (rates / scale + TINY).log()
        links = links._replace(weights=links.weights / scale)
        claims, bids = 3 * merit.clamp(min=-10), merit.clamp(-8, 2) / 2
        return Start(links, self.embed(_features(links)), claims, bids, merit, scale.flatten())

    def finish(self, start: Start, state: Tensor, revise: Callable[..., Tensor]) -> Proposal:
        proposal = self._proposal(self.layers[-1](state), start.merit, start.scale)
        return proposal._replace(revise=revise)

    def _revised_bids(
        self, links: Links, proposal: Proposal, bids: Tensor,
        instance: Tensor, link: Tensor, pairing: Tensor,
    ) -> Tensor:  # fmt: skip
        """Once the pairs are known, each compares its gain from power with its relay's mean."""
        pairs, count = links.of_pairs(instance, link, pairing), link.shape[1]
        for _ in range(POWER_ROUNDS):
            power = count * proposal.shares(bids, link)
            rates, slopes = (x + TINY for x in pairs.rates_and_slopes(power))
            excess = _marginal_excess(slopes, power, proposal.relay_totals(slopes, link) / count)
            columns = excess, torch.asinh(4 * excess) / 2, power.log() / 3, slopes / rates
            features = torch.stack(
                [*columns, (rates / pairs.weights + 1e-4).log().clamp(max=6) / 3], dim=-1
            )
            bids = power * self.power(features)[..., 0].clamp(-6, 6).exp() + 1e-4
        return bids


def _features(links: Links) -> Tensor:
    """(batch, M, K, N, FEATURES). None is clipped where an SNR can still matter."""
    ms_snr, bs_snr, to_bs, to_ms, weights = (x.log() for x in links)
    received = (1 + links.ms_snr + links.bs_snr).log()
    ratios = ms_snr - bs_snr, to_bs - received, to_ms - received
    columns = [torch.asinh(x / 3) for x in (ms_snr, bs_snr, to_bs, to_ms, *ratios)]
    columns += [(x - x.mean(dim=3, keepdim=True)).clamp(-6, 6) / 2 for x in (ms_snr, bs_snr)]
    columns += [(x - received).exp() for x in (ms_snr, bs_snr)]
    columns.append(weights.clamp(-6, 12) / 3)
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


def _report(links: Links, claims: Tensor, bids: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What a draft would give each token, and the claims and bids that this suggests next.

    Claims and bids are logs, of shape (batch, M, K, N).
    """
    count = claims.shape[3]
    odds = (claims - claims.detach().amax(dim=(1, 2), keepdim=True)).clamp(min=-20).exp()
    chance = odds / odds.sum(dim=(1, 2), keepdim=True)

    def on_its_relay(values: Tensor) -> Tensor:
        """The relay's expected total, were this token given its subcarrier."""
        return (chance * values).sum(dim=(1, 3), keepdim=True) + (1 - chance) * values

    bids = bids.clamp(-9, 7).exp()
    power = count * bids / on_its_relay(bids)
    rates, slopes = (x + TINY for x in links.rates_and_slopes(power))
    price = on_its_relay(slopes) / count
    by_subcarrier = (chance * rates).sum(dim=(1, 2), keepdim=True)
    mean = by_subcarrier.mean(dim=3, keepdim=True)
    profit = rates - price * power
    behind = (profit - profit.amax(dim=(1, 2), keepdim=True)) / (by_subcarrier + 0.1 * mean)

    log_power, lag, excess = (
        power.log(),
        torch.asinh(8 * behind) / 2,
        _marginal_excess(slopes, power, price) / 2,
    )
    columns = [log_power / 3, lag, excess, chance, slopes / rates, torch.asinh(profit / mean)]
    columns += [(rates / mean + 1e-4).log() / 3, (price / mean + 1e-4).log() / 2]
    return torch.stack(columns, dim=-1), 4 * lag, log_power + excess


def _marginal_excess(slopes: Tensor, power: Tensor, price: Tensor) -> Tensor:
    """Log of a pair's marginal rate over its relay's price. Water-filling makes it zero."""
    return ((slopes / price) / power + 1e-4).log().clamp(max=5)


def _cautious(layer: nn.Linear) -> nn.Linear:
    """So that training begins close to the suggested draft."""
    with torch.no_grad():
        layer.weight *= 0.1
    return layer
