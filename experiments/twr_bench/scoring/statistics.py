"""From results to the rows of a table: means, bootstrap intervals, paired differences, ties."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from twr_agents.evaluation import share_of_oracle
from twr_bench.scoring.results import Result
from twr_gym.numerics import Floats
from twr_gym.physics import mbit_s

RESAMPLES = 2000
Interval = tuple[float, float]


@dataclass
class Row:
    """An entry of a table. docs/benchmarking.md defines the columns."""

    rank: int
    tied: bool
    agent: str
    kind: str
    instances: int
    mean_rate: float
    rate_interval: Interval
    fraction_of_oracle: float
    fraction_of_bound: float | None
    fifth_percentile_share: float | None
    difference_to_oracle: float
    difference_interval: Interval
    difference_to_next: float | None
    next_interval: Interval | None
    seeds: int
    seed_range: Interval | None
    decision_ms: float
    batched_decision_ms: float | None
    training_steps: int | None
    training_seconds: float | None
    ranked_by: str
    score: float
    score_interval: Interval
    score_fraction_of_oracle: float
    metrics: dict[str, float]
    mean_rate_mbit_s: float | None
    untrained_seeds: int
    shares: Floats = field(repr=False)
    runs: Sequence[Result] = field(repr=False)

    def plain(self) -> dict[str, Any]:
        """The columns, for JSON and CSV."""
        columns = [(each.name, getattr(self, each.name)) for each in fields(self) if each.repr]
        # 0.1 gave these three a place in every row, and programs may rely on it.
        fair_share = self.score_fraction_of_oracle if self.ranked_by == "fair_rate" else None
        released = {
            "fair_rate": self.metrics.get("fair_rate"),
            "fair_fraction_of_oracle": fair_share,
            "jain_index": self.metrics.get("jain_index"),
        }
        place = [name for name, _ in columns].index("seeds")
        return dict(columns[:place]) | released | dict(columns[place:])


def bootstrap_means(values: Floats, name: str = "") -> Floats:
    """Resampled means of (training seeds, instances) values.

    Every entry gets the same resamples of the instances, so subtracting two gives a paired
    bootstrap. Seeds are resampled too, apart for each `name`.
    """
    seeds, instances = values.shape
    random, means = np.random.default_rng(0), np.empty((RESAMPLES, seeds))
    block = max(1, 2**18 // instances)  # Memory does not grow with the resamples.
    for start in range(0, RESAMPLES, block):
        picks = random.integers(instances, size=(min(block, RESAMPLES - start), instances))
        means[start : start + block] = values[:, picks].mean(axis=2).T
    random = np.random.default_rng(zlib.crc32(name.encode(errors="replace")))
    return np.take_along_axis(means, random.integers(seeds, size=means.shape), axis=1).mean(axis=1)


def interval(resampled: Floats) -> Interval:
    """The central 95%."""
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return low, high


def relative_lead(row: Row, other: Row) -> tuple[float, Interval]:
    """One entry's score over another's, less 1, with its paired interval."""
    ours, theirs = (
        bootstrap_means(np.array([run.scores[each.ranked_by] for run in each.runs]), each.agent)
        for each in (row, other)
    )
    lead = float(share_of_oracle(row.score, other.score)) - 1
    return lead, interval(share_of_oracle(ours, theirs) - 1)


def ranked_rows(entries: dict[str, list[Result]], oracle: Result) -> list[Row]:
    """Best first. An entry shares the rank above unless it is clearly below that rank's leader."""
    reference = bootstrap_means(oracle.scores[oracle.suite.ranking.name][None])
    scored = [_row(name, runs, oracle, reference) for name, runs in entries.items()]
    scored.sort(key=lambda pair: (-pair[0].score, pair[0].agent))
    leader, leader_means = None, reference
    for place, (row, means) in enumerate(scored):
        if leader is not None and interval(leader_means - means)[0] <= 0:
            row.rank, row.tied, leader.tied = leader.rank, True, True
        else:
            row.rank, leader, leader_means = place + 1, row, means
        for below, below_means in scored[place + 1 : place + 2]:
            row.difference_to_next = row.score - below.score
            row.next_interval = interval(means - below_means)
    return [row for row, _ in scored]


def _row(name: str, runs: list[Result], oracle: Result, reference: Floats) -> tuple[Row, Floats]:
    def stacked(metric: str) -> Floats:
        return np.array([run.scores[metric] for run in runs])

    ranking = oracle.suite.ranking.name
    rates, ranked, best = stacked("rate"), stacked(ranking), oracle.scores[ranking]
    means = bootstrap_means(ranked, name)
    # One instance's cost may be next to nothing, and a share of that means nothing.
    shares = share_of_oracle(ranked, best) if best.min() >= 0 else np.empty(0)
    by_seed = share_of_oracle(ranked.mean(axis=1), best.mean()).tolist()
    bound, spacing = oracle.bound, oracle.suite.spacing_khz

    def mean_of(values: list[Any]) -> Any:
        return None if None in values else float(np.mean(values))

    steps = mean_of([run.training.get("steps") for run in runs])
    row = Row(
        rank=0,
        tied=False,
        agent=name,
        kind=runs[0].kind,
        instances=len(best),
        mean_rate=float(rates.mean()),
        rate_interval=interval(means if ranking == "rate" else bootstrap_means(rates, name)),
        fraction_of_oracle=float(share_of_oracle(rates.mean(), oracle.scores["rate"].mean())),
        fraction_of_bound=None
        if bound is None
        else float(share_of_oracle(stacked(bound[0]).mean(), bound[1])),
        fifth_percentile_share=float(np.percentile(shares, 5)) if shares.size else None,
        difference_to_oracle=float(ranked.mean() - best.mean()),
        difference_interval=interval(means - reference),
        difference_to_next=None,
        next_interval=None,
        seeds=len(runs),
        seed_range=(min(by_seed), max(by_seed)) if len(runs) > 1 else None,
        decision_ms=mean_of([run.decision_ms for run in runs]),
        batched_decision_ms=mean_of([run.batched_ms for run in runs]),
        training_steps=None if steps is None else round(steps),
        training_seconds=mean_of([run.training.get("seconds") for run in runs]),
        ranked_by=ranking,
        score=float(ranked.mean()),
        score_interval=interval(means),
        score_fraction_of_oracle=float(np.mean(by_seed)),
        metrics={each.name: float(stacked(each.name).mean()) for each in oracle.suite.metrics},
        mean_rate_mbit_s=mbit_s(float(rates.mean()), spacing) if spacing else None,
        untrained_seeds=sum(run.is_untrained for run in runs),
        shares=shares.ravel(),
        runs=runs,
    )
    return row, means
