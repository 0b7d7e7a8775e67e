"""Limits on a difference of pressures. They are curved in the potentials, and taken by tangents at a point."""

import numpy as np

from gaspyomo.reduced.linear_frame import BACKWARD, FLOW, FORWARD, Frame
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, CLOSED, Array

LEAST_PRESSURE = 0.1  # bar, at which a tangent is taken


def add_drops(frame: Frame, point: Point) -> None:
    """Add the rows of active regulators, closed valves and fixed losses."""
    problem, limits, gas = frame.limits.problem, frame.limits, frame.limits.problem.network.gas
    links, p_in, p_out = np.arange(len(problem.allowed)), *point.pressure[problem.ends].clip(LEAST_PRESSURE)
    suction, discharge = problem.inside(links, point.flow, p_in, p_out)
    lost, regulators = (p_in - suction) + (discharge - p_out), links[problem.stations :]
    regulators = regulators[limits.possible[regulators, ACTIVE]]
    least, most = (problem.attribute(*key) + lost for key in (("dp_min", 0.0), ("dp_max", np.inf)))
    _add_drop(frame, point, regulators, ACTIVE, least[regulators], most[regulators])
    for name, way, usual in (("ratio_min", 1, 0.0), ("ratio_max", -1, 1.0)):
        ratio = problem.attribute(name, usual)
        at = regulators[ratio[regulators] != usual]
        lowered = gas.potential(ratio[at] * p_in[at]) / gas.potential(p_in[at]) if gas.real else ratio[at] ** 2
        frame.require(at, ACTIVE, -way * lowered, way, np.zeros(len(at)))
    valves = links[limits.possible[links, CLOSED]]
    _add_drop(frame, point, valves, CLOSED, -problem.gap_max[valves], problem.gap_max[valves])
    for mode, way in ((FORWARD, 1), (BACKWARD, -1)):
        at = len(links) + np.flatnonzero(limits.possible[len(links) :, mode])
        loss = way * problem.pipe_loss[limits.switches[at]]
        _add_drop(frame, point, at, mode, loss, loss)


def _add_drop(frame: Frame, point: Point, switches: Array, mode: int, least: Array, most: Array) -> None:
    """Add least ≤ p_in − p_out ≤ most, where that can bind. A tangent errs least if it is taken too high."""
    arcs, (inlet, outlet) = frame.limits.switches[switches], frame.limits.boxes[:FLOW, :, switches, mode]
    root = np.sqrt(frame.contraction.weight[arcs])
    outlet, (p_in, p_out) = root * outlet, point.pressure[frame.contraction.ends[:, arcs]]
    for way, drop, binds in ((1, least, inlet[0] - outlet[1] < least), (-1, most, inlet[1] - outlet[0] > most)):
        at = np.flatnonzero(binds)
        low, high = np.maximum(outlet[0], inlet[0] - drop)[at], np.minimum(outlet[1], inlet[1] - drop)[at]
        below = np.maximum(root * p_out, p_in - drop)[at].clip(low, high).clip(LEAST_PRESSURE - drop[at].clip(max=0))
        above = below + drop[at]
        slope, weight, rest = below / above, root[at] ** 2, drop[at] * below
        if (gas := frame.limits.problem.network.gas).real:
            slope = slope * gas.packing(below / root[at]) / gas.packing(above)
            rest = slope * gas.potential(above) - weight * gas.potential(below / root[at])
        frame.require(switches[at], mode, way * slope, -way * weight, way * rest)
