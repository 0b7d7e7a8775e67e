"""The units of prices, such as "USD/MMBtu", "€/MWh" or "ct/kWh"."""

import re
from typing import NamedTuple

from gaspyomo.base import units
from gaspyomo.network.prices import NO_CURRENCY

PER = {"price": "kg", "co2_price": "t"} | dict.fromkeys(("energy_price", "fuel_price", "electricity_price"), "kWh")
"""What each kind of price is for."""
_KWH = {"kwh": 1.0, "mwh": 1e3, "gwh": 1e6, "mj": 1 / 3.6, "gj": 1e3 / 3.6, "hph": units.HORSEPOWER}
_KWH |= dict.fromkeys(("mmbtu", "dth"), units.MMBTU) | dict.fromkeys(("therm", "th"), units.MMBTU / 10)
_KG = {"kg": 1.0, "lb": units.POUND} | dict.fromkeys(("t", "tonne", "tco2", "tco2e"), 1e3)
_SIGNS = {"$": "USD", "us$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP", NO_CURRENCY: None}
_CENTS = {"ct": None, "c": None, "cent": None, "cents": None, "¢": None, "p": "GBP", "pence": "GBP"}


class Price(NamedTuple):
    """So much of a currency for a size in kWh, or in kg."""

    currency: str | None
    share: float  # of the currency's unit
    size: float
    is_energy: bool


def price_unit(text: str) -> Price | None:
    """Return what a unit means, or None if it is none of a price."""
    money, _, amount = re.sub(r"\s+per\s+", "/", text.strip()).partition("/")
    money, amount = money.strip(), re.sub(r"[\s_.·*-]", "", amount.lower().replace("₂", "2"))
    word = money.lower()
    if amount not in _KWH | _KG or not (word in _SIGNS | _CENTS or re.fullmatch("[A-Z]{3}|usd|eur|gbp", money)):
        return None
    return Price(currency_of(money) or None, 0.01 if word in _CENTS else 1.0, (_KWH | _KG)[amount], amount in _KWH)


def currency_of(name: str) -> str:
    """Return the code for a currency's name or sign, or nothing if that does not tell."""
    return (_SIGNS | _CENTS).get(name.lower(), name.upper()) or ""


def price_factor(key: str, price: Price, heating_value: float | None) -> float | None:
    """Return what turns such a price into ours, or None where that takes a heating value, or cannot be done."""
    factor = price.share / price.size * (1e3 if PER[key] == "t" else 1.0)
    if price.is_energy == (PER[key] == "kWh"):
        return factor
    if heating_value is None or key not in ("price", "fuel_price"):
        return None
    return factor * (heating_value / 3.6) ** (1 if price.is_energy else -1)
