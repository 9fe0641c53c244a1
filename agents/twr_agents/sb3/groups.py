"""PPO's baseline from several tries at the same instance.

An allocation changes the rate by a few percent, while instances differ tenfold, so a learned
critic leaves mostly noise. Envs with equal seeds see equal channels, and the mean reward of such
a group is a nearly perfect baseline. It uses rewards alone, so training stays model-free.
"""

import warnings
from collections.abc import Generator
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from stable_baselines3.common.vec_env import VecEnv


def seed_in_groups(env: VecEnv, first_seed: int, group: int) -> None:
    """From the next reset, each run of `group` neighbouring envs plays the same episodes."""
    env.unwrapped._seeds = [first_seed + number // group for number in range(env.num_envs)]


def discounted_returns(rewards: np.ndarray, discounts: Any) -> np.ndarray:
    """(steps, envs) the rewards to come. `discounts` has one entry for each step but the last."""
    returns = rewards.copy()
    for step in reversed(range(len(returns) - 1)):
        returns[step] += discounts[step] * returns[step + 1]
    return returns


def leads_in_groups(values: np.ndarray, group: int, standardised: bool = False) -> np.ndarray:
    """Each value less the mean of its run of `group`, along the last axis."""
    grouped = values.reshape(-1, group)
    leads = grouped - grouped.mean(axis=1, keepdims=True)
    if standardised:
        leads /= leads.std(axis=1, keepdims=True) + 1e-12
    return leads.reshape(values.shape)


class GroupedRolloutBuffer(RolloutBuffer):
    """Advantages are the discounted rewards to come, standardised within a run of `group` envs.

    That is generalised advantage estimation, with the group's mean return as the value.
    """

    def __init__(self, *args: Any, group: int, **kwargs: Any) -> None:
        self.group = group
        super().__init__(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        first_gains = self.observations[self.episode_starts == 1][:, 0]
        if len(first_gains) % self.group or np.ptp(first_gains.reshape(-1, self.group), 1).any():
            warnings.warn(
                f"The envs of a group of {self.group} began with different observations, so their "
                "mean reward is a poor baseline. Train this model with RelayPPO, and evaluate it "
                "on other envs than its own.",
                stacklevel=2,
            )
        discounts = self.gamma * self.gae_lambda * (1 - self.episode_starts[1:])
        self.returns = discounted_returns(self.rewards, discounts)
        self.advantages = leads_in_groups(self.returns, self.group, standardised=True)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """One step of all envs at a time: whole groups share the policy's forward pass."""
        columns = self.observations, self.actions, self.values, self.log_probs
        for step in zip(*columns, self.advantages, self.returns, strict=True):
            yield RolloutBufferSamples(*map(self.to_torch, step))
