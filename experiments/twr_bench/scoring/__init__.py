"""The suites, the result format, and the way from results to ranked tables."""

from twr_bench.scoring.fingerprints import STREAM, fingerprint
from twr_bench.scoring.intervals import FEWEST_INSTANCES
from twr_bench.scoring.leaderboard import Table, check_comparable, read_results, tables
from twr_bench.scoring.overview import SOLVED_SHARE, Standing, standings
from twr_bench.scoring.results import CAUSAL_BOUND, KINDS, SUFFIX, Result, SuiteRecord, result_path
from twr_bench.scoring.shipped import ship, shipped_scores
from twr_bench.scoring.statistics import Row
from twr_bench.scoring.suites import (
    SUITE_TITLES,
    SWEEP,
    SWEEP_POWERS_DB,
    SWEEPS,
    Suite,
    Sweep,
    chosen_suites,
)

__all__ = [
    "CAUSAL_BOUND",
    "FEWEST_INSTANCES",
    "KINDS",
    "SOLVED_SHARE",
    "STREAM",
    "SUFFIX",
    "SUITE_TITLES",
    "SWEEP",
    "SWEEPS",
    "SWEEP_POWERS_DB",
    "Result",
    "Row",
    "Standing",
    "Suite",
    "SuiteRecord",
    "Sweep",
    "Table",
    "check_comparable",
    "chosen_suites",
    "fingerprint",
    "read_results",
    "result_path",
    "ship",
    "shipped_scores",
    "standings",
    "tables",
]
