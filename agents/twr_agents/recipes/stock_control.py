"""Stock Stable-Baselines3 algorithms with MlpPolicy on controls, by the RL Zoo files in `zoo`."""

from pathlib import Path
from typing import Any

import yaml

from twr_agents.recipes.learner import Setup
from twr_agents.recipes.sb3_learner import SB3Learner
from twr_agents.recipes.stock import stock_learner
from twr_agents.sb3 import RelayVecEnv
from twr_agents.wrappers import with_control_actions


def _from_zoo(file: Path) -> dict[str, Any]:
    """In the terms of `stock_learner`."""
    settings = yaml.safe_load(file.read_text(encoding="utf-8"))["TwoWayRelayBattery-v0"]
    for name in ("policy", "vec_env_wrapper", "n_timesteps", "noise_type"):
        settings.pop(name, None)
    network = settings.pop("policy_kwargs")
    settings["peak_rate"] = float(settings.pop("learning_rate").removeprefix("lin_"))
    settings["action_noise"] = settings.pop("noise_std", 0.0)
    settings |= {"hidden": network.pop("net_arch"), "log_std": network.pop("log_std_init", 0.0)}
    return settings | {"policy_kwargs": network}


_SETTINGS = {file.stem: _from_zoo(file) for file in Path(__file__).with_name("zoo").glob("*.yml")}


def control_learner(setup: Setup) -> SB3Learner:
    settings = dict(_SETTINGS[setup.algo])
    # Runs of PPO and A2C from 0.2 have generalised state-dependent exploration, or gSDE (Raffin,
    # Kober and Stulp, 2021), whose noise is a function of the state that lasts for a few steps.
    if setup.resumed.get("use_sde"):
        settings |= {"use_sde": True, "sde_sample_freq": 4}
    env = with_control_actions(RelayVecEnv(setup.scenario, settings.pop("n_envs")), "profit")
    learner = stock_learner(setup, env, schedule=lambda progress: 1 - progress, **settings)
    sizes = [*env.observation_space.shape, *env.action_space.shape]
    learner.architecture |= {"prices": False, "controls": sizes, "use_sde": "use_sde" in settings}
    return learner
