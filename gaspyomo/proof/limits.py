"""Ranges as the arrays that a linear program is built on."""

import numpy as np

from gaspyomo.physics.losses import TRICKLE
from gaspyomo.proof.arcs import Box
from gaspyomo.proof.propagation import Ranges
from gaspyomo.reduced.linear_frame import BACKWARD, FORWARD, STILL, Limits
from gaspyomo.reduced.problem import BYPASS

WHOLE = 10 * TRICKLE  # from this flow on, a fixed loss is as good as whole


def limits_of(ranges: Ranges) -> Limits:
    """Return the ranges with a box for each mode of each link, and for each way of each fixed loss."""
    arcs, problem = ranges.arcs, ranges.arcs.problem
    switches = [*range(arcs.pipes, len(ranges.flow)), *np.flatnonzero(problem.pipe_loss).tolist()]
    possible, boxes = np.zeros((len(switches), 3), dtype=bool), np.zeros((len(switches), 3, 8))
    for number, arc in enumerate(switches):
        for mode, box in _ways(ranges, arc).items():
            possible[number, mode], boxes[number, mode] = True, box
    sides, flow = boxes.reshape(-1, 3, 4, 2).transpose(2, 3, 0, 1), np.reshape(ranges.flow, (-1, 2)).T
    return Limits(problem, np.transpose(ranges.pressure), flow, possible, sides, tuple(ranges.decisions))


def _ways(ranges: Ranges, arc: int) -> dict[int, Box]:
    arcs, box = ranges.arcs, ranges.box(arc)
    if arc >= arcs.pipes:
        return {mode: left for mode in ranges.modes[arc] if (left := arcs.narrow(arc, mode, box))}
    parts = {
        FORWARD: box.within(flow_low=WHOLE),
        BACKWARD: box.within(flow_high=-WHOLE),
        STILL: box.within(flow_low=-WHOLE, flow_high=WHOLE),
    }
    return {way: left for way, part in parts.items() if (left := arcs.narrow(arc, BYPASS, part))}
