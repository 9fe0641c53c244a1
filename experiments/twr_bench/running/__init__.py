"""From a suite and the typed name of an agent, through workers, to a result."""

from twr_bench.running.chunks import joined, use_one_thread
from twr_bench.running.collector import collect_less
from twr_bench.running.executors import open_pool
from twr_bench.running.plan import Plan
from twr_bench.running.timing import in_turns, seconds, time_decisions

__all__ = [
    "Plan",
    "collect_less",
    "in_turns",
    "joined",
    "open_pool",
    "seconds",
    "time_decisions",
    "use_one_thread",
]
