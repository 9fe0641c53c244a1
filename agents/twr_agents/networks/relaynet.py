"""RelayNet: one network for any number of users, relays and subcarriers.

It keeps a token for each (user, relay, subcarrier), and mixes them only through means and
maxima. So relabelling the inputs relabels the outputs, and no parameter depends on the size.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn
from torch.nn import functional

from twr_agents.networks.features import FEATURES, Links, tokens
from twr_agents.networks.rounding import round_relays
from twr_gym.engine import Decisions

_SINKHORN_ROUNDS = 12
# A decision scores a few MAC subcarriers at a time, so its memory is N² + M·K·N.
_SCORES_AT_A_TIME = 2**18
# Scores need to be large for sharp choices. This lets small weights get there.
_SCORE_SCALE = 4.0
# A link this far below the instance's rates, in log, is dead: no gain, budget or weight.
_DEAD_MERIT, _DEAD_PENALTY = -12.0, 1e3


class Proposal(NamedTuple):
    """The network's output. Links are numbered u·K + k.

    Attributes:
        mac, bc: (batch, links, N, rank + 2) the two halves of a pair's score on a link, which is
            their dot product. Only training multiplies them all out.
        mac_power, bc_power: (batch, links, N) the two halves of a pair's bid for power.
        summary: (batch, width) the whole instance, for a critic.
        scale: (batch,) a rough rate per subcarrier. Not learned.
        order: (batch, N) the MAC subcarriers, the most valuable first. Not learned.
        relays: K.
    """

    mac: Tensor
    bc: Tensor
    mac_power: Tensor
    bc_power: Tensor
    summary: Tensor
    scale: Tensor
    order: Tensor
    relays: int

    @property
    def scores(self) -> Tensor:
        """(batch, links, N, N) for giving the pair (i, j) to a link. Computed at each use."""
        return self.mac @ self.bc.mT

    def all_bids(self) -> Tensor:
        """(batch, links, N, N). A relay shares its budget in proportion to its pairs' bids."""
        return _bid(self.mac_power[..., :, None] + self.bc_power[..., None, :])

    def bids(self, instance: Tensor, link: Tensor, pairing: Tensor) -> Tensor:
        """(samples, N) for the chosen pairs. `instance` is each sample's row of the batch."""
        row, mac = instance[:, None], torch.arange(link.shape[1], device=link.device)
        return _bid(self.mac_power[row, link, mac] + self.bc_power[row, link, pairing])

    def relay_totals(self, values: Tensor, link: Tensor) -> Tensor:
        """(samples, N) for each pair, the sum of the values over the pairs of its relay."""
        relay = link % self.relays
        totals = values.new_zeros(len(values), self.relays).scatter_add(1, relay, values)
        return totals.gather(1, relay)

    def decisions(self, link: Tensor, pairing: Tensor, bids: Tensor) -> Decisions:
        shares = bids.double() / self.relay_totals(bids.double(), link)
        arrays = (pairing, link // self.relays, link % self.relays, shares)
        return Decisions(*(array.cpu().numpy() for array in arrays))

    @torch.no_grad()
    def best(self) -> Decisions:
        """The pairing with the highest total score, by one assignment, and its likely links."""
        blocks = self.mac.split(max(1, _SCORES_AT_A_TIME // self.mac.shape[:3].numel()), dim=2)
        pair_scores = [(block @ self.bc.mT).logsumexp(dim=1) for block in blocks]
        matrices = torch.cat(pair_scores, dim=1).cpu().numpy()
        columns = np.array([linear_sum_assignment(m, maximize=True)[1] for m in matrices])
        pairing = torch.as_tensor(columns, device=self.mac.device)
        instance = torch.arange(len(pairing), device=pairing.device)
        partners = self.bc[instance[:, None], :, pairing]
        by_link = (self.mac.transpose(1, 2) * partners).sum(dim=3)
        chances = by_link.softmax(dim=2).unflatten(2, (-1, self.relays))
        rounded = round_relays(chances.sum(dim=2).double().cpu().numpy(), self.order.cpu().numpy())
        relay = torch.as_tensor(rounded, device=pairing.device)
        user = chances.argmax(dim=2).gather(2, relay[..., None])[..., 0]
        link = user * self.relays + relay
        return self.decisions(link, pairing, self.bids(instance, link, pairing))


def link_scores(scores: Tensor, instance: Tensor, pairing: Tensor) -> Tensor:
    """(samples, N, links) for the chosen pairs, of many samples from few instances."""
    mac = torch.arange(pairing.shape[1], device=pairing.device)
    return scores[instance[:, None], :, mac, pairing]


def soft_choices(scores: Tensor) -> tuple[Tensor, Tensor]:
    """The probabilities of each pair, (batch, N, N), and of its links, (batch, links, N, N)."""
    top = scores.detach().amax(dim=1, keepdim=True)
    odds = (scores - top).clamp(min=-30).exp()  # The clamp avoids slow subnormal floats.
    total = odds.sum(dim=1, keepdim=True)
    return _sinkhorn((top + total.log())[:, 0]), odds / total


def _bid(logit: Tensor) -> Tensor:
    # Shaped like water-filling. The floor keeps every share readable from a float32 action.
    return functional.softplus(logit.clamp(min=-20)) + 1e-3


def _sinkhorn(scores: Tensor) -> Tensor:
    """Scale exp(scores) until rows and columns sum to about 1, and never to more."""
    # The maxima stay in the graph. Detached, they and the clamp let the scores grow without end.
    scores = scores - scores.amax(dim=2, keepdim=True)
    plan = (scores - scores.amax(dim=1, keepdim=True)).clamp(min=-25).exp()
    for _ in range(_SINKHORN_ROUNDS):
        plan = plan * plan.sum(dim=2, keepdim=True).reciprocal()
        plan = plan * plan.sum(dim=1, keepdim=True).reciprocal()
    return plan / plan.sum(dim=2, keepdim=True).clamp(min=1)


class _Exchange(nn.Module):
    """A residual layer in which each token hears its link, relay, subcarrier and network."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width, bias=False)
        self.over_link = nn.Linear(width, width, bias=False)
        self.over_users = nn.Linear(width, width, bias=False)
        self.over_links = nn.Linear(width, width, bias=False)
        self.over_relay = nn.Linear(2 * width, width)
        self.out = nn.Linear(width, width, bias=False)
        with torch.no_grad():
            self.out.weight *= 0.5

    def forward(self, state: Tensor) -> Tensor:
        top_user = state.amax(dim=1, keepdim=True)
        top_link = top_user.amax(dim=2, keepdim=True)
        relay, network = top_user.mean(dim=3, keepdim=True), top_link.mean(dim=3, keepdim=True)
        by_link = self.over_link(state.mean(dim=3, keepdim=True))
        by_link = by_link + self.over_relay(torch.cat([relay, network.expand_as(relay)], dim=-1))
        by_subcarrier = self.over_users(top_user) + self.over_links(top_link)
        heard = self.own(state) + by_link
        return state + self.out(heard.add_(by_subcarrier).relu_())


class RelayNet(nn.Module):
    """Scores every link on every pair of subcarriers, and bids for its power.

    A token gives one vector as the MAC side of a pair and one as the BC side. The pair's score
    on that link is their dot product plus a bias from each side.
    """

    def __init__(self, width: int = 32, depth: int = 3, rank: int = 4) -> None:
        super().__init__()
        self.architecture = {"width": width, "depth": depth, "rank": rank}
        self.embed = nn.Linear(FEATURES, width)
        self.layers = nn.Sequential(*(_Exchange(width) for _ in range(depth)), nn.LayerNorm(width))
        self.head = nn.Linear(width, 2 * rank + 4)
        with torch.no_grad():
            self.head.weight *= 0.3

    def forward(self, links: Links) -> Proposal:
        features, merit, scale = tokens(links)
        state = self.layers(self.embed(features))
        rank = self.architecture["rank"]
        mac, bc, mac_bias, bc_bias, mac_power, bc_power = (
            self.head(state).flatten(1, 2).split([rank, rank, 1, 1, 1, 1], dim=-1)
        )
        dead = merit.amax(dim=3, keepdim=True).flatten(1, 2)[..., None] < _DEAD_MERIT
        mac_bias, one = mac_bias - _DEAD_PENALTY * dead, torch.ones_like(mac_bias)
        return Proposal(
            mac=_SCORE_SCALE * torch.cat([mac, mac_bias, one], dim=-1),
            bc=torch.cat([bc, one, bc_bias], dim=-1),
            mac_power=mac_power[..., 0],
            bc_power=bc_power[..., 0],
            summary=state.mean(dim=3).amax(dim=(1, 2)),
            scale=scale,
            order=merit.amax(dim=(1, 2)).argsort(dim=1, descending=True, stable=True),
            relays=features.shape[2],
        )
