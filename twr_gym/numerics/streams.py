"""Counter-based random numbers.

A draw is a pure function of its key, address and index, by Philox4x64-10. So an instance
does not depend on the batch it is drawn in, on what was drawn before, or on NumPy's version.
"""

import hashlib
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from twr_gym.numerics.arrays import Floats, Ints, Words
from twr_gym.numerics.jit import inlined, kernel, routine
from twr_gym.numerics.simd import log, unit_circle

_MULTIPLIERS = (np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157))
_KEY_STEPS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B))
_LOW_HALF, _HALF_WIDTH = np.uint64(2**32 - 1), np.uint64(32)
_FEISTEL_STAGES = 8

# (what the draw is for, episode, any further number)
Address = tuple[int, int, int]


def stream_key(source: int | str) -> Words:
    """The key of a seed, or of a named stream.

    The lowest bit tells the two kinds apart, so no training seed reaches a named stream.
    """
    digest = hashlib.blake2b(str(source).encode(), digest_size=16).digest()
    bits = int.from_bytes(digest, "little") & ~1 | isinstance(source, str)
    return np.array([bits % 2**64, bits >> 64], dtype=np.uint64)


@intrinsic
def _multiply_high(typing_context: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@inlined
def philox(key: Words, c0: Any, c1: Any, c2: Any, c3: Any) -> tuple[Any, Any, Any, Any]:
    """Four random 64-bit words for a counter of four (Salmon et al., 2011)."""
    k0, k1 = key[0], key[1]
    c0, c1, c2, c3 = np.uint64(c0), np.uint64(c1), np.uint64(c2), np.uint64(c3)
    for _ in range(10):
        c0, c1, c2, c3 = (
            _multiply_high(_MULTIPLIERS[1], c2) ^ c1 ^ k0,
            _MULTIPLIERS[1] * c2,
            _multiply_high(_MULTIPLIERS[0], c0) ^ c3 ^ k1,
            _MULTIPLIERS[0] * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0, c1, c2, c3


@routine
def fill_uniform(key: Words, address: Address, first: Floats, second: Floats) -> None:
    """Fill `first`, and as much of `second`, with independent draws from the interval (0, 1)."""
    for block in range((len(first) + 3) // 4):
        index = 4 * block
        for word in philox(key, block, address[0], address[1], address[2]):
            if index < len(first):
                first[index] = (np.int64(word >> _HALF_WIDTH) + 0.5) * 2.0**-32
                second[index] = (np.int64(word & _LOW_HALF) + 0.5) * 2.0**-32
            index += 1


@routine
def fill_rayleigh(key: Words, address: Address, real: Floats, imag: Floats) -> None:
    """Fill the parts of independent complex Gaussians of unit power, by Box and Muller."""
    fill_uniform(key, address, real, imag)
    for index in range(len(real)):
        radius = math.sqrt(-log(real[index]))
        cosine, sine = unit_circle(imag[index])
        real[index], imag[index] = radius * cosine, radius * sine


@kernel
def draw_uniform(
    keys: Words, purpose: int, episodes: Ints, slots: Ints, draws: Floats, unused: Floats
) -> None:
    """Fill each row of `draws` from its own key, episode and slot."""
    for row in range(len(draws)):
        fill_uniform(keys[row], (purpose, episodes[row], slots[row]), draws[row], unused)


@kernel
def draw_shuffled(keys: Words, purpose: int, count: int, turns: Ints, items: Ints) -> None:
    """For each row, the item of its turn, if every `count` turns take all items in a new order.

    A Feistel network permutes a larger range, and is applied until it lands on an item. So no
    order has to be stored.
    """
    bits = 1
    while 1 << 2 * bits <= count:
        bits += 1
    mask = (1 << bits) - 1
    for row in range(len(turns)):
        lap, item = divmod(turns[row], count)
        while True:
            left, right = item >> bits, item & mask
            for stage in range(_FEISTEL_STAGES):
                word = philox(keys[row], right, purpose, lap, stage)[0]
                left, right = right, left ^ (np.int64(word) & mask)
            item = left << bits | right
            if item < count:
                break
        items[row] = item
