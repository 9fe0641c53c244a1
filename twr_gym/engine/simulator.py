"""The one simulator. It runs a batch of envs; the single and vector envs are faces on it."""

import functools
import secrets
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from gymnasium.error import ResetNeeded

from twr_gym.channels import (
    Cell,
    Clock,
    Estimated,
    EstimatedSource,
    Generated,
    Replay,
    ShuffledReplay,
    Source,
)
from twr_gym.engine.actions import Decisions, action_coding
from twr_gym.engine.layout import Layout
from twr_gym.engine.observations import observation_coding
from twr_gym.engine.task_runner import ALL, TaskRunner, Where
from twr_gym.numerics import (
    Bools,
    Coded,
    Floats,
    Ints,
    check_sizes,
    kernel,
    stream_key,
    whole_number,
)
from twr_gym.physics import from_db
from twr_gym.problem import Allocation, Problem
from twr_gym.scenario import Scenario, series_in
from twr_gym.tasks import Gauge, Trace, Transmission, check_redrawable

# Gymnasium's argument types for a reset.
Seed = int | None
Options = Mapping[str, Any] | None

_FEW_STEPS = 4


class Outcome(NamedTuple):
    """The result of a step. Each array has a row for every env; the reward is 0 if it sat out."""

    reward: Floats
    terminated: Bools
    truncated: Bools
    info: dict[str, Floats]
    sent: Transmission


