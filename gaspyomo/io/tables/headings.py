"""What a heading means: its key and its unit, and what turns its numbers into our unit.

Prices have units of their own, such as "USD/MMBtu", "€/MWh" or "ct/kWh".
"""

import re
from collections.abc import Callable, Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import keys_of
from gaspyomo.core.units import (
    DIFFERENCE,
    EMISSION,
    EXAMPLES,
    HEAT_RATE,
    KILOGRAMS,
    MEGAJOULES,
    NORMAL,
    SHARE,
    Meter,
    Metering,
    ParsedUnit,
    Scale,
    basis_of,
    is_unit_of,
    mass_of,
    normalised,
    parse_unit,
    scale_of,
    size_of,
    standard_volume,
)
from gaspyomo.io.notes import assumed, remark
from gaspyomo.io.tables.vocabulary import (
    FLOW_SHEETS,
    bare,
    keys_named,
    keys_shortened,
    names_in,
    usual_words,
    value_among,
    words_in,
)
from gaspyomo.network.build_costs import BUILD_SETTINGS
from gaspyomo.network.data import NO_CURRENCY, SETTINGS
from gaspyomo.network.elements import QUALITY_KEYS, TABLES
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import KINDS
from gaspyomo.network.unit_systems import DIFFERENCES, UNITS

PRICED_PER = {"price": "kg", "co2_price": "t"} | dict.fromkeys(
    ("energy_price", "fuel_price", "electricity_price"), "kWh"
)
"""What each kind of price is for."""
_SIGNS = {"$": "USD", "us$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP", NO_CURRENCY: None}
_SIGNS |= {"a$": "AUD", "au$": "AUD", "c$": "CAD", "ca$": "CAD", "r$": "BRL", "₹": "INR", "rs": "INR", "zł": "PLN"}
_CENTS = {"ct": None, "c": None, "cent": None, "cents": None, "¢": None, "p": "GBP", "pence": "GBP"}


class PriceUnit(NamedTuple):
    """A share of a currency's unit for each mass, volume or energy."""

    currency: str | None
    share: float
    per: ParsedUnit


def price_unit(text: str) -> PriceUnit | None:
    """Return what a unit means, or None if it is none of a price."""
    money, _, amount = re.sub(r"\s+per\s+", "/", text.strip()).partition("/")
    money = money.strip()
    amount = re.sub(r"(?i)\s*co[2₂](-?e)?$", "", amount)
    word = money.lower()
    if not (word in _SIGNS | _CENTS or re.fullmatch("[A-Z]{3}|usd|eur|gbp", money)) or not is_unit_of("kg", amount):
        return None
    return PriceUnit(currency_of(money) or None, 0.01 if word in _CENTS else 1.0, parse_unit(amount))


MILE = 1.609344  # km
COSTED_PER = {"build_cost": None, "cost_per_km": 1.0, "cost_per_mile": MILE}
"""The km that each kind of a candidate's cost is for."""
SUMS = *COSTED_PER, "unit_cost", "compressor_unit"  # of money
_MULTIPLES = {1e3: "k|t|tsd|thousands?|'?1?000s?", 1e6: "m|mm|mn|mio|mill?ions?|millionen", 1e9: "b|bn|mrd|billions?"}


class CostUnit(NamedTuple):
    """So many of a currency's unit, for so many km. Each is None where the text does not say."""

    currency: str | None
    size: float | None
    km: float | None


def cost_unit(text: str) -> CostUnit | None:
    """Return what "M€", "kUSD/km", "$ million per mile" or "per km" means, or None if it is no unit of a cost."""
    money, by, length = (part.strip() for part in re.sub(r"(?i)(^|\s)per\s+", "/", text.strip()).partition("/"))
    if not by and is_unit_of("km", money) and money.lower() not in ("m", "mm"):
        money, length = "", money
    if by and not is_unit_of("km", length):
        return None
    scale = scale_of("km", length, Meter()) if length else None
    km = scale.size if scale else None
    if not money:
        return CostUnit(None, None, km) if km else None
    currency = "|".join([*map(re.escape, sorted(_SIGNS, key=len, reverse=True)), "usd|eur|gbp|(?-i:[A-Z]{3})"])
    for size, multiple in {1.0: "", **_MULTIPLES}.items():
        forms = rf"({currency})\s*(?:{multiple})", rf"(?:{multiple})\.?\s*({currency})", rf"(?:{multiple})()"
        if found := next(filter(None, (re.fullmatch(form, money, re.IGNORECASE) for form in forms)), None):
            return CostUnit(currency_of(found[1]) or None, size, km)
    return None


