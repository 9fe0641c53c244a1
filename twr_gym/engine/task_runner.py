"""A task at work on a batch of envs. It sees only the envs concerned, and never an index."""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from twr_gym.channels import Clock
from twr_gym.engine.layout import Layout
from twr_gym.engine.task_checks import Answer, Limits
from twr_gym.numerics import MAX_VALUE, Floats, Ints, Words, one_of
from twr_gym.scenario import Scenario
from twr_gym.tasks import RATE, Episodes, Task, Transmission, score_names

# The envs to work on: a slice for all of them, which gives views and no copies.
Where = Ints | slice
ALL = slice(None)

_EVERY_SLOT = ("start", "pose", "observe", "step", "info")
_POSED = ("weights", "bs_power", "ms_power", "relay_power")


class TaskRunner:
    """Keeps the task's state, and writes its part of the simulator's rows."""

    _scenario: Scenario | None = None
    _redrawn: Words | None = None  # The keys of the task's random numbers, if not the channels'.

    def __init__(self, scenario: Scenario, layout: Layout, rows: Floats, clock: Clock) -> None:
        self.task, self._slots = scenario.task, scenario.slots
        self._scenario = scenario
        self._layout, self._rows, self._clock = layout, rows, clock
        self._observed = self.task.observation_fields(scenario.shape)
        self.state: dict[str, np.ndarray] = {}
        # Calls that do nothing would add a fifth to a step of one env.
        self._is_idle = not self._observed and all(
            getattr(type(self.task), name) is getattr(Task, name) for name in _EVERY_SLOT
        )

    def redraw(self, env: int, key: Words) -> None:
        self._redrawn = self._clock.keys.copy() if self._redrawn is None else self._redrawn
        self._redrawn[env] = key
        vars(self).pop("_contents_of_all", None)

    def start(self, where: Where) -> None:
        if self._redrawn is not None:
            self._redrawn[where] = self._clock.keys[where]
        if self._is_idle:
            return
        episodes, answer = self._episodes(where), self._answers["start"]
        state = answer.named(self.task.start(episodes))
        for name in state.keys() - self.state.keys():
            first = np.asarray(state[name])
            self.state[name] = np.zeros((len(self._rows), *first.shape[1:]), first.dtype)
            vars(self).pop("_contents_of_all", None)
        self._keep_state(answer, where, state)

    def pose(self, where: Where) -> None:
        """Turn the scenario's rows into the task's: its budgets, weights and observed fields."""
        if self._is_idle:
            return
        episodes, answer, posed = self._episodes(where), self._answers["pose"], {}
        # All are copied first, since one may be a view of a field that another replaces.
        for name, value in answer.named(self.task.pose(episodes)).items():
            if name not in _POSED:
                one_of(f"field from {answer.method}:", name, _POSED)
            posed[name] = answer.numbers(name, value, episodes.problem[name].shape, 0.0, MAX_VALUE)
        for name, value in posed.items():
            self._fields[name][where] = value

        episodes, answer = self._episodes(where), self._answers["observe"]
        values, count = answer.named(self.task.observe(episodes)), len(episodes)
        if values.keys() != self._observed.keys():
            raise ValueError(
                f"{answer.method} gave {sorted(values)}; it must give {sorted(self._observed)}, "
                "as observation_fields() declares."
            )
        for name, limits in self._limits.items():
            field = self._fields[name]
            field[where] = answer.observed(name, values[name], (count, *field.shape[1:]), limits)

    def step(self, where: Where, sent: Transmission) -> tuple[Floats, dict[str, np.ndarray]]:
        """The rewards and the task's info. Like `sent`, they have a row for every env."""
        if self._is_idle:
            return sent.weighted_sum_rate, {}
        episodes, answer = self._episodes(where), self._answers["step"]
        own, count = Transmission(*[_frozen(array, where) for array in sent]), len(episodes)
        episodes.state = {name: array.copy() for name, array in episodes.state.items()}
        reward = answer.numbers("reward", self.task.step(episodes, own), (count,))
        self._keep_state(answer, where, episodes.state)

        answer, info = self._answers["info"], {}
        for name, value in answer.named(self.task.info(self._episodes(where), own)).items():
            shape = value.shape if type(value) is np.ndarray else np.shape(value)
            info[name] = answer.numbers(name, value, (count, *shape[1:]))
        if where is not ALL:
            reward = self._for_all(where, reward)
            info = {name: self._for_all(where, array) for name, array in info.items()}
        return reward.astype(np.float64, copy=False), info

    def score(self, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        """The metrics of the whole batch's finished episodes, from their means per slot."""
        sent, answer = (
            Transmission(*[_frozen(array, ALL) for array in sent]),
            self._answers["score"],
        )
        given = answer.named(self.task.score(self._episodes(ALL), sent, reward))
        scores, names = {RATE.name: sent.weighted_sum_rate, **given}, score_names(self.task.metrics)
        if scores.keys() != names:
            raise ValueError(f"{answer.method} gave {sorted(given)}; it must give {sorted(names)}.")
        for name in (RATE.name, *(each.weight for each in self.task.metrics if each.weight)):
            answer.numbers(name, scores[name], reward.shape, low=0.0)
        return {
            name: answer.numbers(name, value, reward.shape).astype(np.float64)
            for name, value in scores.items()
        }

    def _episodes(self, where: Where) -> Episodes:
        return Episodes(*(self._contents_of_all if where is ALL else self._contents(where)))

    def _contents(self, where: Where) -> tuple[Any, ...]:
        """Read-only, so that no change can be kept for a whole batch and lost for a part of it."""
        clock = self._clock
        keys = clock.keys if self._redrawn is None else self._redrawn
        problem = MappingProxyType(self._layout.split(_frozen(self._rows, where)))
        state = MappingProxyType({name: _frozen(a, where) for name, a in self.state.items()})
        return (
            self._layout.shape, self._slots, _frozen(clock.slots, where), problem, state,
            keys[where], clock.episodes[where], self._scenario,
        )  # fmt: skip

    @functools.cached_property
    def _contents_of_all(self) -> tuple[Any, ...]:
        """They are views, and the arrays behind them are only ever changed in place."""
        return self._contents(ALL)

    @functools.cached_property
    def _fields(self) -> dict[str, Floats]:
        return self._layout.named(self._rows)

    @functools.cached_property
    def _limits(self) -> dict[str, Limits]:
        return {name: Limits.of(box) for name, box in self._observed.items()}

    @functools.cached_property
    def _answers(self) -> dict[str, Answer]:
        return {method: Answer(self.task, method) for method in (*_EVERY_SLOT, "score")}

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the cached views would no longer look into the copy of their arrays.
        cached = "_contents_of_all", "_fields", "_limits", "_answers"
        return {name: value for name, value in vars(self).items() if name not in cached}

    def _keep_state(self, answer: Answer, where: Where, state: Mapping[str, Any]) -> None:
        kept = self.state
        answer.state(state, kept if where is ALL else {n: a[where] for n, a in kept.items()})
        for name, array in kept.items():
            array[where] = state[name]

    def _for_all(self, where: Where, array: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(self._rows), *array.shape[1:]), array.dtype)
        spread[where] = array
        return spread


def _frozen(array: np.ndarray, where: Where) -> np.ndarray:
    part = array[where]
    part.setflags(write=False)
    return part
