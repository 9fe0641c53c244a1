"""A network that corrects the linear prediction of each link's gains."""

import numpy as np
import torch
from torch import Tensor, nn

from twr_agents.prediction import Snapshots, linear_predictor
from twr_gym import Scenario
from twr_gym.numerics import Floats, Singles, nonzero

_RECENT, _FACTS, _KERNEL = 16, 4, 5


class PredictorNet(nn.Module):
    """Circular convolutions over the subcarriers, the same for every link.

    It reads amplitudes, relative to the link's mean, and puts out the amplitude to solve for.
    """

    def __init__(self, width: int = 64, depth: int = 5) -> None:
        super().__init__()
        self.architecture = {"width": width, "depth": depth}
        self.embed = nn.Linear(_KERNEL * (1 + _RECENT) + _FACTS, width)
        self.layers = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(depth))
        self.head = nn.Linear(width, 1)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, amplitudes: Tensor, facts: Tensor) -> Tensor:
        """(links, N) from (links, N, 1 + recent), the linear guess first, and (links, facts)."""
        around = _neighbours(2 * (amplitudes - 0.9), range(-(_KERNEL // 2), _KERNEL // 2 + 1))
        state = self.embed(
            torch.cat([around, facts[:, None].expand(-1, around.shape[1], -1)], dim=2)
        )
        for number, layer in enumerate(self.layers):
            reach = 2 ** (number % 3)
            state = state + layer(_neighbours(nn.functional.silu(state), (-reach, 0, reach)))
        return amplitudes[..., 0] + self.head(nn.functional.silu(state))[..., 0]


def _neighbours(values: Tensor, shifts: range | tuple[int, ...]) -> Tensor:
    return torch.cat([values.roll(shift, dims=1) for shift in shifts], dim=2)


class NetworkInputs:
    """What `PredictorNet` reads, in one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._linear = linear_predictor(scenario)
        cycles = (
            np.array(scenario.doppler_hz)[:, None]
            * [scenario.slot_ms, scenario.csi_delay_ms]
            / 1000
        )
        by_link = np.repeat(cycles, [scenario.relays, scenario.users * scenario.relays], axis=0)
        noise = np.full((len(by_link), 1), min(10 ** (scenario.csi_noise_db / 20), 1))
        self._facts = np.hstack([np.minimum(by_link * [15, 4], 4), 5 * noise]) - 1

    def __call__(self, snapshots: Snapshots) -> tuple[Singles, Singles, Floats]:
        """The two arguments, with (envs, links) leading axes, and the links' mean gains."""
        gains, mean = self._linear.gains_and_mean(snapshots)
        mean = nonzero(mean)
        recent = np.concatenate([gains[:, :, None], snapshots.gains[:, :, :_RECENT]], axis=2)
        amplitudes = np.sqrt(recent / mean[..., None]).swapaxes(2, 3)
        missing = np.broadcast_to(1 / np.sqrt(snapshots.held)[:, None, None], mean.shape)
        facts = np.concatenate(
            [np.broadcast_to(self._facts, (*mean.shape[:2], 3)), missing], axis=2
        )
        return amplitudes.astype(np.float32, order="C"), facts.astype(np.float32), mean


class NetworkPredictor:
    def __init__(self, scenario: Scenario, network: PredictorNet) -> None:
        self._inputs, self._network = NetworkInputs(scenario), network

    @torch.no_grad()
    def __call__(self, snapshots: Snapshots) -> Floats:
        *inputs, mean = self._inputs(snapshots)
        device = self._network.head.weight.device
        # One env at a time, so that the last digits do not depend on the batch.
        each = (
            self._network(*(torch.as_tensor(x, device=device) for x in env))
            for env in zip(*inputs, strict=True)
        )
        return mean * torch.stack(list(each)).clamp(min=0.05).double().cpu().numpy() ** 2
