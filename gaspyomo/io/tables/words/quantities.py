"""What each column measures, and what turns its numbers into our unit."""

from gaspyomo.base.display import UNITS
from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.scales import (
    DIFFERENCE,
    EMISSION,
    EXAMPLES,
    HEAT_RATE,
    SHARE,
    Scale,
    is_unit_of,
    scale_of,
    size_of,
)
from gaspyomo.base.measures.shown import DIFFERENCES
from gaspyomo.base.measures.spelling import plain
from gaspyomo.io.notes import assumed, remark
from gaspyomo.io.tables.words.money import PER, price_scale, price_unit
from gaspyomo.network.prices import NO_CURRENCY

_KEYS_BY_UNIT = {
    "bar": "pseudocritical_pressure p_fixed p_in_max p_out_min base_pressure atmosphere",
    "kg/s": "demand demand_min demand_max",
    "kW": "power_total power_iso_total",
    "K": "temperature ground_temperature base_temperature pseudocritical_temperature",
    "m": "height_from height_to",
    "mm": "bore outside_diameter nominal_size wall",
    "m³/s": "intake",
    "kJ/kg": "lift polytropic_head",
    "MJ/kg": "heating_value net_heating_value gross_heating_value",
    "kg/m³": "norm_density base_density",
    "J/(kg K)": "gas_constant",
    "kg/kmol": "molar_mass",
    "Pa s": "viscosity",
    "kg/kWh": "fuel_co2 grid_co2",
    HEAT_RATE: "heat_rate",
}
OURS = {key: unit for key, unit in UNITS.items() if key not in ("cost", "fuel_gas")}
OURS |= {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys.split()}
OURS |= {key: f"{NO_CURRENCY}/{per}" for key, per in PER.items()}
NEEDS_UNIT = "bar", "kg/s", "kW", "m", "km", "mm", "K", "MW", "m/s", "MJ/kg", "m³/s", "kJ/kg", HEAT_RATE, "kg"
EFFICIENCIES = "efficiency", "polytropic_efficiency", "drive_efficiency", "pipe_efficiency", "compressor_efficiency"
SHARES = *EFFICIENCIES, "share"  # which may be given in %
FLAGS = "in_service", "out_of_service", "bypass", "fuel_gas"
TEXT = {"id", "from", "to", "at", "type", "kind", "role", "station", "name", "cost", "group", "element", "setting"}
TEXT |= {"direction", "z_law", "composition", "friction", "fuel_from", "objective", "currency", "drive", "modes"}
TEXT |= {"set_mode", "set_configuration", "sheet", "heading", "means", "as_energy", "fleet", "energy_basis", *FLAGS}
BOTH = " and also "
UNIT_SETTINGS = {"pressure_unit": "bar", "flow_unit": "kg/s", "power_unit": "kW", "length_unit": "km"}
UNIT_SETTINGS |= {"diameter_unit": "mm"}
TEXT |= UNIT_SETTINGS.keys()


def quantity_of(key: str) -> str | None:
    """Return what a column measures, or None for a word or a bare number."""
    if key == "fuel_co2":
        return EMISSION
    return DIFFERENCE if key in DIFFERENCES else SHARE if key in SHARES else OURS.get(key)


def is_unit(key: str, unit: str) -> bool:
    """Say if a word is a unit of this column."""
    if key in PER:
        return price_unit(unit) is not None
    return (quantity := quantity_of(key)) is not None and is_unit_of(quantity, unit)


def is_same_unit(key: str, first: str, second: str) -> bool:
    """Say if two units of a column are one, as "mi" and "miles" are."""
    if key in PER:
        return price_unit(first) == price_unit(second)
    sizes = [size_of(quantity_of(key) or "", unit) for unit in (first, second)]
    return plain(first) == plain(second) or (sizes[0] is not None and sizes[0] == sizes[1])


def two_units(first: str, second: str) -> str:
    """Return what stands for a column's unit where it names two that differ. `scale` refuses it."""
    return f"{first}{BOTH}{second}"


def measured_by(unit: str) -> list[str]:
    """Return the quantities that a word is a unit of."""
    return [quantity for quantity in EXAMPLES if is_unit_of(quantity, unit)]


def is_blank(unit: str | None) -> bool:
    """Say if what stands in a unit's place says that there is none."""
    return not unit or plain(unit) in ("-", "–", "—", "1", "", "none", "n/a", "dimensionless", "decimal")


def scale(key: str, unit: str | None, meter: Meter) -> Scale:
    """Return what turns a column's numbers into our unit, and note what that rests on."""
    ours, quantity = OURS.get(key), quantity_of(key)
    if unit is None or is_blank(unit):
        if ours in NEEDS_UNIT:
            raise InputError(f"it names no unit; add one in brackets, such as {_examples(str(quantity))}")
        if key in PER:
            assumed(f"a price that names no unit is for each {PER[key]}", key)
            return price_scale(key, ours or "", meter)
        return Scale()
    if BOTH in unit:
        raise InputError(f"it names two units, {unit}; keep one")
    if key == "speed" and unit == "%":
        remark("a map's speeds are in per cent, and are shown as so many rpm")
        return Scale()
    if key in ("x", "y") or (quantity is None and not measured_by(unit)):
        return Scale()
    found = price_scale(key, unit, meter) if key in PER else scale_of(quantity or "", unit, meter)
    if found is None:
        raise InputError(f"unknown unit {unit!r}; expected {EXAMPLES.get(quantity or '', ours or 'none')}")
    if found.remark:
        remark(found.remark, unit)
    return found


def _examples(quantity: str) -> str:
    return ", ".join(f"[{name}]" for name in EXAMPLES[quantity].split(", ")[:4])
