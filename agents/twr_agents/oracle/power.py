"""The best relay power for given links: at a price, or within the budgets.

A *candidate* is one link on one pair of subcarriers. With relay power p its weighted rate is

    w·[ln(1 + A·px/(1 + px)) + ln(1 + B·py/(1 + py))].

Its marginal rate g(p) falls with p, and g^(-1/2) is concave and nearly straight. So Newton's
method on g^(-1/2) climbs to the root from p = 0 in a few steps, and never overshoots.
"""

import math
from typing import Any

import numpy as np

from twr_agents.oracle.scaled import ScaledProblem
from twr_gym.numerics import (
    Floats,
    Ints,
    inlined,
    keep_small,
    log_of_sum,
    nonzero,
    routine,
    unsigned,
)
from twr_gym.physics import two_way_snr

# Candidates are the columns of a table with these rows, so that loops over them vectorise.
A, B, X, Y, WEIGHT, PRICE, POWER, PROFIT, SHARE, SLOPE, FLOOR, _ROWS = range(12)

# The relays' table has these.
RELAY_PRICE, CURVATURE, _BOTTOM, _DEPTH, _WIDTH, _VOLUME, _RELAY_ROWS = range(7)

# An idle relay's price is this share of the sum-rate, since at zero it would buy infinite power.
LOWEST_PRICE = 1e-12
# Where there is no rate to take a share of, this price keeps the powers and their squares finite.
LAST_RESORT_PRICE = 1e-50

# Once a step is this small beside the power, the next is about its square, and the profit left
# is the square of that. A small residual would prove nothing: g can fall steeply, then flatten.
_LAST_STEP = 1e-3
EXACT_STEP = 0.1 * _LAST_STEP
_ROUNDING = 1e-14
_MAX_NEWTON_STEPS = 60


def candidate_table(size: int) -> Floats:
    return np.empty((_ROWS, size))


def relay_table(relays: int) -> Floats:
    return np.empty((_RELAY_ROWS, relays))


@inlined
def first_gain(scaled: ScaledProblem, i: int, j: int, u: int, k: int) -> float:
    """g(0) of the link (u, k) on the pair (i, j). It buys power only at a price below this."""
    a, b = scaled.snr[1 + u, k, i], scaled.snr[0, k, i]
    gain = a * scaled.reach[0, k, j] + b * scaled.reach[1 + u, k, j]
    return scaled.weights[u] * gain / (1.0 + a + b)


@inlined
def load(
    table: Floats, c: int, scaled: ScaledProblem, i: int, j: int, u: int, k: int, price: float
) -> None:
    """Make column c the link (u, k) on the pair (i, j), with no power and all of the time."""
    a, b = scaled.snr[1 + u, k, i], scaled.snr[0, k, i]
    table[A, c], table[B, c], table[PRICE, c] = a, b, price
    table[X, c] = scaled.reach[0, k, j] / (1.0 + a + b)
    table[Y, c] = scaled.reach[1 + u, k, j] / (1.0 + a + b)
    table[WEIGHT, c], table[POWER, c], table[SHARE, c] = scaled.weights[u], 0.0, 1.0


@inlined
def fall_of(snr: Any, slope: Any, near: Any, far: Any, one: Any) -> Any:
    """One direction's part of −g′, where its part of g is snr·slope. `one` sets the precision."""
    return snr * slope * slope * (far + (one + snr) * near)


@inlined
def marginal(table: Floats, c: int) -> tuple[float, float]:
    """g and −g′ at the candidate's present power."""
    a, b, x, y, p = table[A, c], table[B, c], table[X, c], table[Y, c], table[POWER, c]
    up_near, up_far = 1.0 + p * x, 1.0 + (1.0 + a) * p * x
    down_near, down_far = 1.0 + p * y, 1.0 + (1.0 + b) * p * y
    both = 1.0 / (up_near * up_far * down_near * down_far)  # One division serves both terms.
    up, down = x * (down_near * down_far * both), y * (up_near * up_far * both)
    fall = fall_of(a, up, up_near, up_far, 1.0) + fall_of(b, down, down_near, down_far, 1.0)
    return table[WEIGHT, c] * (a * up + b * down), table[WEIGHT, c] * fall


@routine
def fill_profits(table: Floats, count: int) -> None:
    """PROFIT = the weighted rate at POWER, less the cost of that power at PRICE."""
    for c in range(count):
        a, b, p = table[A, c], table[B, c], table[POWER, c]
        received = 1.0 + a + b
        both = two_way_snr(a, b, p * table[X, c] * received, p * table[Y, c] * received)
        table[PROFIT, c] = table[WEIGHT, c] * log_of_sum(1.0, both) - table[PRICE, c] * p


