"""The options that say how to read a file, and what its noise is."""

from dataclasses import dataclass, fields

from twr_gym.loading.faults import FileProblem, option
from twr_gym.numerics import one_of, real_number
from twr_gym.physics import to_db

UNITS = {"gain": "linear power gains", "db": "gains in dB", "coefficient": "coefficients"}


@dataclass(frozen=True)
class Reading:
    """The options of `load_problems` that concern the file's form."""

    bs_variable: str | None = None
    ms_variable: str | None = None
    axes: str | None = None
    unit: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    bs_node: str | int | None = None
    drop_missing: bool = False

    def __post_init__(self) -> None:
        if self.unit is not None:
            one_of("unit", self.unit, UNITS)
        if self.drop_missing not in (True, False):
            raise ValueError(f"drop_missing must be True or False; got {self.drop_missing!r}.")
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, (".", ","))

    @property
    def variable_pairs(self) -> list[tuple[str, str]]:
        """The names that the base station's and the users' arrays may have."""
        usual = ("h", "f"), ("bs_gain", "ms_gain")
        return sorted({(self.bs_variable or bs, self.ms_variable or ms) for bs, ms in usual})

    def refuse(self, form: str, *names: str) -> None:
        """An option that does not apply to this kind of file must not be ignored."""
        for name in names:
            if getattr(self, name) is not None:
                raise FileProblem(f"{option(name)} does not apply to {form}; leave it out.")


@dataclass(frozen=True)
class Noise:
    """The options of `load_problems` that tie the gains to physical units."""

    noise_power_db: float = 0.0
    noise_density_db: float | None = None
    noise_figure_db: float | None = None
    subcarrier_spacing_khz: float | None = None

    def __post_init__(self) -> None:
        real_number("noise_power_db", self.noise_power_db, -300.0, 300.0)
        for name, least, most in (
            ("noise_density_db", -300.0, 100.0),
            ("noise_figure_db", 0.0, 100.0),
            ("subcarrier_spacing_khz", 1e-3, 1e6),
        ):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least, most)
        density = option("noise_density_db")
        if self.noise_density_db is None:
            if self.noise_figure_db is not None:
                raise ValueError(
                    f"{option('noise_figure_db')} adds to a noise density, so give {density} in "
                    "place of a noise power. Thermal noise is -174 if the powers are in dBm."
                )
        elif self.noise_power_db:
            raise ValueError(f"Give {option('noise_power_db')} or {density}, but not both.")
        elif self.subcarrier_spacing_khz is None:
            raise ValueError(f"{density} is per hertz; add {option('subcarrier_spacing_khz')}.")

    @property
    def db(self) -> float:
        """On one subcarrier, in the unit of the powers."""
        if self.noise_density_db is None or self.subcarrier_spacing_khz is None:
            return self.noise_power_db
        hertz_db = float(to_db(1000 * self.subcarrier_spacing_khz))
        return self.noise_density_db + hertz_db + (self.noise_figure_db or 0.0)

    @property
    def is_given(self) -> bool:
        return self.noise_power_db != 0 or self.noise_density_db is not None


# The keywords of `load_problems` other than the powers and weights.
READING_OPTIONS = tuple(field.name for group in (Reading, Noise) for field in fields(group))
