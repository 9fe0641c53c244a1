"""Stock Stable-Baselines3 algorithms with MlpPolicy, and their tuned settings."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn
from torch import nn

from twr_agents.classical.prices import price_space
from twr_agents.networks.features import Links
from twr_agents.recipes.reinforcement import SB3Learner
from twr_agents.sb3.agent import ModelAgent
from twr_agents.sb3.vec_env import RelayVecEnv
from twr_agents.wrappers import with_oracle_reward, with_price_actions
from twr_agents.wrappers.sb3_adapter import RemembersObservations
from twr_gym import Scenario
from twr_gym.engine.actions import FlatActions
from twr_gym.engine.layout import Layout
from twr_gym.engine.observations import NATS_PER_UNIT, FlatObservations
from twr_gym.numerics.checks import whole_number

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3}

_HIDDEN = [128, 128]
_OFF_POLICY = {"envs": 64, "batch_size": 256, "learning_starts": 4000}
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {"envs": 256, "peak_rate": 1e-3, "n_steps": 4, "batch_size": 256, "n_epochs": 2},
    "a2c": {
        "envs": 256,
        "peak_rate": 1e-3,
        "n_steps": 2,
        "normalize_advantage": True,
        "use_rms_prop": False,
    },
    "sac": {"peak_rate": 3e-4, "ent_coef": 1e-3, **_OFF_POLICY},
    "td3": {"peak_rate": 3e-4, **_OFF_POLICY},
}
_REPLAY_BYTES = 2**28


def stock_learner(scenario: Scenario, algo: str, prices: bool, device: str) -> SB3Learner:
    """With `prices`, the action is the relay prices, and a solver does the rest."""
    settings = dict(_SETTINGS[algo])
    env: VecEnv = RelayVecEnv(scenario, settings.pop("envs"))
    # Prices move the rate by so little that only the oracle's rate is a fine enough scale.
    env = with_oracle_reward(env) if prices and not scenario.is_fair else _ScaledRewards(env)
    policy_kwargs: dict[str, Any] = {"net_arch": _HIDDEN}
    if prices:
        env = with_price_actions(env)
    (action_size,), layout = env.action_space.shape or (), Layout(*scenario.shape)
    if algo in ("sac", "td3"):
        settings["buffer_size"] = max(1024, _REPLAY_BYTES // (8 * layout.size + 4 * action_size))
    elif prices:
        policy_kwargs["log_std_init"] = -2.0
    if algo == "td3":
        settings["action_noise"] = NormalActionNoise(
            np.zeros(action_size), np.full(action_size, 0.3)
        )

    learner = SB3Learner(
        ALGORITHMS[algo], env, policy="MlpPolicy", policy_kwargs=policy_kwargs, device=device,
        **settings,
    )  # fmt: skip
    learner.model = learner.algorithm.policy
    learner.architecture = {
        "kind": "mlp", "algo": algo, "hidden": _HIDDEN, "shape": scenario.shape, "prices": prices,
    }  # fmt: skip
    learner.agent = ModelAgent(scenario, learner.model)
    return learner


def stock_policy(algo: str, hidden: list[int], shape: list[int], prices: bool) -> nn.Module:
    """An untrained policy, from its entry in a card."""
    observations = FlatObservations(Layout(*shape)).space
    actions = price_space(shape[1]) if prices else FlatActions(*shape).space
    layers = [whole_number("hidden", size, least=1, most=4096) for size in hidden[:8]]
    policy_class = ALGORITHMS[algo].policy_aliases["MlpPolicy"]
    return policy_class(observations, actions, lambda _: 0.0, net_arch=layers)


class _ScaledRewards(RemembersObservations):
    """Divides by the unpaired equal-power rate, since instances differ tenfold in rate."""

    def step_wait(self) -> VecEnvStepReturn:
        layout = Layout(*self.unwrapped.get_attr("scenario", 0)[0].shape)
        links = Links.observed(torch.as_tensor(self.last_observations), layout)
        top_weight = np.exp(NATS_PER_UNIT * layout.field(self.last_observations, "weights").max(1))
        scale = links.rates().amax(dim=(1, 2)).sum(dim=1).numpy() * top_weight
        observations, rewards, dones, infos = super().step_wait()
        return observations, rewards / scale, dones, infos
