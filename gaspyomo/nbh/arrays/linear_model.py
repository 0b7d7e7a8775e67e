"""What every LP and MILP of a network has: potentials, flows, the balance, the modes and the decisions.

It holds every feasible point. What pipes lose and what running stations do is left to its user.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.contraction import FIXED, Contraction, SharedVariables
from gaspyomo.nbh.arrays.highs import Milp
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, DecisionOptions, Problem, narrowed_by_decisions

INLET, OUTLET, FLOW, RATIO = range(4)
ANY_RATIO = 100.0  # a higher limit counts as none
FORWARD, BACKWARD, STILL = ACTIVE, BYPASS, CLOSED  # the three ways of a fixed loss


@dataclass(frozen=True, eq=False)
class FeasibleRanges:
    """Ranges that hold every feasible point. *Switches* are the links, and then the pipes with a fixed loss."""

    problem: Problem
    pressure: Array  # low and high × nodes
    flow: Array  # low and high × pipes and links
    possible: Array  # switches × modes
    boxes: Array  # INLET, OUTLET, FLOW and RATIO × low and high × switches × modes; 0 where a mode is not possible
    groups: tuple[DecisionOptions, ...]

    @cached_property
    def switches(self) -> Array:
        """Their numbers among the arcs."""
        problem = self.problem
        return np.append(len(problem.pipe_k) + np.arange(len(problem.allowed)), np.flatnonzero(problem.pipe_loss))

    @cached_property
    def running(self) -> Array:
        """An active station's two potentials and its flow: 3 × low and high × stations."""
        return self.in_potentials[:RATIO, :, : self.problem.stations, ACTIVE].clip(0)

    @cached_property
    def in_potentials(self) -> Array:
        """The boxes with potentials in place of pressures, and with their ratio."""
        boxes = self.boxes.copy()
        gas = self.problem.network.gas
        pressures = self.boxes[:FLOW].clip(0)
        ratio = self.boxes[RATIO].clip(0, 1e6)
        boxes[:FLOW] = gas.potential(pressures)
        boxes[RATIO] = ratio**2
        if real := gas.real:
            boxes[RATIO] = real.potential_ratios(tuple(ratio), *pressures)
        return boxes

    def with_decisions(self, groups: Sequence[DecisionOptions]) -> "FeasibleRanges":
        """Return the limits with only these decisions."""
        possible = self.possible.copy()
        flow = self.flow.copy()
        links = slice(len(self.problem.pipe_k), None)
        count = len(self.problem.allowed)
        groups, possible[:count], flow[0, links], flow[1, links] = narrowed_by_decisions(
            groups, possible[:count], *flow[:, links]
        )
        return replace(self, possible=possible, flow=flow, groups=groups)

    def contraction(self, guide: bool = False, untied: Iterable[int] = ()) -> Contraction:
        """Return the variables that are left once each link with one mode is taken for what it is."""
        possible = self.possible[: len(self.problem.allowed)]
        shut, joined = (np.flatnonzero(possible[:, mode] & (possible.sum(axis=1) == 1)) for mode in (CLOSED, BYPASS))
        return Contraction(self.problem, shut.tolist(), joined.tolist(), guide, untied)


