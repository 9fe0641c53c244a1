"""What a controller knows of a slot, and what it decides. All of it comes from observations."""

from typing import Any, NamedTuple

import numpy as np

from twr_agents.agent import Memory
from twr_agents.parts import Outlook, Parts
from twr_gym import Scenario
from twr_gym.engine import observation_coding
from twr_gym.numerics import Bools, Floats, keep_small, kernel, log_of_sum, nonzero_single
from twr_gym.physics import BITS_PER_NAT, two_way_snr


class Situation(NamedTuple):
    """Each array has a row for every env.

    Attributes:
        slots_seen: (envs, 1) of this episode, this one included.
        slots_left: (envs, 1) this one included.
        mean_harvest: (envs, K) or on mains the budget.
        charge: (envs, K) in slots of the mean harvest.
        is_on: (envs, K) how far each source is, from 0 to 1.
        queue: (envs, M, ages) bits, the newest first. Without traffic there are no ages.
        quality: (envs, M, K) each link's rate alone, unpaired, at the mean harvest spread evenly.
        usual: (envs, M, K) the mean of that in the episode so far.
        outlook: What the sources are expected to give.
    """

    slots_seen: Floats
    slots_left: Floats
    mean_harvest: Floats
    charge: Floats
    is_on: Floats
    queue: Floats
    quality: Floats
    usual: Floats
    outlook: Outlook = Outlook()

    @property
    def urgency(self) -> Floats:
        """(envs, M) the rate at which each packet would just meet its deadline, summed."""
        return (self.queue / np.arange(self.queue.shape[2], 0, -1)).sum(axis=2)

    @property
    def oldest(self) -> Floats:
        """(envs, M) the age of each user's oldest bits, over the deadline."""
        ages = self.queue.shape[2]
        return ((self.queue > 0) * np.arange(1, ages + 1)).max(axis=2) / ages

    def of_relay(self, relay: int) -> "Situation":
        """As if there were no others. It keeps no outlook."""
        names = "mean_harvest", "charge", "is_on", "quality", "usual"
        own = {name: getattr(self, name)[..., relay : relay + 1] for name in names}
        return self._replace(**own, outlook=Outlook())

    def weights_by_urgency(self, gain: float, relative: float = 0.0) -> Floats:
        """log(1 + gain · urgency / the user's usual rate^relative), or 1 without traffic."""
        if not self.queue.shape[2]:
            return np.ones(self.queue.shape[:2])
        return np.log1p(gain * self.urgency / self.usual.max(axis=2) ** relative)


class Controls(NamedTuple):
    """(envs, K) the share of each charge to spend, and (envs, M) factors on the users' weights."""

    shares: Floats
    weights: Floats


class Reader(Parts):
    """From rows to situations."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.scenario, self.layout = scenario, observation_coding(scenario).layout
        self.outputs = self.supply.outputs + self.demand.outputs

    def __setstate__(self, state: dict[str, Any]) -> None:
        Reader.__init__(self, state["scenario"])  # 0.2 pickled other attributes.

    def blank(self, envs: int) -> Memory:
        """The slots left at the last reading, the readings, their quality, and the supply's own."""
        users, relays, _ = self.layout.shape
        own = np.zeros((envs, 1)), np.zeros((envs, 1)), np.zeros((envs, users, relays))
        return *own, self.supply.blank(envs)

    def read(self, rows: Floats, memory: Memory) -> tuple[Situation, Memory]:
        """The time left shows where episodes begin, and a slot that is read twice counts once."""
        fields, slots = self.layout.named(rows), self.scenario.slots
        last_left, count, usual, of_supply = memory
        left = np.rint(slots * fields["time_left"]) if self.outputs else np.full(count.shape, slots)
        if np.count_nonzero(is_first := left == slots):
            count = np.where(is_first, 0, count)
            of_supply = np.where(is_first, self.supply.blank(1), of_supply)
        is_new = (count == 0) | (left != last_left)
        mean, is_on, outlook, of_supply = self.supply.read(fields, of_supply, is_new)
        charge = fields["relay_power"] / np.where(mean > 0, mean, np.inf)

        quality, queue = self.quality(fields, mean), self.demand.queue(fields)
        if usual.shape != quality.shape:
            raise ValueError("The state is of another network; pass None to start anew.")
        count, usual = count.astype(np.float64), usual.copy()
        _count_in(quality, is_new, count, usual)
        situation = Situation(
            count, np.maximum(left, 1), mean, charge, is_on, queue, quality, usual, outlook
        )
        return situation, (left, count, usual, of_supply)

    def quality(self, fields: dict[str, Floats], harvest: Floats) -> Floats:
        return nonzero_single(
            self.unpaired_rates(fields, harvest / self.layout.shape[2]).sum(axis=3)
        )

    def unpaired_rates(self, fields: dict[str, Floats], powers: Floats) -> Floats:
        """(envs, M, K, N) each link's rate on each subcarrier, at (envs, K) powers for one."""
        rates = np.empty(fields["ms_gain"].shape)
        _fill_unpaired_rates(
            fields["bs_gain"], fields["ms_gain"], fields["bs_power"], fields["ms_power"], powers,
            rates,
        )  # fmt: skip
        return rates


@kernel
def _count_in(quality: Floats, is_new: Bools, count: Floats, usual: Floats) -> None:
    """Take each new reading into its env's running mean."""
    keep_small()
    for env, u, k in np.ndindex(len(usual), usual.shape[1], usual.shape[2]):
        kept = count[env, 0] / (count[env, 0] + is_new[env, 0])
        usual[env, u, k] = kept * usual[env, u, k] + (1 - kept) * quality[env, u, k]
    for env in range(len(count)):
        count[env, 0] += is_new[env, 0]


@kernel
def _fill_unpaired_rates(
    bs_gain: Floats, ms_gain: Floats, bs_power: Floats, ms_power: Floats, powers: Floats,
    rates: Floats,
) -> None:  # fmt: skip
    envs, users, relays, count = rates.shape
    for env, u, k in np.ndindex(envs, users, relays):
        bs_share, ms_share = bs_power[env, 0] / count, ms_power[env, 0] / count
        for i in range(count):
            bs, ms, power = bs_gain[env, k, i], ms_gain[env, u, k, i], powers[env, k]
            snr = two_way_snr(ms_share * ms, bs_share * bs, power * bs, power * ms)
            rates[env, u, k, i] = BITS_PER_NAT * log_of_sum(1.0, snr)


def has_history(scenario: Scenario) -> bool:
    """Whether there are old or noisy snapshots to predict from."""
    return scenario.slots > 1 and not scenario.has_perfect_csi


def needs_steering(scenario: Scenario) -> bool:
    """Whether there are batteries or queues to control, or a history to predict from."""
    return bool(Reader(scenario).outputs) or has_history(scenario)
