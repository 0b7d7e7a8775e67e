"""(4d) for stations with configurations: one binary for each, and a map for each of its machines."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.components import add_constraint, add_variable
from gaspyomo.model.links import is_in, suction
from gaspyomo.model.maps import MACHINES, Running, Stage, add_map_rows, add_map_variables, add_z, add_z_law, suction_gas
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.configurations import Configuration, Machine


def add_configurations(model: pyo.Block, network: Network, scales: Scales) -> None:
    """A network without configurations gets none of these components."""
    if not (stations := [station for station in network.stations if station.configurations]):
        return
    pairs = [(station, each) for station in stations for each in station.configurations]
    add_variable(model, "configuration", {(s.id, c.id): (0, 1) for s, c in pairs}, domain=pyo.Binary)
    highest = {(s.id, c.id, stage): head for s, c in pairs for stage, head in enumerate(top_heads(network, s, c), 1)}
    bounds, starts = {key: (0.0, top) for key, top in highest.items()}, {key: top / 3 for key, top in highest.items()}
    add_variable(model, "stage_head", bounds, scales.head, starts)
    add_z(model, "stage_z", (key for key in highest if key[2] > 1))
    units = {machine_key(s, c, m): network.compressor(s, m.type) for s, c in pairs for m in c.machines}
    add_map_variables(model, MACHINES, units, scales)

    choices, counts, lifts, series = {}, {}, {}, dict[tuple[str, str, int], Value]()
    for station in stations:
        chosen = {each: model.configuration[station.id, each.id] for each in station.configurations}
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


def machines(model: pyo.Block, station: Station, configuration: Configuration) -> dict[Machine, Running]:
    """Return one unit of each machine, as expressions of the model's variables."""
    network, on = model.network, model.configuration[station.id, configuration.id]
    own, found = stages(model, station, configuration), {}
    for machine in configuration.machines:
        key, unit = machine_key(station, configuration, machine), network.compressor(station, machine.type)
        found[machine] = Running.of(model, MACHINES, key, unit, on, own[machine.stage - 1])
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
    chosen = ((each, model.configuration[station.id, each.id]) for each in station.configurations)
    return sum(on * _stage_flows(model, station, each)[0] for each, on in chosen)


def top_heads(network: Network, station: Station, configuration: Configuration) -> list[float]:
    """Return a bound on the head of each stage."""
    units = [[network.compressor(station, name) for name in stage] for stage in configuration.stages]
    return [min(unit.head_range(network.gas)[1] for unit in stage) for stage in units]


def _stage_flows(model: pyo.Block, station: Station, configuration: Configuration) -> list[Value]:
    running = machines(model, station, configuration).items()
    numbers = range(1, len(configuration.stages) + 1)
    return [sum(machine.units * unit.flow for machine, unit in running if machine.stage == each) for each in numbers]
