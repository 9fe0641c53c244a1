"""What is solved and what is open: each task's best learned and best classical entry."""

from typing import NamedTuple

import numpy as np

from twr_agents.registry import FILLERS
from twr_bench.scoring.intervals import Interval
from twr_bench.scoring.leaderboard import Table
from twr_bench.scoring.statistics import Row, relative_lead
from twr_bench.scoring.suites import SUITE_TITLES, SWEPT

# With this share of the causal bound, no agent has much left to gain.
SOLVED_SHARE = 0.98
# An entry with so many training seeds comes first, since a single seed may be a lucky one.
SEEDS = 3


class Standing(NamedTuple):
    """One task.

    Attributes:
        classical: The best entry with no learned part.
        learned: The best entry that is learned or solver-assisted, and was really trained. Of
            those that share its rank, one with three seeds comes first.
        rivals: The learned and the classical entry that the lead compares.
    """

    table: Table
    title: str
    classical: Row | None
    learned: Row | None
    rivals: tuple[Row, Row] | None

    @property
    def lead(self) -> tuple[float, Interval | None] | None:
        """Relative to the classical entry's score, with its interval."""
        return relative_lead(*self.rivals) if self.rivals else None

    @property
    def left_to_gain(self) -> float | None:
        """The most by which any policy can beat the best entry, at the far end of the interval."""
        best = self.table.rows[0] if self.table.rows else None
        if best is None or (
            self.table.oracle.causal_bounds is not None and not best.causal_interval
        ):
            return None
        share = best.causal_interval[0] if best.causal_interval else best.fraction_of_causal_bound
        return max(1 / share - 1, 0) if share and share > 0 else None

    @property
    def verdict(self) -> str:
        if self.left_to_gain is not None and 1 / (1 + self.left_to_gain) >= SOLVED_SHARE:
            return "Solved"
        state, lead = "Open" if self.table.bound else "No bound", self.lead
        # A lead over a weaker rule, which happens to share the filler, is no win.
        is_hollow = (
            self.rivals
            and self.classical
            and self.rivals[1].score < self.rivals[0].score < self.classical.score
        )
        if lead is None or lead[1] is None or is_hollow:
            return f"{state}: no win is claimed" if self.learned and self.classical else state
        low, high = lead[1]
        return (
            f"{state}: {'learning leads' if low > 0 else 'a tie' if high >= 0 else 'a rule leads'}"
        )


def standings(tables: list[Table]) -> list[Standing]:
    return [_standing(table) for table in tables if table.suite.name not in SWEPT]


def _standing(table: Table) -> Standing:
    rules = [row for row in table.rows if row.kind == "classical"]
    learners = [
        r for r in table.rows if r.kind in ("learned", "solver-assisted") and not r.untrained_seeds
    ]
    classical = next((row for row in rules if row.filler != "relaynet"), None)
    learned = next(iter(_repeated([r for r in learners if r.rank == learners[0].rank])), None)
    rivals = (learned, classical) if learned and classical else None
    if table.suite.needs_fillers:
        rivals = _like_for_like(learners, rules)
    title = SUITE_TITLES.get(table.suite.name, table.suite.description)
    return Standing(table, title, classical, learned, rivals)


def _like_for_like(learners: list[Row], rules: list[Row]) -> tuple[Row, Row] | None:
    """With the first filler that both sides have. It moves a score as much as they do."""
    for filler in FILLERS:
        ours, theirs = ([row for row in rows if row.filler == filler] for rows in (learners, rules))
        if ours and theirs:
            return _chosen(_repeated(ours)), _chosen(theirs)
    return None


def _repeated(rows: list[Row]) -> list[Row]:
    """Those with enough seeds, or all if none has."""
    return [row for row in rows if row.seeds >= SEEDS] or rows


def _chosen(rows: list[Row]) -> Row:
    """The best on validation episodes. Partial and custom runs have none, and go by score."""
    validated = [[run.validation for run in row.runs] for row in rows]
    if any(None in scores for scores in validated):
        return rows[0]
    return rows[int(np.argmax([np.mean(np.array(scores)) for scores in validated]))]
