"""(4d): what ties a station's flow and pressures to its units."""

import pyomo.environ as pyo

from gaspyomo.model import configurations
from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.links import delivered, is_in, outlet_pressure, suction
from gaspyomo.model.maps import STATIONS, Running, Stage, add_map_rows, add_map_variables, add_z, add_z_law, suction_gas
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network


def add_stations(model: pyo.Block, network: Network, scales: Scales) -> None:
    _add_variables(model, network, scales)
    _add_switches(model, network, scales)
    configurations.add_configurations(model, network, scales)

    alike = {station.id: running(model, station) for station in network.stations if not station.configurations}
    lifts, intakes, sizes = {}, {}, {}
    for station in network.stations:
        name = station.id
        discharge = suction(model, station) * suction_gas(model, "station_z", name).ratio(model.head[name])
        lifts[name] = outlet_pressure(model, station) == delivered(model, station, discharge)
        taken = model.units[name] * alike[name].flow if name in alike else configurations.intake(model, station)
        bypassed = model.bypass_flow[name] if name in model.bypass_flow else 0
        intakes[name] = taken + bypassed == model.station_flow[name]
        sizes[name] = scales.unit_flow(network.gas, network.compressor(station))
    add_constraint(model, "station_lift", lifts, scales.pressure)
    add_constraint(model, "station_intake", intakes, sizes)
    add_map_rows(model, STATIONS, alike, scales)
    if network.gas.real:
        add_z_law(model, "station_z", {station.id: suction(model, station) for station in network.stations})


def running(model: pyo.Block, station: Station) -> Running:
    """Return one of a station's identical units, as expressions of the model's variables."""
    unit, active = model.network.compressor(station), is_in(model, station, "active")
    stage = Stage(suction(model, station), model.head[station.id], suction_gas(model, "station_z", station.id))
    return Running.of(model, STATIONS, station.id, unit, active, stage)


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
        tops = (
            [head * (most / least) for head in configurations.top_heads(network, station, c)]
            for c in station.configurations
        )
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
