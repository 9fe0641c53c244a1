"""How often a run validates, and on how many instances, so that it mostly trains.

The plan rests on typical times, so that it is the same on any machine.
"""

from typing import NamedTuple

from twr_agents.evaluation import references, validation_instances
from twr_agents.recipes import Recipe
from twr_gym import Scenario

# Validation may take this share of the time that training does.
_SHARE = 0.17
# After the one at the start. A run gives up validations down to the second count, then instances.
_MOST_VALIDATIONS, _ENOUGH_VALIDATIONS = 15, 6
_FEWEST_DECISIONS = 300
# A decision of each rule that a run compares with, in the unit of `Method.step_ms`.
_RULE_MS, _DP_MS = 0.45, 1.6


class Schedule(NamedTuple):
    instances: int
    validations: int

    @classmethod
    def of(cls, recipe: Recipe, scenario: Scenario, instances: int | None = None) -> "Schedule":
        """A run that has begun keeps its `instances`, or its shares would not compare."""
        method, rules = recipe.method, ["oracle", *references(scenario)]
        step_ms = method.step_ms[not scenario.task.is_solved_by_oracle]
        budget = _SHARE * recipe.steps * step_ms / scenario.slots
        once = method.decision_ms + sum(_DP_MS if rule == "dp" else _RULE_MS for rule in rules)
        if instances is None:
            affordable = int(budget / (once + _ENOUGH_VALIDATIONS * method.decision_ms))
            fewest = max(2, _FEWEST_DECISIONS // scenario.slots)
            instances = min(validation_instances(scenario), max(fewest, affordable))
        validations = int((budget / instances - once) / method.decision_ms)
        return cls(instances, max(1, min(validations, _MOST_VALIDATIONS)))
