"""Model-free PPO with RelayPolicy, from scratch or from a trained RelayNet."""

from typing import Any

from twr_agents.networks import RelayNetAgent
from twr_agents.recipes.learner import Setup
from twr_agents.recipes.sb3_learner import SB3Learner
from twr_agents.sb3 import PEAK_RATE, RelayPPO


def relay_ppo(setup: Setup) -> SB3Learner:
    init, peak_rate = setup.init, PEAK_RATE
    settings: dict[str, Any] = {}
    if init:  # It needs less exploration, and must not be shaken out of what it knows.
        peak_rate = 2e-4
        settings = {"ent_coef": 0.0, "policy_kwargs": {**init.architecture, "log_std_init": -1.6}}
    learner = SB3Learner(RelayPPO, setup.scenario, setup, peak_rate, **settings)
    network = learner.model = learner.algorithm.policy.network
    if init:
        network.load_state_dict(init.state_dict())
    learner.architecture = {"kind": "relaynet", **network.architecture}
    learner.agent = RelayNetAgent(setup.scenario, network)
    return learner