def _cost_scale(key: str, unit: str | None) -> Scale:
    """Return what turns such a cost into whole units of its currency, for each km if it is by length."""
    cost = CostUnit(None, None, None) if unit is None or is_blank(unit) else cost_unit(unit)
    if cost is None or (cost.km and not COSTED_PER.get(key)):
        raise InputError(f"unknown unit {unit!r}; expected such as EUR, k$ or M€{'/km' if COSTED_PER.get(key) else ''}")
    return Scale((cost.size or 1.0) / (cost.km or COSTED_PER.get(key) or 1.0))


def currency_of(name: str) -> str:
    """Return the code for a currency's name or sign, or nothing if that does not tell."""
    return (_SIGNS | _CENTS).get(name.lower(), name.upper()) or ""


def needs_heating_value(key: str, unit: str) -> bool:
    """Say if it is a price of gas by mass that is wanted by energy, or the other way round."""
    price = price_unit(unit) if key in ("price", "fuel_price") else None
    return price is not None and (price.per.numerator in MEGAJOULES) != (PRICED_PER[key] == "kWh")


def price_scale(key: str, unit: str, meter: Meter) -> Scale:
    """Return what turns such a price into ours."""
    price = price_unit(unit)
    if needs_heating_value(key, unit) and meter.heating_value is None:
        raise InputError(f"a price in {unit} needs the gas's heating_value or composition")
    if price and PRICED_PER[key] == "kWh" and price.per.numerator in MEGAJOULES:
        per_kwh = 3.6 * price.share / MEGAJOULES[price.per.numerator]
        if key != "fuel_price":
            return Scale(per_kwh)
        return Scale(per_kwh / meter.traded_share(price.per.is_gross), 0.0, basis_of(price.per, meter))
    if price and PRICED_PER[key] == "t" and price.per.numerator in KILOGRAMS:
        return Scale(1e3 * price.share / KILOGRAMS[price.per.numerator])
    if price and key in ("price", "fuel_price") and (gas := mass_of(price.per.numerator, price.per, meter)):
        kwh = (meter.heating_value or 0.0) / 3.6 if key == "fuel_price" else 1.0
        return gas._replace(size=price.share / gas.size / kwh)
    raise InputError(
        f"unknown unit {unit!r}; expected a currency for each {PRICED_PER[key]}, such as EUR/{PRICED_PER[key]}"
    )


