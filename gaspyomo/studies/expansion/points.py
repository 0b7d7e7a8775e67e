"""Carry a point between a superstructure and a network as built, which have different elements."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, CLOSED
from gaspyomo.network.candidates import Sizes, looped_id, project_of, tie_in_id
from gaspyomo.network.elements import Node, Pipe, Station
from gaspyomo.network.loops import Loop
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import ColumnMap


@dataclass(frozen=True)
class DesignPoint:
    """A point of a network. That of a superstructure has its `loops` by their pipes' ids, and a design."""

    network: Network
    point: Point
    loops: Mapping[str, list[Loop]] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=dict)


def carried_over(start: DesignPoint, target: ColumnMap) -> Point:
    """Return the point for another network's elements. A link that is new there is closed."""
    source = start.network
    network = target.network
    point = start.point
    pressure = _by_id(source.nodes, point.pressure)
    pipe_flow = _by_id(source.pipes, point.pipe_flow)
    _part_loops(start, pressure, pipe_flow)
    supply = _by_id(source.nodes, point.supply)
    numbers = {(link.noun, link.id): number for number, link in enumerate(source.links)}
    links = np.array([numbers.get((link.noun, link.id), len(numbers)) for link in network.links], dtype=int)
    allowed = target.problem.allowed
    mode = np.append(point.mode, CLOSED)[links]
    mode = np.where(allowed[np.arange(len(links)), mode], mode, allowed.argmax(axis=1))
    units = np.zeros(len(network.stations), dtype=int)
    for number in np.flatnonzero(mode[: len(units)] == ACTIVE).tolist():
        old = links[number]
        is_known = old < len(source.stations)
        units[number] = (
            _same_option(source.stations[old], round(point.units[old]), network.stations[number]) if is_known else 1
        )
    return Point(
        pressure=np.array([pressure.get(node.id, node.p_max) for node in network.nodes]),
        supply=np.array([supply.get(node.id, 0.0) for node in network.nodes]),
        pipe_flow=np.array([pipe_flow.get(pipe.id, 0.0) for pipe in network.pipes]),
        flow=np.where(mode == CLOSED, 0.0, np.append(point.flow, 0.0)[links]),
        mode=mode,
        units=units,
    )


def _by_id(elements: Iterable[Node | Pipe], amounts: Array) -> dict[str, float]:
    return dict(zip((element.id for element in elements), amounts.tolist(), strict=True))


def _part_loops(start: DesignPoint, pressure: dict[str, float], pipe_flow: dict[str, float]) -> None:
    """Give each loop that is built its share of its pipe's flow, and its tie-in a pressure."""
    for name, loops in start.loops.items():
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
    options = _options(target)
    machines = _options(source)[option - 1]
    return options.index(machines) + 1 if machines in options else len(options)


def _options(station: Station) -> list[tuple[tuple[str, ...], ...]]:
    if station.configurations:
        return [tuple(tuple(sorted(stage)) for stage in option.stages) for option in station.configurations]
    return [((str(station.type),) * count,) for count in range(1, station.units + 1)]
