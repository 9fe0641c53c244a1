"""What lies between slots: the `Task` interface, and a file for each shipped task."""

from twr_gym.tasks.catalogue import SHIPPED_TASKS, enter_task, task_class
from twr_gym.tasks.episodes import Episodes, Transmission
from twr_gym.tasks.metrics import RATE, Metric, score_names
from twr_gym.tasks.task import Task

__all__ = [
    "RATE",
    "SHIPPED_TASKS",
    "Episodes",
    "Metric",
    "Task",
    "Transmission",
    "enter_task",
    "score_names",
    "task_class",
]
