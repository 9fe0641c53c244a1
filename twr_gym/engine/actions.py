"""Action coding. Every action is feasible, and every feasible allocation has an action."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from twr_gym.engine.spaces import NetworkBox
from twr_gym.numerics import Coded, Floats, Ints, Singles, kernel, real_array
from twr_gym.physics import score
from twr_gym.problem import (
    ACTION_SLACK,
    Allocation,
    Problem,
    check_feasible,
    check_indices,
    unchecked_allocation,
    whole_numbers,
)
from twr_gym.scenario import Scenario
from twr_gym.tasks import Transmission

# Columns of a flat action, for each MAC subcarrier. Link (u, k) is FIRST_LINK + u·K + k.
KEY, SHARE, FIRST_LINK = 0, 1, 2


class Decisions(NamedTuple):
    """A batch of allocations, each array (envs, N), with powers as shares of the relay's budget."""

    pairing: Ints
    user: Ints
    relay: Ints
    share: Floats

    @classmethod
    def of(cls, allocation: Allocation, problem: Problem) -> "Decisions":
        """A batch of one. The allocation must be feasible."""
        check_feasible(problem, allocation, ACTION_SLACK)
        budget = problem.relay_power[allocation.relay]
        share = np.divide(allocation.power, budget, out=np.zeros(len(budget)), where=budget > 0)
        indices = allocation.pairing, allocation.user, allocation.relay
        pairing, user, relay = np.array(indices)[:, None]
        return cls(pairing, user, relay, np.minimum(share, 1.0)[None])

    @classmethod
    def silent(cls, envs: int, subcarriers: int) -> "Decisions":
        """No power at all."""
        nobody = np.zeros((envs, subcarriers), np.int64)
        return cls(nobody + np.arange(subcarriers), nobody, nobody, np.zeros(nobody.shape))

    @classmethod
    def stack(cls, batches: Iterable["Decisions"]) -> "Decisions":
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def allocation(self, env: int, relay_power: Floats) -> Allocation:
        pairing, user = self.pairing[env].copy(), self.user[env].copy()
        relay = self.relay[env].copy()
        return unchecked_allocation(pairing, user, relay, self.share[env] * relay_power[relay])

    def transmit(self, problems: Iterable[Floats], envs: Ints) -> Transmission:
        """What they carry in those envs; zero in the others. `problems` are a `Layout`'s fields."""
        fields = tuple(problems)
        size, users, relays, _ = fields[1].shape
        uplink, downlink = np.zeros((size, users)), np.zeros((size, users))
        sent = Transmission(np.zeros(size), uplink, downlink, np.zeros((size, relays)))
        arrays: Any = *fields, *self, *sent
        score(envs, *arrays)
        return sent


class ActionCoding(ABC):
    """Turns `Decisions` into actions and back."""

    space: spaces.Space

    def __init__(self, users: int, relays: int, subcarriers: int) -> None:
        self.users, self.relays, self.subcarriers = users, relays, subcarriers

    @abstractmethod
    def encode(self, decisions: Decisions) -> Coded:
        """A batch of actions."""

    @abstractmethod
    def decode(self, action: Coded, batch_shape: tuple[int, ...]) -> Decisions:
        """Feasible decisions from one action (``batch_shape=()``) or from a batch."""


class FlatActions(ActionCoding):
    """For each MAC subcarrier, in [−1, 1]: a pairing key, a power share and M·K link scores."""

    def __init__(self, users: int, relays: int, subcarriers: int) -> None:
        super().__init__(users, relays, subcarriers)
        self._table_shape = (subcarriers, FIRST_LINK + users * relays)
        self._size = subcarriers * self._table_shape[1]
        limit = np.ones(self._size, np.float32)
        self.space = NetworkBox((users, relays, subcarriers), -limit, limit)

    def encode(self, decisions: Decisions) -> Singles:
        tables = np.empty((len(decisions.share), *self._table_shape), np.float32)
        arrays: Any = *map(np.ascontiguousarray, decisions), self.relays, tables
        _write_tables(*arrays)
        return tables.reshape(len(tables), -1)

    def decode(self, action: Coded, batch_shape: tuple[int, ...]) -> Decisions:
        array = checked_action("The action", action, (*batch_shape, self._size))
        if array.dtype != np.float32:
            array = np.clip(array.astype(np.float64), -1, 1).astype(np.float32)
        tables = np.ascontiguousarray(array).reshape(-1, *self._table_shape)
        shape = len(tables), self.subcarriers
        keys, share = np.empty(shape), np.empty(shape)
        user, relay = np.empty(shape, np.int64), np.empty(shape, np.int64)
        _read_tables(tables, self.relays, keys, user, relay, share)
        return _made_feasible(keys, user, relay, share, self.relays)


