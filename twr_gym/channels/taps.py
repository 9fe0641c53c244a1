"""The fading taps of every link, over time.

A tap is a sum of rays, and drawing those costs far more than turning them to a later time. So
each draw serves a block of slots. The taps stay a pure function of the stream, episode and slot.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym.channels.purposes import FADING
from twr_gym.numerics import Floats, Ints, Words, fill_rayleigh, kernel

_LONGEST_BLOCK = 51
_MOST_NUMBERS = 2**23  # Held for a whole batch: 64 MiB.


class TapBlocks(NamedTuple):
    """The taps of a batch of envs, as they were `age` slots before each slot.

    Attributes:
        turn_rates: (2, rays) radians per slot, on the base station's links and on the users'.
        bs_taps: How many of the taps, which come first, are on the base station's links.
        values: (envs, 2, block, taps) real and imaginary parts. Blocks of one slot are not kept,
            and share one row.
        starts: (envs + 1,) the first slot of each env's block, or −1; last, that of `phasors`.
        phasors: (rays, block, 2, 2) the cosine and sine of each ray's turn on each kind of link.
        rays: (2, taps) scratch.
    """

    age: float
    turn_rates: Floats
    bs_taps: int
    values: Floats
    starts: Ints
    phasors: Floats
    rays: Floats

    @classmethod
    def empty(
        cls, age: float, turn_rates: Floats, bs_taps: int, taps: int, envs: int, slots: int
    ) -> "TapBlocks":
        rays = turn_rates.shape[1]
        # An episode of several slots shows one more at its end.
        block = min(slots + 1, _LONGEST_BLOCK, _MOST_NUMBERS // (2 * taps * envs))
        block = max(block, 1) if slots > 1 and rays > 1 else 1
        values, starts = np.zeros((envs if block > 1 else 1, 2, block, taps)), np.full(envs + 1, -1)
        phasors = np.zeros((rays, block, 2, 2))
        return cls(age, turn_rates, bs_taps, values, starts, phasors, np.zeros((2, taps)))


@kernel
def taps_at(blocks: TapBlocks, env: int, key: Words, episode: int, slot: int, taps: Floats) -> None:
    """Fill the (2, taps) real and imaginary parts."""
    age, turn_rates, bs_taps, values, starts, phasors, drawn = blocks
    rays, block, count = turn_rates.shape[1], values.shape[2], taps.shape[1]
    if rays == 1:
        fill_rayleigh(key, (FADING, episode, 0), taps[0], taps[1])
        return
    own, start = values[env if block > 1 else 0], slot - slot % block
    if slot == 0 or block == 1 or starts[env] != start:  # Slot 0 is of a new episode.
        if starts[-1] != start:  # Envs in step share these.
            for ray in range(rays):
                for step in range(block):
                    for kind in range(2):
                        angle = turn_rates[kind, ray] * (start + step - age)
                        phasors[ray, step, kind, 0] = math.cos(angle) / math.sqrt(rays)
                        phasors[ray, step, kind, 1] = math.sin(angle) / math.sqrt(rays)
        starts[env] = starts[-1] = start
        for step in range(block):
            for at in range(count):
                own[0, step, at] = own[1, step, at] = 0.0
        ray_real, ray_imag = drawn[0], drawn[1]
        for ray in range(rays):
            fill_rayleigh(key, (FADING, episode, ray), ray_real, ray_imag)
            for step in range(block):
                real, imag, turns = own[0, step], own[1, step], phasors[ray, step]
                bs_c, bs_s, ms_c, ms_s = turns[0, 0], turns[0, 1], turns[1, 0], turns[1, 1]
                for at in range(count):
                    c, s = bs_c if at < bs_taps else ms_c, bs_s if at < bs_taps else ms_s
                    real[at] += c * ray_real[at] - s * ray_imag[at]
                    imag[at] += s * ray_real[at] + c * ray_imag[at]
    for at in range(count):
        taps[0, at], taps[1, at] = own[0, slot - start, at], own[1, slot - start, at]
