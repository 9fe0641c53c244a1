"""What RelayNet sees of a problem: a few numbers for each (user, relay, subcarrier)."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from twr_gym.engine import NATS_PER_UNIT, Layout, scaled_db
from twr_gym.numerics import Floats
from twr_gym.physics import BITS_PER_NAT, snr_and_slope, two_way_snr

FEATURES = 12

# Beyond ±e^18 an SNR is as good as zero or infinite, and float32 products stay finite.
_LOG_SNR_LIMIT = 18.0


class Links(NamedTuple):
    """A batch of problems. Each tensor broadcasts to (batch, M, K, N).

    Attributes:
        ms_snr, bs_snr: SNRs at the relay, in the MAC phase.
        to_bs, to_ms: SNRs of the relay's signal in the BC phase, at 1/N of its budget.
        weights: The users'.
    """

    ms_snr: Tensor
    bs_snr: Tensor
    to_bs: Tensor
    to_ms: Tensor
    weights: Tensor

    @classmethod
    def of(cls, rows: Floats, layout: Layout, device: Any) -> "Links":
        """From (batch, size) rows of the layout."""
        return cls.observed(torch.as_tensor(scaled_db(rows), device=device), layout)

    @classmethod
    def observed(cls, observations: Tensor, layout: Layout) -> "Links":
        """From (batch, size) flat observations."""
        logs = layout.split(observations * NATS_PER_UNIT)
        bs_gain, ms_gain = logs["bs_gain"][:, None], logs["ms_gain"]

        def snr(gain: Tensor, power: Tensor) -> Tensor:
            total = gain + (power[:, None, :, None] - math.log(gain.shape[3]))
            return total.clamp(-_LOG_SNR_LIMIT, _LOG_SNR_LIMIT).exp()

        weights = logs["weights"] - logs["weights"].amax(dim=1, keepdim=True)
        return cls(
            snr(ms_gain, logs["ms_power"]),
            snr(bs_gain, logs["bs_power"]),
            snr(bs_gain, logs["relay_power"]),
            snr(ms_gain, logs["relay_power"]),
            weights.clamp(min=-30.0).exp()[:, :, None, None],
        )

    def rates(self) -> Tensor:
        """Weighted rates, with the largest weight as 1, where the tensors line up as they are."""
        both = two_way_snr(self.ms_snr, self.bs_snr, self.to_bs, self.to_ms)
        return (BITS_PER_NAT * self.weights) * torch.log1p(both)

    def rates_and_slopes(self, power: Tensor) -> tuple[Tensor, Tensor]:
        """At so many times 1/N of the budget: the rates, and their slopes in the log of that."""
        both, slopes = snr_and_slope(
            self.ms_snr, self.bs_snr, power * self.to_bs, power * self.to_ms
        )
        weights = BITS_PER_NAT * self.weights
        return weights * torch.log1p(both), weights * slopes

    def of_pairs(self, instance: Tensor, link: Tensor, pairing: Tensor) -> "Links":
        """Each tensor (samples, N), for the chosen pairs. `instance` is each sample's row."""
        row, mac = instance[:, None], torch.arange(link.shape[1], device=link.device)
        user, relay = link // self.ms_snr.shape[2], link % self.ms_snr.shape[2]
        sides = zip(self, (mac, mac, pairing, pairing, mac), strict=True)
        return Links(*(x.expand_as(self.ms_snr)[row, user, relay, side] for x, side in sides))


class Tokens(NamedTuple):
    """The network's input.

    Attributes:
        features: (batch, M, K, N, FEATURES)
        merit: (batch, M, K, N) log of the unpaired equal-power rate, over the scale.
        scale: (batch,) the mean over subcarriers of the best such rate. Instances differ
            tenfold in rate, so the features are relative to this.
    """

    features: Tensor
    merit: Tensor
    scale: Tensor


def tokens(links: Links) -> Tokens:
    def typical(snr: Tensor) -> Tensor:
        return snr.mean(dim=3, keepdim=True)

    ms_snr, bs_snr, to_bs, to_ms, weights = links
    own = links.rates()
    as_mac = links._replace(to_bs=typical(to_bs), to_ms=typical(to_ms)).rates()
    as_bc = links._replace(ms_snr=typical(ms_snr), bs_snr=typical(bs_snr)).rates()
    scale = own.amax(dim=(1, 2), keepdim=True).mean(dim=3, keepdim=True)
    merit = (own / scale).log()

    columns = [snr.log().clamp(-12, 12) / 3 for snr in links[:4]]
    columns += [(snr / typical(snr)).log().clamp(min=-6) for snr in (ms_snr, bs_snr)]
    columns += [(rate / scale).log().clamp(min=-8) / 2 + 1 for rate in (own, as_mac, as_bc)]
    columns += [(rate / scale).clamp(max=6) for rate in (as_mac, as_bc)]
    columns.append((weights / scale).log().clamp(-6, 9) / 3)
    return Tokens(torch.stack(torch.broadcast_tensors(*columns), dim=-1), merit, scale.flatten())
