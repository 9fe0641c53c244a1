"""Fading over time, with Jakes' spectrum."""

import math

import numpy as np

from twr_gym.numerics import Floats

_SPEED_OF_LIGHT = 299_792_458.0
MAX_RAYS = 4096


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / _SPEED_OF_LIGHT


def ray_count(cycles: float) -> int:
    """How many rays give the correlation J0 to 1e-8, over lags of up to so many Doppler cycles.

    A tap is a sum of R independent Gaussian rays, shifted by f_d·cos(π(r + ½)/R). So it is exactly
    Gaussian, and its correlation is the midpoint rule for J0(x), whose error is 2·J_2R(x).
    """
    x = 2 * math.pi * cycles
    return math.ceil((x + 7 * x ** (1 / 3) + 2) / 2)


def ray_shifts(rays: int) -> Floats:
    """Each ray's share of the largest Doppler shift."""
    return np.sin(np.pi * ((np.arange(rays) + 0.5) / rays - 0.5))
