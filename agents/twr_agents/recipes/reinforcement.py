"""Training through the env with Stable-Baselines3."""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from twr_agents.networks.agent import RelayNetAgent
from twr_agents.networks.relaynet import RelayNet
from twr_agents.recipes.batches import instances_per_update
from twr_agents.recipes.groups import GroupedRolloutBuffer
from twr_agents.recipes.learner import Learner, first_env_seed, pace
from twr_agents.sb3.policy import RelayPolicy
from twr_agents.sb3.vec_env import RelayVecEnv
from twr_gym import Scenario


class SB3Learner(Learner):
    """A step is one decision of one env."""

    def __init__(
        self, algorithm: Any, env: VecEnv, peak_rate: float, group: int = 1, **settings: Any
    ) -> None:
        self._group, self._progress = group, 0.0
        # Channels do not depend on actions, and fairness is in the weights: no discount is needed.
        self.algorithm = algorithm(
            env=env, learning_rate=lambda _: peak_rate * pace(self._progress), gamma=0.0, **settings
        )
        self.algorithm.set_logger(Logger(None, []))
        self._steps_at_a_time = env.num_envs * settings.get("n_steps", 4)
        policy = self.algorithm.policy
        owners = [policy] if hasattr(policy, "optimizer") else [policy.actor, policy.critic]
        self.optimizers = [owner.optimizer for owner in owners]

    def start(self, seed: int, steps: int) -> None:
        self.algorithm.env.unwrapped.seed_in_groups(first_env_seed(seed, steps), self._group)
        self.algorithm.action_space.seed(seed)
        self.algorithm.num_timesteps = steps
        if hasattr(self.algorithm, "learning_starts"):  # A resumed run refills its replay buffer.
            self.algorithm.learning_starts += steps

    def trained_tensors(self) -> dict[str, Tensor]:
        return self.algorithm.policy.state_dict()

    def advance(self, progress: float) -> int:
        self._progress, before = progress, self.algorithm.num_timesteps
        self.algorithm.learn(self._steps_at_a_time, reset_num_timesteps=False, log_interval=None)
        return self.algorithm.num_timesteps - before


def relay_ppo(scenario: Scenario, device: str, init: RelayNet | None) -> SB3Learner:
    """Model-free PPO with RelayPolicy. Groups of envs try the same instance: see `groups`."""
    # Under fairness a group's weights drift apart, so each env costs its own forward pass.
    group = 4 if scenario.is_fair else 32
    envs = group * max(1, instances_per_update(scenario) // 2)
    learner = SB3Learner(
        PPO,
        RelayVecEnv(scenario, envs),
        peak_rate=3e-3 if init is None else 2e-4,
        group=group,
        policy=RelayPolicy,
        policy_kwargs={
            **(init.architecture if init else {}),
            "log_std_init": -0.7 if init is None else -1.6,
            "optimizer_kwargs": {"betas": (0.9, 0.99), "fused": True},
        },
        rollout_buffer_class=GroupedRolloutBuffer,
        rollout_buffer_kwargs={"group": group},
        n_steps=2,
        batch_size=envs,
        n_epochs=1,
        clip_range=0.5,
        ent_coef=3e-3 if init is None else 0.0,
        vf_coef=0.0,
        normalize_advantage=False,
        device=device,
    )
    network = learner.model = learner.algorithm.policy.network
    if init:
        network.load_state_dict(init.state_dict())
    learner.architecture = {"kind": "relaynet", **network.architecture}
    learner.agent = RelayNetAgent(scenario, network)
    return learner
