"""The units of prices, such as "USD/MMBtu", "€/MWh" or "ct/kWh"."""

import re
from typing import NamedTuple

from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.scales import Scale, amount, basis_of, is_unit_of
from gaspyomo.base.measures.spelling import KILOGRAMS, MEGAJOULES, Spelt, spelt
from gaspyomo.network.prices import NO_CURRENCY

PER = {"price": "kg", "co2_price": "t"} | dict.fromkeys(("energy_price", "fuel_price", "electricity_price"), "kWh")
"""What each kind of price is for."""
_SIGNS = {"$": "USD", "us$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP", NO_CURRENCY: None}
_SIGNS |= {"a$": "AUD", "au$": "AUD", "c$": "CAD", "ca$": "CAD", "r$": "BRL", "₹": "INR", "rs": "INR", "zł": "PLN"}
_CENTS = {"ct": None, "c": None, "cent": None, "cents": None, "¢": None, "p": "GBP", "pence": "GBP"}


class Price(NamedTuple):
    """A share of a currency's unit for each mass, volume or energy."""

    currency: str | None
    share: float
    per: Spelt


def price_unit(text: str) -> Price | None:
    """Return what a unit means, or None if it is none of a price."""
    money, _, each = re.sub(r"\s+per\s+", "/", text.strip()).partition("/")
    money, each = money.strip(), re.sub(r"(?i)\s*co[2₂](-?e)?$", "", each)
    word = money.lower()
    if not (word in _SIGNS | _CENTS or re.fullmatch("[A-Z]{3}|usd|eur|gbp", money)) or not is_unit_of("kg", each):
        return None
    return Price(currency_of(money) or None, 0.01 if word in _CENTS else 1.0, spelt(each))


def currency_of(name: str) -> str:
    """Return the code for a currency's name or sign, or nothing if that does not tell."""
    return (_SIGNS | _CENTS).get(name.lower(), name.upper()) or ""


def needs_heating_value(key: str, unit: str) -> bool:
    """Say if it is a price of gas by mass that is wanted by energy, or the other way round."""
    price = price_unit(unit) if key in ("price", "fuel_price") else None
    return price is not None and (price.per.top in MEGAJOULES) != (PER[key] == "kWh")


def price_scale(key: str, unit: str, meter: Meter) -> Scale:
    """Return what turns such a price into ours."""
    price = price_unit(unit)
    if needs_heating_value(key, unit) and meter.heating_value is None:
        raise InputError(f"a price in {unit} needs the gas's heating_value or composition")
    if price and PER[key] == "kWh" and price.per.top in MEGAJOULES:
        per_kwh = 3.6 * price.share / MEGAJOULES[price.per.top]
        if key != "fuel_price":
            return Scale(per_kwh)
        return Scale(per_kwh / meter.traded_share(price.per.is_gross), 0.0, basis_of(price.per, meter))
    if price and PER[key] == "t" and price.per.top in KILOGRAMS:
        return Scale(1e3 * price.share / KILOGRAMS[price.per.top])
    if price and key in ("price", "fuel_price") and (gas := amount(price.per.top, price.per, meter)):
        kwh = (meter.heating_value or 0.0) / 3.6 if key == "fuel_price" else 1.0
        return gas._replace(size=price.share / gas.size / kwh)
    raise InputError(f"unknown unit {unit!r}; expected a currency for each {PER[key]}, such as EUR/{PER[key]}")
