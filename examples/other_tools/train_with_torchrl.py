"""Train a small policy by REINFORCE with TorchRL's env, collector and actor: `make torchrl`."""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal

import twr_gym  # noqa: F401  (It registers the ids.)

torch.manual_seed(0)
env = GymEnv("TwoWayRelaySmall-v0")
env.set_seed(0)

network = torch.nn.Sequential(
    MLP(env.observation_spec["observation"].shape[0], 2 * env.action_spec.shape[0], 1, 128),
    NormalParamExtractor(),
)
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=TanhNormal,
)
optimizer = torch.optim.Adam(actor.parameters(), lr=3e-3)

means = []
for batch in Collector(env, actor, frames_per_batch=200, total_frames=30_000):
    rates = batch["next", "reward"][:, 0]
    # Instances differ tenfold in rate, which a logarithm evens out.
    advantages = (rates + 0.1).log() - (rates + 0.1).log().mean()
    optimizer.zero_grad()
    (-advantages * actor.get_dist(batch).log_prob(batch["action"])).mean().backward()
    optimizer.step()
    means.append(rates.mean())

first, last = torch.stack(means[:10]).mean(), torch.stack(means[-10:]).mean()
print(f"The mean rate rose from {first:.2f} to {last:.2f} bit/s/Hz.")
assert last > first
