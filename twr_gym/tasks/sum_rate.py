"""The paper's own task: each slot pays its weighted sum-rate."""

from dataclasses import dataclass

from twr_gym.tasks.metrics import RATE
from twr_gym.tasks.task import Task


@dataclass(frozen=True)
class SumRate(Task):
    metrics = (RATE,)
    discount = 0.0
    pays_weighted_rate = True
    is_solved_by_oracle = True
