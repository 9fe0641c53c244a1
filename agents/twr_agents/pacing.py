"""What every way of training shares: seeds, discount, size of an update and learning rate."""

import numpy as np

from twr_gym import Scenario

__all__ = ["discount_of", "first_env_seed", "instances_per_update", "pace"]


def first_env_seed(seed: int, steps: int) -> int:
    """Envs count their seeds up from here, so runs with nearby seeds share no stream."""
    return int(np.random.SeedSequence([seed, steps]).generate_state(1, np.uint64)[0]) >> 2


def pace(progress: float) -> float:
    """The learning rate's share of its peak: a short climb, a plateau, a long fall."""
    return max(0.0, min(0.1 + progress / 0.01, 1.0, (1 - progress) / 0.7))


def instances_per_update(scenario: Scenario) -> int:
    users, relays, subcarriers = scenario.shape
    return max(2, min(16, 2**19 // (users * relays * subcarriers**2)))


def discount_of(scenario: Scenario) -> float:
    return scenario.task.discount if scenario.slots > 1 else 0.0
