"""`FeedbackNet`'s layers in NumPy and numba, for deciding on a CPU.

One decision is about a thousand operations on small tensors, and torch spends most of its time on
dispatching them. Each function here follows its namesake in `feedback` or `relaynet`.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from twr_agents.networks.features import Links
from twr_agents.networks.feedback import POWER_ROUNDS, REPORTED, TINY, FeedbackNet
from twr_agents.networks.proposal import Proposal
from twr_gym.numerics import Floats, Ints, Singles, inlined, keep_small, kernel, log, log_of_sum
from twr_gym.physics import BITS_PER_NAT, snr_and_slope


class QuickFeedback:
    """It shares the network's weights, and gives no gradients."""

    def __init__(self, network: FeedbackNet) -> None:
        self._network, self._depth = network, network.architecture["depth"]
        self._tables = [module._parameters for module in network.modules()]
        self._addresses: list[int] = []

    def _follow_weights(self) -> None:
        """Views follow training, but must be taken again if a tensor has got new storage."""
        tensors = (each for table in self._tables for each in table.values() if each is not None)
        if (addresses := [each.data_ptr() for each in tensors]) != self._addresses:
            state, self._addresses = self._network.state_dict(), addresses
            self._weights = {name: each.numpy().T for name, each in state.items()}

    def __call__(self, links: Links) -> Proposal:
        self._follow_weights()
        start = self._network.start(links)
        channels = [np.ascontiguousarray(each.numpy()) for each in start.links]
        state, claims, bids = start.state.numpy(), start.claims.numpy(), start.bids.numpy()
        _, users, relays, count = claims.shape
        report = np.empty((*claims.shape[:3], REPORTED, count), np.float32)
        scratch = np.empty((5, users, relays, count)), np.empty((3, count)), np.empty(relays)
        arrays: Any = *channels, claims, bids, report, *scratch
        for depth in range(self._depth + 1):
            _report(*arrays)
            state += self._linear(f"hear.{depth}", report.swapaxes(3, 4))
            if depth < self._depth:
                state += self._exchange(f"layers.{depth}", state)
                more = self._linear(f"draft.{depth}", state)
                claims += 4 * more[..., 0]
                bids += more[..., 1]
        state += self._linear("last.2", np.maximum(self._linear("last.0", state), 0))
        revise = functools.partial(self._revised_bids, channels)
        return self._network.finish(start, torch.from_numpy(state), revise)

    def _linear(self, name: str, inputs: Singles) -> Singles:
        outputs = inputs @ self._weights[f"{name}.weight"].copy()  # In C order it is twice as fast.
        if (bias := self._weights.get(f"{name}.bias")) is not None:
            outputs += bias
        return outputs

    def _exchange(self, name: str, state: Singles) -> Singles:
        """What the layer adds to the (batch, M, K, N, width) state."""
        top_user = state.max(axis=1, keepdims=True)
        top_link = top_user.max(axis=2, keepdims=True)
        mean = np.full((1, state.shape[3]), 1 / state.shape[3], np.float32)  # Over subcarriers.
        relay, network = mean @ top_user, (mean @ top_link).repeat(state.shape[2], axis=2)
        by_link = self._linear(f"{name}.over_link", mean @ state)
        by_link += self._linear(f"{name}.over_relay", np.concatenate([relay, network], axis=4))
        by_subcarrier = self._linear(f"{name}.over_users", top_user)
        by_subcarrier += self._linear(f"{name}.over_links", top_link)
        heard = self._linear(f"{name}.own", state)
        _add_and_rectify(heard, by_link, by_subcarrier)
        return self._linear(f"{name}.out", heard)

    def _revised_bids(
        self, channels: list[Singles], proposal: Proposal, bids: Tensor,
        instance: Tensor, link: Tensor, pairing: Tensor,
    ) -> Tensor:  # fmt: skip
        (user, relay), revised = np.divmod(link.numpy(), proposal.relays), bids.numpy()
        ms_snr, bs_snr, to_bs, to_ms, weights = channels
        n, i, j = instance.numpy()[:, None], np.arange(user.shape[1]), pairing.numpy()
        heard = ms_snr[n, user, relay, i], bs_snr[n, 0, relay, i]
        forwarded = to_bs[n, 0, relay, j], to_ms[n, user, relay, j]
        pairs = np.array([*heard, *forwarded, weights[n, user, 0, 0]])
        power, features = np.empty(relay.shape), np.empty((*relay.shape, 5), np.float32)
        for _ in range(POWER_ROUNDS):
            _describe_pairs(pairs, relay, revised, power, features, np.empty((2, proposal.relays)))
            hidden = self._linear("power.0", features)
            change = self._linear("power.2", hidden * (1 + np.tanh(hidden / 2)) / 2)  # SiLU.
            revised = (power * np.exp(change[..., 0].clip(-6, 6)) + 1e-4).astype(np.float32)
        return torch.from_numpy(revised)


@kernel
def _add_and_rectify(heard: Singles, by_link: Singles, by_subcarrier: Singles) -> None:
    batch, users, relays, count, width = heard.shape
    for n, u, k, i in np.ndindex(batch, users, relays, count):
        token, first, second = heard[n, u, k, i], by_link[n, u, k, 0], by_subcarrier[n, 0, k, i]
        for w in range(width):
            total = token[w] + first[w] + second[w]
            token[w] = np.float32(0) if total < 0 else total


