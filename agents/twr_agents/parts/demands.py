"""For each demand, its terms in a bound, and what a controller reads and sets of it."""

import math
from typing import Any

import numpy as np

import twr_agents.parts.demand_terms as terms
from twr_agents.oracle import Problems, Solver, split, watched
from twr_agents.parts.features import USER_FEATURES, bounded, fill_features, largest
from twr_agents.parts.future import Future, Surprise
from twr_gym import Scenario
from twr_gym.engine import Layout
from twr_gym.numerics import Floats, keep_small, kernel


class Endless:
    """Every bit counts, so the task's own weights are the right ones.

    Attributes:
        outputs: How many factors on the users' weights a controller sets.
        offered: The most that the users could earn in a slot, on average.
        is_modelled: Whether the chances of what arrives are known, and the score is the return.
        trust: How far a penalty follows the planner's values of energy and of waiting bits. These
            gave the lowest bounds on validation episodes, and any others give a bound too.
        busy_share: About the share of the slots in which some user has bits to send.
        settling_slots: How long the queues take to be typical: a deadline, or a wait for a packet.
        pays_by_the_bit: Whether a user's bit earns the same throughout an episode.
    """

    outputs, offered, is_modelled, pays_by_the_bit = 0, np.inf, True, True
    trust, settling_slots, busy_share = (0.9, 0.0), 0.0, 1.0

    def __init__(self, part: Any, scenario: Scenario) -> None:
        self._part = part

    def demand(self, future: Future, tax: Floats | None = None) -> terms.Demand:
        return terms.Endless(future.problems.weights)

    def surprises(self, layout: Layout, rows: Floats) -> list[Surprise]:
        """In the arrivals between these rows of a play."""
        return []

    def queue(self, fields: dict[str, Floats]) -> Floats:
        """(envs, M, ages) bits, the newest first."""
        return np.zeros((*fields["weights"].shape, 0))

    def priorities(self, fields: dict[str, Floats]) -> Floats:
        """(envs, M) what a bit of each user earns, whether or not it has one to send."""
        return fields["weights"]

    def steady_weights(self, quality: Floats) -> Floats:
        """(envs, M) a guess at the worth of a bit sent now, for links of this quality."""
        return np.ones(quality.shape[:2])

    def features(self, situation: Any) -> list[Floats]:
        """What a learner sees of the users."""
        return []


class Logarithmic(Endless):
    is_modelled = False  # A bound on the mean of logarithms is none on the mean fair rate.
    pays_by_the_bit = False

    def demand(self, future: Future, tax: Floats | None = None) -> terms.Demand:
        problems, initial = future.problems, self._part.initial_throughput
        slots, users, *_ = problems.shape
        alone = [problems._replace(weights=np.tile(one, (slots, 1))) for one in np.eye(users)]
        likely = np.array([_total_rate(one) for one in alone]) / np.sqrt(users)
        return terms.Logarithmic(problems.weights * initial, initial, likely)


class Packets(Endless):
    def __init__(self, part: Any, scenario: Scenario) -> None:
        super().__init__(part, scenario)
        self.outputs, self.offered = scenario.users, scenario.users * part.arrivals.mean
        self.trust = 0.6, 0.3
        self._duty = np.clip(part.settings.packet_chance * part.deadline, 1e-3, 1)
        self.busy_share = 1 - (1 - self._duty) ** scenario.users
        self.settling_slots = max(part.deadline, 1 / max(part.settings.packet_chance, 0.01))
        self.is_modelled = not hasattr(part.arrivals, "series")
        self._priorities = np.zeros(scenario.users) + scenario.weights

    def demand(self, future: Future, tax: Floats | None = None) -> terms.Demand:
        arrivals = future.fields["queue"][..., 0]
        return terms.Packets(future.problems.weights, arrivals, self._part.deadline, tax)

    def surprises(self, layout: Layout, rows: Floats) -> list[Surprise]:
        found, arrivals = [], self._part.arrivals
        is_in_time = np.arange(1, len(rows)) + self._part.deadline <= self._part.settings.slots
        for user, priority in enumerate(self._priorities):
            cases = np.stack([rows[1:], rows[1:]])
            for case, fields in enumerate(map(layout.named, cases)):
                fields["queue"][:, user, 0] = case * arrivals.bits
                fields["weights"][:, user] = priority * fields["queue"][:, user].any(axis=1)
            arrived = layout.named(rows[1:])["queue"][:, user, 0] / arrivals.bits
            found.append(Surprise(arrived - is_in_time * arrivals.chance, cases))
        return found

    def queue(self, fields: dict[str, Floats]) -> Floats:
        return fields["queue"]

    def priorities(self, fields: dict[str, Floats]) -> Floats:
        return np.broadcast_to(self._priorities, fields["weights"].shape)

    def steady_weights(self, quality: Floats) -> Floats:
        """It nears 1 as arrivals outgrow a user's even share of the band. On a series it is ½."""
        loads = (
            self.offered / quality.max(axis=2) if self.is_modelled else np.ones(quality.shape[:2])
        )
        return loads / (self._duty + loads)

    def features(self, situation: Any) -> list[Floats]:
        """(envs, M, 6) of each user, and (envs, M, K) of each link."""
        quality = situation.quality
        users, links = np.empty((*quality.shape[:2], USER_FEATURES)), np.empty(quality.shape)
        _fill_user_features(
            self._part.settings.packet_bits, self._part.deadline, situation.queue.sum(axis=2),
            situation.urgency, situation.oldest, quality, situation.usual, users, links,
        )  # fmt: skip
        return [users, links]


@kernel
def _fill_user_features(
    packet: float, deadline: int, queued: Floats, urgency: Floats, oldest: Floats,
    quality: Floats, usual_quality: Floats, users: Floats, links: Floats,
) -> None:  # fmt: skip
    keep_small()
    for env, u in np.ndindex(queued.shape):
        now, usual, bits = largest(quality[env, u]), largest(usual_quality[env, u]), queued[env, u]
        features = (
            math.log1p(bits / packet),
            math.log1p(bits / now) / 2,
            math.log1p(urgency[env, u] / usual) / 2,
            oldest[env, u],
            2 * math.log(now / usual),
            math.log(usual * deadline / packet) / 2,
        )
        fill_features(users[env, u], features)
        for k in range(links.shape[2]):
            links[env, u, k] = bounded(math.log(quality[env, u, k] / now) / 2)


def _total_rate(problems: Problems) -> float:
    def greedy(part: Problems, watch: Any) -> float:
        return Solver(part, watch, polish=False).best.rate.sum()

    return sum(watched(greedy, split(problems)))
