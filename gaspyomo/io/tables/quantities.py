"""The units that a heading may name."""

import re
import unicodedata
from typing import NamedTuple

from gaspyomo.base import units
from gaspyomo.base.display import UNITS
from gaspyomo.base.errors import InputError
from gaspyomo.io.notes import note
from gaspyomo.io.tables.money import PER, price_factor, price_unit
from gaspyomo.network.prices import NO_CURRENCY

Scale = tuple[float, float]  # a factor, then an offset

_DIFFERENCES = {"bar": 1.0, "mbar": 1e-3, "Pa": 1e-5, "kPa": 1e-2, "MPa": 10.0, "psi": units.PSI}
_PRESSURES = {
    name + end: (size, units.ATMOSPHERE * (end == "g")) for name, size in _DIFFERENCES.items() for end in ("", "a", "g")
}
_METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "µm": 1e-6,
    "miles": units.MILE,
    "ft": units.FOOT,
    "in": units.INCH,
}
_FACTORS = {
    "kg/s": {"kg/s": 1.0, "kg/h": 1 / 3600, "t/h": 1 / 3.6, "t/d": 1 / 86.4, "lb/s": units.POUND},
    "kW": {"kW": 1.0, "W": 1e-3, "MW": 1e3, "hp": units.HORSEPOWER},
    "MW": {"MW": 1.0, "kW": 1e-3, "GW": 1e3, "kWh/h": 1e-3, "MWh/h": 1.0, "MWh/d": 1 / 24, "GWh/d": 1e3 / 24},
    "m/s": {"m/s": 1.0, "ft/s": units.FOOT},
    "MJ/kg": {"MJ/kg": 1.0, "kJ/kg": 1e-3, "kWh/kg": 3.6, "Btu/lb": 2.326e-3},
    "Pa s": {"Pa s": 1.0, "cP": 1e-3, "mPa s": 1e-3, "µPa s": 1e-6},
    "kN m": {"kN m": 1.0, "N m": 1e-3},
    "kg/kWh": {"kg/kWh": 1.0, "g/kWh": 1e-3, "t/MWh": 1.0, "kg/MWh": 1e-3, "kg/GJ": 3.6e-3, "t/TJ": 3.6e-3},
    "kg/kmol": {"kg/kmol": 1.0, "g/mol": 1.0, "kg/mol": 1e3},
    **{ours: {name: size / _METRES[ours] for name, size in _METRES.items()} for ours in ("m", "km", "mm")},
}
_TEMPERATURES = {"K": (1.0, 0.0), "°C": (1.0, units.ZERO_CELSIUS), "°F": (5 / 9, units.ZERO_CELSIUS - 160 / 9)}
_NORM, _METRIC, _US = units.ZERO_CELSIUS, 288.15, units.ZERO_CELSIUS + 140 / 9  # 0 °C, 15 °C and 60 °F
_VOLUMES = {"MMSCFD": (units.MMCFD, _US), "MSCFD": (units.MMCFD / 1000, _US), "SCFH": (units.FOOT**3 / 3600, _US)} | {
    f"{prefix}{metre}/{time}": (size / seconds, temperature)
    for prefix, size in (("", 1), ("1000 ", 1e3), ("million ", 1e6))
    for metre, temperature in (("m³", _NORM), ("Nm³", _NORM), ("Sm³", _METRIC))
    for time, seconds in (("h", 3600), ("d", 86400))
}
_SPELLINGS = {"mile": "miles", "mi": "miles", "feet": "ft", "inch": "in", "inches": "in", "um": "μm", "1/min": "rpm"}
_SPELLINGS |= {"mmscf/d": "mmscfd", "mmcfd": "mmscfd", "degc": "c", "degf": "f", "meter": "m", "metre": "m"}
OURS = UNITS | {"temperature": "K", "gas_constant": "J/(kg K)", "molar_mass": "kg/kmol", "norm_density": "kg/m³"}
OURS |= {"pseudocritical_pressure": "bar", "pseudocritical_temperature": "K", "heating_value": "MJ/kg"}
OURS |= {"viscosity": "Pa s"} | dict.fromkeys(("demand", "demand_min", "demand_max"), "kg/s")
OURS |= {key: f"{NO_CURRENCY}/{per}" for key, per in PER.items()} | dict.fromkeys(("fuel_co2", "grid_co2"), "kg/kWh")
DIFFERENCES = "dp_min", "dp_max", "loss", "loss_in", "loss_out"
NEEDS_UNIT = "bar", "kg/s", "kW", "m", "km", "mm", "K", "MW", "m/s", "MJ/kg"
SHARES = "efficiency", "share"  # which may be given in %


