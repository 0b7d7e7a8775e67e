"""Units of measurement: how people spell them, and what they are worth in ours.

A quantity goes by the name of our own unit for it, such as "bar" or "kg/s". A `Meter` holds what a conversion needs
beside the unit: the base conditions of volumes, the heating value, and the air's pressure.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Number, Positive, Record

ATMOSPHERE, PSI = 1.01325, 0.0689475729317  # bar
MILE, FOOT, INCH = 1609.344, 0.3048, 0.0254  # m
HORSEPOWER = 0.745699872  # kW
POUND = 0.45359237  # kg
MMBTU = 293.07107  # kWh
MMCFD = 1e6 * FOOT**3 / 86400  # m³/s
ZERO_CELSIUS = 273.15  # K
GRAVITY = 9.80665  # m/s²
UNIVERSAL_GAS_CONSTANT = 8314.462618  # J/(kmol K)


def standard_density(gas_constant: float, temperature: float = ZERO_CELSIUS) -> float:
    """Return the density of an ideal gas at one atmosphere, in kg/m³."""
    return 1e5 * ATMOSPHERE / (gas_constant * temperature)


NORMAL, METRIC, IMPERIAL = (ZERO_CELSIUS + degrees for degrees in (0, 15, 140 / 9))  # the last is 60 °F


def _named(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_BTU, _FOOT_POUND = 3.6e-6 * MMBTU, 1e-6 * FOOT * POUND * GRAVITY  # MJ
BARS = _named(
    {"bar": 1.0, "mbar hpa": 1e-3, "pa": 1e-5, "kpa": 1e-2, "mpa": 10.0, "psi": PSI, "atm": ATMOSPHERE}
    | {"kg/cm2 kgf/cm2 ksc": GRAVITY / 10}
)
METRES = _named(
    {"m meter meters metre metres masl mamsl maod mnn mnhn müm münn msnm": 1.0, "cm": 1e-2, "mm dn": 1e-3}
    | {"km kilometer kilometers kilometre kilometres": 1e3, "μm um micron microns": 1e-6}
    | {
        "mi mile miles": MILE,
        "ft feet foot ftasl ftmsl ftamsl '": FOOT,
        'in inch inches " zoll pulg pulgadas pouces pol nps': INCH,
    }
    | {"mil mils thou": INCH / 1e3, "μin uin microinch microinches microin": INCH / 1e6}
)
KILOGRAMS = _named({"kg": 1.0, "g": 1e-3, "t tonne tonnes": 1e3, "lb lbm lbs": POUND})
SECONDS = _named({"s sec": 1.0, "min": 60.0, "h hr hour": 3600.0, "d day tag j jour dia día": 86400.0})
SECONDS |= dict.fromkeys(("a", "y", "yr", "year", "annum"), 365 * 86400.0)
KILOWATTS = _named({"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "hp bhp shp horsepower": HORSEPOWER})
MEGAJOULES = _named(
    {"j nm": 1e-6, "kj knm": 1e-3, "mj": 1.0, "gj": 1e3, "tj": 1e6, "pj": 1e9}
    | {"kwh": 3.6, "mwh": 3.6e3, "gwh": 3.6e6, "twh": 3.6e9, "hph hphr bhph bhphr shphr": 3.6 * HORSEPOWER}
    | {"kcal": 4.1868e-3, "mcal": 4.1868, "gcal mmkcal": 4.1868e3, "ftlbf ftlb lbfft lbft": _FOOT_POUND}
)
TRADED = _named(
    {"btu": _BTU, "kbtu mbtu": 1e3 * _BTU, "therm therms th": 1e5 * _BTU, "mdth bbtu": 1e9 * _BTU}
    | {"mmbtu dth dt dekatherm dekatherms": 1e6 * _BTU, "mmdth": 1e12 * _BTU}
)
"""Those in which gas is only sold by its higher heating value."""
MEGAJOULES |= TRADED
CUBIC_METRES = _named({"m3": 1.0, "l": 1e-3, "ft3 cf cuft": FOOT**3, "in3": INCH**3})
KELVINS = {"k": (1.0, 0.0), "c": (1.0, NORMAL), "f": (5 / 9, NORMAL - 160 / 9), "r": (5 / 9, 0.0)}  # and the offset

_THOUSANDS = {"": 1.0} | _named({"1000 x1000 '000 000 103 k thousand ths tsd": 1e3, "106 million mio mill mln mm": 1e6})
_THOUSANDS |= _named({"109 b billion mrd": 1e9})
_OF_METRES = _THOUSANDS | _named({"e3 da t": 1e3, "e6 m": 1e6})
_OF_FEET = _THOUSANDS | {"m": 1e3}
_STATE = "|n|norm|normal|in|s|st|std|standard"
_METRIC = re.compile(f"({'|'.join(_OF_METRES)})({_STATE})(m3|cm|cbm)({_STATE})")
_IMPERIAL = re.compile(f"({'|'.join(_OF_FEET)})(?:|s|std|standard)(?:cf|ft3|cuft)")
_NUMBER = r"(?<![\d^.])(?!(?<=m)2|(?<=ft)2)(\d+(?:[.,]\d+)?)\s*"
_AT_TEMPERATURE = re.compile(_NUMBER + r"(?:°|º|deg\.?)?\s*([cfkr])\b")
_AT_PRESSURE = re.compile(_NUMBER + r"(psi|kpa|hpa|mbar|bar|atm)a?\b")
_BASIS = re.compile(r"\b(?:(hhv|gcv|ghv|gross|hs|ho|pcs)|lhv|ncv|net|hi|hu|pci)\b")
_LATIN = dict(
    zip(
        ["млрд", "млн", "тыс", "сут", "час", "кгс", "бар", "изб", "абс", "вт", "па", "см", "ч", "г", "м", "к", "с"],
        ["billion", "million", "thousand", "d", "h", "kgf", "bar", "g", "a", "w", "pa", "cm", "h", "g", "m", "k", "c"],
        strict=True,
    )
)
_CYRILLIC = re.compile("|".join(_LATIN))
_DEGREES = {"celsius": "c", "fahrenheit": "f", "kelvin": "k", "rankine": "r"}


class ParsedUnit(NamedTuple):
    """A unit as `numerator`/`denominator`, with the base conditions and the kind of heating value that it names."""

    numerator: str
    denominator: str = ""
    temperature: float | None = None
    pressure: float | None = None
    is_gross: bool | None = None

    @property
    def text(self) -> str:
        return f"{self.numerator}/{self.denominator}" if self.denominator else self.numerator


class StandardVolume(NamedTuple):
    """So many m³ at a base temperature, which is None where the unit does not tell."""

    size: float
    temperature: float | None


def normalised(unit: str) -> str:
    """Return a unit in one spelling."""
    text = unicodedata.normalize("NFKC", unit[:80].replace("″", '"').replace("º", "°")).lower()
    text = re.sub(r"absolute?|abs", "a", text).replace("gauge", "g").replace("percent", "%").replace("per cent", "%")
    text = re.sub(r"(?<=[a-z])-(?=[a-z°])|[\s_()\[\]^°*·⋅.,@&]|^deg(rees?)?", "", text.replace("×", "x"))
    text = _CYRILLIC.sub(lambda word: _LATIN[word[0]], text).replace("per", "/").replace("”", '"').replace("degr", "r")
    return _DEGREES.get(text, text)


@lru_cache(maxsize=1024)
def parse_unit(unit: str) -> ParsedUnit:
    """Return the parts of "MMSCFD", "m³/h at 15 °C" or "kWh/Nm³ (HHV)"."""
    text = unit[:80].lower()
    at_temperature = _AT_TEMPERATURE.search(text)
    at_pressure = _AT_PRESSURE.search(text)
    basis = _BASIS.search(text)
    for pattern in (_AT_TEMPERATURE, _AT_PRESSURE, _BASIS, re.compile(r"\b(at|and|bei|each)\b|;|(/|per) ?unit\b")):
        text = pattern.sub("", text)
    text = normalised(text).rstrip("/")
    if glued := re.fullmatch(r"(.*(?:cf|cm|dth|btu|[gt]j))p?([smhda])|(t)p([hd])", text):
        numerator, denominator = filter(None, glued.groups())
        text = f"{numerator}/{'min' if denominator == 'm' else denominator}"
    numerator, _, denominator = text.partition("/")
    size, zero = KELVINS[at_temperature[2]] if at_temperature else (0.0, 0.0)
    temperature = float(at_temperature[1].replace(",", ".")) * size + zero if at_temperature else None
    pressure = float(at_pressure[1].replace(",", ".")) * BARS[at_pressure[2]] if at_pressure else None
    return ParsedUnit(numerator, denominator.replace("/", ""), temperature, pressure, bool(basis[1]) if basis else None)


def standard_volume(text: str) -> StandardVolume | None:
    """Return what "mmscf" or "1000nm3" is. An M is a thousand cubic feet, but a million cubic metres."""
    if match := _IMPERIAL.fullmatch(text):
        return StandardVolume(_OF_FEET[match[1]] * FOOT**3, IMPERIAL)
    if text == "cm" or not (match := _METRIC.fullmatch(text)):
        return None
    state = match[2] or match[4]
    is_standard = match[3] == "cm" or match[1] in ("e3", "e6", "da")
    if state[:1] in ("n", "i"):
        return StandardVolume(_OF_METRES[match[1]], NORMAL)
    return StandardVolume(_OF_METRES[match[1]], METRIC if state or is_standard else None)


NET_SHARE = 0.902  # of a natural gas's higher heating value, that is the lower one
Air = Annotated[Number, Field(ge=0.5, le=1.2)]  # bar


@dataclass(frozen=True, kw_only=True)
class Metering(Record):
    """What an input states of how its gas is metered.

    Attributes:
        norm_density: In kg/m³ at 0 °C and 1.01325 bar.
        base_temperature: Of standard volumes, in K.
        base_pressure: Of standard volumes, in bar.
        atmosphere: What a gauge shows as 0, in bar.
        gross_heating_value: In MJ/kg.
        energy_basis: The heating value by which gas is traded where a unit does not say; by default the higher.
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
    of_flows: float = NORMAL  # that of the input's flows, at which an entry's density or calorific value is meant too

    @property
    def atmosphere(self) -> float:
        """What a gauge shows as 0, in bar."""
        return self.stated.atmosphere or ATMOSPHERE

    @property
    def net_share(self) -> float:
        """The lower heating value over the higher one."""
        gross = self.stated.gross_heating_value or self.gross
        return self.heating_value / gross if self.heating_value and gross else NET_SHARE

    def base(self, unit: ParsedUnit, volume: StandardVolume) -> tuple[float, float]:
        """Return a volume's temperature and pressure: those that its unit names, the stated ones, or the usual ones."""
        stated = Metering() if volume.temperature == NORMAL else self.stated
        temperature = unit.temperature or stated.base_temperature or volume.temperature or self.usual
        return temperature, unit.pressure or stated.base_pressure or ATMOSPHERE

    def normal(self, unit: ParsedUnit, volume: StandardVolume) -> float:
        """Return how many m³ at 0 °C and 1.01325 bar it is."""
        temperature, pressure = self.base(unit, volume)
        return volume.size * NORMAL / temperature * (pressure / ATMOSPHERE)

    def mass(self, unit: ParsedUnit, volume: StandardVolume) -> float:
        """Return how many kg it is."""
        return self.normal(unit, volume) * (self.stated.norm_density or standard_density(self.gas_constant))

    def is_gross(self, says_gross: bool | None) -> bool:
        """Say if gas that is traded by its energy counts at its higher heating value. Its unit may have said so."""
        return self.stated.energy_basis != "lower" if says_gross is None else says_gross

    def traded_share(self, says_gross: bool | None) -> float:
        """Return how much of such an energy is heat at the lower heating value."""
        return self.net_share if self.is_gross(says_gross) else 1.0

    def heat(self, unit: ParsedUnit) -> float:
        """Return the MJ that a kg counts as in such a unit."""
        if self.heating_value is None:
            raise InputError("gas that is measured by its energy needs the gas's heating_value or composition")
        return self.heating_value / self.traded_share(unit.is_gross)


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
    "MJ/m³": "MJ/Nm³, MJ/Sm³, kWh/Nm³, Btu/scf, kcal/scm",
    "W/(m² K)": "W/(m² K), Btu/(h ft² °F)",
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

    `basis` is by what the unit measures gas where ours is by its mass: its "volume", its "higher_heating_value", or its
    "energy" at the lower one.
    """

    size: float = 1.0
    offset: float = 0.0
    remark: str = ""
    basis: str = "mass"

    @property
    def is_energy(self) -> bool:
        """Say if the unit measures gas by either heating value."""
        return self.basis not in ("mass", "volume")


def scale_of(quantity: str, unit: str, meter: Meter) -> Scale | None:
    """Return what a unit is worth, or None if it is not one of this quantity."""
    parts = parse_unit(unit)
    if quantity in _CONVERTERS:
        scale = _CONVERTERS[quantity](parts, meter)
        return Scale(scale) if isinstance(scale, float) else scale
    return Scale() if parts == parse_unit(quantity) else None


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


def mass_of(name: str, unit: ParsedUnit, meter: Meter) -> Scale | None:
    """Return the kg in a mass, a standard volume or an energy of gas. `name` is one part of `unit`."""
    if name in KILOGRAMS:
        return Scale(KILOGRAMS[name])
    if volume := standard_volume(name):
        temperature, pressure = meter.base(unit, volume)
        mass = meter.mass(unit, volume)
        conditions = f"{temperature - NORMAL:.3g} °C and {pressure:.6g} bar"
        if volume.temperature == IMPERIAL:
            conditions = f"{1.8 * temperature - 459.67:.3g} °F and {pressure / PSI:.5g} psia"
        remark = f"volumes are taken at {conditions}, where the gas has {mass / volume.size:.4f} kg/m³"
        if re.fullmatch("m[ns]?(m3|cm)", name):
            remark += ", and M as a million"
        return Scale(mass, 0.0, remark, "volume")
    if name in MEGAJOULES and name not in ("nm", "knm"):
        heat = meter.heat(unit)
        remark = f"{basis_of(unit, meter)}, {heat:.4g} MJ/kg"
        return Scale(MEGAJOULES[name] / heat, 0.0, remark, _energy_basis(unit, meter))
    return None


def basis_of(unit: ParsedUnit, meter: Meter) -> str:
    """Return in words at which heating value an energy of gas counts."""
    return f"energy is taken at the {'higher' if meter.is_gross(unit.is_gross) else 'lower'} heating value"


def _energy_basis(unit: ParsedUnit, meter: Meter) -> str:
    return "higher_heating_value" if meter.is_gross(unit.is_gross) else "energy"


def _pressure(unit: ParsedUnit, meter: Meter, is_difference: bool = False) -> Scale | None:
    match = re.fullmatch(f"({'|'.join(BARS)})(|a|d|g|ü|ue|e|eff|rel|man)", unit.text)
    if not match or (match[2] == "d" and not is_difference):
        return None
    if unit.text == "psi" and not is_difference:
        raise InputError("psi could be absolute or gauge; write psia or psig")
    return Scale(BARS[match[1]], 0.0 if is_difference or match[2] in ("", "a") else meter.atmosphere)


def _flow(unit: ParsedUnit, meter: Meter) -> Scale | None:
    if unit.text in ("kw", "mw", "gw"):
        unit = unit._replace(numerator=f"{unit.numerator}h", denominator="h")
    mass = mass_of(unit.numerator, unit, meter) if unit.denominator in SECONDS else None
    return mass and mass._replace(size=mass.size / SECONDS[unit.denominator])


def _heat(unit: ParsedUnit, meter: Meter) -> float | None:
    return KILOWATTS.get(unit.text) or _quotient(MEGAJOULES, SECONDS, 1e3, unit, meter)


def _energy(unit: ParsedUnit, meter: Meter) -> Scale | None:
    """Convert a flow of energy to MW at the lower heating value."""
    kilowatts = _heat(unit, meter)
    if kilowatts is None:
        return None
    share = meter.traded_share(unit.is_gross)
    return Scale(kilowatts / 1e3 * share, 0.0, basis_of(unit, meter), _energy_basis(unit, meter))


def _emission(unit: ParsedUnit, meter: Meter) -> float | None:
    """Convert to kg/kWh at the lower heating value, as the IPCC's factors are. Btu and therms are at the higher."""
    factor = _quotient(KILOGRAMS, MEGAJOULES, 3.6, unit, meter)
    is_gross = unit.denominator in TRADED if unit.is_gross is None else unit.is_gross
    return factor and factor / meter.traded_share(is_gross)


