"""The unit of work: one agent on a few consecutive instances. This runs in the workers."""

import contextlib
import hashlib
import importlib.metadata
import sys
from dataclasses import dataclass

import numpy as np

from twr_agents.agent import Agent
from twr_agents.evaluation import Scores, play
from twr_bench.outside import env_sources, reason_of
from twr_bench.running.bounds import oracle_scores
from twr_bench.running.contestants import Contestant
from twr_bench.running.own_agent import OwnAgent
from twr_bench.running.playing import AgentError, SinglePlay
from twr_bench.scoring import STREAM
from twr_gym import Scenario

# The agent that this process built last, under its entry's key.
_built: dict[str, Agent] = {}


@dataclass(frozen=True)
class Entry:
    """One agent on one suite.

    Attributes:
        key: Names the agent's version and the suite.
        told: The scenario that the agent is built with.
        code: What `code_digest` gave where the command runs.
        digest, helpers: As in a `Result`.
        with_bounds: Whether the oracle computes them.
    """

    contestant: Contestant
    key: str
    told: Scenario
    code: str
    digest: str
    helpers: str
    with_bounds: bool = True

    def agent(self) -> Agent:
        if self.key not in _built:
            release_agent()
            if code_digest(self.contestant, self.told) != self.code:
                raise ValueError(
                    "a worker has another release of twr-gym, or other files for the agent or the "
                    "task. Give every machine the same ones, and leave them alone during a run."
                )
            _built[self.key] = self.contestant.build(self.told)
            use_one_thread()
        return _built[self.key]


@dataclass(frozen=True)
class Chunk:
    """`scenario` is from `Suite.part`."""

    entry: Entry
    instances: range
    scenario: Scenario


@dataclass(frozen=True)
class Failure:
    """Why an agent has no result. The others keep theirs."""

    message: str
    instance: int = 0

    @classmethod
    def of_setup(cls, label: str, error: BaseException) -> "Failure":
        return cls(f"Agent {label!r} could not be set up: {reason_of(error)}")

    @classmethod
    def of_play(cls, label: str, error: Exception, instance: int | None = None) -> "Failure":
        """Without an instance, it happened while the agent was timed."""
        where = "in the timing" if instance is None else f"on instance {instance}"
        if isinstance(error, AgentError):
            return cls(f"Agent {label!r} failed {where}: {error}", instance or 0)
        culprit = f"The env's task or channel model failed {where}, while {label!r} was playing"
        return cls(f"{culprit}: {reason_of(error)}", instance or 0)


def code_digest(contestant: Contestant, scenario: Scenario) -> str:
    """Of the release, and of the files of the agent and the task, on this machine."""
    digest = hashlib.sha256(importlib.metadata.version("twr-gym").encode())
    for path in env_sources(scenario):
        digest.update(path.read_bytes())
    return digest.hexdigest() + contestant.digest(scenario) + contestant.helpers_digest(scenario)


def release_agent(afresh: bool = False) -> None:
    if _built and isinstance(agent := _built.popitem()[1], OwnAgent):
        agent.close(afresh)


def score_chunk(chunk: Chunk) -> Scores | Failure:
    label = chunk.entry.contestant.label
    try:
        agent = chunk.entry.agent()
    except (Exception, SystemExit) as error:
        return Failure.of_setup(label, error)

    def together(episodes: range) -> Scores:
        if label == "oracle":
            return oracle_scores(chunk.scenario, episodes, chunk.entry.with_bounds)
        return play(agent, chunk.scenario, STREAM, episodes)

    if not isinstance(agent, OwnAgent):
        with contextlib.suppress(Exception):  # One at a time, below, finds the instance.
            return together(chunk.instances)
    parts, single = [], SinglePlay(agent, chunk.scenario, STREAM)
    for instance in chunk.instances:
        try:
            alone = range(instance, instance + 1)
            parts.append(together(alone) if label == "oracle" else single.play(instance))
        except Exception as error:
            return Failure.of_play(label, error, instance)
    return joined(parts)


def joined(parts: list[Scores]) -> Scores:
    """The scores that all parts have. Those that 0.1 saved may lack a bound."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def use_one_thread() -> None:
    """So that rates and times do not depend on the number of cores."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
