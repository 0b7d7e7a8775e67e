"""What GasLib's files leave open, and the user may set."""

from dataclasses import dataclass
from typing import Literal

from gaspyomo.base.fields import Number, Positive, Record

OWN = (
    "pseudocritical_pressure",
    "pseudocritical_temperature",
    "friction_factor",
    "norm_density",
    "ambient_temperature",
)  # of those that every format takes


@dataclass(frozen=True, kw_only=True)
class Conventions(Record):
    """None means that the value is derived from the `.net` file."""

    temperature: Positive | None = None  # K
    molar_mass: Positive | None = None  # kg/kmol
    norm_density: Positive | None = None  # kg/m³
    pseudocritical_pressure: Positive | None = None  # bar
    pseudocritical_temperature: Positive | None = None  # K
    compressibility: Positive | None = None
    friction_factor: Positive | None = None
    isentropic_exponent: Positive = 1.296
    ambient_temperature: Number = 288.15  # K, for the drives' power limits
    ratio_max: Positive = 2.0  # of a station without a .cs file
    efficiency: Positive = 0.8  # of a station without a .cs file
    decisions: Literal["obey", "ignore"] = "obey"  # of a .cdf file
