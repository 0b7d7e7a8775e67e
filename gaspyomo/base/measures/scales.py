"""What a unit is worth in ours. A quantity goes by the name of our own unit for it."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from gaspyomo.base import units
from gaspyomo.base.errors import InputError
from gaspyomo.base.measures import spelling
from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.spelling import (
    BARS,
    CUBIC_METRES,
    KELVINS,
    KILOGRAMS,
    KILOWATTS,
    MEGAJOULES,
    METRES,
    SECONDS,
    TRADED,
    Spelt,
    standard_volume,
)

DIFFERENCE, HEAT, HEAT_RATE, SHARE = "bar of difference", "kW of heat", "kW/kW", "of 1"
EMISSION = "kg/kWh of heat"
EXAMPLES = {
    "bar": "bar, barg, psia, psig, kPag, MPa, kg/cm²g",
    DIFFERENCE: "bar, mbar, psi, kPa",
    "kg/s": "kg/s, t/h, lb/s, MMSCFD, Mcf/d, 1000 Nm³/h, Sm³/s, MSm³/d, e3m3/d, bcm/y, Dth/d, MMBtu/d, TJ/d, GWh/d, MW",
    "kg": "kg, t, MMscf, Bcf, million Sm³, GWh, TJ, Dth",
    "h": "h, min, s, d",
    "MW": "MW, kWh/h, GWh/d, TJ/d, Dth/d",
    "kW": "kW, MW, hp, bhp",
    HEAT: "kW, MW, GJ/h, MMBtu/h",
    HEAT_RATE: "Btu/hp-hr, Btu/kWh, kJ/kWh, MJ/kWh, kcal/kWh, scf/hp-hr",
    "km": "km, m, miles, ft",
    "m": "m, ft",
    "mm": "mm, m, in, µm, mils, microinch",
    "K": "K, °C, °F, °R",
    "m/s": "m/s, ft/s",
    "rpm": "rpm, 1/min, 1/s",
    "m³/s": "m³/s, m³/h, m³/min, ACFM",
    "m³": "m³, l, ft³, in³",
    "kJ/kg": "kJ/kg, J/kg, ft·lbf/lbm, m, ft",
    "MJ/kg": "MJ/kg, kWh/kg, Btu/lb, Btu/scf, MJ/Sm³, kWh/Nm³, kcal/scm",
    "kg/m³": "kg/m³, kg/Nm³, kg/Sm³, lb/ft³",
    "J/(kg K)": "J/(kg K), kJ/(kg K), ft·lbf/(lbm °R), Btu/(lb °R)",
    "kg/kmol": "kg/kmol, g/mol, lb/lbmol",
    "Pa s": "Pa s, cP, µPa s, lb/(ft s)",
    "kN m": "kN m, N m, ft·lbf",
    "kg/kWh": "kg/kWh, g/kWh, t/MWh, lb/MWh",
    EMISSION: "kg/kWh, g/kWh, t/MWh, kg/GJ, kg/MMBtu, lb/MMBtu",
    SHARE: "%",
}
_ANY_GAS = Meter(heating_value=50.0)


class Scale(NamedTuple):
    """A value in our unit is `size` times one in that unit, plus `offset`. `remark` says what this rests on.

    `is_energy` says that the unit measures gas by its energy, where ours is by its mass.
    """

    size: float = 1.0
    offset: float = 0.0
    remark: str = ""
    is_energy: bool = False


def scale_of(quantity: str, unit: str, meter: Meter) -> Scale | None:
    """Return what a unit is worth, or None if it is not one of this quantity."""
    parts = spelling.spelt(unit)
    if quantity in _FAMILIES:
        found = _FAMILIES[quantity](parts, meter)
        return Scale(found) if isinstance(found, float) else found
    return Scale() if parts == spelling.spelt(quantity) else None


@lru_cache(maxsize=4096)
def is_unit_of(quantity: str, unit: str) -> bool:
    """Say if a text is a unit of this quantity."""
    try:
        return scale_of(quantity, unit, _ANY_GAS) is not None
    except InputError:
        return True


def size_of(quantity: str, unit: str) -> tuple[float, float] | None:
    """Return a unit's factor and offset for some gas, to compare it with another; None if it has none."""
    try:
        scale = scale_of(quantity, unit, _ANY_GAS)
    except InputError:
        return None
    return None if scale is None else (scale.size, scale.offset)


