"""RelayNet: one network for any number of users, relays and subcarriers.

It keeps a token for each (user, relay, subcarrier), and mixes them only through means and
maxima. So relabelling the inputs relabels the outputs, and no parameter depends on the size.
"""

from typing import Any

import torch
from torch import Tensor, nn

from twr_agents.networks.features import FEATURES, Links, tokens
from twr_agents.networks.proposal import Proposal

# Scores need to be large for sharp choices. This lets small weights get there.
_SCORE_SCALE = 4.0
# A link this far below the instance's rates, in log, is dead: no gain, budget or weight.
_DEAD_MERIT, _DEAD_PENALTY = -12.0, 1e3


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

    Args:
        width: The features in a token. There is a token for each user, relay and subcarrier.
        depth: The number of residual layers.
        rank: The length of the vectors that score a pair.
    """

    def __init__(self, width: int = 32, depth: int = 3, rank: int = 4) -> None:
        super().__init__()
        self.architecture: dict[str, Any] = {"width": width, "depth": depth, "rank": rank}
        self.embed = nn.Linear(FEATURES, width)
        self.layers = nn.Sequential(*(_Exchange(width) for _ in range(depth)), nn.LayerNorm(width))
        self.head = nn.Linear(width, 2 * rank + 4)
        with torch.no_grad():
            self.head.weight *= 0.3

    def forward(self, links: Links) -> Proposal:
        features, merit, scale = tokens(links)
        return self._proposal(self.layers(self.embed(features)), merit, scale)

    def _proposal(self, state: Tensor, merit: Tensor, scale: Tensor) -> Proposal:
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
            relays=state.shape[2],
        )
