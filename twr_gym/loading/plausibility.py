"""One check of the gains, whatever file held them, for what no radio would have measured."""

import numpy as np

from twr_gym.loading.faults import DROP_THEM, option
from twr_gym.loading.gains import IQ_IN_TURN, Gains
from twr_gym.loading.options import Noise
from twr_gym.numerics import Floats
from twr_gym.physics import BITS_PER_NAT, end_to_end_snrs, from_db, to_db

# Below this sum-rate, in bit/s/Hz, a network carries nothing.
_NEGLIGIBLE_RATE = 0.01
# A receiver's own flaws cap its SNR near 50 dB. Ray tracers know none, and can give far more.
_HIGHEST_SNR_DB, _HIGHEST_PHYSICAL_SNR_DB = 60, 100
# Fading leaves such a gap above three other values in one link of fifty million.
_LONE_GAP_DB = 30


def implausible(gains: Gains, powers: list[Floats], noise: Noise) -> list[str]:
    """`powers` are the base station's, a user's and the relays', in all."""
    are_empty, doubts = gains.are_empty, []
    if are_empty.any():
        which = f"{gains.instances_in_words(are_empty)} {'are' if are_empty.sum() > 1 else 'is'}"
        doubts.append(f"{which} empty: zeros, as if never written. Check the file{DROP_THEM}.")
    if are_empty.all():
        return doubts
    sample = gains.links[np.flatnonzero(~are_empty)[:: 1 + gains.links.size // 2**18]]
    powers = [power / sample.shape[-1] / from_db(noise.db) for power in powers]
    with np.errstate(all="ignore"):
        doubts += _too_strong(sample, powers, gains.units, noise) + _too_weak(sample, powers, noise)
        return doubts + _lone_value(gains) + _rounded_away(sample)


def _too_strong(links: Floats, powers: list[Floats], units: list[str], noise: Noise) -> list[str]:
    sides = links[:, 0], links[:, 1:]
    snrs = [to_db(np.median(x[x > 0]) * p) for x, p in zip(sides, powers, strict=False) if x.any()]
    highest = _HIGHEST_PHYSICAL_SNR_DB if noise.is_given else _HIGHEST_SNR_DB
    # One side alone may be strong, as a relay in sight of its base station is.
    if min(snrs) <= highest and max(snrs) <= _HIGHEST_PHYSICAL_SNR_DB + 20 * noise.is_given:
        return []
    causes = {
        "db": "They may be path losses, which need a minus sign.",
        "gain": "They may be path losses, which need inverting, or a receiver's raw counts.",
        "coefficient": f"They may be a receiver's raw counts, and if real, {IQ_IN_TURN}.",
    }
    return [
        f"the gains give a typical SNR of {max(snrs):.0f} dB, which is implausible. "
        f"{causes[units[0]]} Check also the powers, and {option('noise_power_db')}."
    ]


def _too_weak(links: Floats, powers: list[Floats], noise: Noise) -> list[str]:
    """Judged by a bound: every subcarrier as good as its link's best, and each relay alone."""
    (bs_power, ms_power, relay_power), best = powers, links.max(axis=-1)
    h, f = best[:, :1], best[:, 1:]
    # Each direction at its best, which is with the other one silent.
    up, _ = end_to_end_snrs(ms_power * f, 0, relay_power * h, 0)
    _, down = end_to_end_snrs(0, bs_power * h, 0, relay_power * f)
    pair_rates = BITS_PER_NAT * (np.log1p(up) + np.log1p(down))
    if not np.median(links.shape[-1] * pair_rates.max(axis=1).sum(axis=1)) < _NEGLIGIBLE_RATE:
        return []
    fix = (
        "Check that the noise and the powers are in one unit."
        if noise.is_given
        else f"If they are in physical units, give the noise with {option('noise_power_db')}, or "
        f"with {option('noise_density_db')} and a subcarrier spacing."
    )
    return [f"the gains are so small that at these powers the rates are about zero. {fix}"]


def _lone_value(gains: Gains) -> list[str]:
    """A value or two far above the rest of their link: in their instance, or if short, in all."""
    links = gains.links
    is_short = links.shape[3] < 4  # Across instances the path loss differs too.
    rows = links.transpose(1, 2, 0, 3) if is_short else links
    rows = np.sort(rows.reshape(-1, links.shape[3] * (len(links) if is_short else 1)))[:, ::-1]
    gaps = np.zeros(len(rows))
    for lone in (1, 2)[: max(0, rows.shape[1] - 3)]:  # With at least three others below them.
        gaps = np.where(rows[:, lone + 2] > 0, rows[:, 0] / rows[:, lone], gaps)
    if (gap := to_db(gaps.max())) < _LONE_GAP_DB * (2 if is_short else 1):
        return []
    index = np.unravel_index(np.argmax(links == rows[gaps.argmax(), 0]), links.shape)
    instances, users, relays, subcarriers = gains.labels
    axes = {
        "instance": instances,
        "node": ["bs", *users],
        "relay": relays,
        "subcarrier": subcarriers,
    }
    place = ", ".join(
        f"{axis} {axes[axis][int(n)]!r:.40}" for axis, n in zip(axes, index, strict=True)
    )
    line = "" if gains.lines is None else f" on line {gains.lines[index]}"
    return [
        f"the gain{line} for {place} is {gains.links[index]:.7g}, which is {gap:.0f} dB above the "
        "rest of its link. It may be cut off, mistyped, or a mark for a missing value; correct it."
    ]


def _rounded_away(links: Floats) -> list[str]:
    """Null subcarriers and blocked links are zero throughout. Rounding scatters its zeros."""
    is_positive = links > 0
    could_be = is_positive.any(axis=3, keepdims=True) & is_positive.any(axis=(1, 2), keepdims=True)
    if links.size < 32 or is_positive.mean() > 0.5 or is_positive[could_be].mean() > 0.95:
        return []
    # In units of the smallest value's second digit.
    counts = links[is_positive] / 10 ** (np.floor(np.log10(1.001 * links[is_positive].min())) - 1)
    if links[is_positive].min() >= 0.1 or not np.allclose(counts, counts.round(), 1e-6, 0):
        return []
    return [
        f"most values ({1 - is_positive.mean():.0%}) are zero and the rest have few digits, so "
        "they were probably rounded, as by %f. Save them again with %e, or in dB."
    ]