_KEYS_BY_UNIT = {
    "bar": "p_fixed p_in_max p_out_min base_pressure atmosphere",
    "kg/s": "demand demand_min demand_max",
    "kW": "power_total power_iso_total",
    "K": "base_temperature",
    "m": "height_from height_to",
    "mm": "bore outside_diameter nominal_size wall",
    "m³/s": "intake",
    "kJ/kg": "lift polytropic_head",
    "MJ/kg": "heating_value net_heating_value gross_heating_value",
    "MJ/m³": "net_calorific_value",
    "kg/m³": "norm_density base_density",
    "J/(kg K)": "gas_constant",
    "kg/kmol": "molar_mass",
    "Pa s": "viscosity",
    "kg/kWh": "fuel_co2 grid_co2",
    HEAT_RATE: "heat_rate",
}
COLUMN_UNITS = {key: unit for key, unit in UNITS.items() if key not in ("cost", "fuel_gas")}
COLUMN_UNITS |= {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys.split()}
COLUMN_UNITS |= {key: f"{NO_CURRENCY}/{per}" for key, per in PRICED_PER.items()}
NEEDS_UNIT: tuple[str, ...] = (
    "bar",
    "kg/s",
    "kW",
    "m",
    "km",
    "mm",
    "K",
    "MW",
    "m/s",
    "MJ/kg",
    "m³/s",
    "kJ/kg",
    HEAT_RATE,
    "kg",
)
NEEDS_UNIT += "MJ/m³", "mol/mol"
EFFICIENCIES = "efficiency", "polytropic_efficiency", "drive_efficiency", "pipe_efficiency", "compressor_efficiency"
HYDROGEN_SHARES = "hydrogen", "hydrogen_max"
SHARES = *EFFICIENCIES, *HYDROGEN_SHARES, "share", "interest"  # which may be given in %
OF_ENTRY = (  # the columns that say which gas enters at a node
    *QUALITY_KEYS,
    *("molar_mass", "norm_density", "base_density", "gross_heating_value", "net_calorific_value", "wobbe", "hydrogen"),
)
_HEATS = {  # a node's key for a heating value, by whether it is the higher one and whether it is by volume
    (True, True): "calorific_value",
    (True, False): "gross_heating_value",
    (False, True): "net_calorific_value",
    (False, False): "heating_value",
}
_HEATS_SAID = {"gross_heating_value": True, "net_heating_value": False, "heating_value": None, "calorific_value": None}
FLAGS = "in_service", "out_of_service", "proposed", "bypass", "fuel_gas"
TEXT_KEYS = {"id", "from", "to", "at", "type", "kind", "role", "station", "name", "cost", "group", "element", "setting"}
TEXT_KEYS |= {"direction", "z_law", "composition", "friction", "fuel_from", "objective", "currency", "drive", "modes"}
TEXT_KEYS |= {
    "set_mode",
    "set_configuration",
    "sheet",
    "heading",
    "means",
    "as_energy",
    "metered_by",
    "fleet",
    "energy_basis",
    *FLAGS,
}
TEXT_KEYS |= {"choice", "built_with", "loop_of", "adds_to", "pipe_costs", "item", "per"}
BOTH = " and also "
UNIT_SETTINGS = {"pressure_unit": "bar", "flow_unit": "kg/s", "power_unit": "kW", "length_unit": "km"}
UNIT_SETTINGS |= {"diameter_unit": "mm"}
TEXT_KEYS |= UNIT_SETTINGS.keys()


def quantity_of(key: str) -> str | None:
    """Return what a column measures, or None for a word or a bare number."""
    if key == "fuel_co2":
        return EMISSION
    if key in DIFFERENCES:
        return DIFFERENCE
    return SHARE if key in SHARES else COLUMN_UNITS.get(key)


def is_unit(key: str, unit: str) -> bool:
    """Say if a word is a unit of this column."""
    if key in PRICED_PER:
        return price_unit(unit) is not None
    if key in SUMS:
        cost = cost_unit(unit)
        return cost is not None and (cost.km is None or COSTED_PER.get(key) is not None)
    quantity = quantity_of(key)
    return quantity is not None and is_unit_of(quantity, unit)


def is_same_unit(key: str, first: str, second: str) -> bool:
    """Say if two units of a column are one, as "mi" and "miles" are."""
    if key in PRICED_PER:
        return price_unit(first) == price_unit(second)
    if key in SUMS:
        return cost_unit(first) == cost_unit(second)
    sizes = [size_of(quantity_of(key) or "", unit) for unit in (first, second)]
    return normalised(first) == normalised(second) or (sizes[0] is not None and sizes[0] == sizes[1])


def two_units(first: str, second: str) -> str:
    """Return what stands for a column's unit where it names two that differ. `column_scale` refuses it."""
    return f"{first}{BOTH}{second}"


def measured_by(unit: str) -> list[str]:
    """Return the quantities that a word is a unit of."""
    return [quantity for quantity in EXAMPLES if is_unit_of(quantity, unit)]


def is_blank(unit: str | None) -> bool:
    """Say if what stands in a unit's place says that there is none."""
    return not unit or normalised(unit) in ("-", "–", "—", "1", "", "none", "n/a", "dimensionless", "decimal")