class Simulator:
    """The state of a batch of envs. Methods take the indices of the envs that they apply to.

    Attributes:
        step_limit: Episodes are truncated after so many steps, as by Gymnasium's ``TimeLimit``.
        seeds: The seed that each env last got, if any.
        rewards: Those of the last step, if any.
        rows: (envs, size) the true problems and what the task adds, in the order of `layout`.
        seen_rows: What the agents see of them. With perfect CSI, the same array.
        living: All in this process, for those who have to check an observation but have no env.
    """

    living: ClassVar["weakref.WeakSet[Simulator]"] = weakref.WeakSet()

    def __init__(self, scenario: Scenario, envs: int, step_limit: int | None = None) -> None:
        check_sizes(*scenario.shape, envs)
        if step_limit is not None:  # To Gymnasium, −1 is no limit.
            is_none = step_limit == -1
            step_limit = None if is_none else whole_number("max_episode_steps", step_limit, 1)
        self.living.add(self)
        self.step_limit = step_limit
        self.seeds: dict[int, int] = {}
        self.rewards: Floats | None = None
        self.scenario = scenario
        self.observations = observation_coding(scenario)
        self.actions = action_coding(scenario)
        self.layout = self.observations.layout
        self.everyone = np.arange(envs)
        self.rows = np.zeros((envs, self.layout.size))
        self.seen_rows = self.rows if scenario.has_perfect_csi else self.rows.copy()

        self._source = _source(scenario, envs)
        keys = np.zeros((envs, 2), np.uint64)
        self._clock = Clock(keys, np.arange(envs), np.full(envs, -1), np.zeros(envs, np.int64))
        self._runner = TaskRunner(scenario, self.layout, self.rows, self._clock)
        self._running = np.zeros(envs, dtype=bool)
        self._has_all_begun = False
        self._shown_positions: dict[int, Floats | None] = {}
        self._given: dict[int, Floats] = {}
        self._observation: Coded = None
        self._last_step: tuple[Floats, Decisions, Bools] | None = None

        powers = scenario.bs_power_db, scenario.ms_power_db
        budgets = np.broadcast_to(scenario.relay_power_db, scenario.relays)
        weights = np.broadcast_to(scenario.weights, scenario.users)
        self._settings = np.concatenate([weights, from_db(powers), from_db(budgets)])

    def reset(
        self, envs: Ints, seeds: Sequence[Seed] | None = None, options: Options = None
    ) -> None:
        """Begin the next episode. `seeds` has an entry for each env of the whole batch.

        The options are ``problem``, ``stream`` and ``episode``: see `TwoWayRelayEnv.reset`.
        """
        if seeds or options or self._given or not self._has_all_begun:
            self._follow(envs, seeds, options or {})
        if not len(envs):
            return
        where = self._where(envs)
        self._clock.episodes[where] += 1
        self._clock.slots[where] = 0
        self._source.begin(envs, self._clock)
        if self._last_step:
            self._last_step[2][where] = False
        for env in envs.tolist() if self._shown_positions else ():
            self._shown_positions.pop(env, None)
        self._write_slot(envs, where, is_first=True)
        self._has_all_begun = self._has_all_begun or bool(self._clock.episodes.min() >= 0)
        self._running[where] = True

    def autoreset(self, envs: Ints, keep_last_step: bool) -> None:
        """Reset within the step that ended the episodes. A frame may still have to show it."""
        if not (keep_last_step and self._last_step):
            return self.reset(envs)
        rows, decisions, acted = self._last_step
        last_step = rows.copy(), decisions, acted.copy()
        positions = {env: self.user_positions(env) for env in envs.tolist()}
        self.reset(envs)
        self._last_step, self._shown_positions = last_step, positions
        return None

    def redraw_future(self, env: int, seed: Seed) -> None:
        """Give the task other random numbers, for the rest of the env's episode."""
        if not self.has_begun(env):
            raise ResetNeeded("No episode is under way: call reset() before redraw_future().")
        for name, trace in series_in(self.scenario, Trace).items():
            check_redrawable(name, trace, self.scenario.slots)
        seed = secrets.randbits(128) if seed is None else _seed(seed)
        self._runner.redraw(env, stream_key(f"redrawn {seed}"))  # Never a seed's own stream.

    def has_begun(self, env: int) -> bool:
        return bool(self._clock.episodes[env] >= 0)

    def seed_of(self, env: int) -> int:
        """Drawn on first need, and not before, so that copies of a new env get their own."""
        return self.seeds.setdefault(env, secrets.randbits(128))

    def warn_of_crawling(self) -> None:
        """For a batch that has just been reset, and is meant to meet many different problems."""
        channels, clock = self.scenario.channels, self._clock
        if not isinstance(channels, tuple) or self.scenario.shuffle or self._given:
            return
        starts = np.unique(clock.offsets % len(channels))
        gaps = np.diff(starts, append=starts[0] + len(channels))
        # One crowd of envs has seen everything only when it has crossed the gap ahead of it.
        if np.count_nonzero(gaps > 1) == 1 < len(starts) and gaps.max() > _FEW_STEPS:
            warnings.warn(
                f"These {len(self.rows)} envs replay the channels one problem apart, and need "
                f"{gaps.max():,} steps each to see all {len(channels):,} problems. For training, "
                "pass shuffle=True.",
                stacklevel=3,
            )

    def observe(self) -> Coded:
        """A new batch of observations."""
        if self._observation is None:
            self._observation = self.observations.encode(self.seen_rows)
        if isinstance(self._observation, dict):
            return {name: array.copy() for name, array in self._observation.items()}
        return self._observation.copy()

    def step(self, envs: Ints, decisions: Decisions) -> Outcome:
        """Score the decisions, which have a row for each env of the whole batch."""
        where = self._where(envs)
        if np.count_nonzero(self._running[where]) < len(envs):
            raise ResetNeeded("No episode is under way: call reset() before step().")
        sent, size = decisions.transmit(self._fields.values(), envs), len(self.rows)
        reward, uplink, downlink, spent = sent
        info: dict[str, Floats]
        info = {"uplink_rate": uplink, "downlink_rate": downlink, "relay_power_spent": spent}
        acted, nobody = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
        self._shown_positions = {}
        if not len(envs):
            self.rewards = reward
            return Outcome(reward, acted, nobody, info, sent)
        acted[where] = True
        reward, task_info = self._runner.step(where, sent)
        info |= task_info
        self.rewards = reward.copy()

        if self.scenario.slots == 1:
            self._last_step = self.rows, decisions, acted.copy()
            self._running[where] = False
            truncated = acted.copy() if self.step_limit == 1 else nobody
            return Outcome(reward, acted, truncated, info, sent)

        # Even the last step shows a real next slot, which a critic can bootstrap from.
        self._last_step = self.rows.copy(), decisions, acted
        terminated, truncated = nobody, np.zeros(size, dtype=bool)
        ended = terminated if self._runner.task.terminates else truncated
        _move_on(
            envs, self._clock.slots, self._running, self.scenario.slots, self.step_limit or -1,
            ended, truncated,
        )  # fmt: skip
        self._write_slot(envs, where)
        return Outcome(reward, terminated, truncated, info, sent)

    def scores(self, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        """The task's metrics, once every episode has ended, from their means per slot."""
        return self._runner.score(sent, reward)

    @property
    def task_state(self) -> Mapping[str, np.ndarray]:
        return self._runner.state

    def problem(self, env: int) -> Problem:
        """The instance that the env's next step is scored on."""
        if not self.has_begun(env):
            raise ResetNeeded("There is no problem yet: call reset() first.")
        return self.layout.problem(self.rows[env])

    def last_step(self, env: int) -> tuple[Problem, Allocation | None, list[Gauge]]:
        """What a frame shows of the env's last step; before any, of the coming one."""
        if self._last_step is None or not self._last_step[2][env]:
            row, problem, allocation = self.rows[env], self.problem(env), None
        else:
            rows, decisions, _ = self._last_step
            row, problem = rows[env], self.layout.problem(rows[env])
            allocation = decisions.allocation(env, problem.relay_power)
        gauges = self._runner.task.gauges(self.layout.named(row.copy()))
        return problem, allocation, [Gauge(*gauge) for gauge in gauges]

    def user_positions(self, env: int) -> Floats | None:
        """(M, 2) metres, for `last_step`. None for given channels, which have no geometry."""
        if env in self._shown_positions:
            return self._shown_positions[env]
        if isinstance(self._source, Cell) and env not in self._given:
            return self._source.user_positions[env].copy()
        return None

    def possible_rows(self, count: int, random: np.random.Generator) -> Floats:
        """(envs, count, size) other truths behind the same imperfect CSI, to average over."""
        source, gains = cast(EstimatedSource, self._source), self.layout.gain_count
        rows = np.repeat(self.rows[:, None], count, axis=1)
        for env in range(len(rows)):
            rows[env, :, :gains] = source.redraws(env, self._clock, count, random)
        return rows

    def forecast_gains(
        self, env: int, slots: Ints, count: int, random: np.random.Generator
    ) -> Floats:
        """(slots, 1 + M, K, N, count) from `Cell.forecasts`, for those slots of its episode."""
        gains = cast(Cell, self._source).forecasts(env, self._clock, slots, count, random)
        return gains.reshape(len(slots), -1, *self.layout.shape[1:], count)

    def episode_generator(self, env: int) -> np.random.Generator:
        """Random numbers that follow from the env's episode, and that the episode does not use."""
        return np.random.default_rng(
            [*self._clock.keys[env].tolist(), int(self._clock.episodes[env])]
        )

    def _where(self, envs: Ints) -> Where:
        """A slice where one will do: it indexes several times faster."""
        return ALL if len(envs) == len(self.everyone) else envs

    def _write_slot(self, envs: Ints, where: Where, is_first: bool = False) -> None:
        layout = self.layout
        given = [env for env in envs.tolist() if env in self._given] if self._given else []
        self.rows[where, layout.settings] = self._settings
        self._source.write(envs, self._clock, self.rows)
        for env in given:
            self.rows[env, : layout.problem_size] = self._given[env]
        if is_first:
            self._runner.start(where)
        self._runner.pose(where)
        if self.seen_rows is not self.rows:  # The scenario allows that only for such a source.
            self.seen_rows[where] = self.rows[where]
            drawn = np.setdiff1d(envs, given) if given else envs
            cast(EstimatedSource, self._source).write_estimate(drawn, self._clock, self.seen_rows)
        self._observation = None

    @functools.cached_property
    def _fields(self) -> dict[str, Floats]:
        return self.layout.split(self.rows)

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the views would no longer look into the copy of the rows.
        return {name: value for name, value in vars(self).items() if name != "_fields"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.step_limit, self.seeds, self.rewards = None, {}, None
        self._has_all_begun, self._shown_positions = False, {}
        vars(self).update(state)
        self.living.add(self)
        if "_runner" not in state:  # Pickled by 0.1.
            self._runner = TaskRunner(self.scenario, self.layout, self.rows, self._clock)
            if old_task := vars(self).pop("_fairness"):
                self._runner.state = old_task.state(self._fields["weights"])
            if isinstance(self._source, Cell):
                self._source = Cell(self.scenario, len(self.rows))
                self._source.begin(self.everyone, self._clock)

    def _follow(self, envs: Ints, seeds: Sequence[Seed] | None, options: Mapping[str, Any]) -> None:
        """Move to the streams, episodes and problems asked for."""
        # Everything is checked before anything changes.
        problems = self._option(options, "problem", self.layout.row)
        episodes = self._option(options, "episode", _episode_number)
        seeds = [_seed(seed) for seed in seeds or ()]
        sources = self._option(options, "stream", _stream_name) or seeds
        clock = self._clock
        for env in envs.tolist():
            if seeds and (seed := seeds[env]) is not None:
                self.seeds[env] = seed
            source = sources[env] if sources else None
            if source is not None:
                clock.keys[env], clock.episodes[env] = stream_key(source), -1
                clock.offsets[env] = 0 if isinstance(source, str) else source % 2**62
            elif not self.has_begun(env):
                clock.keys[env] = stream_key(self.seed_of(env))
            if episodes:
                clock.episodes[env] = episodes[env] - 1
            self._given.pop(env, None)
            if problems:
                self._given[env] = problems[env]

    def _option(self, options: Mapping[str, Any], name: str, parse: Callable) -> list[Any]:
        """An option's parsed value for each env, if given. It may be given once, or as a list."""
        value = options.get(name)
        if value is None:
            return []
        if not isinstance(value, list | tuple | range | np.ndarray):
            return [parse(value)] * len(self.rows)
        if len(value) != len(self.rows):
            raise ValueError(
                f"options[{name!r}] has {len(value)} entries; give one value, or one for each of "
                f"the {len(self.rows)} envs."
            )
        return [parse(entry) for entry in value]


@kernel
def _move_on(
    envs: Ints, slots: Ints, running: Bools, length: int, limit: int, ended: Bools, cut: Bools
) -> None:
    """To the next slot. The last two may be the same array."""
    for env in envs:
        slots[env] += 1
        ended[env] |= slots[env] == length
        cut[env] |= slots[env] == limit
        running[env] = not (ended[env] or cut[env])


def _source(scenario: Scenario, envs: int) -> Source:
    if scenario.channels is None:
        return Cell(scenario, envs)
    given: Replay | Generated
    if isinstance(scenario.channels, tuple):
        layout, replay = Layout(*scenario.shape), ShuffledReplay if scenario.shuffle else Replay
        rows = np.array(list(map(layout.row, scenario.channels)))
        given = replay(rows, scenario.slots, layout.gain_count)
    else:
        given = Generated(scenario.channels, scenario, envs)
    return given if scenario.has_perfect_csi else Estimated(given, scenario)


def _seed(seed: Any) -> Seed:
    return None if seed is None else whole_number("seed", seed, least=0)


def _stream_name(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"options['stream'] must be a name, got {name!r}; pass a number as seed=.")
    return name


def _episode_number(episode: Any) -> int:
    return whole_number("options['episode']", episode, least=0, most=2**61)
