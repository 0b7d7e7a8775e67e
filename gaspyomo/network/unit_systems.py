"""The unit and the digits of each column, and its values in the units that a user asks for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gaspyomo.core.display import amount
from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.units import (
    DIFFERENCE,
    HEAT,
    IMPERIAL,
    Meter,
    is_unit_of,
    normalised,
    parse_unit,
    scale_of,
    standard_volume,
)
from gaspyomo.network.elements import ALL_LIMITS

SYSTEMS = {
    "si": {},
    "us": {"bar": "psig", "kg/s": "MMSCFD", "kW": "hp", HEAT: "MMBtu/h", "K": "°F", "km": "mi", "m": "ft", "mm": "in"}
    | {"m/s": "ft/s", "kJ/kg": "ft·lbf/lbm", "m³/s": "ACFM", "MJ/m³": "Btu/scf"},
    "metric": {"bar": "barg", "kg/s": "1000 Nm³/h", "K": "°C", "m³/s": "m³/h"},
}
SELECTABLE = (
    "bar",
    "kW",
    "kg/s",
    "K",
    "km",
    "m/s",
    "kJ/kg",
    "m³/s",
    "MJ/m³",
)  # the first that a unit fits is the one that it is for
DIFFERENCES = "dp_min", "dp_max", "loss", "loss_in", "loss_out"
HEATS = "cooler_duty", "preheating"
COSTS = "cost", "objective", "bound", "today's cost", "best cost", "cost saved"
PRICE = "money/kg"
_USUAL = {normalised(name): name for system in SYSTEMS.values() for name in system.values()}  # "HP" is shown as "hp"
_FIGURE = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
_AMOUNT = re.compile(  # or else an id in quotes, which stays as it is
    rf"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    rf"|(?<![\w.])(?:({_FIGURE})( and | to ))?({_FIGURE}) (bar|kg/s|kW|km|m/s|K|MJ/m³)(?![\w/²])"
)
_KEYS_BY_UNIT = {  # beside the declared limits, which have their own
    "bar": "pressure p_min p_max p_in p_out p_set loss loss_in loss_out pseudocritical_pressure"
    " from_p_min from_p_max to_p_min to_p_max",
    "kg/s": "supply supply_min supply_max flow flow_min flow_max step step_bound fuel_gas cut delivery gain"
    " flow_in flow_out recycle",
    "kW": "power power_min power_max power_iso cost objective bound cooler_duty preheating",
    "MW": "energy energy_min energy_max",
    "m/s": "velocity",
    "kg": "line_pack working_volume stock",
    "h": "time up_time_min down_time_min",
    "K": "discharge_temperature ambient_temperature temperature outlet_temperature cooler_temperature"
    " preheater_temperature soil_temperature pseudocritical_temperature",
    "MJ/m³": "calorific_value wobbe",
    "MJ/kg": "heating_value",
    "mol/mol": "hydrogen",
    "W/(m² K)": "heat_transfer",
    "rpm": "speed speed_min speed_max",
    "m": "height",
    "km": "length_km length_min_km",
    "mm": "diameter_mm diameter_in_mm diameter_out_mm roughness_mm",
    "m³": "volume",
    "kN m": "torque_max",
    "s": "seconds",
    "money/kg": "price",
    "money/kWh": "electricity_price",
    "bar²/(kg/s)²": "k",
    "kW/(kg/s)": "a cycle_cost",
}
_DIGITS = {
    "bar": "z,.2f",
    "kg/s": "z,.1f",
    "kW": "z,.1f",
    "rpm": ",.0f",
    "s": ".2f",
    "h": ".2f",
    "m/s": ".1f",
    "kg": ",.0f",
    "K": ".1f",
    "MW": "z,.1f",
    "MJ/m³": ".2f",
    "MJ/kg": ".2f",
    "mol/mol": "z.4f",
    "money/kg": "z,.5f",
}
UNITS = {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys.split()}
UNITS |= {limit.key: limit.unit for limit in ALL_LIMITS if limit.unit}
UNITS |= {f"{when} {key}": UNITS[key] for when in ("today's", "best") for key in ("cost", "p_out", "flow")}
UNITS |= {f"set_{key}": UNITS[key] for key in ("pressure", "supply", "p_out", "flow", "speed")} | {"cost saved": "kW"}


class DisplayUnit(NamedTuple):
    """A unit to show values in: ours is `size` times it, plus `offset`. Its `basis` is as for a `Scale`."""

    name: str
    size: float = 1.0
    offset: float = 0.0
    basis: str = "mass"
    is_price: bool = False

    def __call__(self, value: Any) -> Any:
        """Return a number or an array of ours in this unit. Text and None stay."""
        if value is None or isinstance(value, str) or self.is_ours:
            return value
        return (value - self.offset) / self.size

    def of_gas(self, worths: Mapping[str, float] | None) -> "DisplayUnit":
        """Return it for another gas than the network's, of which a kg is worth so many on each basis."""
        if not worths or self.basis == "mass":
            return self
        worth = worths[self.basis] or 1.0  # or else it does not burn
        return self._replace(size=self.size * worth if self.is_price else self.size / worth)

    def style(self, ours: str) -> str:
        """Return a format that shows about as much as `ours` does in our unit."""
        shift = math.ceil(math.log10(self.size) - 0.15)

        def shifted(match: re.Match[str]) -> str:
            decimals = int(match[0])
            return str(min(max(decimals + shift, 0), max(decimals, 3)))

        return re.sub(r"\d(?=f)", shifted, ours)

    def text(self, value: float, ours: str) -> str:
        """Return a value with this unit."""
        return amount(format(self(value), self.style(ours)), self.name)

    @property
    def is_ours(self) -> bool:
        """Say if it leaves values as they are."""
        return self.size == 1 and self.offset == 0