def column_scale(key: str, unit: str | None, meter: Meter) -> Scale:
    """Return what turns a column's numbers into our unit, and note what that rests on."""
    ours = COLUMN_UNITS.get(key)
    quantity = quantity_of(key)
    if key in SUMS:
        return _cost_scale(key, unit)
    if unit is None or is_blank(unit):
        if ours in NEEDS_UNIT:
            raise InputError(f"it names no unit; add one in brackets, such as {_examples(str(quantity))}")
        if key in PRICED_PER:
            assumed(f"a price that names no unit is for each {PRICED_PER[key]}", key)
            return price_scale(key, ours or "", meter)
        return Scale()
    if BOTH in unit:
        raise InputError(f"it names two units, {unit}; keep one")
    if key == "speed" and unit == "%":
        remark("a map's speeds are in per cent, and are shown as so many rpm")
        return Scale()
    if key in ("x", "y") or (quantity is None and not measured_by(unit)):
        return Scale()
    if quantity == "MJ/m³" and key.endswith(("_min", "_max")) and parse_unit(unit).is_gross is False:
        raise InputError("such a limit is on the higher heating value; convert it, and leave out the LHV")
    scale = price_scale(key, unit, meter) if key in PRICED_PER else scale_of(quantity or "", unit, _for(key, meter))
    if scale is None:
        raise InputError(f"unknown unit {unit!r}; expected {EXAMPLES.get(quantity or '', ours or 'none')}")
    if scale.remark:
        remark(scale.remark, unit)
    return scale


def _for(key: str, meter: Meter) -> Meter:
    """Return the meter with the base conditions at which a column's bare m³ are meant."""
    if key == "norm_density":
        return Meter(Metering(base_temperature=NORMAL))
    is_of_flows = key == "base_density" or COLUMN_UNITS.get(key) == "MJ/m³"
    return meter._replace(usual=meter.of_flows) if is_of_flows else meter


def _examples(quantity: str) -> str:
    return ", ".join(f"[{name}]" for name in EXAMPLES[quantity].split(", ")[:4])


def _keys(*kinds: Any) -> list[str]:
    keys = (key for kind in kinds for key in keys_of(kind))
    return [key for key in dict.fromkeys(keys) if key != "configurations"]


KEYS = {table: _keys(kind) for table, kind in TABLES.items()} | {
    "compressor_types": ["id", "kind", *_keys(*KINDS.values())[1:]],
    "configurations": ["station", "id", "stage", "type", "units"],
    "decisions": ["group", "id", "element", "setting", "direction"],
    "composition": ["id", "share"],
    "network": ["format_version", "name", "cost", *_keys(Gas), "fuel_gas", "objective", *SETTINGS, *BUILD_SETTINGS],
}
"""The columns that a case file has a key for; in the sheet `network`, the rows."""
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_MARKS = re.compile(r"(¹|(?<!m)(?<!ft)[²³⁴⁵]|[*†‡]+)(?=\s*([\[(]|$))|[\[(](note \d|[2-9])[\])]|\?", re.IGNORECASE)
_UNIT_WORDS = dict.fromkeys(("hp", "bhp", "horsepower", "kw", "mw"), "power") | {"rpm": "speed", "acfm": "flow"}
_UNIT_WORDS |= {"miles": "length"}
_ISO = re.compile(r"[\[(]iso( conditions)?[\])]|,? *(\bat |@ *)?(?<![a-z])iso(?![a-z])( conditions)?", re.IGNORECASE)
_AT_ISO = {"power_max": "power_iso", "power_total": "power_iso_total"}
MIN_LIKENESS = 0.35  # for a suggestion; it takes a word in common, or nearly the same letters
_NAMED_UNITS = {"nps": "in", "dn": "mm", "btu": "Btu/scf"}  # names that are their own unit


class Heading(NamedTuple):
    """What a column holds: a key of ours, and the unit as it was typed."""

    key: str
    unit: str | None


