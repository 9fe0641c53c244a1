"""One `twr bench`: which agents play which suites, checked in full before any of them does."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from twr_agents.evaluation import references
from twr_agents.extras import has_extra
from twr_agents.pretrained import PRETRAINED
from twr_bench.running.benchmark import Benchmark
from twr_bench.running.chunks import Failure
from twr_bench.running.contestants import Contestant
from twr_bench.running.executors import Pool
from twr_bench.scoring import Suite, Table, tables
from twr_gym import Scenario

# Opens a progress bar of a title and a total, and yields the function that advances it.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_PREDICTORS = ("learned-prediction", "learned-prediction-relaynet")


class Plan:
    """The named agents on each suite, or without names the usual ones.

    `bounds` are the switches of `Benchmark`.

    Attributes:
        notes: What the user should know of a file that was read, and of results in `out`.
    """

    def __init__(
        self, suites: list[Suite], labels: list[str], out: Path | None, command: str, **bounds: bool
    ) -> None:
        self.notes: list[str] = []
        self._shown: set[str] = set()
        self._entries: list[tuple[Benchmark, Contestant]] = []
        for suite in suites:
            shown = labels or usual_agents(suite.scenario)
            # The oracle always runs: it gives the shares and the bound.
            contestants = [Contestant.parse(label) for label in dict.fromkeys(["oracle", *shown])]
            benchmark = Benchmark(suite, out, command, **bounds)
            self.notes += suite.notes
            self.notes += benchmark.check(contestants)
            self._shown.update(
                c.typed for c in contestants if c.typed != "oracle" or "oracle" in shown
            )
            self._entries += [(benchmark, contestant) for contestant in contestants]

    def run(self, pool: Pool, progress: Progress) -> tuple[list[Table], list[Failure]]:
        results, failures = {}, []
        for benchmark, contestant in self._entries:
            with progress(benchmark.title(contestant), benchmark.suite.instances) as advance:
                outcome = benchmark.run(contestant, pool, advance)
            if isinstance(outcome, Failure) and contestant.typed == "oracle":
                raise ValueError(outcome.message)  # No table can do without it.
            if isinstance(outcome, Failure):
                failures.append(outcome)
            else:
                results[benchmark.path(contestant)] = outcome
        return tables(results, only=self._shown), failures


def usual_agents(scenario: Scenario) -> list[str]:
    names = ["oracle", "oracle-quick", "epa", "epa-refined", "greedy", "rra"]
    names += [*scenario.task.reference_agents, *references(scenario)]
    names += _PREDICTORS if "oracle-predicted" in names else ()
    names += ["relaynet", "relay-ppo"]
    return [name for name in dict.fromkeys(names) if name not in PRETRAINED or has_extra("rl")]
