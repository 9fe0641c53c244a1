"""The oracle, classical baselines and learned agents for twr-gym."""

import importlib
from typing import TYPE_CHECKING, Any

from twr_agents.agent import Allocator
from twr_agents.extras import require_extra as _require_extra
from twr_agents.oracle import Solution, solve, solve_many
from twr_agents.registry import agent_names, make_agent, register_agent
from twr_agents.wrappers import with_oracle_reward, with_price_actions

if TYPE_CHECKING:
    from twr_agents.learning.policy import RelayPolicy
    from twr_agents.learning.relaynet import RelayNet
    from twr_agents.learning.storage import load_agent
    from twr_agents.sb3.callback import OracleCallback
    from twr_agents.sb3.vec_env import make_vec_env

__all__ = [
    "Allocator",
    "OracleCallback",
    "RelayNet",
    "RelayPolicy",
    "Solution",
    "agent_names",
    "load_agent",
    "make_agent",
    "make_vec_env",
    "register_agent",
    "solve",
    "solve_many",
    "with_oracle_reward",
    "with_price_actions",
]

# These load torch, so they are imported on first use.
_NEEDS_RL = {
    "OracleCallback": "twr_agents.sb3.callback",
    "RelayNet": "twr_agents.learning.relaynet",
    "RelayPolicy": "twr_agents.learning.policy",
    "load_agent": "twr_agents.learning.storage",
    "make_vec_env": "twr_agents.sb3.vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _NEEDS_RL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_extra("rl", f"twr_agents.{name}")
    return getattr(importlib.import_module(_NEEDS_RL[name]), name)