@routine
def buy_power(table: Floats, count: int) -> None:
    """Set each POWER, from zero, to the most profitable one at its PRICE, and its PROFIT."""
    for _ in range(_MAX_NEWTON_STEPS):
        unfinished = 0
        for c in range(count):
            gain, fall = marginal(table, c)
            excess = math.sqrt(gain / table[PRICE, c]) - 1.0
            step = 2.0 * gain * excess / fall if excess > _ROUNDING else 0.0
            table[POWER, c] += step
            unfinished += step > _LAST_STEP * table[POWER, c]
        if unfinished == 0:
            break
    fill_profits(table, count)


@routine
def water_fill(table: Floats, relay: Ints, count: int, relays: Floats, last_step: float) -> None:
    """Spend each relay's budget in the best way: Σ SHARE·POWER = 1, at one marginal rate.

    With the level price^(-1/2) in place of the price, a candidate's power is close to
    SLOPE·max(0, level − FLOOR). Each round fits that line at the present POWER and solves the
    classical water-filling problem. Sets PRICE, RELAY_PRICE (zero for a relay that no candidate
    can use) and CURVATURE, the fall in a relay's spending per unit of price.

    It ends when no power moves by more than the share `last_step`. The budgets hold either way.
    """
    for step in range(_MAX_NEWTON_STEPS):
        for c in range(count):
            gain, fall = marginal(table, c)
            root = math.sqrt(gain)
            slope = 2.0 * root * (gain / fall)
            table[SLOPE, c] = slope if gain > 0 else 0.0
            table[FLOOR, c] = 1.0 / root - table[POWER, c] / slope if gain > 0 else math.inf
        _find_depths(table, relay, count, relays, step == 0)
        unfinished = 0
        for c in range(count):
            k = unsigned(relay[c])
            bottom, depth = relays[_BOTTOM, k], relays[_DEPTH, k]
            water = depth - (table[FLOOR, c] - bottom)
            power = table[SLOPE, c] * water if water > 0 else 0.0
            noise = _ROUNDING * table[SLOPE, c] * bottom
            unfinished += abs(power - table[POWER, c]) > last_step * power + noise
            table[POWER, c], table[PRICE, c] = power, relays[RELAY_PRICE, k]
        if unfinished == 0:
            break

    # Slopes of very different sizes leave rounding errors, so scale to the budgets exactly.
    for k in range(relays.shape[1]):
        relays[_VOLUME, k] = nonzero(0.0)
    for c in range(count):
        relays[_VOLUME, unsigned(relay[c])] += table[SHARE, c] * table[POWER, c]
    for c in range(count):
        table[POWER, c] /= relays[_VOLUME, unsigned(relay[c])]


@routine
def _find_depths(table: Floats, relay: Ints, count: int, relays: Floats, in_full: bool) -> None:
    """Classical water-filling. Depths count from the lowest floor, which keeps low SNRs exact.

    It starts from the candidates that have power, and any such set gives too deep a level or the
    right one. Short of `in_full`, the caller's next round does the rest.
    """
    keep_small()
    floors, powers, shares, slopes = table[FLOOR], table[POWER], table[SHARE], table[SLOPE]
    bottoms, depths = relays[_BOTTOM], relays[_DEPTH]
    widths, volumes = relays[_WIDTH], relays[_VOLUME]
    for k in range(len(bottoms)):
        bottoms[k] = depths[k] = math.inf
    for c in range(count):
        k, floor = unsigned(relay[c]), floors[c]
        bottoms[k] = floor if floor < bottoms[k] else bottoms[k]
    is_first = lowered = True
    while lowered:
        for k in range(len(bottoms)):
            widths[k], volumes[k] = 0.0, 1.0
        for c in range(count):
            k = unsigned(relay[c])
            height = floors[c] - bottoms[k]
            is_wet = ((powers[c] > 0) | (height == 0) | (not is_first)) & (height < depths[k])
            width = shares[c] * slopes[c] if is_wet else 0.0
            widths[k] += width
            volumes[k] += width * height if is_wet else 0.0
        is_first = lowered = False
        for k in range(relays.shape[1]):
            depth = relays[_VOLUME, k] / relays[_WIDTH, k]
            if depth < relays[_DEPTH, k]:
                relays[_DEPTH, k], lowered = depth, in_full
            inverse = 1.0 / (relays[_BOTTOM, k] + relays[_DEPTH, k])
            relays[RELAY_PRICE, k] = inverse * inverse
            relays[CURVATURE, k] = 0.5 * relays[_WIDTH, k] / (inverse * inverse * inverse)
