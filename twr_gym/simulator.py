"""The one simulator. It runs a batch of envs; the single and vector envs are faces on it."""

import functools
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from twr_gym.actions import Decisions, action_coding
from twr_gym.arrays import Bools, Coded, Floats, Ints
from twr_gym.channels import Cell
from twr_gym.checks import check_sizes, whole_number
from twr_gym.observations import observation_coding
from twr_gym.problem import Allocation, Problem
from twr_gym.rates import score
from twr_gym.scenario import Scenario, from_db
from twr_gym.streams import stream_key

# Gymnasium's argument types for a reset.
Seed = int | None
Options = Mapping[str, Any] | None


class Outcome(NamedTuple):
    """The result of a step. Each array has a row for every env, zero where it did not act."""

    reward: Floats
    terminated: Bools
    truncated: Bools
    info: dict[str, Floats]


class Simulator:
    """The state of a batch of envs. Methods take the indices of the envs that they apply to.

    Attributes:
        rows: (envs, size) the true problems, in the order of `layout`.
        running: (envs,) whether an episode is under way.
    """

    def __init__(self, scenario: Scenario, envs: int) -> None:
        check_sizes(*scenario.shape, envs)
        self.scenario = scenario
        self.observations = observation_coding(scenario)
        self.actions = action_coding(scenario)
        self.layout = self.observations.layout
        self.everyone = np.arange(envs)
        self.rows = np.zeros((envs, self.layout.size))
        self.running = np.zeros(envs, dtype=bool)

        self._cell = Cell(scenario, envs)
        self._keys = np.array([stream_key(secrets.randbits(128)) for _ in range(envs)])
        self._episodes = np.full(envs, -1)
        self._given = np.zeros(envs, dtype=bool)
        self._acted = np.zeros(envs, dtype=bool)
        self._decisions: Decisions | None = None
        self._observation: Coded = None

        defaults = np.zeros(self.layout.size)
        fields = self.layout.split(defaults)
        fields["weights"][:] = scenario.weights
        for node in ("bs", "ms", "relay"):
            fields[f"{node}_power"][:] = from_db(getattr(scenario, f"{node}_power_db"))
        self._gain_count = fields["bs_gain"].size + fields["ms_gain"].size
        self._settings = defaults[self._gain_count :]

    def reset(
        self, envs: Ints, seeds: Sequence[Seed] | None = None, options: Options = None
    ) -> None:
        """Begin the next episode. `seeds` has an entry for each env of the whole batch.

        The options are ``problem``, ``stream`` and ``episode``: see `TwoWayRelayEnv.reset`.
        """
        problems = self._follow(envs, seeds, options or {}) if seeds or options else None
        self._episodes[envs] += 1
        self._cell.draw(envs, self._keys, self._episodes, self.rows)
        self.rows[envs, self._gain_count :] = self._settings
        if problems:
            self.rows[envs] = np.array(problems)[envs]
        self._given[envs] = bool(problems)
        self._acted[envs] = False
        self.running[envs] = True
        self._observation = None

    def observe(self) -> Coded:
        """A new batch of observations."""
        if self._observation is None:
            self._observation = self.observations.encode(self.rows)
        if isinstance(self._observation, dict):
            return {name: array.copy() for name, array in self._observation.items()}
        return self._observation.copy()

    def step(self, envs: Ints, decisions: Decisions) -> Outcome:
        """Score the decisions, which have a row for each env of the whole batch."""
        if not self.running[envs].all():
            raise ResetNeeded("No episode is under way: call reset() before step().")
        size, (users, relays, _) = len(self.rows), self.layout.shape
        acting = np.zeros(size, dtype=bool)
        acting[envs] = True
        reward, spent = np.zeros(size), np.zeros((size, relays))
        uplink, downlink = np.zeros((size, users)), np.zeros((size, users))
        score(envs, *self._fields.values(), *decisions, reward, uplink, downlink, spent)

        self._decisions, self._acted = decisions, acting
        self.running[envs] = False
        info = {"uplink_rate": uplink, "downlink_rate": downlink, "relay_power_spent": spent}
        return Outcome(reward, self._acted.copy(), np.zeros(size, dtype=bool), info)

    def problem(self, env: int) -> Problem:
        """The instance that the env's next step is scored on; at an episode's end, its last."""
        if self._episodes[env] < 0:
            raise ResetNeeded("There is no problem yet: call reset() first.")
        return self.layout.problem(self.rows[env])

    def last_allocation(self, env: int) -> Allocation | None:
        if self._decisions is None or not self._acted[env]:
            return None
        return self._decisions.allocation(env, self.layout.field(self.rows[env], "relay_power"))

    def user_positions(self, env: int) -> Floats | None:
        """(M, 2) metres, or None for a problem that was given, which has no geometry."""
        return None if self._given[env] else self._cell.user_positions[env].copy()

    @functools.cached_property
    def _fields(self) -> dict[str, Floats]:
        return self.layout.split(self.rows)

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the views would no longer look into the copy of the rows.
        return {name: value for name, value in vars(self).items() if name != "_fields"}

    def _follow(
        self, envs: Ints, seeds: Sequence[Seed] | None, options: Mapping[str, Any]
    ) -> list[Floats] | None:
        """Move to the streams and episodes asked for. Returns the rows of any given problems."""
        # Everything is checked before anything changes.
        problems = self._option(options, "problem", self.layout.row)
        episodes = self._option(options, "episode", _episode_number)
        sources = self._option(options, "stream", _stream_name) or [_seed(s) for s in seeds or ()]
        for env in envs.tolist():
            if sources and sources[env] is not None:
                self._keys[env], self._episodes[env] = stream_key(sources[env]), -1
            if episodes:
                self._episodes[env] = episodes[env] - 1
        return problems

    def _option(self, options: Mapping[str, Any], name: str, parse: Any) -> list[Any] | None:
        """An option's parsed value for each env. It may be given once, or as a list."""
        value = options.get(name)
        if value is None:
            return None
        if not isinstance(value, list | tuple | range | np.ndarray):
            return [parse(value)] * len(self.rows)
        if len(value) != len(self.rows):
            raise ValueError(
                f"options[{name!r}] has {len(value)} entries; give one value, or one for each of "
                f"the {len(self.rows)} envs."
            )
        return [parse(entry) for entry in value]


def _seed(seed: Any) -> Seed:
    return None if seed is None else whole_number("seed", seed, least=0)


def _stream_name(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"options['stream'] must be a name, got {name!r}; pass a number as seed=.")
    return name


def _episode_number(episode: Any) -> int:
    return whole_number("options['episode']", episode, least=0, most=2**62)