@lru_cache(maxsize=4096)
def read_heading(table: str, text: str) -> Heading | None:
    """Return the key and the unit in "p_min [bar]", "Min. pressure (barg)", "length, km" or "Rated HP"."""
    heading = _heading(table, text)
    return _as_node_heat(heading, text) if heading and table in ("nodes", *FLOW_SHEETS) else heading


def _as_node_heat(heading: Heading, text: str) -> Heading:
    """A node's key for a heating value goes by its unit. Here "lower" and "upper" are not "min" and "max"."""
    key = heading.key
    words = set(words_in(text))
    if key in ("calorific_value_min", "net_heating_value") and "min" in usual_words(text):
        key = "net_heating_value" if "lower" in words and "limit" not in words else "calorific_value_min"
    if key == "calorific_value_max" and "upper" in words and "limit" not in words:
        key = "gross_heating_value"
    if key not in _HEATS_SAID or not heading.unit:
        return heading._replace(key=key)
    unit = parse_unit(heading.unit)
    is_by_volume = standard_volume(unit.denominator) is not None
    said = unit.is_gross if _HEATS_SAID[key] is None else _HEATS_SAID[key]
    return heading._replace(key=_HEATS[is_by_volume if said is None else said, is_by_volume])


def _heading(table: str, text: str) -> Heading | None:
    text = " ".join(_MARKS.sub(" ", text[:200]).split()).removesuffix(":")
    if _ISO.search(text) and (rated := read_heading(table, _ISO.sub(" ", text))) and rated.key in _AT_ISO:
        return rated._replace(key=_AT_ISO[rated.key])
    if twice := _with_two_units(table, text):
        return twice
    for words, unit in _splits(text):
        levels = keys_named(table, words)
        keys = [key for candidates in levels for key in candidates]
        if unit is None and keys:
            without_unit = [key for key in levels[0] if COLUMN_UNITS.get(key) not in NEEDS_UNIT]
            by_own_name = [key for key in keys if set(usual_words(bare(key))) == set(usual_words(words))]
            key = (without_unit + by_own_name + keys)[0]
            return Heading(key, next(filter(None, map(_NAMED_UNITS.get, words_in(words))), None))
        if unit is not None and (fitting := next((key for key in keys if is_unit(key, unit)), None)):
            is_nominal = fitting == "diameter_mm" and unit.lower() in _NAMED_UNITS
            return Heading("nominal_size" if is_nominal else fitting, unit)
    for words, unit in _splits(text):
        candidates = [key for key in keys_shortened(table, words) if is_unit(key, unit)] if unit else []
        if len(candidates) == 1:
            return Heading(candidates[0], unit)
    brackets = [(bracket[1] or bracket[2] or "").strip() for bracket in _BRACKETS.finditer(text)]
    if not brackets:
        return None
    return _with_odd_brackets(table, _BRACKETS.sub(" ", text), brackets)


def _with_two_units(table: str, text: str) -> Heading | None:
    """A heading may name its unit, and a row of units name it again. Two that differ make no known unit."""
    last = re.fullmatch(r"(.*\S)\s*[\[(]([^\[\]()]+)[\])]", text)
    if not last:
        return None
    first = read_heading(table, last[1])
    unit = last[2].strip()
    if not first or not first.unit or not (is_unit(first.key, first.unit) and is_unit(first.key, unit)):
        return None
    if first.unit.lower() in (*_NAMED_UNITS.values(), *_UNIT_WORDS) and not _ends_in(last[1], first.unit):
        return None  # as in "NPS [in]"
    return first if is_same_unit(first.key, first.unit, unit) else first._replace(unit=two_units(first.unit, unit))


def _ends_in(text: str, unit: str) -> bool:
    return text.rstrip(" ])").lower().endswith(unit.lower())


def unit_in(text: str, key: str | None = None) -> str | None:
    """Return the unit that an unknown heading names: any, or one that fits a key."""
    units = (unit for _, unit in _splits(" ".join(text[:200].split())) if unit)
    return next((unit for unit in units if (is_unit(key, unit) if key else measured_by(unit))), None)


