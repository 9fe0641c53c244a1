"""Cheap upper bounds on a candidate's profit, which spare most candidates their exact power.

A rate is a sum of hyperbolas in the power. Such a sum lies below the one hyperbola that has its
value and its slope g at some power p, and its ceiling at infinite power. So at the price λ

    profit ≤ rate(p) − λp + (ceiling − rate(p))·(1 − √(λ/g))².

That holds for any p. At p = 0 it is rough, and near the best p it is tight.
"""

import math
from typing import Any

import numpy as np

from twr_agents.oracle.power import fall_of
from twr_gym.numerics import Singles, inlined, routine, single_log1p

# With A, B, x and y below this, nothing that a tight bound rests on overflows in float32.
SINGLE_RANGE = 1e11
# Added to a positive bound, it keeps float32 from rounding that down to zero.
SINGLE_FLOOR = 1e-37

# Each is several times the most that float32 loses of a rate, and of a square root near 1.
_RATE_MARGIN, _ROOT_MARGIN = np.float32(1 + 4e-6), np.float32(4e-6)
_MAX_NEWTON_STEPS, _LAST_STEP = 10, np.float32(0.2)
_ZERO, _ONE, _TWO = np.float32(0.0), np.float32(1.0), np.float32(2.0)


@inlined
def rough_bound(ceiling: float, lead: float) -> float:
    """The bound at p = 0, where `lead` is g/λ."""
    shortfall = 1.0 + 1e-15 - 1.0 / math.sqrt(lead)
    return ceiling * shortfall * shortfall if lead > 1.0 else 0.0


@routine
def fill_tight_bounds(
    a: Any, b: Any, x: Any, y: Any, ceiling: Any, to_bs: Singles, to_ms: Singles, bounds: Singles
) -> None:
    """The bounds of one link and MAC subcarrier, with each BC subcarrier j.

    All is float32, which is several times as quick, in units that make w and λ equal to 1. The
    candidates of `power` have x·to_bs[j] and y·to_ms[j].
    """
    power = bounds  # Until the last loop.
    for j in range(len(power)):  # Newton's first step, from zero.
        own_x, own_y = x * to_bs[j], y * to_ms[j]
        gain, fall = (
            a * own_x + b * own_y,
            a * own_x * own_x * (_TWO + a) + b * own_y * own_y * (_TWO + b),
        )
        step = _TWO * gain * (np.sqrt(gain) - _ONE) / fall
        power[j] = step if (step > _ZERO) & (step < _TWO) else _ZERO
    for _ in range(_MAX_NEWTON_STEPS):  # A loop for each step lets the processor overlap them.
        unfinished = False
        for j in range(len(power)):
            p, own_x, own_y = power[j], x * to_bs[j], y * to_ms[j]
            up_near, up_far = _ONE + p * own_x, _ONE + p * own_x * (_ONE + a)
            down_near, down_far = _ONE + p * own_y, _ONE + p * own_y * (_ONE + b)
            # The step of `buy_power`, over one denominator. An overflow only ends the climb early.
            up, down = own_x * (down_near * down_far), own_y * (up_near * up_far)
            under, gain = (up_near * up_far) * (down_near * down_far), a * up + b * down
            fall = fall_of(a, up, up_near, up_far, _ONE)
            fall += fall_of(b, down, down_near, down_far, _ONE)
            step = _TWO * gain * (np.sqrt(gain * under) - under) / fall
            step = step if (step > _ZERO) & (step < _TWO) else _ZERO
            power[j] = p + step
            unfinished |= step > _LAST_STEP * (p + step)
        if not unfinished:
            break

    for j in range(len(power)):
        p, own_x, own_y = power[j], x * to_bs[j], y * to_ms[j]
        up_far, down_far = _ONE + p * own_x * (_ONE + a), _ONE + p * own_y * (_ONE + b)
        up = a * own_x / ((_ONE + p * own_x) * up_far)
        down = b * own_y / ((_ONE + p * own_y) * down_far)
        up_snr, down_snr = up * (p * up_far), down * (p * down_far)
        rate = single_log1p(up_snr + down_snr + up_snr * down_snr)
        shortfall = _ONE - _ONE / np.sqrt(up + down)
        shortfall = (shortfall if shortfall > _ZERO else -shortfall) + _ROOT_MARGIN
        bound = rate * _RATE_MARGIN - p + (ceiling - rate) * shortfall * shortfall
        bounds[j] = bound if a * own_x + b * own_y > _ONE - _ROOT_MARGIN else _ZERO
