"""Proofs that a network has no feasible point, in their order.

`Prover` narrows the ranges by propagation, and looks for a cut whose arcs cannot carry a part's supply or demand.
`Refutation` then narrows them by LPs and splits them until each part is empty. It splits where a relaxation's answer
errs most, though any split would be valid.
"""

import math
import time
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import takewhile
from typing import Protocol

import numpy as np
from scipy import sparse

from gaspyomo.bounds.arc_ranges import ArcRanges
from gaspyomo.bounds.propagation import Infeasible, NodeGroup, Ranges, limits_of
from gaspyomo.bounds.relaxation import MARGIN, CertifiedLp, LpBound, Relaxation
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.physics.friction import TRICKLE

GRAINS = 2**29  # into which the flow that has to be placed is cut, since SciPy takes whole numbers


def require_cuts(ranges: Ranges) -> None:
    """Raise Infeasible if no flows within the ranges balance. A minimum cut finds the part, and a sum proves it."""
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow  # slow to import

    count = len(ranges.nodes) + 3
    outside, start, goal = range(len(ranges.nodes), count)
    tails, heads = np.array([*ranges.arcs.ends, *([outside, node] for node in range(outside))]).T
    low, high = np.array(ranges.flow + ranges.supply).T
    base_flow = np.clip(0.0, low, high)
    excess = np.bincount(heads, base_flow, count) - np.bincount(tails, base_flow, count)
    nodes = np.arange(count)
    total = excess.clip(0).sum()
    if not total:
        return
    pairs = (tails, heads), (heads, tails), (np.full(count, start), nodes), (nodes, np.full(count, goal))
    ends = np.hstack([np.stack(pair) for pair in pairs])
    room = sparse.csr_array(
        (np.concatenate([high - base_flow, base_flow - low, excess, -excess]).clip(0), ends.astype(np.int32)),
        (count, count),
    )
    room.data = np.ceil(GRAINS * np.minimum(room.data / total, 1.0)).astype(np.int32)
    residual = (room - maximum_flow(room, start, goal).flow) > 0
    reached = set(breadth_first_order(residual, start, return_predecessors=False).tolist())
    part = set(range(outside)) - reached if outside in reached else reached - {start}
    crossing = [(arc, (tail in part) - (head in part)) for arc, (tail, head) in enumerate(ranges.arcs.ends)]
    ranges.require_passage(NodeGroup(sorted(part), [pair for pair in crossing if pair[1]]))


NEGLIGIBLE_ERROR = 4e-5  # an answer that misses no equation by more than this is as good as a point
SMALL_ERROR = 1e-2  # one that misses by less is worth a polish
NEAR_ZERO = 0.1  # bar or kg/s; a range round 0 counts as narrow once it is well below this
NARROW = 1e-3  # relative; a box is not split further for its cost
TRIED = NEGLIGIBLE_ERROR / 2, 3e-4, 3e-3, 0.02, 0.1  # distances within which a link's own equations are looked for


