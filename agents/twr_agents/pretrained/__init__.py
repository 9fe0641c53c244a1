"""The shipped weights. Each folder's model.json is its card."""

from pathlib import Path
from typing import Any

from twr_agents.agent import Agent
from twr_agents.extras import require_extra
from twr_agents.inspection import scenario_of
from twr_gym import Scenario
from twr_gym.registration import scenario_for

__all__ = ["PRETRAINED", "WEIGHTS_FOLDER", "pretrained_agent", "weights_folder"]

WEIGHTS_FOLDER = Path(__file__).parent

# For each agent, its folders with the id that each was trained on. The general one is first.
PRETRAINED = {
    "relaynet": {
        "relaynet": "TwoWayRelay-v0",
        "relaynet-fair": "TwoWayRelayFair-v0",
        "relaynet-delayed": "TwoWayRelayDelayed-v0",
    },
    "relay-ppo": {"relay-ppo": "TwoWayRelay-v0"},
}


def weights_folder(name: str, scenario: Scenario) -> Path:
    """The agent's weights from the env most like this one: first in its CSI, then in its task."""

    def likeness(folder: str) -> tuple[bool, bool]:
        trained = scenario_for(PRETRAINED[name][folder], {})
        return (
            trained.has_perfect_csi == scenario.has_perfect_csi,
            trained.objective == scenario.objective,
        )

    return WEIGHTS_FOLDER / max(PRETRAINED[name], key=likeness)


def pretrained_agent(name: str, env: Any) -> Agent:
    require_extra("rl", f"The agent {name!r}")
    from twr_agents.storage import load_agent

    return load_agent(weights_folder(name, scenario_of(env)), env)
