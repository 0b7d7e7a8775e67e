"""(4d): what ties a station's flow and pressures to its units.

The variables and rows that hold running units on their map.

A unit's head is its map's head times the binary that turns it on. So a unit that is off has no head, a
ratio of 1 and no cost, and with the binary relaxed it can give any part of its map's head.

(4d) for stations with configurations: one binary for each, and a map for each of its machines.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_range, add_variable, named_gas
from gaspyomo.model.links import delivered, is_in, outlet_pressure, suction
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, most_warming
from gaspyomo.network.physics.configurations import Configuration, Machine
from gaspyomo.network.physics.gas import Gas, GasState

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


class RunningUnit(NamedTuple):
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
    def of(cls, model: pyo.Block, family: Family, key: Any, unit: Compressor, on: Value, stage: Stage) -> "RunningUnit":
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


def add_map_rows(model: pyo.Block, family: Family, running: Mapping[Any, RunningUnit], scales: Scales) -> None:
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


def add_configurations(model: pyo.Block, network: Network, scales: Scales) -> None:
    """A network without configurations gets none of these components."""
    if not (stations := [station for station in network.stations if station.configurations]):
        return
    pairs = [(station, configuration) for station in stations for configuration in station.configurations]
    add_variable(model, "configuration", {(s.id, c.id): (0, 1) for s, c in pairs}, domain=pyo.Binary)
    highest = {(s.id, c.id, stage): head for s, c in pairs for stage, head in enumerate(top_heads(network, s, c), 1)}
    bounds, starts = {key: (0.0, top) for key, top in highest.items()}, {key: top / 3 for key, top in highest.items()}
    add_variable(model, "stage_head", bounds, scales.head, starts)
    add_z(model, "stage_z", (key for key in highest if key[2] > 1))
    units = {machine_key(s, c, m): network.compressor(s, m.type) for s, c in pairs for m in c.machines}
    add_map_variables(model, MACHINES, units, scales)

    choices, counts, lifts, series = {}, {}, {}, dict[tuple[str, str, int], Value]()
    for station in stations:
        chosen = {
            configuration: model.configuration[station.id, configuration.id] for configuration in station.configurations
        }
        choices[station.id] = sum(chosen.values()) - is_in(model, station, "active") == 0
        counts[station.id] = sum(each.units * on for each, on in chosen.items()) == model.units[station.id]
        gas, every = suction_gas(model, "station_z", station.id), [s for c in chosen for s in stages(model, station, c)]
        heads = [each.head * gas.zrt / each.gas.zrt if network.gas.real else each.head for each in every]
        lifts[station.id] = model.head[station.id] == gas.head_in_series(heads)
        for each, on in chosen.items():
            first, *later = _stage_flows(model, station, each)
            series |= {(station.id, each.id, n): on * (flow - first) == 0 for n, flow in enumerate(later, start=2)}
    add_constraint(model, "one_configuration", choices)
    add_constraint(model, "configuration_units", counts)
    add_constraint(model, "configuration_head", lifts, scales.head)
    add_constraint(model, "stage_flow", series, scales.flow)
    running = {machine_key(s, c, m): unit for s, c in pairs for m, unit in machines(model, s, c).items()}
    add_map_rows(model, MACHINES, running, scales)
    add_z_law(model, "stage_z", {key[:3]: unit.p_in for key, unit in running.items()})


def machine_key(station: Station, configuration: Configuration, machine: Machine) -> tuple[str, str, int, str]:
    """Return the index of a machine's variables and rows."""
    return station.id, configuration.id, machine.stage, machine.type


def machines(model: pyo.Block, station: Station, configuration: Configuration) -> dict[Machine, RunningUnit]:
    """Return one unit of each machine, as expressions of the model's variables."""
    network, on = model.network, model.configuration[station.id, configuration.id]
    own, found = stages(model, station, configuration), {}
    for machine in configuration.machines:
        key, unit = machine_key(station, configuration, machine), network.compressor(station, machine.type)
        found[machine] = RunningUnit.of(model, MACHINES, key, unit, on, own[machine.stage - 1])
    return found


def stages(model: pyo.Block, station: Station, configuration: Configuration) -> list[Stage]:
    """Return each stage, as expressions of the model's variables."""
    found = list[Stage]()
    for key in ((station.id, configuration.id, n + 1) for n in range(len(configuration.stages))):
        p_in = found[-1].p_in * found[-1].gas.ratio(found[-1].head) if found else suction(model, station)
        gas = suction_gas(model, "stage_z", key) if found else suction_gas(model, "station_z", station.id)
        found.append(Stage(p_in, model.stage_head[key], gas))
    return found