class RelaxationErrors:
    """How far a relaxation's answer is from the equations, and how to split the ranges to remove it.

    Each error is about the relative change of pressure or flow that would mend it.

    Attributes:
        point: The answer, with its likeliest modes.
        pipes: The error by flow variable.
        group: A decision group whose decision is still a mixture, or None.
        worst: The largest error.
    """

    def __init__(self, relaxation: Relaxation, ranges: Ranges, x: Array) -> None:
        linear = relaxation.linear
        contraction = relaxation.linear.contraction
        problem = ranges.arcs.problem
        self._relaxation = relaxation
        self._ranges = ranges
        self._x = x
        pipes = relaxation.pipes
        self.point = linear.point(x, (problem.units_min + problem.units_max) // 2)
        self._flow = linear.flow.of(x)
        inlet, outlet = ranges.arcs.gas.potential(self.point.pressure[contraction.ends])
        self._usual_flow = max(np.abs(self.point.supply).sum() / 4, 1e-3)
        level = 2 * np.maximum(inlet, outlet)
        self._fall = (inlet - contraction.weight * outlet) / level
        allowed = (relaxation.losses(pipes, self._flow[pipes]) + relaxation.slack[:, pipes]) / level[pipes]
        error = self._fall[pipes] - self._fall[pipes].clip(*allowed)
        self.pipes = np.bincount(linear.flow.variable[pipes], np.abs(error), contraction.flow_count)
        self._switches = np.array([self._of_switch(arc) for arc in linear.limits.switches.tolist()])
        mixed = [
            number for number, binaries in enumerate(linear.decision) if len(binaries) and x[binaries].max() < 1 - 1e-4
        ]
        self.group = max(mixed, key=lambda number: len(linear.decision[number]), default=None)
        self.worst = max(self.pipes.max(initial=0.0), self._switches.max(initial=0.0), float(bool(mixed)))

    def split(self) -> list[Ranges]:
        """Return parts that together hold all that the ranges do. The last is the nearest to this answer."""
        linear = self._relaxation.linear
        ranges = self._ranges
        if self.group is not None:
            order = np.argsort(self._x[linear.decision[self.group]], kind="stable").tolist()
            return [ranges.copy().restrict_decisions(self.group, [decision]) for decision in order]
        if self.pipes.max(initial=0.0) > self._switches.max(initial=0.0):
            pipes = self._relaxation.pipes[linear.flow.variable[self._relaxation.pipes] == self.pipes.argmax()]
            return self._by_flow(int(pipes[linear.contraction.k[pipes].argmax()]))
        switch = int(self._switches.argmax())
        arc = int(linear.limits.switches[switch])
        modes = ranges.modes[arc]
        if len(modes) > 1:
            mode = max(modes, key=lambda mode: self._x[linear.mode[switch, mode]])
            return [
                ranges.copy().restrict_modes(arc, kept)
                for kept in ([other for other in modes if other != mode], [mode])
            ]
        return self._by_box(arc)

    def split_running(self) -> list[Ranges]:
        """Split the widest box of a running station, whose cost is then known better; or return nothing."""
        arcs = (self._ranges.arcs.pipes + np.flatnonzero(self.point.running)).tolist()
        arc = max(arcs, key=lambda arc: max(self._widths(arc)), default=None)
        if arc is not None and len(modes := self._ranges.modes[arc]) > 1:
            return [self._ranges.copy().restrict_modes(arc, kept) for kept in (modes[1:], modes[:1])]
        return [] if arc is None else self.split_box(arc)

    def split_box(self, arc: int) -> list[Ranges]:
        """Split the widest side of an arc's box, unless all are narrow."""
        return [] if max(self._widths(arc)) < NARROW else self._by_box(arc)

    def _widths(self, arc: int) -> list[float]:
        box = self._ranges.box(arc)
        sides = box[0:2], box[2:4], box[4:6]
        return [(high - low) / (abs(low) + abs(high) + NEAR_ZERO) for low, high in sides]

    def _by_box(self, arc: int) -> list[Ranges]:
        ranges = self._ranges
        widths = self._widths(arc)
        box = ranges.box(arc)
        is_pipe = arc < ranges.arcs.pipes
        side = int(np.argmax(widths[: 3 if arc < ranges.arcs.pipes + ranges.arcs.problem.stations else 2]))
        if side == 2 or (is_pipe and min(-box.flow_low, box.flow_high) > TRICKLE):
            return self._by_flow(arc)
        node = ranges.arcs.ends[arc][side]
        cut = _inside(float(self.point.pressure[node]), *ranges.pressure[node])
        return [ranges.copy().restrict_pressure(node, *ends) for ends in ((cut, math.inf), (0.0, cut))]

    def _by_flow(self, arc: int) -> list[Ranges]:
        low, high = self._ranges.flow[arc]
        flow = float(self._flow[arc])
        cut = 0.0 if min(-low, high) > 0.1 * (high - low) else _inside(flow, low, high)
        parts = [self._ranges.copy().restrict_flow(arc, *ends) for ends in ((cut, math.inf), (-math.inf, cut))]
        return parts if flow < cut else parts[::-1]

    def _of_switch(self, arc: int) -> float:
        arcs = self._ranges.arcs
        modes = self._ranges.modes[arc]
        flow = float(self._flow[arc])
        p_in, p_out = self.point.pressure[arcs.ends[arc]].tolist()
        distance = 1.0
        for share in TRIED:
            pressures = (pressure * (1 + side * share) for pressure in (p_in, p_out) for side in (-1, 1))
            near = ArcRanges(
                *pressures, *(flow + side * share * (abs(flow) + self._usual_flow / 10) for side in (-1, 1))
            )
            if any(arcs.narrow(arc, mode, near) for mode in modes):
                distance = share
                break
        if distance < NEGLIGIBLE_ERROR:
            return 0.0
        closing = abs(flow) / self._usual_flow if CLOSED in modes else 1.0
        opening = abs(self._fall[arc]) if BYPASS in modes and arc >= arcs.pipes else 1.0
        return float(min(distance, closing, opening)) + NEGLIGIBLE_ERROR


def _inside(value: float, low: float, high: float) -> float:
    return min(max(value, 0.75 * low + 0.25 * high), 0.25 * low + 0.75 * high)


NARROWED = 4  # flows in each part
WORTH_A_ROUND = 0.2  # the share of their ranges that has to go for another round
MAX_NARROWED = 100  # flows, before the first split
ONCE_STUCK = 0.2  # of the work that is left, for finding a point where no proof can come
WORK_PER_PART = 1.5  # for narrowing the ranges and building the LP
WORK_PER_ARC = 0.008  # likewise


class CostRows(Protocol):
    """Leaves out of a relaxation the points that cost too much to be of interest."""

    def __call__(self, relaxation: Relaxation, ranges: Ranges) -> Array:
        """Add the rows, and return the cost of each column."""
        ...

    def most_understated(self, relaxation: Relaxation, x: Array) -> int | None:
        """Return a station whose narrower box would leave out an answer of the last relaxation, if there is one."""
        ...


def _few_running(relaxation: Relaxation) -> Array:
    """Return a cost for each column that leans to few running stations."""
    linear = relaxation.linear
    cost = np.zeros(linear.milp.width)
    cost[linear.mode[: linear.limits.problem.stations, ACTIVE]] = 1.0
    return cost


class Refutation:
    """A depth-first search that splits ranges until each part is empty. It can go on after a pause."""

    def __init__(self, ranges: Ranges, costs: CostRows | None = None) -> None:
        self._waiting = [ranges.copy()]
        self._costs = costs
        self._contraction = limits_of(ranges).contraction()
        self._is_unsplit = True
        self._work_limit = math.inf
        self.is_stuck = False
        self.parts = 0
        self.work = 0.0  # in units of about 3 ms

    @property
    def is_proven(self) -> bool:
        return not (self._waiting or self.is_stuck)

    def run(self, deadline: float, parts: float = math.inf, work: float = math.inf) -> Iterator[Point]:
        """Explore so many parts or do so much work, and yield the answers that are nearly points.

        It `is_stuck` once a part could be neither emptied nor split. It may then still find points, but no proof.
        """
        last_part = self.parts + parts
        self._work_limit = self.work + work
        while self._waiting and self.parts < last_part and self._has_work_left() and time.perf_counter() < deadline:
            self.parts += 1
            self.work += WORK_PER_PART + WORK_PER_ARC * len(self._waiting[-1].flow)
            try:
                remaining, errors = self._explore(self._waiting[-1], deadline)
            except Infeasible:
                self._waiting.pop()
                continue
            self._waiting[-1:] = remaining
            self._is_unsplit &= len(remaining) == 1
            if not (remaining or self.is_stuck):
                self.is_stuck = True
                self._work_limit = self.work + ONCE_STUCK * (self._work_limit - self.work)
            if errors and errors.worst < SMALL_ERROR:
                yield errors.point
        logger.debug("%d parts explored, %d waiting", self.parts, len(self._waiting))

    def _has_work_left(self, lp: CertifiedLp | None = None) -> bool:
        return self.work + (lp.work if lp else 0.0) < self._work_limit

    def _explore(self, ranges: Ranges, deadline: float) -> tuple[list[Ranges], RelaxationErrors | None]:
        """Return what is left of a part, or nothing if there is no way on. Raises Infeasible if it is empty."""
        ranges.follow_changes()
        relaxation = Relaxation(limits_of(ranges), self._contraction)
        linear = relaxation.linear
        if (linear.ranges[0] > linear.ranges[1] + MARGIN * (1 + np.abs(linear.ranges[1]))).any():
            raise Infeasible("a range is empty")
        cost = self._costs(relaxation, ranges) if self._costs else _few_running(relaxation)
        lp = CertifiedLp(linear.milp)
        try:
            return self._divide(lp, least_of(lp, cost, deadline).x, relaxation, ranges, deadline)
        finally:
            self.work += lp.work

    def _divide(
        self, lp: CertifiedLp, x: Array | None, relaxation: Relaxation, ranges: Ranges, deadline: float
    ) -> tuple[list[Ranges], RelaxationErrors | None]:
        """Narrow or split a part where its LP's answer `x` errs."""
        if x is None:
            return [ranges] if time.perf_counter() >= deadline else [], None
        errors = RelaxationErrors(relaxation, ranges, x)
        station = self._costs.most_understated(relaxation, x) if self._costs and errors.group is None else None
        if station is not None:
            if _narrow_station(lp, relaxation, ranges, station, deadline) > WORTH_A_ROUND:
                return [ranges], errors
            if parts := errors.split_box(ranges.arcs.pipes + station):
                return parts, errors
        if errors.worst < NEGLIGIBLE_ERROR:
            return errors.split_running() if self._costs else [], errors
        if errors.group is None and self._narrow(lp, relaxation, ranges, errors.pipes, deadline) > WORTH_A_ROUND:
            return [ranges], errors
        return errors.split(), errors

    def _narrow(self, lp: CertifiedLp, relaxation: Relaxation, ranges: Ranges, errors: Array, deadline: float) -> float:
        """Find the least and the most of the flows whose pipes miss most. Returns about what share was cut off."""
        order = np.argsort(-errors, kind="stable")
        wanted = np.isin(order, relaxation.curved) if self._is_unsplit else errors[order] > NEGLIGIBLE_ERROR
        columns = order[wanted][: MAX_NARROWED if self._is_unsplit else NARROWED]
        affordable = takewhile(lambda _: self._has_work_left(lp), columns.tolist())
        cuts = narrow_flows(lp, relaxation, ranges, affordable, deadline)
        weights = errors[columns] + 1e-9
        return float(weights[: len(cuts)] @ cuts / weights.sum()) if cuts else 0.0


def narrow_flows(
    lp: CertifiedLp, relaxation: Relaxation, ranges: Ranges, columns: Iterable[int], deadline: float
) -> list[float]:
    """Narrow the ranges of some flow variables by the LP. Returns the share that was cut off each."""
    linear = relaxation.linear
    cuts = {column: _narrow_column(lp, column, deadline) for column in columns}
    arcs = np.flatnonzero(np.isin(linear.flow.variable[: len(ranges.flow)], list(cuts)))
    flow_ranges = linear.flow.at(arcs).between(lp.ranges).T.tolist()
    for arc, (low, high) in zip(arcs.tolist(), flow_ranges, strict=True):
        ranges.restrict_flow(arc, low, high)
    return list(cuts.values())


def _narrow_column(lp: CertifiedLp, column: int, deadline: float) -> float:
    """Narrow a column to its least and its most in the LP, and return the share of its range that was cut off."""
    low, high = lp.ranges[:, column].tolist()
    unit = np.zeros(lp.ranges.shape[1])
    unit[column] = 1.0
    new_low = max(low, least_of(lp, unit, deadline).bound)
    new_high = min(high, -least_of(lp, -unit, deadline).bound)
    if new_low > new_high:
        raise Infeasible("a range is empty")
    lp.narrow(column, new_low, new_high)
    return float((high - new_high + new_low - low) / (high - low + 1e-9))


def _narrow_station(lp: CertifiedLp, relaxation: Relaxation, ranges: Ranges, station: int, deadline: float) -> float:
    """Narrow the pressures and the flow of a station by the LP. Returns the largest share that was cut off."""
    linear = relaxation.linear
    arc = ranges.arcs.pipes + station
    nodes = ranges.arcs.ends[arc]
    potentials = linear.potential.at(np.array(nodes))
    flow = linear.flow.at(np.array([arc]))
    cut = max(_narrow_column(lp, column, deadline) for column in [*potentials.variable, *flow.variable])
    pressures = ranges.arcs.gas.pressure_of(potentials.between(lp.ranges).clip(0))
    for node, (low, high) in zip(nodes, pressures.T.tolist(), strict=True):
        ranges.restrict_pressure(node, low, high)
    ranges.restrict_flow(arc, *flow.between(lp.ranges)[:, 0].tolist())
    return cut


def least_of(lp: CertifiedLp, cost: Array, deadline: float) -> LpBound:
    """Return how low cost·x can be, or raise Infeasible if there is no x."""
    check_deadline()
    least = lp.least(cost, deadline)
    if least.bound == math.inf:
        raise Infeasible("a linear relaxation is empty")
    return least


MANY_STATIONS = 200  # beyond this, a bound does without their maps in the ranges: each takes 5 ms and 0.5 MB
FEW_PARTS = 40  # of the ranges, in a short look
SHORT_LOOK = 0.25  # its share of the work
MIN_WORK, ALLOWANCE_PER_ARC, MAX_WORK = 1200, 10, 7000  # for splitting the ranges, at effort 1: 3 to 30 s


class Prover:
    """Tries to prove one problem infeasible, with more effort each time that it is asked.

    Attributes:
        binding: Every point of the model is one of the problem. Without that, nothing counts as a proof.
        is_wider: The problem was widened to hold any fuel gas, or any mixture.
    """

    def __init__(self, problem: Problem, binding: bool, is_wider: bool = False) -> None:
        self._problem = problem
        self.binding = binding
        self.is_wider = is_wider
        self._has_checked = self._is_empty = False
        self._refutation: Refutation | None = None

    @cached_property
    def _ranges(self) -> Ranges:
        return self.fresh()

    def fresh(self) -> Ranges:
        """Return the ranges before any narrowing."""
        return Ranges(self._problem)

    def ranges(self) -> Ranges:
        """Return the ranges, narrowed as far as is worth the time. Raises Infeasible if one is empty."""
        arcs = self._ranges.arcs
        if arcs.problem.stations > MANY_STATIONS:
            self._ranges.narrow(without=range(arcs.pipes, arcs.pipes + arcs.problem.stations))
        else:
            self.check()
        return self._ranges

    def limits(self) -> FeasibleRanges | None:
        """Return the narrowed ranges, or None if one is empty and that proves nothing."""
        self.check()
        return None if self._is_empty else limits_of(self._ranges)

    def check(self) -> None:
        """Raise Infeasible if the ranges alone show it."""
        if self._has_checked:
            return
        check_deadline()
        try:
            self._has_checked = True
            require_cuts(self._ranges)
            self._ranges.narrow()
            require_cuts(self._ranges)
        except Infeasible:
            self._is_empty = True
            if self.binding:
                raise

    def near_points(self, effort: float, deadline: float, max_work: float = math.inf) -> Iterator[Point]:
        """Go on splitting the ranges, and yield what comes near to a point. Raises Infeasible if no part is left."""
        self.check()
        if self._is_empty:
            return
        self._refutation = self._refutation or Refutation(self._ranges)
        work = max(effort, SHORT_LOOK) * min(MIN_WORK + ALLOWANCE_PER_ARC * len(self._ranges.flow), MAX_WORK)
        yield from self._refutation.run(deadline, math.inf if effort else FEW_PARTS, min(work, max_work))
        if self._refutation.is_proven and self.binding:
            raise Infeasible("no choice of modes and flows meets the limits, even with every equation a little relaxed")
