"""The steady state that today's set points give, checked against the Pyomo model.

It lists the limits that this state breaks, and sets it beside a better one.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.core.progress import logger
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.result import Result
from gaspyomo.io.results.tables import Row, Rows
from gaspyomo.io.results.warnings import VIOLATION_COLUMNS
from gaspyomo.model.components import built
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.network.data import origin_of, units_of, with_origin
from gaspyomo.network.network import Network
from gaspyomo.nlp.terms import value_of
from gaspyomo.nlp.verify import TOLERANCE, Violation, violations
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.limits import model_limits
from gaspyomo.solvers.result import tables, unit_of
from gaspyomo.studies.accounts import saving_between
from gaspyomo.studies.case import Case, CaseModel
from gaspyomo.studies.simulation.newton import NoState
from gaspyomo.studies.simulation.set_points import allowing, mode_numbers, modes_of
from gaspyomo.studies.simulation.state import needed_speeds, simulated_state


def breaches(
    column_map: ColumnMap, point: Point, tables: dict[str, Rows], faults: list[Violation], names: Mapping[str, str]
) -> list[Row]:
    """Return Pyomo's `faults` in an engineer's terms, the worst first. What has none keeps its name on the model."""
    broken = [limit for limit in model_limits(column_map.block, tables) if limit.excess > TOLERANCE]
    broken.sort(key=lambda limit: -limit.excess)
    violated = [_row(limit.element, limit.kind, limit.name, limit.value, limit.allowed, limit.unit) for limit in broken]
    for name, text in column_map.decisions.faults(point).items():
        violated.append(_row(name, "decision group", "decisions", "other settings", "only its decisions", ""))
        violated[-1]["note"] = text
    return violated + list(_on_model(column_map.block, faults, names, with_built=not violated))


def barred_modes(network: Network, tables: dict[str, Rows]) -> Iterator[Row]:
    """Yield the links that are in a mode which the case does not give them."""
    for link in network.links:
        mode = tables[f"{link.noun}s"][link.id]["mode"]
        if mode not in link.modes:
            yield _row(link.id, link.noun, "modes", mode, " or ".join(link.modes), "")


def _on_model(model: pyo.Block, faults: list[Violation], names: Mapping[str, str], with_built: bool) -> Iterator[Row]:
    record = built(model)
    for fault in faults:
        if with_built or fault.name.partition("[")[0] not in record.formulas | record.bounds:
            component = model.find_component(fault.name)
            if component.ctype is pyo.Var:
                low = component.lb
                value = component
                high = component.ub
            else:
                low, value, high = component.to_bounded_expression(evaluate_bounds=True)
            is_low = high is None or (low is not None and (value_of(value) or 0.0) < low)
            name = names.get(fault.name, fault.name)
            yield _row(name, "model", "lower" if is_low else "upper", value_of(value), low if is_low else high, "")


def _row(*values: object) -> Row:
    return dict(zip(VIOLATION_COLUMNS, values, strict=True))


LAWS = "balance", "pipe_loss", "short_pipe", "fixed_loss", "station_lift", "station_intake", "station_fuel"


def simulated(case: Case, started: float) -> Result:
    """Return the simulation of the set points that a case's elements have."""
    network = case.network
    modes = modes_of(case.network)
    allowed = allowing(network, modes)
    copy = _copy(replace(case, network=allowed))
    model = copy.model
    column_map = ColumnMap(model)
    try:
        point, x = simulated_state(column_map, mode_numbers(allowed, modes))
    except NoState as fault:
        diagnosis = Diagnosis(
            status="unknown", reason=str(fault), network=network, _places=fault.places, _seeks_remedies=False
        )
        return Result(status="unknown", seconds=time.perf_counter() - started, network=network, diagnosis=diagnosis)
    for variable, value in zip(column_map.variables, x.tolist(), strict=True):
        if variable.fixed:  # so that another value is a broken limit
            variable.bounds = variable.value, variable.value
        variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
    content = tables(model)
    faults = violations(model)
    broken = list(barred_modes(network, content))
    if faults:
        broken += breaches(column_map, point, content, faults, copy.names)
        content = off_limits(column_map, point)
    return Result(
        status="violated" if broken else "feasible",
        objective=value_of(model.cost),
        seconds=time.perf_counter() - started,
        network=network,
        _violations=tuple(broken),
        _unit=unit_of(model),
        _tables=content,
    )


