"""The columns of a result that tell the gas's quality and temperature, from the values on a model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.io.results.tables import Row, Rows
from gaspyomo.model.gases import blend_at, node_state
from gaspyomo.nbh.arrays.mixing import Mixer
from gaspyomo.network.elements import Regulator, Station
from gaspyomo.network.mixing import Mixing
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.transport import FROST, TEMPERATURES
from gaspyomo.nlp.program import values
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.limits import binding_at_nodes

LEAST_SHARE = 1e-6  # a smaller one has only diffused there
NO_HEAT = 0.01  # kJ/kg; what a thermostat's rounding leaves


def with_gas_columns(block: pyo.Block, mixing: Mixing, tables: dict[str, Rows]) -> dict[str, Rows]:
    """Return the tables of the point that a model holds, with what its gas adds to them."""
    network = block.network
    blends = {head: _blend(block, mixing, head) for head in mixing.heads}
    binding = binding_at_nodes(block)
    shares = _shares(block, mixing)
    nodes = {}
    for name, row in tables["nodes"].items():
        blend = blends[mixing.zones[name]]
        supply = row["supply"] or 0.0
        nodes[name] = row | {
            "energy": supply * (mixing.own_blend(name) if supply > 0 else blend).heating_value,
            "hydrogen": min(max(round(blend.hydrogen, 9), 0.0), 1.0) + 0.0,
            "calorific_value": blend.calorific_value,
            "wobbe": blend.wobbe,
            "specific_gravity": blend.relative_density,
            "heating_value": blend.heating_value,
            "temperature": float(pyo.value(node_state(block, name).temperature)),
            "binding": ", ".join(binding.get(name, ())),
            "shares": shares[name],
        }
    tables = tables | {"nodes": nodes}
    if not mixing.is_thermal:
        return tables
    for station in network.stations:
        row = tables["stations"][station.id]
        row |= _cooling(block, station, blends[mixing.zones[station.from_node]], row)
    least = {node.id: node.temperature_min for node in network.nodes}
    for regulator in network.regulators:
        row = tables["regulators"][regulator.id]
        wanted = regulator.preheater_temperature or least[regulator.to_node] or FROST
        row |= _heating(block, regulator, blends[mixing.zones[regulator.from_node]], row, wanted)
    for pipe in network.pipes:
        mean = block.pipe_temperature[pipe.id] if pipe.k else block.temperature[pipe.from_node]
        tables["pipes"][pipe.id]["temperature"] = mean.value
    return tables


def _blend(block: pyo.Block, mixing: Mixing, node: str) -> Blend:
    return mixing.blends.of([tracer.value for tracer in blend_at(block, node).tracers])


def _shares(block: pyo.Block, mixing: Mixing) -> dict[str, dict[str, float]]:
    """Return, for each node, the share of its moles that has come from each entry."""
    column_map = ColumnMap(block)
    x = np.nan_to_num(values(column_map.variables))
    point = replace(column_map.to_point(x), supply=column_map.supplies(x))
    shares = Mixer(column_map.problem, mixing).shares(point).round(9)
    entries = list(mixing.entries)
    return {
        node.id: {entries[number]: float(column[number]) for number in np.flatnonzero(column > LEAST_SHARE)}
        for node, column in zip(block.network.nodes, shares.T, strict=True)
    }


def _cooling(block: pyo.Block, station: Station, blend: Blend, row: Row) -> Row:
    """The duty is that of the cooler behind the station, and of any between its stages."""
    if row["mode"] != "active":
        return {"outlet_temperature": None, "cooler_duty": 0.0}
    inlet = block.temperature[station.from_node].value
    outlet = block.outlet_temperature[station.id].value
    discharge = inlet * (1 + block.warming[station.id].value)
    duty = row["flow"] * _heat_between(blend, row["p_out"], outlet, discharge)
    last_stage = max((machine["stage"] for machine in row.get("machines", ())), default=1)
    for machine in row.get("machines", ()):
        if machine["stage"] < last_stage:
            duty += machine["flow"] * _heat_between(blend, machine["p_out"], inlet, machine["discharge_temperature"])
    return {"outlet_temperature": outlet, "cooler_duty": duty}


def _heat_between(blend: Blend, pressure: float, cold: float, hot: float) -> float:
    heat = float(blend.enthalpy(pressure, hot) - blend.enthalpy(pressure, cold))
    return heat if heat > NO_HEAT else 0.0


def _heating(block: pyo.Block, regulator: Regulator, blend: Blend, row: Row, wanted: float) -> Row:
    """The preheating is what it takes to deliver at the `wanted` temperature. Only a preheater gives it."""
    if row["mode"] != "active":
        return {"outlet_temperature": None, "preheating": 0.0}
    pressure = block.pressure[regulator.to_node].value
    enthalpy = block.enthalpy[regulator.from_node].value
    expanded = wanted
    for _ in range(20):
        step = (enthalpy - blend.enthalpy(pressure, expanded)) / blend.heat_capacity(pressure, expanded)
        expanded = float(np.clip(expanded + step, *TEMPERATURES))
    outlet = max(expanded, wanted) if regulator.preheater_temperature else expanded
    return {"outlet_temperature": outlet, "preheating": row["flow"] * _heat_between(blend, pressure, expanded, wanted)}