@kernel
def _report(
    ms_snr: Singles, bs_snr: Singles, to_bs: Singles, to_ms: Singles, weights: Singles,
    claims: Singles, bids: Singles, report: Singles,
    of_tokens: Floats, of_subcarriers: Floats, of_relays: Floats,
) -> None:  # fmt: skip
    """Fill the (batch, M, K, REPORTED, N) report, and put the next draft in this one's place."""
    batch, users, relays, count = claims.shape
    for n in range(batch):
        chance, power, rates = of_tokens[0], of_tokens[1], of_tokens[2]
        slopes, prices = of_tokens[3], of_tokens[4]
        top, total, by_subcarrier = of_subcarriers[0], of_subcarriers[1], of_subcarriers[2]
        for i in range(count):
            top[i], total[i], by_subcarrier[i] = -math.inf, 0.0, 0.0
        for u, k, i in np.ndindex(users, relays, count):
            top[i] = max(top[i], claims[n, u, k, i])
        for u, k, i in np.ndindex(users, relays, count):
            chance[u, k, i] = math.exp(max(claims[n, u, k, i] - top[i], -20.0))
            power[u, k, i] = math.exp(min(max(bids[n, u, k, i], -9.0), 7.0))
            total[i] += chance[u, k, i]
        for u, k in np.ndindex(users, relays):
            for i in range(count):
                chance[u, k, i] /= total[i]

        _expect_by_relay(chance, power, of_relays)
        for u, k in np.ndindex(users, relays):
            weight, others = weights[n, u, 0, 0], of_relays[k]
            for i in range(count):
                power[u, k, i] *= count / (others + (1 - chance[u, k, i]) * power[u, k, i])
            for i in range(count):
                rates[u, k, i], slopes[u, k, i] = _rate_and_slope(
                    ms_snr[n, u, k, i], bs_snr[n, 0, k, i], to_bs[n, 0, k, i], to_ms[n, u, k, i],
                    weight, power[u, k, i],
                )  # fmt: skip

        _expect_by_relay(chance, slopes, of_relays)
        mean = 0.0
        for i in range(count):
            top[i] = -math.inf
        for u, k, i in np.ndindex(users, relays, count):
            prices[u, k, i] = (of_relays[k] + (1 - chance[u, k, i]) * slopes[u, k, i]) / count
            top[i] = max(top[i], rates[u, k, i] - prices[u, k, i] * power[u, k, i])
            by_subcarrier[i] += chance[u, k, i] * rates[u, k, i]
        for i in range(count):
            mean += by_subcarrier[i] / count

        for u, k in np.ndindex(users, relays):
            p, rate, slope, price = power[u, k], rates[u, k], slopes[u, k], prices[u, k]
            row = report[n, u, k]
            # A loop for each column, so that each vectorises.
            for i in range(count):
                row[0, i] = log(p[i]) / 3
            for i in range(count):
                behind = (rate[i] - price[i] * p[i] - top[i]) / (by_subcarrier[i] + 0.1 * mean)
                row[1, i] = _asinh(8 * behind) / 2
            for i in range(count):
                row[2, i] = _marginal_excess(slope[i], p[i], price[i]) / 2
            for i in range(count):
                row[3, i], row[4, i] = chance[u, k, i], slope[i] / rate[i]
            for i in range(count):
                row[5, i] = _asinh((rate[i] - price[i] * p[i]) / mean)
            for i in range(count):
                row[6, i] = log(rate[i] / mean + 1e-4) / 3
            for i in range(count):
                row[7, i] = log(price[i] / mean + 1e-4) / 2
            for i in range(count):
                claims[n, u, k, i], bids[n, u, k, i] = 4 * row[1, i], 3 * row[0, i] + row[2, i]


@kernel
def _describe_pairs(
    pairs: Singles, relay: Ints, bids: Singles, power: Floats, features: Singles, totals: Floats
) -> None:
    """`pairs` is (5, batch, N), the fields of `Links`. `totals` is (2, K) scratch."""
    keep_small()
    batch, count = relay.shape
    for n in range(batch):
        for k in range(totals.shape[1]):
            totals[0, k] = totals[1, k] = 0.0
        for i in range(count):
            totals[0, relay[n, i]] += bids[n, i]
        for i in range(count):
            power[n, i] = count * bids[n, i] / totals[0, relay[n, i]]
            own, row = pairs[:, n, i], features[n, i]
            rate, slope = _rate_and_slope(own[0], own[1], own[2], own[3], own[4], power[n, i])
            totals[1, relay[n, i]] += slope
            row[0], row[2], row[3] = slope, log(power[n, i]) / 3, slope / rate
            row[4] = min(log(rate / own[4] + 1e-4), 6.0) / 3
        for i in range(count):
            excess = _marginal_excess(
                features[n, i, 0], power[n, i], totals[1, relay[n, i]] / count
            )
            features[n, i, 0], features[n, i, 1] = excess, _asinh(4 * excess) / 2


@inlined
def _expect_by_relay(chance: Floats, values: Floats, totals: Floats) -> None:
    users, relays, count = values.shape
    for k in range(relays):
        total = 0.0
        for u, i in np.ndindex(users, count):
            total += chance[u, k, i] * values[u, k, i]
        totals[k] = total


@inlined
def _rate_and_slope(
    ms_snr: float, bs_snr: float, to_bs: float, to_ms: float, weight: float, power: float
) -> tuple[float, float]:
    both, slope = snr_and_slope(ms_snr, bs_snr, power * to_bs, power * to_ms)
    weight *= BITS_PER_NAT
    return weight * log_of_sum(1.0, both) + TINY, weight * slope + TINY


@inlined
def _marginal_excess(slope: float, power: float, price: float) -> float:
    excess = log(slope / (price * power) + 1e-4)
    return excess if excess < 5 else 5.0


@inlined
def _asinh(x: float) -> float:
    return math.copysign(log(abs(x) + math.sqrt(x * x + 1)), x)