def _heat_rate(unit: ParsedUnit, meter: Meter) -> float | None:
    if unit.denominator not in MEGAJOULES:
        return 1.0 if unit.text == "kw/kw" else None
    if unit.numerator in MEGAJOULES:
        return MEGAJOULES[unit.numerator] / MEGAJOULES[unit.denominator] * (meter.net_share if unit.is_gross else 1.0)
    gas = mass_of(unit.numerator, unit, meter)
    if gas is None:
        return None
    return gas.size * meter.heat(ParsedUnit("", is_gross=False)) / MEGAJOULES[unit.denominator]


def _heating_value(unit: ParsedUnit, meter: Meter) -> float | None:
    gas = (
        mass_of(unit.denominator, unit, meter)
        if unit.numerator in MEGAJOULES and unit.denominator not in MEGAJOULES
        else None
    )
    return MEGAJOULES[unit.numerator] / gas.size if gas else None


def _calorific_value(unit: ParsedUnit, meter: Meter) -> float | None:
    """Convert to MJ/m³ at 0 °C and 1.01325 bar."""
    volume = standard_volume(unit.denominator) if unit.numerator in MEGAJOULES else None
    return MEGAJOULES[unit.numerator] / meter.normal(unit, volume) if volume else None


def _heat_transfer(unit: ParsedUnit, meter: Meter) -> float | None:
    if re.fullmatch("m2[kc]|[kc]m2", unit.denominator) and unit.numerator in KILOWATTS:
        return 1e3 * KILOWATTS[unit.numerator]
    is_imperial = unit.numerator == "btu" and re.fullmatch("(hr?|ft2|sqft|(deg)?[fr]){3}", unit.denominator)
    return 1e6 * _BTU / (SECONDS["h"] * FOOT**2 * KELVINS["f"][0]) if is_imperial else None


