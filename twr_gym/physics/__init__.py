"""The radio model's formulas and tables: the rate, the Doppler spectrum, the delay profiles."""

from twr_gym.physics.doppler import MAX_RAYS, doppler_hz, ray_count, ray_shifts
from twr_gym.physics.profiles import EQUAL_TAPS, PROFILES, standard_taps
from twr_gym.physics.rates import BITS_PER_NAT, end_to_end_snrs, score, snr_and_slope, two_way_snr
from twr_gym.physics.units import from_db, mbit_s, to_db

__all__ = [
    "BITS_PER_NAT",
    "EQUAL_TAPS",
    "MAX_RAYS",
    "PROFILES",
    "doppler_hz",
    "end_to_end_snrs",
    "from_db",
    "mbit_s",
    "ray_count",
    "ray_shifts",
    "score",
    "snr_and_slope",
    "standard_taps",
    "to_db",
    "two_way_snr",
]
