"""An agent's result on a suite: a saved one if that still holds, or else a new one."""

import contextlib
import functools
import importlib.metadata
import platform
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from twr_agents.agent import Agent, RememberingAgent
from twr_agents.classical import RuleAgent, quick_rule
from twr_agents.control import needs_steering
from twr_agents.evaluation import Scores, batch_size, play
from twr_agents.withholding import withheld
from twr_bench.running.bounds import lacks_bounds
from twr_bench.running.chunks import (
    Entry,
    Failure,
    code_digest,
    joined,
    release_agent,
)
from twr_bench.running.contestants import Contestant
from twr_bench.running.executors import Pool
from twr_bench.running.own_agent import OwnAgent
from twr_bench.running.playing import SinglePlay
from twr_bench.running.replays import changed_share
from twr_bench.running.scoring import Scoring
from twr_bench.running.timing import TIMED_EPISODES, time_decisions
from twr_bench.scoring import (
    KINDS,
    STREAM,
    SUFFIX,
    SUITE_TITLES,
    Result,
    Suite,
    SuiteRecord,
    check_comparable,
    result_path,
    shipped_scores,
)

_PASSES = 1, 2, 3, 4
_EARLIER = "0.1.0", "0.2.0"
_CHECK_SECONDS = 2
_VALIDATION_EPISODES = 40
_PACKAGES = ("twr-gym", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3")


@dataclass(frozen=True)
class Benchmark:
    """One suite, ready for agents.

    Attributes:
        out: Where results and chunks are saved and found again, if anywhere.
        command: Recorded in the results.
        with_bounds: Whether to compute those that are not known yet.
        recompute: Whether to pass over the shipped scores and bounds of a frozen suite.
    """

    suite: Suite
    out: Path | None
    command: str
    with_bounds: bool = True
    recompute: bool = False

    @property
    def record(self) -> SuiteRecord:
        suite = self.suite
        return SuiteRecord(
            suite.name, suite.description, suite.fingerprint, suite.size, suite.instances,
            suite.scenario.has_perfect_csi, tuple(suite.scenario.task.metrics), suite.spacing_khz,
            needs_steering(suite.scenario),
        )  # fmt: skip

    def path(self, contestant: Contestant) -> Path:
        return result_path(self.out or Path(), self.suite.name, contestant.typed, contestant.name)

    def check(self, contestants: list[Contestant]) -> list[str]:
        """Before any work: refuse to overwrite results, or to add some that could not be merged.

        Returns what the user should know of the results that are saved already.
        """
        if self.out is None:
            return []
        for path in self.out.glob(f"{self.suite.name}.*{SUFFIX}"):
            check_comparable(Result.read(path).suite, self.record, f"{path} and this run")
        notes = []
        for path in sorted(self.out.glob(f"custom-*.oracle{SUFFIX}")):
            old = Result.read(path).suite
            if old.description == self.suite.description and old.name != self.suite.name:
                notes.append(
                    f"Warning: a file or the task's code has changed since {path} was saved, "
                    f"or an earlier release saved it. The results of {old.name} are kept, and none "
                    f"is used for {self.suite.name}."
                )
        for contestant in contestants:
            if saved := self._saved(contestant):
                path = self.path(contestant)
                is_current = saved.release == _versions()["twr-gym"]
                origin = "" if is_current else f", from release {saved.release}"
                scenario = self.suite.scenario
                has_same_helpers = saved.helpers in ("", contestant.helpers_digest(scenario))
                if saved.digest != contestant.digest(scenario) or not has_same_helpers:
                    if is_current or not contestant.is_shipped:
                        raise FileExistsError(
                            f"{path} is of {contestant.typed!r} from before its files changed; "
                            "choose another --out, or remove that result."
                        )
                    origin += " and of that release's weights, not today's"
                origin += f", which {saved.doubt}" if saved.doubt else ""
                notes.append(f"Reusing {path}{origin}; remove it to score that agent again.")
        return notes

    def run(
        self, contestant: Contestant, pool: Pool, advance: Callable[[int], None]
    ) -> Result | Failure:
        saved = self._saved(contestant)
        if saved and not contestant.runs_users_code:
            advance(self.suite.instances)
            return saved
        try:
            entry = self._entry(contestant)
            entry.agent()
        except (Exception, SystemExit) as error:
            return Failure.of_setup(contestant.typed, error)
        try:
            if saved:
                advance(self.suite.instances)
                return self._confirmed(entry, saved)
            return self._result(entry, pool, advance)
        finally:
            release_agent()

    def _entry(self, contestant: Contestant) -> Entry:
        suite, told = self.suite, withheld(self.suite.scenario)
        digest, helpers = contestant.digest(told), contestant.helpers_digest(told)
        key = f"{suite.fingerprint}-{suite.instances}-{digest}{helpers}"
        key += "" if self.with_bounds or contestant.label != "oracle" else "-no-bounds"
        code = code_digest(contestant, told)
        return Entry(contestant, key, told, code, digest, helpers, self.with_bounds)

    def _confirmed(self, entry: Entry, saved: Result) -> Result | Failure:
        if not changed_share(entry, self.suite, saved.scores, seconds=_CHECK_SECONDS):
            return saved
        cause = (
            f"release {saved.release} {saved.doubt}" if saved.doubt else "its files have changed"
        )
        return Failure(
            f"Agent {entry.contestant.typed!r} does not repeat {self.path(entry.contestant)}, "
            f"probably since {cause}; choose another --out, or remove that result."
        )

    def _result(self, entry: Entry, pool: Pool, advance: Callable[[int], None]) -> Result | Failure:
        contestant, versions = entry.contestant, _versions()
        scoring = Scoring(entry, self.suite, self.out, versions["twr-gym"])
        scores: Scores | Failure | None = self._shipped(contestant)
        if scores:
            advance(self.suite.instances)
        else:
            scores = scoring.finish(pool, advance)
            versions = versions | {"twr-gym": scoring.release}
        if isinstance(scores, Failure):
            return scores
        try:  # The workers are idle now, and a failure on the suite has had its turn to show.
            timed = self.suite.part(range(min(self.suite.instances, TIMED_EPISODES)))
            decision_ms, batched_ms = time_decisions(agent := entry.agent(), timed)
        except Exception as error:
            return Failure.of_play(contestant.typed, error)

        training = dict(getattr(agent, "training", {}))
        if contestant.is_shipped:
            training.pop("recipe", None)  # A shipped agent is its own entry, not a seed of one.
        kind = getattr(agent, "kind", None)
        filler = agent.filler if isinstance(agent, RememberingAgent | OwnAgent) else None
        result = Result(
            self.record, contestant.typed, kind if kind in KINDS else "unmarked",
            entry.digest, decision_ms, batched_ms, training, self.command,
            versions, scores, contestant.name,
            self._passes() if contestant.typed == "oracle" else [], entry.helpers,
            filler, self._validation(agent) if filler else None,
        )  # fmt: skip
        if self.out:
            result.write(self.out)
        scoring.clear()
        return result

    def _validation(self, agent: Agent) -> float | None:
        """Only a saved run of a whole frozen suite can lead the overview."""
        suite = self.suite
        if not (self.out and suite.name in SUITE_TITLES and suite.instances == suite.size):
            return None
        episodes = range(_VALIDATION_EPISODES)
        if isinstance(agent, OwnAgent):
            scores = joined([*map(SinglePlay(agent, suite.scenario, "validation").play, episodes)])
        else:
            scores = play(agent, suite.scenario, "validation", episodes)
        return float(scores[suite.scenario.task.metrics[0].name].mean())

    def _passes(self) -> list[list[float]]:
        """The oracle's curve, for the page. Only a frozen suite is known to be quick enough."""
        suite, scenario = self.suite, self.suite.scenario
        is_limit = scenario.task.is_solved_by_oracle and scenario.has_perfect_csi
        if not (self.out and is_limit and suite.name in SUITE_TITLES):
            return []
        everything, step, curve = range(suite.instances), batch_size(scenario), []
        for passes in _PASSES:
            agent = RuleAgent(scenario, functools.partial(quick_rule, passes=passes))
            parts = [
                play(agent, scenario, STREAM, everything[n:][:step]) for n in everything[::step]
            ]
            rate = float(joined(parts)["rate"].mean())
            curve.append([passes, time_decisions(agent, scenario)[0], rate])
        return curve

    def _saved(self, contestant: Contestant) -> Result | None:
        path = self.path(contestant)
        if not (self.out and path.exists()):
            return None
        saved = Result.read(path)
        if contestant.label != "oracle":
            return saved
        is_first_recompute = self.recompute and "--recompute" not in saved.command
        if is_first_recompute and self.with_bounds and shipped_scores(self.suite):
            return None
        # One from --no-bounds is made again, with the same scores. Earlier releases had fewer.
        gets_bounds = self.with_bounds or self._shipped(contestant)
        wants_bounds = gets_bounds and saved.release not in _EARLIER
        return None if wants_bounds and lacks_bounds(self.suite.scenario, saved.scores) else saved

    def _shipped(self, contestant: Contestant) -> Scores | None:
        return (
            shipped_scores(self.suite)
            if contestant.label == "oracle" and not self.recompute
            else None
        )

    def title(self, contestant: Contestant) -> str:
        """For a progress bar."""
        has_bounds = self.with_bounds and contestant.label == "oracle"
        return f"{self.suite.name}: {contestant.typed}{' and the bounds' if has_bounds else ''}"


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
