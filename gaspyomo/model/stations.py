"""(4d): what ties a station's flow and pressures to its units, and holds the running units on their map.

A unit's head is its map's head times the binary that turns it on. So a unit that is off has no head, a ratio of 1 and
no cost. With the binary relaxed, it can give any part of its map's head.

A station with configurations has a binary for each, and a map for each of its machines.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.gases import fuel_value, gas_in, named_gas
from gaspyomo.model.links import delivered, is_in, limit_row, outlet_pressure, suction
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import envelope_of
from gaspyomo.network.elements import UNIT_LIMITS, Station
from gaspyomo.network.limits import Limit, UnitState
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, fuel_gas, heat_rate, shaft_power
from gaspyomo.network.physics.configurations import Configuration, Machine
from gaspyomo.network.physics.gas import FlowingGas, GasState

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
        """Return the unit whose variables have this key in a family."""
        p_in, head, gas = stage
        speeds, loads, efficiencies = (getattr(model, name) for name in family[:3])
        speed = speeds[key] if key in speeds else None
        load = loads[key]
        efficiency = efficiencies[key] if key in efficiencies else unit.efficiency_at(speed, load)
        flow = unit.unit_flow(speed, load, gas.density(p_in))
        return cls(unit, on, p_in, head, speed, load, flow, efficiency, gas)

    def state(self, gas: FlowingGas) -> UnitState:
        """Return what the declared limits on a unit are formulas of."""
        return UnitState(gas, self.gas, self.flow, self.head, self.efficiency)


def suction_gas(model: pyo.Block, station: Station, stage: Any = None) -> GasState:
    """Return a station's gas with the z at its suction, or at that of the stage with this key. It may be z₀."""
    family = getattr(model, "station_z" if stage is None else "stage_z", {})
    key = station.id if stage is None else stage
    return named_gas(model, station, family[key] if key in family else None)


def add_z(model: pyo.Block, name: str, keys: Iterable[Any]) -> None:
    """In a real gas, add a variable for the z at each suction. With its formula in their place, rows would be long."""
    gas = envelope_of(model.network)
    if gas.real:
        lowest, highest = gas.density_factors()
        z0 = gas.compressibility
        add_variable(model, name, dict.fromkeys(keys, (0.9 * z0 / highest, 1.1 * z0 / lowest)), start=z0)


def add_z_law(model: pyo.Block, name: str, suctions: Mapping[Any, tuple[Station, Value]]) -> None:
    """Hold those variables to the law of these stations' gases, at these pressures."""
    if envelope_of(model.network).real:
        rows = {}
        for key, z in getattr(model, name).items():
            station, pressure = suctions[key]
            rows[key] = z * gas_in(model, station).density_factor(pressure) == model.network.gas.compressibility
        add_constraint(model, f"{name}_law", rows)


def add_map_variables(model: pyo.Block, family: Family, units: Mapping[Any, Compressor], scales: Scales) -> None:
    """Add the speed, the load and, where it is needed, the efficiency of these units."""
    boxes = {key: unit.box(model.network.gas) for key, unit in units.items()}
    speeds = {key: box.speed for key, box in boxes.items() if box.speed}
    middle = {key: sum(limits) / 2 for key, limits in speeds.items()}
    add_variable(model, family.speed, speeds, middle, middle)

    loads = {key: (box.load[0], min(box.load[1], box.load[0] + scales.flow_cap)) for key, box in boxes.items()}
    middle = {key: scales.flow if math.isinf(box.load[1]) else sum(box.load) / 2 for key, box in boxes.items()}
    add_variable(model, family.load, loads, {key: max(size, 1.0) for key, size in middle.items()}, middle)

    risky = {key: box.efficiency[1] for key, box in boxes.items() if box.efficiency[0] < SAFE_EFFICIENCY}
    add_variable(
        model, family.efficiency, {key: (MIN_EFFICIENCY, 1.1 * best) for key, best in risky.items()}, 1.0, risky
    )


