"""What turns volumes, energies and gauge pressures into ours."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from gaspyomo.base import units
from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import Number, Positive, Record
from gaspyomo.base.measures.spelling import NORMAL, Spelt, Volume

NET_SHARE = 0.902  # of a natural gas's higher heating value, that is the lower one
Air = Annotated[Number, Field(ge=0.5, le=1.2)]  # bar


@dataclass(frozen=True, kw_only=True)
class Metering(Record):
    """What an input states of it. `norm_density` is in kg/m³ at 0 °C and 1.01325 bar, the heating value in MJ/kg.

    `energy_basis` is the heating value by which gas is traded, where a unit does not say; by default the higher one.
    """

    norm_density: Positive | None = None
    base_temperature: Annotated[Number, Field(ge=263, le=313)] | None = None
    base_pressure: Air | None = None
    atmosphere: Air | None = None
    gross_heating_value: Positive | None = None
    energy_basis: Literal["higher", "lower"] | None = None


class Meter(NamedTuple):
    """A metering with its gas. `gross` is the higher heating value that the gas's composition gives."""

    stated: Metering = Metering()
    gas_constant: float = 460.0
    heating_value: float | None = None
    gross: float | None = None
    usual: float = NORMAL  # the base temperature of a bare m³

    @property
    def atmosphere(self) -> float:
        """What a gauge shows as 0, in bar."""
        return self.stated.atmosphere or units.ATMOSPHERE

    @property
    def net_share(self) -> float:
        """The lower heating value over the higher one."""
        gross = self.stated.gross_heating_value or self.gross
        return self.heating_value / gross if self.heating_value and gross else NET_SHARE

    def base(self, unit: Spelt, volume: Volume) -> tuple[float, float]:
        """Return a volume's temperature and pressure: those that its unit names, the stated ones, or the usual ones."""
        stated = Metering() if volume.temperature == NORMAL else self.stated
        temperature = unit.temperature or stated.base_temperature or volume.temperature or self.usual
        return temperature, unit.pressure or stated.base_pressure or units.ATMOSPHERE

    def normal(self, unit: Spelt, volume: Volume) -> float:
        """Return how many m³ at 0 °C and 1.01325 bar it is."""
        temperature, pressure = self.base(unit, volume)
        return volume.size * NORMAL / temperature * (pressure / units.ATMOSPHERE)

    def mass(self, unit: Spelt, volume: Volume) -> float:
        """Return how many kg it is."""
        return self.normal(unit, volume) * (self.stated.norm_density or units.standard_density(self.gas_constant))

    def is_gross(self, says_gross: bool | None) -> bool:
        """Say if gas that is traded by its energy counts at its higher heating value. Its unit may have said so."""
        return self.stated.energy_basis != "lower" if says_gross is None else says_gross

    def traded_share(self, says_gross: bool | None) -> float:
        """Return how much of such an energy is heat at the lower heating value."""
        return self.net_share if self.is_gross(says_gross) else 1.0

    def heat(self, unit: Spelt) -> float:
        """Return the MJ that a kg counts as in such a unit."""
        if self.heating_value is None:
            raise InputError("gas that is measured by its energy needs the gas's heating_value or composition")
        return self.heating_value / self.traded_share(unit.is_gross)
