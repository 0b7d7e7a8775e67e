"""Where a relaxation's answer is no point, and how to split the ranges so that it goes. Any split is valid."""

import math

import numpy as np

from gaspyomo.physics.gas import pressure_loss
from gaspyomo.physics.losses import TRICKLE
from gaspyomo.proof.arcs import Box
from gaspyomo.proof.propagation import Ranges
from gaspyomo.proof.relaxation import Relaxation
from gaspyomo.reduced.problem import BYPASS, CLOSED, Array

EXACT = 4e-5  # an answer that misses no equation by more than this is as good as a point
NEAR = 1e-2  # one that misses by less is worth a polish
NARROW = 1e-3  # relative; a box is not split further for its cost
TRIED = EXACT / 2, 3e-4, 3e-3, 0.02, 0.1  # distances within which a link's own equations are looked for


class Misses:
    """Each miss is about the relative change of pressure or flow that would mend it.

    Attributes:
        point: The answer, with its likeliest modes.
        pipes: By flow variable.
        group: One whose decision is still a mixture, or None.
    """

    def __init__(self, relaxation: Relaxation, ranges: Ranges, x: Array) -> None:
        frame, contraction, problem = relaxation.frame, relaxation.frame.contraction, ranges.arcs.problem
        self._relaxation, self._ranges, self._x, pipes = relaxation, ranges, x, relaxation.pipes
        self.point = frame.point(x, (problem.units_min + problem.units_max) // 2)
        self._flow, (inlet, outlet) = frame.flow.of(x), ranges.arcs.gas.potential(self.point.pressure[contraction.ends])
        self._usual_flow, level = max(np.abs(self.point.supply).sum() / 4, 1e-3), 2 * np.maximum(inlet, outlet)
        self._fall = (inlet - contraction.weight * outlet) / level
        miss = self._fall[pipes] - pressure_loss(relaxation.k[pipes], self._flow[pipes]) / level[pipes]
        miss -= miss.clip(*(relaxation.slack[:, pipes] / level[pipes]))
        self.pipes = np.bincount(frame.flow.variable[pipes], np.abs(miss), contraction.flows)
        self._switches = np.array([self._of_switch(arc) for arc in frame.limits.switches.tolist()])
        mixed = [number for number, own in enumerate(frame.decision) if len(own) and x[own].max() < 1 - 1e-4]
        self.group = max(mixed, key=lambda number: len(frame.decision[number]), default=None)
        self.worst = max(self.pipes.max(initial=0.0), self._switches.max(initial=0.0), float(bool(mixed)))

    def split(self) -> list[Ranges]:
        """Return parts that together hold all that the ranges do. The last is the nearest to this answer."""
        frame, ranges = self._relaxation.frame, self._ranges
        if self.group is not None:
            order = np.argsort(self._x[frame.decision[self.group]], kind="stable").tolist()
            return [ranges.copy().restrict_decisions(self.group, [at]) for at in order]
        if self.pipes.max(initial=0.0) > self._switches.max(initial=0.0):
            pipes = self._relaxation.pipes[frame.flow.variable[self._relaxation.pipes] == self.pipes.argmax()]
            return self._by_flow(int(pipes[frame.contraction.k[pipes].argmax()]))
        arc = int(frame.limits.switches[switch := int(self._switches.argmax())])
        if len(modes := ranges.modes[arc]) > 1:
            mode = max(modes, key=lambda mode: self._x[frame.mode[switch, mode]])
            return [ranges.copy().restrict_modes(arc, own) for own in ([m for m in modes if m != mode], [mode])]
        return self._by_box(arc)

    def split_running(self) -> list[Ranges]:
        """Split the widest box of a running station, whose cost is then known better; or return nothing."""
        arcs = (self._ranges.arcs.pipes + np.flatnonzero(self.point.running)).tolist()
        arc = max(arcs, key=lambda arc: max(self._widths(arc)), default=None)
        if arc is not None and len(modes := self._ranges.modes[arc]) > 1:
            return [self._ranges.copy().restrict_modes(arc, own) for own in (modes[1:], modes[:1])]
        return [] if arc is None or max(self._widths(arc)) < NARROW else self._by_box(arc)

    def _widths(self, arc: int) -> list[float]:
        box = self._ranges.box(arc)
        return [(box[side + 1] - box[side]) / (abs(box[side]) + abs(box[side + 1]) + 1e-3) for side in (0, 2, 4)]

    def _by_box(self, arc: int) -> list[Ranges]:
        ranges, widths = self._ranges, self._widths(arc)
        box, is_pipe = ranges.box(arc), arc < ranges.arcs.pipes
        side = int(np.argmax(widths[: 3 if arc < ranges.arcs.pipes + ranges.arcs.problem.stations else 2]))
        if side == 2 or (is_pipe and min(-box.flow_low, box.flow_high) > TRICKLE):
            return self._by_flow(arc)
        node = ranges.arcs.ends[arc][side]
        at = _inside(float(self.point.pressure[node]), *ranges.pressure[node])
        return [ranges.copy().restrict_pressure(node, *ends) for ends in ((at, math.inf), (0.0, at))]

    def _by_flow(self, arc: int) -> list[Ranges]:
        (low, high), flow = self._ranges.flow[arc], float(self._flow[arc])
        at = 0.0 if min(-low, high) > 0.1 * (high - low) else _inside(flow, low, high)
        parts = [self._ranges.copy().restrict_flow(arc, *ends) for ends in ((at, math.inf), (-math.inf, at))]
        return parts if flow < at else parts[::-1]

    def _of_switch(self, arc: int) -> float:
        arcs, modes, flow = self._ranges.arcs, self._ranges.modes[arc], float(self._flow[arc])
        (p_in, p_out), least = self.point.pressure[arcs.ends[arc]].tolist(), 1.0
        for share in TRIED:
            pressures = (pressure * (1 + side * share) for pressure in (p_in, p_out) for side in (-1, 1))
            near = Box(*pressures, *(flow + side * share * (abs(flow) + self._usual_flow / 10) for side in (-1, 1)))
            if any(arcs.narrow(arc, mode, near) for mode in modes):
                least = share
                break
        if least < EXACT:
            return 0.0
        closing = abs(flow) / self._usual_flow if CLOSED in modes else 1.0
        opening = abs(self._fall[arc]) if BYPASS in modes and arc >= arcs.pipes else 1.0
        return float(min(least, closing, opening)) + EXACT


def _inside(value: float, low: float, high: float) -> float:
    return min(max(value, 0.75 * low + 0.25 * high), 0.25 * low + 0.75 * high)
