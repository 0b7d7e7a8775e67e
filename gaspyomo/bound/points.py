"""The cheapest cells as a point for Ipopt to start from."""

from collections.abc import Mapping

import numpy as np

from gaspyomo.bound.arcs import LinkTerm
from gaspyomo.bound.tables import Tables
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, CLOSED, Array


def point_of(tables: Tables, chosen: Mapping[int, dict[int, Array]]) -> Point:
    """Return the middles of the cells that each term chose, with the best modes and units there."""
    graph, problem, pipes = tables.graph, tables.graph.ranges.arcs.problem, tables.graph.ranges.arcs.pipes
    cells = {variable: int(cell[0]) for own in chosen.values() for variable, cell in own.items()}
    middles = [(each.low + each.high)[cells.get(variable, 0)] / 2 for variable, each in enumerate(tables.cells)]
    square, flow = (
        np.array([scale * middles[variable] + offset for variable, scale, offset in quantities])
        for quantities in (graph.variables.square, graph.variables.flow)
    )
    ways = []
    for number in (graph.of_arc[arc] for arc in range(pipes, len(flow))):
        term = tables.tables[number].term
        assert isinstance(term, LinkTerm)
        ways.append(term.best_way(tables.boxes(term, chosen[number]), tables.prices))
    mode, units = np.array(ways, dtype=int).reshape(-1, 2).T
    pipe_flow, flow = flow[:pipes], np.where(mode == CLOSED, 0.0, flow[pipes:])
    supply = np.clip(
        -(problem.incidence @ flow + problem.pipe_incidence @ pipe_flow), problem.supply_min, problem.supply_max
    )
    pressure = problem.network.gas.pressure_of(square.clip(0))
    return Point(pressure, supply, pipe_flow, flow, mode, (units * (mode == ACTIVE))[: problem.stations])