def add_map_rows(model: pyo.Block, family: Family, running: Mapping[Any, RunningUnit], scales: Scales) -> None:
    """Hold these units to their maps, their drives' power, and the limits that their stations declare."""
    stations = {station.id: station for station in model.network.stations}
    heads = {}
    efficiencies = {}
    powers: dict[str, dict[Any, Any]] = {"power": {}}
    declared: dict[Limit, dict[Any, Any]] = defaultdict(dict)
    for key, (unit, on, _, head, speed, load, flow, efficiency, local) in running.items():
        index = key if isinstance(key, tuple) else (key,)
        station = stations[index[0]]
        gas = gas_in(model, station)
        for name, low, high in unit.head_limits(local if gas.real else gas, speed, load):
            if low is high:
                heads[*index, name] = head == on * low
                continue
            if low is not None:
                heads[*index, f"{name}_min"] = head - on * low >= 0
            if high is not None:
                heads[*index, f"{name}_max"] = head - on * high <= 0
        if key in getattr(model, family.efficiency):
            best = unit.box(model.network.gas).efficiency[1]
            efficiencies[key] = efficiency - on * (unit.efficiency_at(speed, load) - best) == best
        for name, low, high in unit.power_limits(speed):
            spare = flow * head - on * (efficiency * (high if low is None else low))
            powers.setdefault(name, {})[key] = spare <= 0 if low is None else spare >= 0
        for limit in UNIT_LIMITS:
            allowed = getattr(station, limit.key)
            if allowed is not None:
                declared[limit][key] = limit_row(limit, running[key].state(gas), allowed, on, scales)
    for limit, rows in declared.items():
        add_constraint(model, f"{family.rows}_{limit.row}", rows, scales.typical(limit.unit))
    add_constraint(model, f"{family.rows}_head", heads, scales.head)
    add_constraint(model, f"{family.rows}_efficiency", efficiencies)
    for name, rows in powers.items():
        sizes = {key: scales.unit_flow(model.network.gas, running[key].unit) * scales.head for key in rows}
        add_constraint(model, f"{family.rows}_{name}", rows, sizes)