@dataclass(frozen=True)
class Units:
    """The measure of each quantity that is not shown in ours.

    The case's `cost` is a power, or else a heat. People read of it by its `cost_name`. `worths` are for the columns
    that are of another gas than the network's.
    """

    measures: Mapping[str, DisplayUnit] = field(default_factory=dict)
    cost: str = "kW"
    cost_name: str = "power"
    worths: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def named(cls, wanted: object, typed: Mapping[str, str], meter: Meter | None, cost: str = "kW") -> "Units":
        """Return a system, or some units such as "kPag, TJ/d", in place of those that were `typed`."""
        if not isinstance(wanted, str):
            raise _unknown(wanted)
        names = _completed(typed)
        for word in (word.strip() for word in wanted.split(",")):
            if word.lower() in (*SYSTEMS, "input"):
                names = dict(SYSTEMS.get(word.lower(), _completed(typed)))
            elif quantity := next((option for option in SELECTABLE if is_unit_of(option, word)), None):
                names |= {quantity: word} | ({HEAT: word} if quantity == "kW" else {})
            else:
                raise _unknown(word)
        if meter is None:  # with no gas, a volume has no mass
            names.pop("kg/s", None)
        measures = {}
        for quantity, name in names.items():
            scale = scale_of(quantity, name, meter or Meter())
            if scale and (scale.size, scale.offset) != (1, 0):
                measures[quantity] = DisplayUnit(
                    _USUAL.get(normalised(name), name), scale.size, scale.offset, scale.basis
                )
        return cls(measures | _derived(measures, meter or Meter()), cost)

    def __getitem__(self, quantity: str) -> DisplayUnit:
        return self.measures.get(quantity) or DisplayUnit(quantity.partition(" of ")[0])

    def of(self, key: str, unit: str | None = None) -> DisplayUnit:
        """Return the measure of a column or a limit, whose values are in our usual unit for it or else in `unit`."""
        unit = UNITS.get(key, "") if unit is None else unit
        if unit.endswith("/kg") and key == "price":
            per = self[PRICE]
            return per._replace(name=unit.removesuffix("kg") + per.name.partition("/")[2])
        if unit == "bar" and key in DIFFERENCES:
            return self[DIFFERENCE]
        if key in HEATS:
            return self[HEAT]
        return self[self.cost if unit == "kW" and key in COSTS else unit].of_gas(self.worths.get(key))

    def of_gas(self, worths: Mapping[str, float] | None, *keys: str) -> "Units":
        """Return the units for columns that are of another gas than the network's; see `DisplayUnit.of_gas`."""
        return replace(self, worths=dict.fromkeys(keys, worths)) if worths else self

    def label(self, key: str, unit: str | None = None) -> str:
        """Return what people call a column. In kW, a cost is no money."""
        is_energy = key in COSTS and (UNITS[key] if unit is None else unit) == "kW"
        return key.replace("cost", self.cost_name) if is_energy else key

    def style(self, key: str) -> str:
        """Return the format of a column's numbers."""
        return self.of(key).style(style_of(key))

    def text(self, key: str, value: float, ours: str | None = None) -> str:
        """Return a value of a column with its unit."""
        return self.of(key).text(value, ours or style_of(key))

    def reworded(self, text: str) -> str:
        """Return one of our sentences with its amounts in these units. Its pressures must be no differences."""

        def converted(match: re.Match[str]) -> str:
            if match[4] not in self.measures:
                return match[0]
            first = f"{_figure(match[1], self[match[4]])}{match[2]}" if match[1] else ""
            return first + amount(_figure(match[3], self[match[4]]), self[match[4]].name)

        return _AMOUNT.sub(converted, text) if self.measures else text