def _density(unit: ParsedUnit, meter: Meter) -> float | None:
    """Convert to kg/m³ at 0 °C and 1.01325 bar."""
    volume = standard_volume(unit.denominator) if unit.numerator in KILOGRAMS else None
    return KILOGRAMS[unit.numerator] / meter.normal(unit, volume) if volume else None


def _intake(unit: ParsedUnit, meter: Meter) -> float | None:
    actual = unit._replace(numerator=re.sub("^(actual|act|a|i|e|b)(?=[cmf])|(actual|act|a|eff|b)$", "", unit.numerator))
    return _quotient(CUBIC_METRES, SECONDS, 1.0, actual, meter)


def _head(unit: ParsedUnit, meter: Meter) -> float | None:
    if unit.text in ("m", "ft", "feet"):
        return METRES[unit.numerator] * GRAVITY / 1e3
    return _quotient(MEGAJOULES, KILOGRAMS, 1e3, unit, meter)


def _gas_constant(unit: ParsedUnit, meter: Meter) -> float | None:
    per_mass = _quotient(MEGAJOULES, KILOGRAMS, 1e6, unit._replace(denominator=unit.denominator[:-1]), meter)
    return per_mass / KELVINS[unit.denominator[-1]][0] if per_mass and unit.denominator[-1] in KELVINS else None


