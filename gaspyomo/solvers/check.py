"""Check a saved result against the Pyomo model of its case."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.io.results.result import NO_FLOW, Result, rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.model import build_model
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS
from gaspyomo.network.data import envelope_of, mixing_of, objective_unit
from gaspyomo.network.elements import TABLES, UNIT_LIMITS, Station
from gaspyomo.network.network import Network
from gaspyomo.network.unit_systems import OURS, Units
from gaspyomo.nlp.program import values
from gaspyomo.nlp.verify import Violation, out_of_range, violations
from gaspyomo.solvers.adapter.column_groups import ConfigurationValues, mode_names
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.result import tables

TOLERANCE = 1e-5  # wider than a solve's, for results that were rounded or come from other tools
FITTED = 5e-4  # for the rows in which a law for z has a part, since the model fits that and another tool may not
MIXING_ROUNDS = 8  # of the gas and the stations' warming in turn
GAS_TOLERANCES = {"hydrogen": 1e-3, "calorific_value": 0.12, "wobbe": 0.15, "temperature": 1.0}  # as between tools
SHOWN_AS = {"pressure": "pressure", "supply": "flow", "balance": "flow", "fuel_gas": "flow", "head": "head"}
"""The column whose unit a variable or a row has."""
ROWS_WITH_Z = (
    *("pipe_loss", "pipe_velocity", "short_pipe", "fixed_loss", "regulator_drop", "head", "unit_load", "stage_"),
    *("station_head", "station_power", "station_torque", "station_lift", "machine_"),
    *(f"station_{limit.row}" for limit in UNIT_LIMITS),
)


def check(network: Network, result: Result, units: Units = OURS) -> tuple[list[str], float]:
    """Return what is wrong with the result's point, in these units, and its true cost in kW.

    Raises:
        InputError: The result does not hold a value for each element of this network.
    """
    model = build_model(network)
    column_map = ColumnMap(model)
    x, faults = result_values(column_map, result)
    faults = faults or list(column_map.decisions.faults(point_in(column_map, result)).values())
    if faults:
        return faults, math.nan
    for variable, value in zip(column_map.variables, x.tolist(), strict=True):
        if variable.fixed:  # so that another value is a violated bound
            variable.bounds = variable.value, variable.value
        variable.set_value(value, skip_validation=True)
    broken = violations(model, TOLERANCE)
    fitted = FITTED if envelope_of(network).real else TOLERANCE
    faults = [
        _worded(violation, units)
        for violation in broken
        if violation.amount > fitted or not violation.name.startswith(ROWS_WITH_Z)
    ]
    faults = faults or list(_misreported_gas(model, result, units))
    cost = math.nan if faults else float(pyo.value(model.cost))
    if not faults and (result.objective is None or abs(result.objective - cost) > fitted * max(abs(cost), 100)):
        unit = units.of("cost", objective_unit(network))
        faults.append(f"objective: the result says {unit(result.objective)}, but its point costs {unit(cost):.9g}")
    return faults, cost


def _misreported_gas(model: pyo.Block, result: Result, units: Units) -> Iterator[str]:
    """Yield where an exit's quality or temperature is not what the point's flows give it."""
    if mixing_of(model.network) is None:
        return
    for name, true in tables(model)["nodes"].items():
        row = rows(result, "nodes")[name]
        for key, tolerance in GAS_TOLERANCES.items() if true["supply"] < -NO_FLOW else ():
            if row.get(key) is not None and not abs(_finite(row, key) - true[key]) <= tolerance:
                said, found = (units.text(key, value) for value in (row[key], true[key]))
                yield f"node {name!r}: the result says that its {key} is {said}, but its point gives {found}"


def _worded(violation: Violation, units: Units) -> str:
    component = violation.name.partition("[")[0]
    key = "flow" if component.endswith("_flow") else SHOWN_AS.get(component)
    if key is None or violation.figures is None or units.of(key) == OURS.of(key):
        return str(violation)
    unit = units.of(key)
    return f"{violation.name}: {out_of_range(*(unit(figure) for figure in violation.figures))} {unit.name}"


def result_values(column_map: ColumnMap, result: Result) -> tuple[Array, list[str]]:
    """Return the result's point as values of the model's variables, and any mode in it that is not allowed."""
    for table in TABLES:
        known = {element.id for element in getattr(column_map.network, table)}
        if unknown := [name for name in rows(result, table) if name not in known]:
            raise InputError(f"{table}: {unknown[0]!r} is not in the case")
    point, speed, faults = _point(column_map.network, result, column_map)
    settings = {}
    units = point.units.copy()
    for number in np.flatnonzero(column_map.machines.stations & point.running).tolist():
        units[number], settings[number] = _setting(column_map.network, column_map.network.stations[number], result)
    with np.errstate(all="ignore"):
        x = values(column_map.variables)
        for _ in range(MIXING_ROUNDS if column_map.mixture else 1):
            net_supply = point.supply - column_map.fuel.taken(x[column_map.fuel.burnt])
            x = column_map.to_vector(replace(point, units=units, supply=net_supply), x, speed, settings)
        column_map.set_supplies(x, point.supply)  # a result's supplies are before any fuel is taken
    x[column_map.units] = point.units  # as the result says, for the model to compare with the configuration
    return x, faults


def point_in(column_map: ColumnMap, result: Result) -> Point:
    """Return a result's pressures, flows and modes."""
    return _point(column_map.network, result, column_map)[0]