OURS = Units()


def significant(value: float, digits: int) -> str:
    """Return a number with so many digits, but with all of its whole part and no exponent."""
    return f"{value:z,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:z,.{digits}g}"


def _figure(text: str, measure: DisplayUnit) -> str:
    """Convert a figure in a sentence. It was rounded to four digits or more, and gets no digit beyond those."""
    value = float(text.replace(",", ""))
    digits = max(len(re.sub(r"e.*|\D", "", text).lstrip("0")), 4)
    step = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) + 1 - digits) / measure.size
    return significant(round(measure(value), max(math.floor(-math.log10(step)), 0)), 12)


def _completed(typed: Mapping[str, str]) -> dict[str, str]:
    """Return the input's units, with the US ones for the rest if its pressures are in psi."""
    return (SYSTEMS["us"] if parse_unit(typed.get("bar", "")).numerator.startswith("psi") else {}) | dict(typed)


def _derived(measures: Mapping[str, DisplayUnit], meter: Meter) -> dict[str, DisplayUnit]:
    """Return the measures of differences, of line pack and of prices, from those of pressures and flows."""
    derived = {}
    pressure = measures.get("bar")
    if pressure and pressure.size != 1:
        name = re.match(r"(?i)[hkm]?pa|psi|m?bar|atm|ksc|kgf?/cm\^?.|.*", pressure.name)
        derived[DIFFERENCE] = DisplayUnit(name[0] if name else pressure.name, pressure.size)
    if flow := measures.get("kg/s"):
        volume = standard_volume(parse_unit(flow.name).numerator)
        numerator = re.split(r"/| per ", flow.name)[0].strip()
        names = ("MMscf", "Mscf") if volume and volume.temperature == IMPERIAL else (numerator, numerator)
        names = ("1000 Sm³",) * 2 if volume and not is_unit_of("kg", names[0]) else names
        stock, traded = (scale_of("kg", name, meter) for name in names)
        if stock and traded:
            derived |= {
                "kg": DisplayUnit(names[0], stock.size, basis=stock.basis),
                PRICE: DisplayUnit(f"money/{names[1]}", 1 / traded.size, basis=traded.basis, is_price=True),
            }
    return derived


def _unknown(word: object) -> InputError:
    return InputError(f"unknown units {brief(word)}; expected si, us, metric, input, or units such as 'kPag, TJ/d, MW'")


def heading(key: str, units: Mapping[str, str] = UNITS) -> str:
    """Return a column's name with its unit: "flow [kg/s]"."""
    unit = units.get(key)
    return f"{key.removesuffix(f'_{unit}')} [{unit}]" if unit else key


def style_of(key: str) -> str:
    """Return the format with as many digits as a column deserves in our unit."""
    unit = "" if key in ("fuel_gas", "gain") else UNITS.get(key, "")  # they are a hundredth of the other flows
    return _DIGITS.get(unit, "z,.3f")


def energy_name(power_name: str) -> str:
    """Return the name of a unit of power times an hour: "MWh" for "MW", "GJ" for "GJ/h", "hp·h" for "hp"."""
    if power_name.endswith("/h"):
        return power_name.removesuffix("/h")
    return f"{power_name}h" if "W" in power_name else f"{power_name}·h"
