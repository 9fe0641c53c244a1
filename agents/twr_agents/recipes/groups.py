"""PPO's baseline from several tries at the same instance.

An allocation changes the rate by a few percent, while instances differ tenfold, so a learned
critic leaves mostly noise. Envs with equal seeds see equal channels, and the mean reward of such
a group is a nearly perfect baseline. It uses rewards alone, so training stays model-free.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples


class GroupedRolloutBuffer(RolloutBuffer):
    """Advantages are each step's rewards, standardised within a run of `group` envs."""

    def __init__(self, *args: Any, group: int, **kwargs: Any) -> None:
        self.group = group
        super().__init__(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        rewards = self.rewards.reshape(-1, self.group)
        centred = rewards - rewards.mean(axis=1, keepdims=True)
        advantages = centred / (centred.std(axis=1, keepdims=True) + 1e-12)
        self.advantages, self.returns = advantages.reshape(self.rewards.shape), self.rewards

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """One step of all envs at a time: whole groups share the policy's forward pass."""
        columns = self.observations, self.actions, self.values, self.log_probs
        for step in zip(*columns, self.advantages, self.returns, strict=True):
            yield RolloutBufferSamples(*map(self.to_torch, step))
