"""Scoring one agent on one suite, in chunks that are saved as they finish."""

import contextlib
import io
import itertools
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from twr_agents.evaluation import Scores, batch_size
from twr_agents.files import write_atomically
from twr_bench.running.chunks import Chunk, Entry, Failure, joined, score_chunk
from twr_bench.running.executors import Pool
from twr_bench.running.replays import changed_share, unrepeatable
from twr_bench.scoring import Suite
from twr_gym.tasks import score_names

# What each earlier release put after the key, in the name of its folder.
_EARLIER = {"0.1.0": "-0.1.0", "0.2.0": ""}


class Scoring:
    """It goes on from what an interrupted run has left in the folder `out`, if there is one.

    Attributes:
        release: The one that began the run.
    """

    def __init__(self, entry: Entry, suite: Suite, out: Path | None, release: str) -> None:
        self._entry, self._suite, self.release = entry, suite, release
        self._folder = out / ".chunks" / f"{entry.key}-{release}" if out else None
        for earlier, ending in _EARLIER.items() if out else ():
            if self._read(folder := Path(out or "", ".chunks", entry.key + ending)):
                self.release, self._folder = earlier, folder
        self._done = self._read(self._folder) if self._folder else {}

    def finish(self, pool: Pool, advance: Callable[[int], None]) -> Scores | Failure:
        entry, label = self._entry, self._entry.contestant.typed
        if self.release in _EARLIER:
            warnings.warn(
                f"{label} goes on from chunks of release {self.release}, so its result will be "
                f"marked as that release's. To start afresh, remove {self._folder}.",
                stacklevel=2,
            )
            return self._score(pool, advance)

        first = min(self._done, default=0)
        if self._done and changed_share(entry, self._suite, self._done[first], first):
            self.clear()
        scores = self._score(pool, advance)
        changed = 0 if isinstance(scores, Failure) else changed_share(entry, self._suite, scores)
        if changed == 1:
            self.clear()
            return Failure(
                f"Agent {label!r} scores otherwise when it plays again here. Check that no file "
                "that it reads has changed or differs on a worker, and that its module draws "
                "nothing at random."
            )
        if changed:  # It may act at random now and then.
            warnings.warn(unrepeatable(entry), stacklevel=2)
        return scores

    def clear(self) -> None:
        self._done = {}
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            with contextlib.suppress(OSError):  # Another agent's chunks may be waiting there.
                self._folder.parent.rmdir()

    def _score(self, pool: Pool, advance: Callable[[int], None]) -> Scores | Failure:
        advance(sum(len(scores["rate"]) for scores in self._done.values()))
        chunks = (Chunk(self._entry, part, self._suite.part(part)) for part in self._missing())

        failures: list[Failure] = []
        for chunk, scores in pool.run(
            score_chunk, itertools.takewhile(lambda _: not failures, chunks)
        ):
            if isinstance(scores, Failure):
                failures.append(scores)
                continue
            self._done[chunk.instances.start] = scores
            if self._folder:
                buffer = io.BytesIO()
                np.savez(buffer, **scores)  # type: ignore[arg-type]
                write_atomically(self._folder / f"{chunk.instances.start}.npz", buffer.getvalue())
            advance(len(chunk.instances))
        if failures:
            return min(failures, key=lambda failure: failure.instance)
        return joined([self._done[start] for start in sorted(self._done)])

    def _missing(self) -> list[range]:
        """The cuts do not depend on the workers, so batched agents always see the same batches."""
        scenario, contestant = self._suite.scenario, self._entry.contestant
        step = batch_size(scenario)
        if scenario.slots > 1 and contestant.label == "oracle" and self._entry.with_bounds:
            step = max(1, step // 4)  # Its bounds are slow, and a person is watching the progress.
        elif scenario.slots > 1 and contestant.is_shipped and self._suite.instances >= 100:
            step *= 3  # A step of the env costs about the same for so many.
        done = sorted((start, start + len(part["rate"])) for start, part in self._done.items())
        edges = [0, *itertools.chain.from_iterable(done), self._suite.instances]
        gaps = map(range, edges[::2], edges[1::2])
        return [gap[n : n + step] for gap in gaps for n in range(0, len(gap), step)]

    def _read(self, folder: Path) -> dict[int, Scores]:
        done, names = {}, score_names(self._suite.scenario.task.metrics)
        for path in folder.glob("*.npz"):
            # A chunk that cannot be used is only work to do again.
            with contextlib.suppress(Exception), np.load(io.BytesIO(path.read_bytes())) as saved:
                if names <= set(saved):
                    done[int(path.stem)] = dict(saved)
        return done
