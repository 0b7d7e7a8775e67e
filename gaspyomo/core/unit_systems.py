"""Values in the units that a user asks for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gaspyomo.core.display import UNITS, amount, style_of
from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import brief
from gaspyomo.core.units import DIFFERENCE, HEAT, IMPERIAL, Meter, is_unit_of, plain, scale_of, spelt, standard_volume

SYSTEMS = {
    "si": {},
    "us": {"bar": "psig", "kg/s": "MMSCFD", "kW": "hp", HEAT: "MMBtu/h", "K": "°F", "km": "mi", "m": "ft", "mm": "in"}
    | {"m/s": "ft/s", "kJ/kg": "ft·lbf/lbm", "m³/s": "ACFM"},
    "metric": {"bar": "barg", "kg/s": "1000 Nm³/h", "K": "°C", "m³/s": "m³/h"},
}
CHOSEN = "bar", "kW", "kg/s", "K", "km", "m/s", "kJ/kg", "m³/s"  # the first that a unit fits is the one that it is for
DIFFERENCES = "dp_min", "dp_max", "loss", "loss_in", "loss_out"
COSTS = "cost", "objective", "bound", "today's cost", "best cost", "cost saved"
PRICE = "money/kg"
_USUAL = {plain(name): name for system in SYSTEMS.values() for name in system.values()}  # "HP" is shown as "hp"
_FIGURE = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
_AMOUNT = re.compile(  # or else an id in quotes, which stays as it is
    rf"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    rf"|(?<![\w.])(?:({_FIGURE})( and | to ))?({_FIGURE}) (bar|kg/s|kW|km|m/s|K)(?![\w/²])"
)


class Measure(NamedTuple):
    """A unit to show values in: ours is `size` times it, plus `offset`."""

    name: str
    size: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        """Return a number or an array of ours in this unit. Text and None stay."""
        if value is None or isinstance(value, str) or self[1:] == (1, 0):
            return value
        return (value - self.offset) / self.size

    def style(self, ours: str) -> str:
        """Return a format that shows about as much as `ours` does in our unit."""
        shift = math.ceil(math.log10(self.size) - 0.15)
        return re.sub(r"\d(?=f)", lambda found: str(min(max(int(found[0]) + shift, 0), max(int(found[0]), 3))), ours)

    def text(self, value: float, ours: str) -> str:
        """Return a value with this unit."""
        return amount(format(self(value), self.style(ours)), self.name)


@dataclass(frozen=True)
class Units:
    """The measure of each quantity that is not shown in ours.

    The case's `cost` is a power, or else a heat. People read of it by its `cost_name`.
    """

    measures: Mapping[str, Measure] = field(default_factory=dict)
    cost: str = "kW"
    cost_name: str = "power"

    @classmethod
    def named(cls, wanted: object, typed: Mapping[str, str], meter: Meter | None, cost: str = "kW") -> "Units":
        """Return a system, or some units such as "kPag, TJ/d", in place of those that were `typed`."""
        if not isinstance(wanted, str):
            raise _unknown(wanted)
        names = _completed(typed)
        for word in (word.strip() for word in wanted.split(",")):
            if word.lower() in (*SYSTEMS, "input"):
                names = dict(SYSTEMS.get(word.lower(), _completed(typed)))
            elif quantity := next((each for each in CHOSEN if is_unit_of(each, word)), None):
                names |= {quantity: word} | ({HEAT: word} if quantity == "kW" else {})
            else:
                raise _unknown(word)
        if meter is None:  # with no gas, a volume has no mass
            names.pop("kg/s", None)
        scales = {each: scale_of(each, name, meter or Meter()) for each, name in names.items()}
        found = {
            each: Measure(_USUAL.get(plain(names[each]), names[each]), *own[:2])
            for each, own in scales.items()
            if own and own[:2] != (1, 0)
        }
        return cls(found | _derived(found, meter or Meter()), cost)

    def __getitem__(self, quantity: str) -> Measure:
        return self.measures.get(quantity) or Measure(quantity.partition(" of ")[0])

    def of(self, key: str, unit: str | None = None) -> Measure:
        """Return the measure of a column or a limit, whose values are in our usual unit for it or else in `unit`."""
        unit = UNITS.get(key, "") if unit is None else unit
        if unit.endswith("/kg") and key == "price":
            per = self[PRICE]
            return per._replace(name=unit.removesuffix("kg") + per.name.partition("/")[2])
        is_difference = unit == "bar" and key in DIFFERENCES
        return self[DIFFERENCE if is_difference else self.cost if unit == "kW" and key in COSTS else unit]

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

        def converted(found: re.Match[str]) -> str:
            if found[4] not in self.measures:
                return found[0]
            first = f"{_figure(found[1], self[found[4]])}{found[2]}" if found[1] else ""
            return first + amount(_figure(found[3], self[found[4]]), self[found[4]].name)

        return _AMOUNT.sub(converted, text) if self.measures else text


OURS = Units()


def significant(value: float, digits: int) -> str:
    """Return a number with so many digits, but with all of its whole part and no exponent."""
    return f"{value:z,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:z,.{digits}g}"


def _figure(text: str, measure: Measure) -> str:
    """A figure was rounded to four digits or more, and gets none that its rounding has spoilt."""
    value, digits = float(text.replace(",", "")), max(len(re.sub(r"e.*|\D", "", text).lstrip("0")), 4)
    step = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) + 1 - digits) / measure.size
    return significant(round(measure(value), max(math.floor(-math.log10(step)), 0)), 12)


def _completed(typed: Mapping[str, str]) -> dict[str, str]:
    """Whoever types psi gets horsepower and feet too, where the input does not say."""
    return (SYSTEMS["us"] if spelt(typed.get("bar", "")).top.startswith("psi") else {}) | dict(typed)


def _derived(found: Mapping[str, Measure], meter: Meter) -> dict[str, Measure]:
    """Return the measures of differences, of line pack and of prices, from those of pressures and flows."""
    more = {}
    if (pressure := found.get("bar")) and pressure.size != 1:
        name = re.match(r"(?i)[hkm]?pa|psi|m?bar|atm|ksc|kgf?/cm\^?.|.*", pressure.name)
        more[DIFFERENCE] = Measure(name[0] if name else pressure.name, pressure.size)
    if flow := found.get("kg/s"):
        volume, whole = standard_volume(spelt(flow.name).top), re.split(r"/| per ", flow.name)[0].strip()
        names = ("MMscf", "Mscf") if volume and volume.temperature == IMPERIAL else (whole, whole)
        names = ("1000 Sm³",) * 2 if volume and not is_unit_of("kg", names[0]) else names
        stock, traded = (scale_of("kg", name, meter) for name in names)
        if stock and traded:
            more |= {"kg": Measure(names[0], stock.size), PRICE: Measure(f"money/{names[1]}", 1 / traded.size)}
    return more


def _unknown(word: object) -> InputError:
    return InputError(f"unknown units {brief(word)}; expected si, us, metric, input, or units such as 'kPag, TJ/d, MW'")
