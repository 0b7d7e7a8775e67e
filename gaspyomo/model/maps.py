"""The variables and rows that hold running units on their map.

A unit's head is its map's head times the binary that turns it on. So a unit that is off has no head, a
ratio of 1 and no cost, and with the binary relaxed it can give any part of its map's head.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.components import add_constraint, add_variable
from gaspyomo.model.readable import named_gas
from gaspyomo.model.scales import Scales
from gaspyomo.physics.compressors import MIN_EFFICIENCY, Compressor
from gaspyomo.physics.gas import Gas, GasState
from gaspyomo.physics.operation import most_warming

SAFE_EFFICIENCY = 0.2
"""A map whose efficiency falls below this outside its domain gets a bounded variable for it, since
the cost divides by it and a solver's iterates do leave the domain."""


class Family(NamedTuple):
    """The names of three variables, and the first word of the rows' names."""

    speed: str
    load: str
    efficiency: str
    rows: str


STATIONS = Family("speed", "unit_load", "efficiency", "station")
MACHINES = Family("machine_speed", "machine_load", "machine_eta", "machine")


class Stage(NamedTuple):
    """What the units in parallel have in common."""

    p_in: Value  # bar
    head: Value  # kJ/kg
    gas: GasState


class Running(NamedTuple):
    """One unit, as expressions of the model's variables."""

    unit: Compressor
    on: Value
    p_in: Value  # bar
    head: Value  # kJ/kg
    speed: Value
    load: Value
    flow: Value  # kg/s
    efficiency: Value
    gas: GasState  # at its suction

    @classmethod
    def of(cls, model: pyo.Block, family: Family, key: Any, unit: Compressor, on: Value, stage: Stage) -> "Running":
        p_in, head, gas = stage
        speeds, loads, efficiencies = (getattr(model, name) for name in family[:3])
        speed, load = speeds[key] if key in speeds else None, loads[key]
        efficiency = efficiencies[key] if key in efficiencies else unit.efficiency_at(speed, load)
        flow = unit.unit_flow(speed, load, gas.density(p_in))
        return cls(unit, on, p_in, head, speed, load, flow, efficiency, gas)


def suction_gas(model: pyo.Block, name: str, key: Any) -> GasState:
    """Return the gas with the z that a variable of this family holds, or with z₀ where there is none."""
    family = getattr(model, name, {})
    return named_gas(model, family[key] if key in family else None)


def add_z(model: pyo.Block, name: str, keys: Iterable[Any]) -> None:
    """In a real gas, add a variable for the z at each suction. With its formula in their place, rows would be long."""
    if (gas := model.network.gas).real:
        (least, most), z0 = gas.packings(), gas.compressibility
        add_variable(model, name, dict.fromkeys(keys, (0.9 * z0 / most, 1.1 * z0 / least)), start=z0)


def add_z_law(model: pyo.Block, name: str, suctions: Mapping[Any, Value]) -> None:
    """Hold those variables to the law at these pressures."""
    if (gas := model.network.gas).real:
        rows = {key: z * gas.packing(suctions[key]) == gas.compressibility for key, z in getattr(model, name).items()}
        add_constraint(model, f"{name}_law", rows)


def add_map_variables(model: pyo.Block, family: Family, units: Mapping[Any, Compressor], scales: Scales) -> None:
    boxes = {key: unit.box(model.network.gas) for key, unit in units.items()}
    speeds = {key: box.speed for key, box in boxes.items() if box.speed}
    middle = {key: sum(limits) / 2 for key, limits in speeds.items()}
    add_variable(model, family.speed, speeds, middle, middle)

    loads = {key: (box.load[0], min(box.load[1], box.load[0] + scales.flow_cap)) for key, box in boxes.items()}
    middle = {key: scales.flow if math.isinf(box.load[1]) else sum(box.load) / 2 for key, box in boxes.items()}
    add_variable(model, family.load, loads, {key: max(size, 1.0) for key, size in middle.items()}, middle)

    risky = {key: box.efficiency[1] for key, box in boxes.items() if box.efficiency[0] < SAFE_EFFICIENCY}
    add_variable(model, family.efficiency, {key: (MIN_EFFICIENCY, 1.1 * e) for key, e in risky.items()}, 1.0, risky)


def add_map_rows(model: pyo.Block, family: Family, running: Mapping[Any, Running], scales: Scales) -> None:
    gas: Gas = model.network.gas
    heads, efficiencies, powers = {}, {}, dict[str, dict[Any, Any]](power={})
    hottest, temperatures = {station.id: station.temperature_max for station in model.network.stations}, {}
    for key, (unit, on, _, head, speed, load, flow, efficiency, local) in running.items():
        index = key if isinstance(key, tuple) else (key,)
        for limit in unit.head_limits(local if gas.real else gas, speed, load):
            if limit.low is limit.high:
                heads[*index, limit.name] = head == on * limit.low
                continue
            if limit.low is not None:
                heads[*index, f"{limit.name}_min"] = head - on * limit.low >= 0
            if limit.high is not None:
                heads[*index, f"{limit.name}_max"] = head - on * limit.high <= 0
        if key in getattr(model, family.efficiency):
            best = unit.box(gas).efficiency[1]
            efficiencies[key] = efficiency - on * (unit.efficiency_at(speed, load) - best) == best
        for name, low, high in unit.power_limits(speed):
            spare = flow * head - on * (efficiency * (high if low is None else low))
            powers.setdefault(name, {})[key] = spare <= 0 if low is None else spare >= 0
        if (temperature_max := hottest[index[0]]) is not None:
            temperatures[key] = local.warming(head) - most_warming(gas, temperature_max, efficiency) <= 0
    if temperatures:
        add_constraint(model, f"{family.rows}_temperature", temperatures, 0.1)
    add_constraint(model, f"{family.rows}_head", heads, scales.head)
    add_constraint(model, f"{family.rows}_efficiency", efficiencies)
    for name, rows in powers.items():
        sizes = {key: scales.unit_flow(gas, running[key].unit) * scales.head for key in rows}
        add_constraint(model, f"{family.rows}_{name}", rows, sizes)