class Standard(NamedTuple):
    """What turns a standard volume into a mass."""

    gas_constant: float
    norm_density: float | None = None  # kg/m³ at 0 °C
    heating_value: float | None = None  # MJ/kg

    def density(self, temperature: float) -> float:
        return (self.norm_density or units.standard_density(self.gas_constant)) * _NORM / temperature


def plain(unit: str) -> str:
    """Return a unit in one spelling."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("abs", "a").replace("gauge", "g").replace("/day", "/d")
    text = re.sub(r"[\s_()\[\]^°*·.,]", "", text).replace("per", "/").replace("/hr", "/h")
    text = re.sub("^103(?=[ns]?m3)", "1000", re.sub("^(106|mio)(?=[ns]?m3)", "million", text))
    return _SPELLINGS.get(text, text)


def scale(key: str, unit: str | None, standard: Standard | None) -> Scale:
    """Return what turns a column's numbers into our unit."""
    ours = OURS.get(key)
    if not unit or plain(unit) in ("-", "1", ""):
        if ours in NEEDS_UNIT:
            raise InputError(f"it names no unit; add one in brackets, such as [{ours}]")
        if key in PER:
            note(f"a price that names no unit is for each {PER[key]}", key)
        return 1.0, 0.0
    if key in PER:
        return _price(key, unit, standard and standard.heating_value), 0.0
    if key in ("x", "y"):
        return 1.0, 0.0
    known = _scales(key)
    if ours == "bar" and key not in DIFFERENCES and plain(unit) == "psi":
        raise InputError("psi could be absolute or gauge; write psia or psig")
    if found := next((each for name, each in known.items() if plain(name) == plain(unit)), None):
        return found
    for name, (size, temperature) in _VOLUMES.items() if ours == "kg/s" and standard else ():
        if plain(name) == plain(unit) and standard:
            density = standard.density(temperature)
            at = f"{temperature - _NORM:.3g} °C and 1.01325 bar, where the gas has {density:.4f} kg/m³"
            note(f"volumes are taken at {at}; norm_density sets it, with --set or in the sheet 'network'", name)
            return size * density, 0.0
    for name, size in _FACTORS["MW"].items() if ours == "kg/s" and standard else ():
        if plain(name) == plain(unit) and standard:
            if standard.heating_value is None:
                raise InputError(f"a flow in {name} needs the gas's heating_value or composition")
            note(f"energy is taken at the lower heating value, {standard.heating_value:.4g} MJ/kg", name)
            return size / standard.heating_value, 0.0
    names = [*known, *(("MMSCFD", "1000 m³/h", "Nm³/h", "million Sm³/d") if ours == "kg/s" else ())]
    raise InputError(f"unknown unit {unit!r}; expected {', '.join(names) or 'none'}")


def _price(key: str, unit: str, heating_value: float | None) -> float:
    if (price := price_unit(unit)) is None or price_factor(key, price, 1.0) is None:
        raise InputError(f"unknown unit {unit!r}; expected a currency for each {PER[key]}, such as EUR/{PER[key]}")
    if (factor := price_factor(key, price, heating_value)) is None:
        raise InputError(f"a price in {unit} needs the gas's heating_value or composition")
    if price.is_energy and key in ("price", "fuel_price"):
        note("gas that is priced by its energy counts with the lower heating value, not the higher one", unit)
    return factor


def is_unit(key: str, unit: str) -> bool:
    """Say if a word is a unit of this column."""
    if key in PER:
        return price_unit(unit) is not None
    return plain(unit) in map(
        plain, [*_scales(key), *([*_VOLUMES, *_FACTORS["MW"]] if OURS.get(key) == "kg/s" else ())]
    )


def _scales(key: str) -> dict[str, Scale]:
    if (ours := OURS.get(key)) is None:
        return (
            dict.fromkeys(("%", "mol %", "vol %")[: 3 if key == "share" else 1], (0.01, 0.0)) if key in SHARES else {}
        )
    if ours == "bar":
        return {name: (size, 0.0) for name, (size, _) in _PRESSURES.items()} if key in DIFFERENCES else _PRESSURES
    return (
        _TEMPERATURES if ours == "K" else {name: (size, 0.0) for name, size in _FACTORS.get(ours, {ours: 1.0}).items()}
    )