def add_configurations(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add the stations that have configurations. A network without any gets none of these components."""
    stations = [station for station in network.stations if station.configurations]
    if not stations:
        return
    pairs = [(station, configuration) for station in stations for configuration in station.configurations]
    max_heads = {}
    units = {}
    for station, configuration in pairs:
        for stage, head in enumerate(top_heads(network, station, configuration), start=1):
            max_heads[station.id, configuration.id, stage] = head
        for machine in configuration.machines:
            units[machine_key(station, configuration, machine)] = network.compressor(station, machine.type)
    binaries = {(station.id, configuration.id): (0, 1) for station, configuration in pairs}
    add_variable(model, "configuration", binaries, domain=pyo.Binary)
    bounds = {key: (0.0, head) for key, head in max_heads.items()}
    add_variable(model, "stage_head", bounds, scales.head, {key: head / 3 for key, head in max_heads.items()})
    add_z(model, "stage_z", (key for key in max_heads if key[2] > 1))
    add_map_variables(model, MACHINES, units, scales)
    _add_configuration_rows(model, stations, scales)
    running = {
        machine_key(station, configuration, machine): unit
        for station, configuration in pairs
        for machine, unit in machines(model, station, configuration).items()
    }
    add_map_rows(model, MACHINES, running, scales)
    by_id = {station.id: station for station in stations}
    add_z_law(model, "stage_z", {key[:3]: (by_id[key[0]], unit.p_in) for key, unit in running.items()})


def _add_configuration_rows(model: pyo.Block, stations: Sequence[Station], scales: Scales) -> None:
    """An active station runs one configuration, whose stages pass the same flow and together give its head."""
    choices = {}
    counts = {}
    lifts = {}
    series = {}
    for station in stations:
        chosen = {option: model.configuration[station.id, option.id] for option in station.configurations}
        choices[station.id] = sum(chosen.values()) - is_in(model, station, "active") == 0
        counts[station.id] = sum(option.units * on for option, on in chosen.items()) == model.units[station.id]
        gas = suction_gas(model, station)
        is_real = envelope_of(model.network).real is not None
        all_stages = [stage for option in chosen for stage in stages(model, station, option)]
        heads = [stage.head * gas.zrt / stage.gas.zrt if is_real else stage.head for stage in all_stages]
        lifts[station.id] = model.head[station.id] == gas.head_in_series(heads)
        for option, on in chosen.items():
            first, *later = _stage_flows(model, station, option)
            for number, flow in enumerate(later, start=2):
                series[station.id, option.id, number] = on * (flow - first) == 0
    add_constraint(model, "one_configuration", choices)
    add_constraint(model, "configuration_units", counts)
    add_constraint(model, "configuration_head", lifts, scales.head)
    add_constraint(model, "stage_flow", series, scales.flow)


def machine_key(station: Station, configuration: Configuration, machine: Machine) -> tuple[str, str, int, str]:
    """Return the index of a machine's variables and rows."""
    return station.id, configuration.id, machine.stage, machine.type


def machines(model: pyo.Block, station: Station, configuration: Configuration) -> dict[Machine, RunningUnit]:
    """Return one unit of each machine, as expressions of the model's variables."""
    network = model.network
    on = model.configuration[station.id, configuration.id]
    all_stages = stages(model, station, configuration)
    running = {}
    for machine in configuration.machines:
        key = machine_key(station, configuration, machine)
        unit = network.compressor(station, machine.type)
        running[machine] = RunningUnit.of(model, MACHINES, key, unit, on, all_stages[machine.stage - 1])
    return running


def stages(model: pyo.Block, station: Station, configuration: Configuration) -> list[Stage]:
    """Return each stage, as expressions of the model's variables."""
    first = model.stage_head[station.id, configuration.id, 1]
    chain = [Stage(suction(model, station), first, suction_gas(model, station))]
    for number in range(2, len(configuration.stages) + 1):
        key = station.id, configuration.id, number
        p_in = chain[-1].p_in * chain[-1].gas.ratio(chain[-1].head)
        chain.append(Stage(p_in, model.stage_head[key], suction_gas(model, station, key)))
    return chain


def intake(model: pyo.Block, station: Station) -> Value:
    """Return the flow that the station's units take in."""
    return sum(
        model.configuration[station.id, configuration.id] * _stage_flows(model, station, configuration)[0]
        for configuration in station.configurations
    )


def top_heads(network: Network, station: Station, configuration: Configuration) -> list[float]:
    """Return a bound on the head of each stage."""
    units = [[network.compressor(station, name) for name in stage] for stage in configuration.stages]
    return [min(unit.head_range(envelope_of(network))[1] for unit in stage) for stage in units]


def _stage_flows(model: pyo.Block, station: Station, configuration: Configuration) -> list[Value]:
    running = machines(model, station, configuration).items()
    numbers = range(1, len(configuration.stages) + 1)
    return [
        sum(machine.units * unit.flow for machine, unit in running if machine.stage == number) for number in numbers
    ]


def add_stations(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add (4d): each station's units, head and speed, and the rows that tie them to its flow and pressures."""
    _add_variables(model, network, scales)
    _add_switches(model, network, scales)
    add_configurations(model, network, scales)

    alike = {station.id: running_unit(model, station) for station in network.stations if not station.configurations}
    lifts = {}
    intakes = {}
    sizes = {}
    for station in network.stations:
        name = station.id
        discharge = suction(model, station) * suction_gas(model, station).ratio(model.head[name])
        lifts[name] = outlet_pressure(model, station) == delivered(model, station, discharge)
        taken = model.units[name] * alike[name].flow if name in alike else intake(model, station)
        bypassed = model.bypass_flow[name] if name in model.bypass_flow else 0
        intakes[name] = taken + bypassed == model.station_flow[name]
        sizes[name] = scales.unit_flow(network.gas, network.compressor(station))
    add_constraint(model, "station_lift", lifts, scales.pressure)
    add_constraint(model, "station_intake", intakes, sizes)
    add_map_rows(model, STATIONS, alike, scales)
    if envelope_of(network).real:
        add_z_law(model, "station_z", {station.id: (station, suction(model, station)) for station in network.stations})


def running_unit(model: pyo.Block, station: Station) -> RunningUnit:
    """Return one of a station's identical units, as expressions of the model's variables."""
    unit = model.network.compressor(station)
    active = is_in(model, station, "active")
    stage = Stage(suction(model, station), model.head[station.id], suction_gas(model, station))
    return RunningUnit.of(model, STATIONS, station.id, unit, active, stage)


def _add_variables(model: pyo.Block, network: Network, scales: Scales) -> None:
    counts = {}
    bypasses = {}
    for station in network.stations:
        counts[station.id] = int(station.modes == ("active",)), station.max_units if "active" in station.modes else 0
        if "bypass" in station.modes:
            low, high = scales.flow_range(station)
            bypasses[station.id] = min(low, 0.0), max(high, 0.0)
    add_variable(model, "units", counts, domain=pyo.Integers)
    heads = {station.id: _head_range(network, station) for station in network.stations}
    add_variable(model, "head", heads, scales.head, {name: high / 3 for name, (_, high) in heads.items()})
    add_z(model, "station_z", (station.id for station in network.stations if "active" in station.modes))
    units = {station.id: network.compressor(station) for station in network.stations if not station.configurations}
    add_map_variables(model, STATIONS, units, scales)
    add_variable(model, "bypass_flow", bypasses, scales.flow, 0.0)


def _head_range(network: Network, station: Station) -> tuple[float, float]:
    gas = envelope_of(network)
    if not station.configurations:
        low, high = network.compressor(station).head_range(gas)
        return low if station.modes == ("active",) else 0.0, high
    lowest, highest = gas.density_factors()
    heads = (
        [head * (highest / lowest) for head in top_heads(network, station, option)] for option in station.configurations
    )
    return 0.0, max(map(gas.with_density_factor(lowest).head_in_series, heads))


def _add_switches(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Only an active station runs units, and only a bypassed one has a bypass flow."""
    units = {}
    bypasses = {}
    for station in network.stations:
        name = station.id
        active = is_in(model, station, "active")
        bypass = is_in(model, station, "bypass")
        if len(station.modes) > 1 and not station.configurations:
            units[name] = active, model.units[name], station.units * active
        if name in model.bypass_flow:
            flow = model.bypass_flow[name]
            bypasses[name] = flow.lb * bypass, flow, flow.ub * bypass
    add_range(model, "units_limit", units)
    add_range(model, "bypass_limit", bypasses, scales.flow)


def station_fuel(model: pyo.Block, station: Station) -> Value:
    """Return what a station's drives burn, in kg/s, as a formula of the model's variables."""
    heat = sum(heat_rate(running.unit, units, unit_power(running)) for _, units, running in duties(model, station))
    return fuel_gas(heat, fuel_value(model, station.fuel_from or station.from_node))


def unit_power(running: RunningUnit) -> Value:
    """Return the shaft power of one unit in kW, as a formula of the model's variables."""
    return shaft_power(running.flow, running.head, running.efficiency)


def duties(model: pyo.Block, station: Station) -> list[tuple[Value, Value, RunningUnit]]:
    """Return the flow, the number that run, and one unit, for each set of like units that a station can run."""
    if "active" not in station.modes:
        return []
    if not station.configurations:
        return [(model.station_flow[station.id], model.units[station.id], running_unit(model, station))]
    return [
        (machine.units * running.flow, machine.units * running.on, running)
        for configuration in station.configurations
        for machine, running in machines(model, station, configuration).items()
    ]