def off_limits(column_map: ColumnMap, point: Point) -> dict[str, Rows]:
    """Return the tables with the speeds that are needed. A station that loses pressure or flows back does no work."""
    for number in np.flatnonzero(point.running).tolist():
        heads = column_map.machines.heads_of(number) if column_map.problem.configured[number] else []
        for head in (column_map.variables[column] for column in (column_map.head[number], *heads)):
            head.set_value(max(head.value, 0.0) if point.flow[number] >= 0 else 0.0, skip_validation=True)
    content = tables(column_map.block)
    for name, speed in needed_speeds(column_map, point).items():
        content["stations"][name]["speed"] = speed
    return content


def _copy(case: Case) -> CaseModel:
    copy = case.build()
    if laws := [f"{name}[{key}]" for name, key in sorted(case.removed, key=str) if name in LAWS]:
        raise InputError(f"a simulation keeps the network's own equations, but {laws[0]} was taken out or rewritten")
    if copy.user_variables:
        raise InputError(
            f"a simulation has no value for a variable of your own, such as {copy.user_variables[0][0].name}"
        )
    return copy


def beside_today(network: Network, best: Result) -> Result:
    """Return a solve's result with its saving, or with a note that says why it has none."""
    try:
        if any(node.is_sink and node.supply is None for node in network.nodes):
            raise InputError("the best point may deliver another amount; `saving` holds it to today's")
        if any(node.working_volume and node.supply_min is not None for node in network.nodes):
            raise InputError("the best point may take another flow from a storage; `saving` holds it to today's")
        network = with_levels(network)
        today = simulated(Case.given(network), time.perf_counter())
        if today.objective is None:
            raise InputError(units_of(network, "input").reworded(str(today.diagnosis and today.diagnosis.reason)))
    except InputError as error:
        text = f"today's set points are not compared: {error}"
        logger.warning("%s", printable(text))
        return replace(best, _notes=(text,))
    return replace(best, saving=saving_between(network, today, best, None), _notes=origin_of(network).notes)


def with_levels(network: Network) -> Network:
    """Return the network with the highest pressure set at the largest source of each part that has none set.

    That is where the best operation mostly has it too, so that the saving takes no credit for it.
    """
    graph = nx.empty_graph([node.id for node in network.nodes])
    graph.add_edges_from((pipe.from_node, pipe.to_node) for pipe in network.pipes)
    has_level = {node.id for node in network.nodes if node.set_pressure is not None or node.p_min == node.p_max}
    for link, mode in zip(network.links, modes_of(network, quietly=True), strict=True):
        given = {key for key in ("set_p_out", "set_flow", "p_set") if getattr(link, key, None) is not None}
        if mode == "active" and given - {"set_flow"}:
            has_level.add(link.to_node)
        elif mode != "closed" and not (mode == "active" and given):
            graph.add_edge(link.from_node, link.to_node)
    supplies = {node.id: node.supply_range[1] for node in network.nodes}
    largest = (
        max(sorted(part), key=supplies.__getitem__) for part in nx.connected_components(graph) if not part & has_level
    )
    chosen = {name for name in largest if supplies[name] > 0}
    if not chosen:
        return network
    nodes = tuple(replace(node, set_pressure=node.p_max) if node.id in chosen else node for node in network.nodes)
    units = units_of(network, "input")
    names = abridged([f"{node.id} at {units.text('pressure', node.p_max)}" for node in nodes if node.id in chosen], 8)
    text = f"today, a source with no set pressure is taken to be at its highest ({names}); 'Current pressure' sets it"
    logger.warning("%s", printable(text), extra=ASSUMED)
    return with_origin(replace(network, nodes=nodes), notes=(*origin_of(network).notes, text))