def _setting(network: Network, station: Station, result: Result) -> tuple[int, ConfigurationValues]:
    """Return the number of a station's configuration, and how the result runs it."""
    name = _cell(result, station, "configuration")
    listed = _cell(result, station, "machines")
    with within(f"station {station.id!r}"):
        names = [configuration.id for configuration in station.configurations]
        if name not in names:
            raise InputError(f"it has no configuration {brief(name)}; {suggestion(str(name), names)}")
        flows = []
        speeds = []
        ratios: dict[int, float] = {}
        for machine in station.configurations[names.index(name)].machines:
            with within(f"stage {machine.stage}, type {machine.type!r}"):
                given = [row for row in listed if isinstance(row, dict)] if isinstance(listed, list) else []
                row = next((row for row in given if (row.get("stage"), row.get("type")) == machine[:2]), None)
                if row is None:
                    raise InputError("it is missing from 'machines'")
                turns = network.compressor(station, machine.type).box(network.gas).speed
                flows.append(_finite(row, "flow") / machine.units)
                speeds.append(_finite(row, "speed") if turns else None)
                ratios.setdefault(machine.stage, _finite(row, "p_out") / max(_finite(row, "p_in"), 1e-9))
    return names.index(name) + 1, ConfigurationValues(flows, speeds, list(ratios.values()))


def _point(network: Network, result: Result, column_map: ColumnMap) -> tuple[Point, Array, list[str]]:
    def column(elements: Sequence[Any], key: str, wanted: Sequence[bool] | Array | None = None) -> Array:
        wanted = [True] * len(elements) if wanted is None else wanted
        return np.array(
            [
                _number(result, element, key) if is_wanted else 0.0
                for element, is_wanted in zip(elements, wanted, strict=True)
            ]
        )

    names = [_cell(result, link, "mode") for link in network.links]
    pairs = list(zip(network.links, names, strict=True))
    faults = [
        f"{link.noun} {link.id!r}: the mode {brief(name)} is not allowed"
        for link, name in pairs
        if name not in link.modes
    ]
    mode = np.array([mode_names(link).index(name) if name in link.modes else BYPASS for link, name in pairs], dtype=int)
    running = mode[: len(network.stations)] == ACTIVE
    point = Point(
        pressure=column(network.nodes, "pressure"),
        supply=column(network.nodes, "supply"),
        pipe_flow=column(network.pipes, "flow"),
        flow=column(network.links, "flow"),
        mode=mode,
        units=column(network.stations, "units", running),
    )
    return point, column(network.stations, "speed", running & (column_map.speed >= 0)), faults


def _cell(result: Result, element: Any, key: str) -> Any:
    with within(f"{element.noun} {element.id!r}"):
        row = rows(result, f"{element.noun}s").get(element.id)
        if row is None:
            raise InputError("it is missing from the result")
        if key not in row:
            raise InputError(f"the key {key!r} is missing")
        return row[key]


def _number(result: Result, element: Any, key: str) -> float:
    value = _cell(result, element, key)
    with within(f"{element.noun} {element.id!r}"):
        return _finite({key: value}, key)


def _finite(row: Mapping[str, Any], key: str) -> float:
    value = row.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e100:
        raise InputError(f"{key!r} should be a finite number (found {brief(value)})")
    return float(value)
