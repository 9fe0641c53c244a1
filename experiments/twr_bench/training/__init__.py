"""`twr train`: a run, its folder and its loop. `run` loads torch, so it is offered as a module."""

from twr_bench.training.settings import SETTINGS_FILE, Settings

__all__ = ["SETTINGS_FILE", "Settings", "run"]