def amount(name: str, unit: Spelt, meter: Meter) -> Scale | None:
    """Return the kg in a mass, a standard volume or an energy of gas. `name` is one part of `unit`."""
    if name in KILOGRAMS:
        return Scale(KILOGRAMS[name])
    if volume := standard_volume(name):
        (temperature, pressure), mass = meter.base(unit, volume), meter.mass(unit, volume)
        at = f"{temperature - spelling.NORMAL:.3g} °C and {pressure:.6g} bar"
        if volume.temperature == spelling.IMPERIAL:
            at = f"{1.8 * temperature - 459.67:.3g} °F and {pressure / units.PSI:.5g} psia"
        remark = f"volumes are taken at {at}, where the gas has {mass / volume.size:.4f} kg/m³"
        return Scale(mass, 0.0, remark + ", and M as a million" * bool(re.fullmatch("m[ns]?(m3|cm)", name)))
    if name in MEGAJOULES and name not in ("nm", "knm"):
        heat = meter.heat(unit)
        return Scale(MEGAJOULES[name] / heat, 0.0, f"{basis_of(unit, meter)}, {heat:.4g} MJ/kg", is_energy=True)
    return None


def basis_of(unit: Spelt, meter: Meter) -> str:
    """Return in words at which heating value an energy of gas counts."""
    return f"energy is taken at the {'higher' if meter.is_gross(unit.is_gross) else 'lower'} heating value"


def _pressure(unit: Spelt, meter: Meter, is_difference: bool = False) -> Scale | None:
    found = re.fullmatch(f"({'|'.join(BARS)})(|a|d|g|ü|ue|e|eff|rel|man)", unit.whole)
    if not found or (found[2] == "d" and not is_difference):
        return None
    if unit.whole == "psi" and not is_difference:
        raise InputError("psi could be absolute or gauge; write psia or psig")
    return Scale(BARS[found[1]], 0.0 if is_difference or found[2] in ("", "a") else meter.atmosphere)


def _flow(unit: Spelt, meter: Meter) -> Scale | None:
    if unit.whole in ("kw", "mw", "gw"):
        unit = unit._replace(top=f"{unit.top}h", bottom="h")
    found = amount(unit.top, unit, meter) if unit.bottom in SECONDS else None
    return found and found._replace(size=found.size / SECONDS[unit.bottom])


def _heat(unit: Spelt, meter: Meter) -> float | None:
    return KILOWATTS.get(unit.whole) or _quotient(MEGAJOULES, SECONDS, 1e3, unit, meter)


def _energy(unit: Spelt, meter: Meter) -> Scale | None:
    """Ours is by the lower heating value."""
    if (kilowatts := _heat(unit, meter)) is None:
        return None
    return Scale(kilowatts / 1e3 * meter.traded_share(unit.is_gross), 0.0, basis_of(unit, meter))


def _emission(unit: Spelt, meter: Meter) -> float | None:
    """Ours is by the lower heating value, as the IPCC's factors are. Those for each Btu or therm are by the higher."""
    factor = _quotient(KILOGRAMS, MEGAJOULES, 3.6, unit, meter)
    is_gross = unit.bottom in TRADED if unit.is_gross is None else unit.is_gross
    return factor and factor / meter.traded_share(is_gross)


def _heat_rate(unit: Spelt, meter: Meter) -> float | None:
    if unit.bottom not in MEGAJOULES:
        return 1.0 if unit.whole == "kw/kw" else None
    if unit.top in MEGAJOULES:
        return MEGAJOULES[unit.top] / MEGAJOULES[unit.bottom] * (meter.net_share if unit.is_gross else 1.0)
    if (gas := amount(unit.top, unit, meter)) is None:
        return None
    return gas.size * meter.heat(Spelt("", is_gross=False)) / MEGAJOULES[unit.bottom]


def _heating_value(unit: Spelt, meter: Meter) -> float | None:
    gas = amount(unit.bottom, unit, meter) if unit.top in MEGAJOULES and unit.bottom not in MEGAJOULES else None
    return MEGAJOULES[unit.top] / gas.size if gas else None