def _quotient(
    numerators: dict[str, float], denominators: dict[str, float], size: float, unit: ParsedUnit, _: Meter
) -> float | None:
    return (
        size * numerators[unit.numerator] / denominators[unit.denominator]
        if unit.numerator in numerators and unit.denominator in denominators
        else None
    )


def _listed(sizes: dict[str, float], ours: float, unit: ParsedUnit, _: Meter) -> float | None:
    return sizes[unit.text] / ours if unit.text in sizes else None


_VISCOSITIES = {"pas": 1.0, "kg/ms": 1.0, "cp": 1e-3, "centipoise": 1e-3, "mpas": 1e-3, "μpas": 1e-6, "upas": 1e-6}
_VISCOSITIES |= dict.fromkeys(("lb/fts", "lbm/fts", "lb/ftsec"), POUND / FOOT) | {"poise": 0.1}
_TURNS = dict.fromkeys(("rpm", "1/min", "min-1", "min−1", "/min", "u/min", "r/min", "rev/min", "tr/min"), 1.0)
_MOLAR = dict.fromkeys(("kg/kmol", "g/mol", "lb/lbmol", "lbm/lbmol", "kg/kgmol", "kg/kgmole"), 1.0) | {"kg/mol": 1e3}
_SHARES = dict.fromkeys(("%", "mol%", "mole%", "vol%", "%mol", "%vol"), 0.01) | {"fraction": 1.0, "mol/mol": 1.0}
_CONVERTERS: dict[str, Callable[[ParsedUnit, Meter], Scale | float | None]] = {
    "bar": _pressure,
    DIFFERENCE: partial(_pressure, is_difference=True),
    "kg/s": _flow,
    "kg": lambda unit, meter: None if unit.denominator else mass_of(unit.numerator, unit, meter),
    "h": partial(_listed, SECONDS, SECONDS["h"]),
    "MW": _energy,
    "kW": partial(_listed, KILOWATTS, 1.0),
    HEAT: _heat,
    HEAT_RATE: _heat_rate,
    **{ours: partial(_listed, METRES, METRES[ours]) for ours in ("km", "m", "mm")},
    "K": lambda unit, _: Scale(*KELVINS[unit.text]) if unit.text in KELVINS else None,
    "m/s": lambda unit, meter: FOOT if unit.text == "fps" else _quotient(METRES, SECONDS, 1.0, unit, meter),
    "rpm": partial(_listed, _TURNS | {"1/s": 60.0, "hz": 60.0}, 1.0),
    "m³/s": _intake,
    "m³": partial(_listed, CUBIC_METRES, 1.0),
    "kJ/kg": _head,
    "MJ/kg": _heating_value,
    "MJ/m³": _calorific_value,
    "W/(m² K)": _heat_transfer,
    "kg/m³": _density,
    "J/(kg K)": _gas_constant,
    "kg/kmol": partial(_listed, _MOLAR, 1.0),
    "Pa s": partial(_listed, _VISCOSITIES, 1.0),
    "kN m": partial(_listed, {name: MEGAJOULES[name] for name in ("nm", "knm", "ftlbf", "ftlb", "lbfft")}, 1e-3),
    "kg/kWh": partial(_quotient, KILOGRAMS, MEGAJOULES, 3.6),
    EMISSION: _emission,
    SHARE: partial(_listed, _SHARES, 1),
}