def intake(model: pyo.Block, station: Station) -> Value:
    """Return the flow that the station's units take in."""
    chosen = (
        (configuration, model.configuration[station.id, configuration.id]) for configuration in station.configurations
    )
    return sum(on * _stage_flows(model, station, each)[0] for each, on in chosen)


def top_heads(network: Network, station: Station, configuration: Configuration) -> list[float]:
    """Return a bound on the head of each stage."""
    units = [[network.compressor(station, name) for name in stage] for stage in configuration.stages]
    return [min(unit.head_range(network.gas)[1] for unit in stage) for stage in units]


def _stage_flows(model: pyo.Block, station: Station, configuration: Configuration) -> list[Value]:
    running = machines(model, station, configuration).items()
    numbers = range(1, len(configuration.stages) + 1)
    return [
        sum(machine.units * unit.flow for machine, unit in running if machine.stage == number) for number in numbers
    ]


def add_stations(model: pyo.Block, network: Network, scales: Scales) -> None:
    _add_variables(model, network, scales)
    _add_switches(model, network, scales)
    add_configurations(model, network, scales)

    alike = {station.id: running(model, station) for station in network.stations if not station.configurations}
    lifts, intakes, sizes = {}, {}, {}
    for station in network.stations:
        name = station.id
        discharge = suction(model, station) * suction_gas(model, "station_z", name).ratio(model.head[name])
        lifts[name] = outlet_pressure(model, station) == delivered(model, station, discharge)
        taken = model.units[name] * alike[name].flow if name in alike else intake(model, station)
        bypassed = model.bypass_flow[name] if name in model.bypass_flow else 0
        intakes[name] = taken + bypassed == model.station_flow[name]
        sizes[name] = scales.unit_flow(network.gas, network.compressor(station))
    add_constraint(model, "station_lift", lifts, scales.pressure)
    add_constraint(model, "station_intake", intakes, sizes)
    add_map_rows(model, STATIONS, alike, scales)
    if network.gas.real:
        add_z_law(model, "station_z", {station.id: suction(model, station) for station in network.stations})


def running(model: pyo.Block, station: Station) -> RunningUnit:
    """Return one of a station's identical units, as expressions of the model's variables."""
    unit, active = model.network.compressor(station), is_in(model, station, "active")
    stage = Stage(suction(model, station), model.head[station.id], suction_gas(model, "station_z", station.id))
    return RunningUnit.of(model, STATIONS, station.id, unit, active, stage)


def _add_variables(model: pyo.Block, network: Network, scales: Scales) -> None:
    stations = network.stations
    units = {s.id: (int(s.modes == ("active",)), s.most_units if "active" in s.modes else 0) for s in stations}
    add_variable(model, "units", units, domain=pyo.Integers)

    heads = {station.id: _head_range(network, station) for station in stations}
    add_variable(model, "head", heads, scales.head, {name: high / 3 for name, (_, high) in heads.items()})
    add_z(model, "station_z", (station.id for station in stations if "active" in station.modes))
    add_map_variables(model, STATIONS, {s.id: network.compressor(s) for s in stations if not s.configurations}, scales)

    bypasses = {s.id: scales.flow_range(s) for s in stations if "bypass" in s.modes}
    bypasses = {name: (min(low, 0.0), max(high, 0.0)) for name, (low, high) in bypasses.items()}
    add_variable(model, "bypass_flow", bypasses, scales.flow, 0.0)


def _head_range(network: Network, station: Station) -> tuple[float, float]:
    if station.configurations:
        least, most = network.gas.packings()
        tops = ([head * (most / least) for head in top_heads(network, station, c)] for c in station.configurations)
        return 0.0, max(map(network.gas.packed(least).head_in_series, tops))
    low, high = network.compressor(station).head_range(network.gas)
    return low if station.modes == ("active",) else 0.0, high


def _add_switches(model: pyo.Block, network: Network, scales: Scales) -> None:
    units, bypasses = {}, {}
    for station in network.stations:
        name, active, bypass = station.id, is_in(model, station, "active"), is_in(model, station, "bypass")
        if len(station.modes) > 1 and not station.configurations:
            units[name] = active, model.units[name], station.units * active
        if name in model.bypass_flow:
            flow = model.bypass_flow[name]
            bypasses[name] = flow.lb * bypass, flow, flow.ub * bypass
    add_range(model, "units_limit", units)
    add_range(model, "bypass_limit", bypasses, scales.flow)