def _density(unit: Spelt, meter: Meter) -> float | None:
    """Ours is at 0 °C and 1.01325 bar."""
    volume = standard_volume(unit.bottom) if unit.top in KILOGRAMS else None
    return KILOGRAMS[unit.top] / meter.normal(unit, volume) if volume else None


def _intake(unit: Spelt, meter: Meter) -> float | None:
    actual = unit._replace(top=re.sub("^(actual|act|a|i|e|b)(?=[cmf])|(actual|act|a|eff|b)$", "", unit.top))
    return _quotient(CUBIC_METRES, SECONDS, 1.0, actual, meter)


def _head(unit: Spelt, meter: Meter) -> float | None:
    if unit.whole in ("m", "ft", "feet"):
        return METRES[unit.top] * units.GRAVITY / 1e3
    return _quotient(MEGAJOULES, KILOGRAMS, 1e3, unit, meter)


def _gas_constant(unit: Spelt, meter: Meter) -> float | None:
    per_mass = _quotient(MEGAJOULES, KILOGRAMS, 1e6, unit._replace(bottom=unit.bottom[:-1]), meter)
    return per_mass / KELVINS[unit.bottom[-1]][0] if per_mass and unit.bottom[-1] in KELVINS else None


def _quotient(top: dict[str, float], bottom: dict[str, float], size: float, unit: Spelt, _: Meter) -> float | None:
    return size * top[unit.top] / bottom[unit.bottom] if unit.top in top and unit.bottom in bottom else None


def _listed(sizes: dict[str, float], ours: float, unit: Spelt, _: Meter) -> float | None:
    return sizes[unit.whole] / ours if unit.whole in sizes else None


_VISCOSITIES = {"pas": 1.0, "kg/ms": 1.0, "cp": 1e-3, "centipoise": 1e-3, "mpas": 1e-3, "μpas": 1e-6, "upas": 1e-6}
_VISCOSITIES |= dict.fromkeys(("lb/fts", "lbm/fts", "lb/ftsec"), units.POUND / units.FOOT) | {"poise": 0.1}
_TURNS = dict.fromkeys(("rpm", "1/min", "min-1", "min−1", "/min", "u/min", "r/min", "rev/min", "tr/min"), 1.0)
_MOLAR = dict.fromkeys(("kg/kmol", "g/mol", "lb/lbmol", "lbm/lbmol", "kg/kgmol", "kg/kgmole"), 1.0) | {"kg/mol": 1e3}
_FAMILIES: dict[str, Callable[[Spelt, Meter], Scale | float | None]] = {
    "bar": _pressure,
    DIFFERENCE: partial(_pressure, is_difference=True),
    "kg/s": _flow,
    "kg": lambda unit, meter: None if unit.bottom else amount(unit.top, unit, meter),
    "h": partial(_listed, SECONDS, SECONDS["h"]),
    "MW": _energy,
    "kW": partial(_listed, KILOWATTS, 1.0),
    HEAT: _heat,
    HEAT_RATE: _heat_rate,
    **{ours: partial(_listed, METRES, METRES[ours]) for ours in ("km", "m", "mm")},
    "K": lambda unit, _: Scale(*KELVINS[unit.whole]) if unit.whole in KELVINS else None,
    "m/s": lambda unit, meter: units.FOOT if unit.whole == "fps" else _quotient(METRES, SECONDS, 1.0, unit, meter),
    "rpm": partial(_listed, _TURNS | {"1/s": 60.0, "hz": 60.0}, 1.0),
    "m³/s": _intake,
    "m³": partial(_listed, CUBIC_METRES, 1.0),
    "kJ/kg": _head,
    "MJ/kg": _heating_value,
    "kg/m³": _density,
    "J/(kg K)": _gas_constant,
    "kg/kmol": partial(_listed, _MOLAR, 1.0),
    "Pa s": partial(_listed, _VISCOSITIES, 1.0),
    "kN m": partial(_listed, {name: MEGAJOULES[name] for name in ("nm", "knm", "ftlbf", "ftlb", "lbfft")}, 1e-3),
    "kg/kWh": partial(_quotient, KILOGRAMS, MEGAJOULES, 3.6),
    EMISSION: _emission,
    SHARE: partial(_listed, dict.fromkeys(("%", "mol%", "mole%", "vol%", "%mol", "%vol"), 0.01) | {"fraction": 1.0}, 1),
}
