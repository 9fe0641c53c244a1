"""The shipped weights. Each folder's model.json is its card."""

from pathlib import Path
from typing import Any

from twr_agents.agent import Agent, scenario_of
from twr_agents.extras import require_extra

FOLDER = Path(__file__).parent


def relaynet(env: Any) -> Agent:
    """RelayNet trained by the gradient of the rate, with the weights that suit the env."""
    scenario = scenario_of(env)
    if not scenario.has_perfect_csi:
        return _load("relaynet-delayed", env)
    return _load("relaynet-fair" if scenario.is_fair else "relaynet", env)


def relay_ppo(env: Any) -> Agent:
    """RelayNet trained by model-free PPO, on the paper's cell alone."""
    return _load("relay-ppo", env)


FACTORIES = {"relaynet": relaynet, "relay-ppo": relay_ppo}


def _load(name: str, env: Any) -> Agent:
    require_extra("rl", f"The agent {name!r}")
    from twr_agents.storage import load_agent

    return load_agent(FOLDER / name, env)
