"""Stock Stable-Baselines3 algorithms with MlpPolicy on controls, and their tuned settings."""

from typing import Any

import numpy as np

from twr_agents.recipes.learner import Setup
from twr_agents.recipes.sb3_learner import SB3Learner
from twr_agents.recipes.stock import stock_learner
from twr_agents.sb3 import RelayVecEnv
from twr_agents.wrappers import ControlDecoder, Turn, wrap
from twr_gym.numerics import Floats

_HIDDEN = [64, 64]
_OFF_POLICY = {"envs": 32, "batch_size": 256, "learning_starts": 6400, "gradient_steps": 4}
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "envs": 128,
        "peak_rate": 2e-3,
        "n_steps": 25,
        "batch_size": 400,
        "n_epochs": 4,
        "gae_lambda": 0.8,
    },
    "a2c": {
        "envs": 128,
        "peak_rate": 2e-3,
        "n_steps": 5,
        "normalize_advantage": True,
        "use_rms_prop": False,
    },
    "sac": {"peak_rate": 1e-3, "ent_coef": 0.01, **_OFF_POLICY},
    "td3": {"peak_rate": 1e-3, **_OFF_POLICY},
}


def control_learner(setup: Setup) -> SB3Learner:
    settings = dict(_SETTINGS[setup.algo])
    env: Any = RelayVecEnv(setup.scenario, settings.pop("envs"))
    env = wrap(env, _ScaledControls(env))
    learner = stock_learner(setup, env, _HIDDEN, log_std=-1.5, action_noise=0.15, **settings)
    sizes = [*env.observation_space.shape, *env.action_space.shape]
    learner.architecture |= {"prices": False, "controls": sizes}
    return learner


class _ScaledControls(ControlDecoder):
    """Divides by the placement's usual rate, which no action changes and which varies tenfold."""

    def yardsticks(self, turn: Turn) -> Floats:
        usual = self.situation.usual.max(axis=(1, 2))
        if self._reader.has_traffic:  # No more can be delivered than is offered.
            task = self._reader.task
            usual = np.minimum(
                usual, self.scenario.users * task.packet_chance * task.packet_bits + 1e-30
            )
        return 10 * usual

    def rewards(self, rewards: Floats, yardsticks: Floats) -> Floats:
        return rewards / yardsticks