class LinearModel:
    """With one contraction, the columns and rows are the same for all limits.

    Attributes:
        square: Each node's potential, by the program's columns.
        flow: Each arc's flow and then each flexible supply, likewise.
        mode: The binaries: switches × modes.
        running: The columns of an active station's potentials and flow, which are else 0: 3 × stations.
        decision: For each group, the binaries of its decisions.
    """

    def __init__(self, limits: FeasibleRanges, contraction: Contraction, mode_costs: Array | float = 0.0) -> None:
        self.limits = limits
        self.contraction = contraction
        self.milp = Milp()
        problem = limits.problem
        milp = self.milp
        supplies = np.array([problem.supply_min, problem.supply_max])[:, contraction.flexible].clip(-1e9, 1e9)
        squares = contraction.potential.limits(
            problem.network.gas.potential(limits.pressure), contraction.potential_count
        )
        flows = contraction.flow.limits(np.hstack([limits.flow, supplies]), contraction.flow_count)
        flows[:, FIXED] = 0.0
        self.ranges = np.hstack([flows, squares])  # of the first columns; low may be above high
        milp.columns(*self.ranges)
        self.flow = contraction.flow
        self.potential = contraction.potential._replace(
            variable=contraction.potential.variable + contraction.flow_count
        )

        costs = np.zeros(limits.possible.shape)
        costs[: len(problem.allowed)] = mode_costs
        is_only = limits.possible & (limits.possible.sum(axis=1, keepdims=True) == 1)
        self.mode = milp.columns(is_only, limits.possible, costs, is_integer=True)
        milp.add(milp.rows(np.ones(len(self.mode)), 1)[:, None], self.mode, 1)
        self.running = milp.columns(0, limits.running[:, 1])
        self._add_balance()
        self._add_short_pipes()
        self._add_switches()
        self.decision = [self._add_group(group) for group in limits.groups]

    def rows(self, low: Array | float, high: Array | float, *terms: tuple[SharedVariables, Array | float]) -> Array:
        """Add rows in quantities, each with its factor."""
        constant = sum(quantity.offset * factor for quantity, factor in terms)
        columns = ((quantity.variable, quantity.scale * factor) for quantity, factor in terms)
        return self.milp.rows(low - constant, high - constant, *columns)

    def price_supplies(self, prices: Array) -> None:
        """Add what the flexible supplies cost at these prices, by node."""
        flexible = self.contraction.flexible
        supplies = self.flow.at(slice(len(self.contraction.k), None))
        low, high = supplies.between(self.ranges)
        amounts = self.milp.columns(low, high, prices[flexible])
        self.milp.add(self.rows(0.0, 0.0, (supplies, 1.0)), amounts, -1.0)

    def ends(self, arcs: Array) -> tuple[SharedVariables, SharedVariables]:
        """Return the potentials at the two ends of these arcs."""
        tails, heads = self.contraction.ends[:, arcs]
        return self.potential.at(tails), self.potential.at(heads)

    def require(self, switches: Array, mode: int, inlet: Array | float, outlet: Array | float, minimum: Array) -> None:
        """Add inlet·Φ_in + outlet·Φ_out ≥ least for these switches when they are in this mode."""
        boxes = self.limits.in_potentials[:FLOW, :, switches]
        ends = self.ends(self.limits.switches[switches])
        factors = [np.broadcast_to(factor, switches.shape)[:, None] for factor in (inlet, outlet)]
        lowest = (factors[0] * boxes[INLET]).min(axis=0) + (factors[1] * boxes[OUTLET]).min(axis=0)
        lowest[:, mode] = minimum
        if mode != BYPASS:
            is_link = switches < len(self.limits.problem.allowed)
            lowest[is_link, BYPASS] = ((factors[0] + factors[1]) * boxes[INLET]).min(axis=0)[is_link, BYPASS]
        rows = self.rows(0.0, np.inf, (ends[0], inlet), (ends[1], outlet))
        self.milp.add(rows[:, None], self.mode[switches], -lowest)

    def add_running_boxes(self) -> None:
        """Hold the potentials, the flow and the ratio of each running station within their ranges."""
        milp = self.milp
        count = self.limits.problem.stations
        is_active = self.mode[:count, ACTIVE]
        running = self.running
        ratio = self.limits.in_potentials[RATIO, :, :count, ACTIVE]
        sides = self.limits.running
        milp.rows(0, np.inf, (running, 1), (is_active, -sides[:, 0]))
        milp.rows(-np.inf, 0, (running, 1), (is_active, -sides[:, 1]))
        milp.rows(0, np.inf, (running[OUTLET], 1), (running[INLET], -ratio[0]))
        limited = ratio[1] < ANY_RATIO**2
        milp.rows(-np.inf, 0, (running[OUTLET, limited], 1), (running[INLET, limited], -ratio[1, limited]))

    def point(self, x: Array, units: Array) -> Point:
        """Return an answer as a point, with these `Point.units` for the stations that run."""
        problem = self.limits.problem
        contraction = self.contraction
        pipe_flow, flow, flexible = np.split(self.flow.of(x), [contraction.pipes, len(contraction.k)])
        supply = problem.supply_min.copy()
        mode = x[self.mode[: len(flow)]].argmax(axis=1)
        supply[contraction.flexible] = flexible
        pressure = problem.network.gas.pressure_of(self.potential.of(x).clip(1e-6))
        running = mode[: problem.stations] == ACTIVE
        return Point(pressure, supply, pipe_flow, np.where(mode == CLOSED, 0.0, flow), mode, units * running)

    def _add_balance(self) -> None:
        """Most nodes' rows say nothing, since their flows share a variable."""
        problem = self.limits.problem
        flexible = self.contraction.flexible
        feeds = sparse.eye_array(len(problem.p_min), format="csc")[:, flexible]
        incidence = sparse.hstack([problem.pipe_incidence, problem.incidence, feeds]).tocsr()
        places = np.arange(len(self.flow.variable)), self.flow.variable
        matrix = incidence @ sparse.csr_array((self.flow.scale * (self.flow.variable != FIXED), places))
        matrix.eliminate_zeros()
        nodes = np.flatnonzero(np.diff(matrix.indptr))
        rest = problem.fixed_supply + incidence @ self.flow.offset
        entries = matrix[nodes].tocoo()
        self.milp.add(self.milp.rows(-rest[nodes], -rest[nodes])[entries.row], entries.col, entries.data)

    def _add_short_pipes(self) -> None:
        """Those that close a loop of short pipes and open links mostly repeat what is known."""
        contraction = self.contraction
        problem = self.limits.problem
        short = np.flatnonzero((problem.pipe_k == 0) & (problem.pipe_loss == 0))
        pipes = np.setdiff1d(np.setdiff1d(short, contraction.tied), contraction.loose)
        inlet, outlet = self.ends(pipes)
        pipes = pipes[np.abs(inlet.scale - contraction.weight[pipes] * outlet.scale) > 1e-6]
        inlet, outlet = self.ends(pipes)
        self.rows(0.0, 0.0, (inlet, 1.0), (outlet, -contraction.weight[pipes]))

    def _add_switches(self) -> None:
        """Each quantity lies between the mixtures of its least and its largest values in the modes."""
        limits = self.limits
        stations = self.limits.problem.stations
        inlet, outlet = self.ends(limits.switches)
        square_in, square_out = limits.in_potentials[:FLOW]
        corners = square_in[:, None] * (1 - limits.in_potentials[RATIO].clip(0, ANY_RATIO**2))
        by_ratio = np.where(limits.in_potentials[RATIO, 1] < ANY_RATIO**2, corners.min(axis=(0, 1)), -np.inf)
        low = np.maximum(square_in[0] - square_out[1], by_ratio)
        high = np.minimum(square_in[1] - square_out[0], corners.max(axis=(0, 1)))
        for terms, box, signs in (
            ([(inlet, 1.0)], square_in, {INLET: 1}),
            ([(outlet, 1.0)], square_out, {OUTLET: 1}),
            ([(inlet, 1.0), (outlet, -1.0)], np.array([low, high]), {INLET: 1, OUTLET: -1}),
            ([(self.flow.at(limits.switches), 1.0)], limits.boxes[FLOW], {FLOW: 1}),
        ):
            box = box.copy()
            box[:, :stations, ACTIVE] = 0.0
            for side, ends in enumerate(((0.0, np.inf), (-np.inf, 0.0))):
                rows = self.rows(*ends, *terms)
                self.milp.add(rows[:, None], self.mode, -box[side])
                for quantity, sign in signs.items():
                    self.milp.add(rows[:stations], self.running[quantity], -sign)

    def _add_group(self, group: DecisionOptions) -> Array:
        """A group with one decision is in the links' limits already."""
        milp = self.milp
        count = len(group.numbers)
        if count == 1:
            return np.zeros(0, dtype=int)
        chosen = milp.columns(0, np.ones(count), is_integer=True)
        milp.add(milp.rows(1, 1), chosen, 1)
        milp.add(milp.rows(-np.inf, 0, (self.mode[group.links], 1))[None], chosen[:, None, None], -1.0 * group.allowed)
        arcs = self.limits.switches[group.links]
        for way, against in zip((1, -1), self.limits.boxes[FLOW][:, group.links], strict=True):
            worst = np.where(group.allowed & (group.direction != way)[..., None], way * against, 0.0).min(axis=2)
            milp.add(self.rows(0.0, np.inf, (self.flow.at(arcs), way)), chosen[:, None], -worst.clip(max=0))
        return chosen
