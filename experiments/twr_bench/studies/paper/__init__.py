"""`twr reproduce`: the paper's experiment, and the checks of its claims."""

from twr_bench.studies.paper import experiments, report

__all__ = ["experiments", "report"]
