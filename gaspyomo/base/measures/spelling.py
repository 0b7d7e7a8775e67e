"""The simple units, and the parts of a compound one as people type it."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from gaspyomo.base import units

NORMAL, METRIC, IMPERIAL = (units.ZERO_CELSIUS + degrees for degrees in (0, 15, 140 / 9))  # the last is 60 °F


def _named(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_BTU, _FOOT_POUND = 3.6e-6 * units.MMBTU, 1e-6 * units.FOOT * units.POUND * units.GRAVITY  # MJ
BARS = _named(
    {"bar": 1.0, "mbar hpa": 1e-3, "pa": 1e-5, "kpa": 1e-2, "mpa": 10.0, "psi": units.PSI, "atm": units.ATMOSPHERE}
    | {"kg/cm2 kgf/cm2 ksc": units.GRAVITY / 10}
)
METRES = _named(
    {"m meter meters metre metres masl mamsl maod mnn mnhn müm münn msnm": 1.0, "cm": 1e-2, "mm dn": 1e-3}
    | {"km kilometer kilometers kilometre kilometres": 1e3, "μm um micron microns": 1e-6}
    | {
        "mi mile miles": units.MILE,
        "ft feet foot ftasl ftmsl ftamsl '": units.FOOT,
        'in inch inches " zoll pulg pulgadas pouces pol nps': units.INCH,
    }
    | {"mil mils thou": units.INCH / 1e3, "μin uin microinch microinches microin": units.INCH / 1e6}
)
KILOGRAMS = _named({"kg": 1.0, "g": 1e-3, "t tonne tonnes": 1e3, "lb lbm lbs": units.POUND})
SECONDS = _named({"s sec": 1.0, "min": 60.0, "h hr hour": 3600.0, "d day tag j jour dia día": 86400.0})
SECONDS |= dict.fromkeys(("a", "y", "yr", "year", "annum"), 365 * 86400.0)
KILOWATTS = _named({"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "hp bhp shp horsepower": units.HORSEPOWER})
MEGAJOULES = _named(
    {"j nm": 1e-6, "kj knm": 1e-3, "mj": 1.0, "gj": 1e3, "tj": 1e6, "pj": 1e9}
    | {"kwh": 3.6, "mwh": 3.6e3, "gwh": 3.6e6, "twh": 3.6e9, "hph hphr bhph bhphr shphr": 3.6 * units.HORSEPOWER}
    | {"kcal": 4.1868e-3, "mcal": 4.1868, "gcal mmkcal": 4.1868e3, "ftlbf ftlb lbfft lbft": _FOOT_POUND}
)
TRADED = _named(
    {"btu": _BTU, "kbtu mbtu": 1e3 * _BTU, "therm therms th": 1e5 * _BTU, "mdth bbtu": 1e9 * _BTU}
    | {"mmbtu dth dt dekatherm dekatherms": 1e6 * _BTU, "mmdth": 1e12 * _BTU}
)
"""Those in which gas is only sold by its higher heating value."""
MEGAJOULES |= TRADED
CUBIC_METRES = _named({"m3": 1.0, "l": 1e-3, "ft3 cf cuft": units.FOOT**3, "in3": units.INCH**3})
KELVINS = {"k": (1.0, 0.0), "c": (1.0, NORMAL), "f": (5 / 9, NORMAL - 160 / 9), "r": (5 / 9, 0.0)}  # and the offset

_THOUSANDS = {"": 1.0} | _named({"1000 x1000 '000 000 103 k thousand ths tsd": 1e3, "106 million mio mill mln mm": 1e6})
_THOUSANDS |= _named({"109 b billion mrd": 1e9})
_OF_METRES = _THOUSANDS | _named({"e3 da t": 1e3, "e6 m": 1e6})
_OF_FEET = _THOUSANDS | {"m": 1e3}
_STATE = "|n|norm|normal|in|s|st|std|standard"
_METRIC = re.compile(f"({'|'.join(_OF_METRES)})({_STATE})(m3|cm|cbm)({_STATE})")
_IMPERIAL = re.compile(f"({'|'.join(_OF_FEET)})(?:|s|std|standard)(?:cf|ft3|cuft)")
_NUMBER = r"(?<![\d^.])(\d+(?:[.,]\d+)?)\s*"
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


class Spelt(NamedTuple):
    """A unit as `top`/`bottom`, with the base conditions and the kind of heating value that it names."""

    top: str
    bottom: str = ""
    temperature: float | None = None
    pressure: float | None = None
    is_gross: bool | None = None

    @property
    def whole(self) -> str:
        return f"{self.top}/{self.bottom}" if self.bottom else self.top


class Volume(NamedTuple):
    """So many m³ at a base temperature, which is None where the unit does not tell."""

    size: float
    temperature: float | None


def plain(unit: str) -> str:
    """Return a unit in one spelling."""
    text = unicodedata.normalize("NFKC", unit[:80].replace("″", '"').replace("º", "°")).lower()
    text = re.sub(r"absolute?|abs", "a", text).replace("gauge", "g").replace("percent", "%").replace("per cent", "%")
    text = re.sub(r"(?<=[a-z])-(?=[a-z°])|[\s_()\[\]^°*·⋅.,@&]|^deg(rees?)?", "", text.replace("×", "x"))
    text = _CYRILLIC.sub(lambda word: _LATIN[word[0]], text).replace("per", "/").replace("”", '"').replace("degr", "r")
    return _DEGREES.get(text, text)


@lru_cache(maxsize=1024)
def spelt(unit: str) -> Spelt:
    """Return the parts of "MMSCFD", "m³/h at 15 °C" or "kWh/Nm³ (HHV)"."""
    text = unit[:80].lower()
    warm, dense, basis = _AT_TEMPERATURE.search(text), _AT_PRESSURE.search(text), _BASIS.search(text)
    for pattern in (_AT_TEMPERATURE, _AT_PRESSURE, _BASIS, re.compile(r"\b(at|and|bei|each)\b|;|(/|per) ?unit\b")):
        text = pattern.sub("", text)
    text = plain(text).rstrip("/")
    if glued := re.fullmatch(r"(.*(?:cf|cm|dth|btu|[gt]j))p?([smhda])|(t)p([hd])", text):
        top, bottom = filter(None, glued.groups())
        text = f"{top}/{'min' if bottom == 'm' else bottom}"
    top, _, bottom = text.partition("/")
    size, zero = KELVINS[warm[2]] if warm else (0.0, 0.0)
    temperature = float(warm[1].replace(",", ".")) * size + zero if warm else None
    pressure = float(dense[1].replace(",", ".")) * BARS[dense[2]] if dense else None
    return Spelt(top, bottom.replace("/", ""), temperature, pressure, bool(basis[1]) if basis else None)


def standard_volume(text: str) -> Volume | None:
    """Return what "mmscf" or "1000nm3" is. An M is a thousand cubic feet, but a million cubic metres."""
    if found := _IMPERIAL.fullmatch(text):
        return Volume(_OF_FEET[found[1]] * units.FOOT**3, IMPERIAL)
    if text == "cm" or not (found := _METRIC.fullmatch(text)):
        return None
    state, is_standard = found[2] or found[4], found[3] == "cm" or found[1] in ("e3", "e6", "da")
    temperature = NORMAL if state[:1] in ("n", "i") else METRIC if state or is_standard else None
    return Volume(_OF_METRES[found[1]], temperature)
