"""A design's points on the network as it is built, which has the plain model that `solve` and `check` use."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.io.results.result import Result
from gaspyomo.kernels.arrays import Array
from gaspyomo.model import build_model
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, CLOSED
from gaspyomo.network.candidates import Sizes, looped_id, project_of, tie_in_id
from gaspyomo.network.elements import Node, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.superstructure import Superstructure
from gaspyomo.nlp.program import values
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, verified
from gaspyomo.solvers.ipopt import solve_local
from gaspyomo.solvers.job import USUAL_SECONDS, Job
from gaspyomo.solvers.result import result_of
from gaspyomo.solvers.reuse import model_for
from gaspyomo.solvers.run import solve_by
from gaspyomo.studies.case import Case
from gaspyomo.studies.expansion.trials import search_briefly
from gaspyomo.studies.markets import solve_market


class DesignPoint(NamedTuple):
    """A point of a scenario's superstructure, with the design that it is for."""

    structure: Superstructure
    point: Point
    sizes: Sizes


def first_result(network: Network, start: DesignPoint, settings: SolveOptions) -> Result:
    """Return any verified point of a network as built, or else if it is proven to have none."""
    with model_for(network) as model, progress.redirected():
        _put(model, start)
        return solve_by(_any_point, model, settings)[0]


def _any_point(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    job = Job(model, settings, quiet=True)
    job.polisher.least_cost = math.inf
    return job.run(job.problem, search_briefly)


def cheapest_result(known: Result, settings: SolveOptions) -> Result:
    """Return what `solve` finds from a verified point, with its usual effort however long it may take."""
    assert known.network is not None
    share = min(USUAL_SECONDS / (settings.time_limit or USUAL_SECONDS), 1.0)
    with model_for(known.network) as model, progress.redirected():
        result, answer = solve_market(model, "nbh", replace(settings, start=known, share=share))
    if answer.ending == "interrupted":
        raise KeyboardInterrupt
    return known if result.objective is None else result


def nearest_result(network: Network, start: DesignPoint, settings: SolveOptions) -> Result:
    """Return the point that is nearest to that of an edited model. A search would not know of the user's rows."""
    model = build_model(network)
    column_map = _put(model, start)
    held = np.concatenate([column_map.pressure, column_map.flow, column_map.supply]).tolist()
    variables = [column_map.variables[column] for column in held]
    model.cost.deactivate()
    model.distance = pyo.Objective(expr=pyo.quicksum((variable - variable.value) ** 2 for variable in variables))
    with progress.redirected():
        answer = verified(model, solve_local(model, settings))
    if answer.values is None:
        return Result(status="unknown", network=network)
    load(answer.variables, answer.values)
    model.del_component(model.distance)
    model.cost.activate()
    return result_of(model)


def with_edits(network: Network, block: pyo.Block) -> Network:
    """Return a scenario's network with the pressure limits, supplies and resistances that its block has now."""
    edited = Case.of(block).network
    nodes = {node.id: node for node in edited.nodes}
    pairs = zip(edited.pipes, block.network.pipes, strict=True)
    resistances = {pipe.id: pipe.k for pipe, original in pairs if pipe.k != original.k}
    pipes = (pipe.with_k(resistances[pipe.id]) if pipe.id in resistances else pipe for pipe in network.pipes)
    return replace(network, nodes=tuple(nodes[node.id] for node in network.nodes), pipes=tuple(pipes))


def _put(model: pyo.Block, start: DesignPoint) -> ColumnMap:
    column_map = ColumnMap(model)
    with np.errstate(all="ignore"):
        x = column_map.to_vector(_carried_over(start, column_map), values(column_map.variables))
    load(column_map.variables, [value if math.isfinite(value) else None for value in x.tolist()])
    return column_map


def _carried_over(start: DesignPoint, target: ColumnMap) -> Point:
    """Return the point for the elements of a network as built. It may be of another scenario."""
    source = start.structure.network
    network = target.network
    point = start.point
    pressure = _by_id(source.nodes, point.pressure)
    pipe_flow = _by_id(source.pipes, point.pipe_flow)
    _part_loops(start, pressure, pipe_flow)
    supply = _by_id(source.nodes, point.supply)
    numbers = {(link.noun, link.id): number for number, link in enumerate(source.links)}
    links = np.array([numbers[link.noun, link.id] for link in network.links], dtype=int)
    allowed = target.problem.allowed
    mode = np.where(allowed[np.arange(len(links)), point.mode[links]], point.mode[links], allowed.argmax(axis=1))
    units = [
        _same_option(source.stations[number], round(point.units[number]), station)
        for number, station in zip(links.tolist(), network.stations, strict=False)
    ]
    return Point(
        pressure=np.array([pressure.get(node.id, node.p_max) for node in network.nodes]),
        supply=np.array([supply.get(node.id, 0.0) for node in network.nodes]),
        pipe_flow=np.array([pipe_flow.get(pipe.id, 0.0) for pipe in network.pipes]),
        flow=np.where(mode == CLOSED, 0.0, point.flow[links]),
        mode=mode,
        units=np.where(mode[: len(units)] == ACTIVE, units, 0),
    )


def _by_id(elements: Iterable[Node | Pipe], amounts: Array) -> dict[str, float]:
    return dict(zip((element.id for element in elements), amounts.tolist(), strict=True))


def _part_loops(start: DesignPoint, pressure: dict[str, float], pipe_flow: dict[str, float]) -> None:
    """Give each loop that is built its share of its pipe's flow, and its tie-in a pressure."""
    structure = start.structure
    for name, loops in structure.loops.items():
        for loop in loops:
            share = start.sizes.get(project_of(loop.candidate), 0.0) * loop.full_share
            if not share or pipe_flow.get(loop.candidate.id):
                continue
            flow = pipe_flow[name]
            split = float(loop.split(flow))
            pipe_flow[loop.candidate.id] = -split * flow if loop.is_reversed else split * flow
            pipe_flow[looped_id(name) if share < 1 else name] = (1 - split) * flow
            beside = share * loop.remaining(flow)
            first, last = pressure[loop.candidate.from_node], pressure[loop.candidate.to_node]
            pressure[tie_in_id(name)] = math.sqrt(first**2 + (last**2 - first**2) * beside / (beside + 1 - share))


def _same_option(source: Station, option: int, target: Station) -> int:
    """Return the unit count or the configuration's number with which another station runs the same machines."""
    options: Mapping[object, int] = {machines: number for number, machines in enumerate(_options(target), start=1)}
    return options.get(_options(source)[option - 1], len(options))


def _options(station: Station) -> list[tuple[tuple[str, ...], ...]]:
    if station.configurations:
        return [tuple(tuple(sorted(stage)) for stage in option.stages) for option in station.configurations]
    return [((str(station.type),) * count,) for count in range(1, station.units + 1)]