class DictActions(ActionCoding):
    """``pairing``, ``user``, ``relay`` and ``power_share``, each of shape (N,)."""

    def __init__(self, users: int, relays: int, subcarriers: int) -> None:
        super().__init__(users, relays, subcarriers)
        self._counts = {"pairing": subcarriers, "user": users, "relay": relays}
        self._names = [*self._counts, "power_share"]
        parts: dict[str, spaces.Space] = {
            name: spaces.MultiDiscrete(np.full(subcarriers, count))
            for name, count in self._counts.items()
        }
        parts["power_share"] = spaces.Box(0.0, 1.0, (subcarriers,), np.float64)
        self.space = spaces.Dict(parts)

    def encode(self, decisions: Decisions) -> dict[str, np.ndarray]:
        return dict(zip(self._names, decisions, strict=True))

    def decode(self, action: Coded, batch_shape: tuple[int, ...]) -> Decisions:
        if not isinstance(action, Mapping) or set(action) != set(self._names):
            found = list(action) if isinstance(action, Mapping) else type(action).__name__
            raise ValueError(f"The action must be a dict with the keys {self._names}, got {found}.")
        shape = (*batch_shape, self.subcarriers)
        arrays = {name: checked_action(name, action[name], shape) for name in self._names}
        for name, count in self._counts.items():
            arrays[name] = whole_numbers(name, arrays[name])
            check_indices(name, arrays[name], count)
        keys, user, relay, share = (
            np.ascontiguousarray(array).reshape(-1, self.subcarriers) for array in arrays.values()
        )
        share = np.clip(share.astype(np.float64), 0.0, 1.0)
        return _made_feasible(keys.astype(np.float64), user, relay, share, self.relays)


def action_coding(scenario: Scenario) -> ActionCoding:
    if scenario.action_mode == "flat":
        return FlatActions(*scenario.shape)
    return DictActions(*scenario.shape)


def checked_action(name: str, value: Coded, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}.")
    if np.count_nonzero(np.isnan(array)):
        place = np.argwhere(np.isnan(array))[0].tolist()
        raise ValueError(f"{name} is NaN at {place}; check whether the policy has diverged.")
    return array


def _made_feasible(keys: Floats, user: Ints, relay: Ints, share: Floats, relays: int) -> Decisions:
    pairing = np.empty(keys.shape, np.int64)
    _rank_and_rescale(keys, relay, pairing, share, np.empty(relays))
    return Decisions(pairing, user, relay, share)


@kernel
def _write_tables(
    pairing: Ints, user: Ints, relay: Ints, share: Floats, relays: int, tables: Singles
) -> None:
    envs, subcarriers, columns = tables.shape
    for env in range(envs):
        for i in range(subcarriers):
            tables[env, i, KEY] = (2 * pairing[env, i] + 1) / subcarriers - 1
            tables[env, i, SHARE] = 2 * share[env, i] - 1
            chosen = FIRST_LINK + user[env, i] * relays + relay[env, i]
            for column in range(FIRST_LINK, columns):
                tables[env, i, column] = 1.0 if column == chosen else -1.0


@kernel
def _read_tables(
    tables: Singles, relays: int, keys: Floats, user: Ints, relay: Ints, share: Floats
) -> None:
    envs, subcarriers, columns = tables.shape
    one = np.float32(1.0)
    for env in range(envs):
        for i in range(subcarriers):
            keys[env, i] = min(max(tables[env, i, KEY], -one), one)
            share[env, i] = 0.5 * (min(max(tables[env, i, SHARE], -one), one) + 1.0)
            top_link, top_score = 0, -one
            for link in range(columns - FIRST_LINK):
                score = min(tables[env, i, FIRST_LINK + link], one)
                top_link = link if score > top_score else top_link
                top_score = max(score, top_score)
            user[env, i], relay[env, i] = divmod(np.uint32(top_link), np.uint32(relays))


@kernel
def _rank_and_rescale(
    keys: Floats, relay: Ints, pairing: Ints, share: Floats, totals: Floats
) -> None:
    """Pair by the stable rank of the keys, and scale down each relay that would overspend."""
    envs, subcarriers = keys.shape
    for env in range(envs):
        for k in range(len(totals)):
            totals[k] = 0.0
        for i in range(subcarriers):
            # Counting vectorises, which beats a sort up to a few hundred subcarriers.
            key, rank = keys[env, i], 0
            for other in range(subcarriers):
                rank += (keys[env, other] < key) | ((keys[env, other] == key) & (other < i))
            pairing[env, i] = rank
            totals[relay[env, i]] += share[env, i]
        for i in range(subcarriers):
            share[env, i] /= max(1.0, totals[relay[env, i]])
