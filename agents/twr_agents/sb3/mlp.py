"""Stock policies, rebuilt from a model's card."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import A2C, PPO, SAC, TD3
from torch import nn

from twr_agents.classical import price_space
from twr_agents.control import summary_spaces
from twr_gym.engine import FlatActions, Layout
from twr_gym.numerics import check_sizes, whole_number

STOCK_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3}


def stock_policy(
    algo: str,
    hidden: list[int],
    shape: list[int],
    prices: bool,
    task_inputs: int = 0,
    controls: list[int] | None = None,
    use_sde: bool = False,
) -> nn.Module:
    """An untrained MlpPolicy. `task_inputs` counts what the task adds to the observation.

    `controls` has the sizes of the summary and of the action, for a policy on those.
    """
    users, relays, subcarriers = shape
    check_sizes(users, relays, subcarriers)
    inputs = Layout(users, relays, subcarriers).size
    inputs += whole_number("task_inputs", task_inputs, least=0, most=2**22)
    actions = price_space(relays) if prices else FlatActions(users, relays, subcarriers).space
    layers = [whole_number("hidden", size, least=1, most=4096) for size in hidden[:8]]
    policy_class = STOCK_ALGORITHMS[algo].policy_aliases["MlpPolicy"]
    observations: spaces.Box = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
    if controls is not None:
        observations, actions = summary_spaces(
            *(whole_number("controls", n, 1, 2**22) for n in controls)
        )
    exploration = {"use_sde": True} if use_sde else {}  # TD3's policy has no such keyword.
    return policy_class(observations, actions, lambda _: 0.0, net_arch=layers, **exploration)
