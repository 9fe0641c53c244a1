"""Agents by name."""

import functools
from collections.abc import Callable
from typing import Any

from twr_agents import pretrained
from twr_agents.agent import Agent, Allocator
from twr_agents.classical import baselines, references
from twr_gym.numerics.checks import one_of

Factory = Callable[[Any], Agent]

_factories: dict[str, Factory] = {
    "oracle": functools.partial(Allocator, allocate=references.oracle),
    "oracle-expected": references.expected_gain_oracle,
    "oracle-sum-rate": functools.partial(Allocator, allocate=references.sum_rate_oracle),
    "dual-subgradient": functools.partial(Allocator, allocate=references.dual_subgradient),
    "epa": functools.partial(Allocator, allocate=baselines.epa),
    "epa-refined": functools.partial(Allocator, allocate=baselines.epa_refined),
    "greedy": functools.partial(Allocator, allocate=baselines.greedy),
    "rra": baselines.RandomAllocator,
    **pretrained.FACTORIES,
}


def agent_names() -> list[str]:
    """The names that `make_agent` knows."""
    return list(_factories)


def register_agent(name: str, factory: Factory) -> None:
    """Let `make_agent` build an agent as ``factory(env)``. A name can be taken only once."""
    if not isinstance(name, str) or not name:
        raise ValueError(f"An agent's name must be some text, got {name!r}.")
    if name in _factories:
        raise ValueError(f"There already is an agent named {name!r}; choose another name.")
    if not callable(factory):
        raise TypeError(f"factory must take an env and return an agent; got {factory!r:.60}.")
    _factories[name] = factory


def make_agent(name: str, env: Any) -> Agent:
    """The named agent, for a Gymnasium env or vector env, or an SB3 ``VecEnv``."""
    one_of("agent", name, _factories)
    return _factories[name](env)
