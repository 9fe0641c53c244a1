"""What the users' rates earn."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from gymnasium import spaces

from twr_gym.numerics import MAX_VALUE, Floats, nonzero, whole_number
from twr_gym.tasks.composed import check_settings, refuse_settings
from twr_gym.tasks.episodes import Episodes, Transmission
from twr_gym.tasks.metrics import Metric
from twr_gym.tasks.processes import Process, RandomPackets
from twr_gym.tasks.series import Drawn, Given, Trace
from twr_gym.tasks.task import Gauge, Task

_FLOWS = ("arrived", "delivered", "dropped")
_FAIR_RATE = "the users' geometric-mean throughput per slot"


class Endless(Task):
    """Every bit counts."""

    def score(self, episodes: Episodes, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        return {}


@dataclass(frozen=True)
class PacketSettings:
    """The traffic.

    Attributes:
        packet_chance: That a user gets a packet in a slot.
        packet_bits: A packet's mean size, in bit/Hz.
        packet_spread: Sizes are uniform within this share of the mean, on either side.
        deadline_slots: The slots in which a packet can be served, that of its arrival included.
        traffic: A user's own, in bit/Hz for each slot, in place of the random packets.
    """

    slots: int = field(kw_only=True)
    packet_chance: float = 0.1
    packet_bits: float = 30.0
    packet_spread: float = 0.5
    deadline_slots: int = 10
    traffic: Trace | Drawn | None = field(default=None, kw_only=True, metadata={"owners": "users"})

    @property
    def arrivals(self) -> Process:
        if isinstance(self.traffic, Trace | Drawn):  # A subclass may have taken the name.
            return Given(self.traffic, "traffic", axis=0, is_scaled=False)
        return RandomPackets(self.packet_chance, self.packet_bits, self.packet_spread)


class Packets(Task):
    """Each user has a queue, which its uplink plus downlink serves oldest first. Late bits drop."""

    metrics = (
        Metric("rate", "Delivered", "bit/s/Hz"),
        Metric("dropped_share", "Share dropped", weight="offered_bits"),
        Metric("mean_delay", "Delay, slots", decimals=2, weight="delivered_bits"),
    )
    terminates = True

    def __init__(self, settings: PacketSettings) -> None:
        check_settings(
            settings, packet_chance=(0, 1), packet_bits=(1e-9, 1e9), packet_spread=(0, 1)
        )
        if isinstance(settings.arrivals, Given):
            unused = "packet_chance", "packet_bits", "packet_spread"
            refuse_settings(settings, unused, "on your own traffic")
        self.deadline = whole_number("deadline_slots", settings.deadline_slots, least=1, most=1000)
        if self.deadline > settings.slots:
            warnings.warn(
                f"No packet will arrive, since deadline_slots={self.deadline} does not fit in "
                f"slots={settings.slots}. Lower the first, or raise the second.",
                stacklevel=1,
            )
        self.settings, self.arrivals = settings, settings.arrivals

    def start(self, episodes: Episodes) -> dict[str, np.ndarray]:
        first = self.arrivals.first(episodes) * (self.deadline <= episodes.slots)
        queue = np.zeros((*first.shape, self.deadline))
        queue[..., 0] = first
        state = {name: np.zeros(first.shape) for name in _FLOWS} | {"queue": queue}
        for name in ("all_delivered", "all_dropped", "all_delay"):
            state[name] = np.zeros(len(episodes))
        return state

    def pose(self, episodes: Episodes) -> dict[str, Floats]:
        return {"weights": episodes.problem["weights"] * episodes.state["queue"].any(axis=2)}

    def observation_fields(self, shape: tuple[int, int, int]) -> dict[str, spaces.Box]:
        return {"queue": spaces.Box(0, self.arrivals.largest, (shape[0], self.deadline))}

    def observe(self, episodes: Episodes) -> dict[str, np.ndarray]:
        return {"queue": episodes.state["queue"]}

    def step(self, episodes: Episodes, sent: Transmission) -> Floats:
        state, queue = episodes.state, episodes.state["queue"]
        older = np.add.accumulate(queue[..., ::-1], axis=2)[..., ::-1] - queue
        served = np.minimum(np.maximum(sent.user_rate[..., None] - older, 0.0), queue)
        left = queue - served
        is_in_time = episodes.slot[:, None] + self.deadline < episodes.slots
        state["arrived"] = is_in_time * self.arrivals.following(episodes, state["arrived"])
        state["delivered"], state["dropped"] = served.sum(axis=2), left[..., -1]
        state["queue"] = np.concatenate([state["arrived"][..., None], left[..., :-1]], axis=2)
        state["all_delivered"] += state["delivered"].sum(axis=1)
        state["all_dropped"] += state["dropped"].sum(axis=1)
        state["all_delay"] += (served * np.arange(1, self.deadline + 1)).sum(axis=(1, 2))
        return (episodes.problem["weights"] * state["delivered"]).sum(axis=1)

    def info(self, episodes: Episodes, sent: Transmission) -> dict[str, np.ndarray]:
        info = {name: episodes.state[name] for name in _FLOWS}
        return info | {"queued": episodes.state["queue"].sum(axis=2)}

    def score(self, episodes: Episodes, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        delivered, dropped = episodes.state["all_delivered"], episodes.state["all_dropped"]
        offered = delivered + dropped  # No packet outlasts the episode.
        return {
            "rate": reward,
            "dropped_share": dropped / np.where(offered > 0, offered, 1),
            "mean_delay": episodes.state["all_delay"] / np.where(delivered > 0, delivered, 1),
            "offered_bits": offered,
            "delivered_bits": delivered,
        }

    def gauges(self, fields: Mapping[str, Floats]) -> list[Gauge]:
        full = 0.0 if isinstance(self.arrivals, Given) else 2 * self.arrivals.largest
        return [Gauge("Queued bits", "user", fields["queue"].sum(axis=1), full)]


class Logarithmic(Task):
    """Proportional fairness: weights of 1/T_u, and a reward that is the gain in Σ log T_u.

    T_u is a user's accumulated rate. The scenario's weights are priorities.
    """

    metrics = (
        Metric("fair_rate", "Fair rate", "bit/s/Hz", _FAIR_RATE, decimals=4),
        Metric("jain_index", "Jain"),
    )

    def __init__(self, initial_throughput: float) -> None:
        self.initial_throughput = initial_throughput

    def start(self, episodes: Episodes) -> dict[str, Floats]:
        priority = episodes.problem["weights"]
        return {
            "throughput": np.full(priority.shape, self.initial_throughput),
            "priority": priority,
        }

    def pose(self, episodes: Episodes) -> dict[str, Floats]:
        priority = episodes.problem["weights"]
        return {"weights": np.minimum(priority / episodes.state["throughput"], MAX_VALUE)}

    def step(self, episodes: Episodes, sent: Transmission) -> Floats:
        throughput, rate = episodes.state["throughput"], sent.user_rate
        priority = episodes.state["priority"] = episodes.problem["weights"] * throughput
        gain = priority * np.log1p(rate / throughput)
        throughput += rate
        return gain.sum(axis=1)

    def info(self, episodes: Episodes, sent: Transmission) -> dict[str, Floats]:
        throughput = episodes.state["throughput"]
        return {
            "weighted_sum_rate": sent.weighted_sum_rate,
            "throughput": throughput,
            "jain_index": _jain_index(throughput),
        }

    def score(self, episodes: Episodes, sent: Transmission, reward: Floats) -> dict[str, Floats]:
        throughput, priority = episodes.state["throughput"], episodes.state["priority"]
        utility = np.average(np.log(throughput), axis=1, weights=nonzero(priority))
        return {
            "rate": sent.user_rate.sum(axis=1),  # Unweighted, since the weights move.
            "fair_rate": np.exp(utility) / episodes.slots,
            "jain_index": _jain_index(throughput),
        }


def _jain_index(throughput: Floats) -> Floats:
    return throughput.mean(axis=1) ** 2 / (throughput**2).mean(axis=1)
