"""What RelayNet puts out, and the ways from there to an allocation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional

from twr_agents.networks.rounding import round_relays
from twr_gym.engine import Decisions

_SINKHORN_ROUNDS = 12
# A decision scores a few MAC subcarriers at a time, so its memory is N² + M·K·N.
_SCORES_AT_A_TIME = 2**18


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
        revise: Turns the first bids of the chosen pairs into their last, if the network can. It
            takes the proposal, the bids and the arguments of `bids`.
    """

    mac: Tensor
    bc: Tensor
    mac_power: Tensor
    bc_power: Tensor
    summary: Tensor
    scale: Tensor
    order: Tensor
    relays: int
    revise: Callable[..., Tensor] | None = None

    @property
    def scores(self) -> Tensor:
        """(batch, links, N, N) for giving the pair (i, j) to a link. Computed at each use."""
        return self.mac @ self.bc.mT

    def all_bids(self) -> Tensor:
        """(batch, links, N, N) first bids. A relay shares its budget in proportion to its bids."""
        return _bid(self.mac_power[..., :, None] + self.bc_power[..., None, :])

    def bids(self, instance: Tensor, link: Tensor, pairing: Tensor) -> Tensor:
        """(samples, N) for the chosen pairs. `instance` is each sample's row of the batch."""
        row, mac = instance[:, None], torch.arange(link.shape[1], device=link.device)
        bids = _bid(self.mac_power[row, link, mac] + self.bc_power[row, link, pairing])
        return self.revise(self, bids, instance, link, pairing) if self.revise else bids

    def relay_totals(self, values: Tensor, link: Tensor) -> Tensor:
        """(samples, N) for each pair, the sum of the values over the pairs of its relay."""
        relay = link % self.relays
        totals = values.new_zeros(len(values), self.relays).scatter_add(1, relay, values)
        return totals.gather(1, relay)

    def shares(self, bids: Tensor, link: Tensor) -> Tensor:
        return bids / self.relay_totals(bids, link)

    def decisions(self, link: Tensor, pairing: Tensor, bids: Tensor) -> Decisions:
        shares = self.shares(bids.double(), link)
        arrays = (pairing, link // self.relays, link % self.relays, shares)
        return Decisions(*(array.cpu().numpy() for array in arrays))

    @torch.no_grad()
    def best(self) -> Decisions:
        """The pairing with the highest total score, by one assignment, and its likely links."""
        blocks = self.mac.split(max(1, _SCORES_AT_A_TIME // self.mac.shape[:3].numel()), dim=2)
        pair_scores = [(block @ self.bc.mT).logsumexp(dim=1) for block in blocks]
        matrices = torch.cat(pair_scores, dim=1).cpu().numpy()
        columns = np.array([linear_sum_assignment(m, maximize=True)[1] for m in matrices])
        # The rest is small, and quicker in NumPy.
        mac, bc, order = (each.detach().cpu().numpy() for each in (self.mac, self.bc, self.order))
        instance = np.arange(len(columns))
        by_link = (mac.swapaxes(1, 2) * bc[instance[:, None], :, columns]).sum(axis=3)
        odds = np.exp(by_link - by_link.max(axis=2, keepdims=True))
        chances = (odds / odds.sum(axis=2, keepdims=True)).reshape(*columns.shape, -1, self.relays)
        relay = round_relays(chances.sum(axis=2).astype(np.float64), order)
        user = chances.argmax(axis=2)[instance[:, None], np.arange(relay.shape[1]), relay]
        chosen = instance, user * self.relays + relay, columns
        rows, link, pairing = (torch.as_tensor(each, device=self.mac.device) for each in chosen)
        shares = self.shares(self.bids(rows, link, pairing).double(), link)
        return Decisions(columns, user, relay, shares.cpu().numpy())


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
    """Scale exp(scores) until rows and columns sum to about 1, and never to more.

    That is the iteration of Sinkhorn and Knopp (1967). Its result is a soft permutation, through
    which gradients can pass.
    """
    # The maxima stay in the graph. Detached, they and the clamp let the scores grow without end.
    scores = scores - scores.amax(dim=2, keepdim=True)
    plan = (scores - scores.amax(dim=1, keepdim=True)).clamp(min=-25).exp()
    for _ in range(_SINKHORN_ROUNDS):
        plan = plan * plan.sum(dim=2, keepdim=True).reciprocal()
        plan = plan * plan.sum(dim=1, keepdim=True).reciprocal()
    return plan / plan.sum(dim=2, keepdim=True).clamp(min=1)