def nearest_key(table: str, text: str, is_fit: Callable[[str], bool] = bool) -> tuple[str, float]:
    """Return the key that an unknown heading is most like, among those that its unit fits, and how alike, up to 1.

    The key is empty if none is of that quantity, or if the heading has no unit and is like no key that `is_fit`.
    """
    unit = unit_in(text)
    words = usual_words(_BRACKETS.sub(" ", text[:200]))
    has_unit = unit is not None and (
        len(unit) > 2 or any(unit in bracket[0] for bracket in _BRACKETS.finditer(text[:200]))
    )
    names = [(name, key) for name, key in names_in(table) if unit and is_unit(key, unit)]
    if not names and has_unit:
        return "", 0.0
    threshold = 0.0 if names else MIN_LIKENESS
    names = names or [(name, key) for name, key in names_in(table) if is_fit(key)]
    if not names:
        return "", 0.0

    def likeness(name: str) -> float:
        name_words = usual_words(name)
        spelt = SequenceMatcher(None, "".join(words_in(name)), "".join(words_in(_BRACKETS.sub("", text[:200])))).ratio()
        shared = len(set(name_words) & set(words)) / len(set(name_words) | set(words))
        return spelt if spelt >= 0.8 else (spelt + 2 * shared) / 4

    name, key = max(names, key=lambda pair: likeness(pair[0]))
    return bare(key) if likeness(name) >= threshold else "", likeness(name)


def written_heading(key: str, unit: str | None = None) -> str:
    """Return a column's name with its unit."""
    return f"{bare(key)} [{unit or COLUMN_UNITS[key]}]" if key in COLUMN_UNITS else key


def is_total(text: str) -> bool:
    """Say if a row of this name holds sums."""
    return value_among(text, "total") is not None or words_in(text)[:1] == ["total"]


def _splits(text: str) -> Iterator[tuple[str, str | None]]:
    """Yield the ways to take a heading apart into words and a unit, the likeliest first."""
    brackets = list(_BRACKETS.finditer(text))[::-1]
    for match in brackets:
        yield f"{text[: match.start()]} {text[match.end() :]}", (match[1] or match[2] or "").strip()
    if text.endswith("%"):
        yield text[:-1], "%"
    elif "%" not in text:
        yield text, None
    for gap in re.finditer(r"[\s_,/]+", text):
        unit = text[gap.end() :]
        for spelt in dict.fromkeys((unit, unit.replace("_", "/"), unit.removeprefix("in "))):
            yield text[: gap.start()], spelt
    for word in re.finditer(r"[^\W_]+", text):
        if stands_for := _UNIT_WORDS.get(word[0].lower()):
            yield f"{text[: word.start()]} {stands_for} {text[word.end() :]}", word[0]
    if len(brackets) < 2:
        return
    for match in brackets:  # the others are remarks
        others = (bracket[1] or bracket[2] or "" for bracket in brackets if bracket is not match)
        if not {"min", "max", "total"}.intersection(usual_words(" ".join(others))):
            yield _BRACKETS.sub(" ", text), (match[1] or match[2] or "").strip()


def _with_odd_brackets(table: str, words: str, brackets: list[str]) -> Heading | None:
    """Brackets that hold no unit of the column hold a remark, or a unit that is refused when a number needs it."""
    keys = next(iter(keys_named(table, words)), [])
    unit = brackets[-1]
    if is_blank(unit):
        return read_heading(table, words)
    if not keys:
        heading = read_heading(table, words) if not measured_by(unit) else None
        return (
            heading
            if heading and heading.unit and not {"min", "max", "total"}.intersection(usual_words(unit))
            else None
        )
    if key := next((key for key in keys if quantity_of(key) and not measured_by(unit)), None):
        return Heading(key, unit) if key == keys[0] or COLUMN_UNITS.get(keys[0]) else Heading(keys[0], None)
    if keys[0] in TEXT_KEYS:  # workbooks that we wrote may have "cost [kW]"
        return None if measured_by(unit) and (keys[0], unit) != ("cost", "kW") else Heading(keys[0], None)
    return Heading(keys[0], unit)
