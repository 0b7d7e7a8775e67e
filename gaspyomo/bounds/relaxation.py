"""An LP that holds every feasible point within some ranges, and what it proves. The narrower they are, the tighter.

HiGHS only supplies multipliers; the bound that they give is worked out here. For any multipliers y, cost·x = (cost −
y·A)·x + y·(A·x), and each term on the right has a least value within the ranges. So poor multipliers make a bound weak,
never wrong. With no cost, a bound above 0 shows that there is no x.
"""

import math
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.contraction import Contraction
from gaspyomo.nbh.arrays.highs import Highs, Milp, dual_bound
from gaspyomo.nbh.arrays.linear_model import ANY_RATIO, FLOW, INLET, OUTLET, FeasibleRanges, LinearModel
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED
from gaspyomo.network.physics.gas import pressure_loss

STEPS = 6  # into which the range of a pipe's flow is cut


class Relaxation:
    """The LP. More rows may be added to it.

    Attributes:
        linear: Its columns and its linear rows.
        gain: For each station, a column that is at least its flow times the rise of `gauge` × the potential.
        gauge: For each node, the factor that takes the height out of the pipe law.
        k: For each arc, a resistance.
        lightness: 2 × arcs: the least and the most factor on it, where the gas or a loop is not known.
        slack: 2 × arcs: the least and the most by which an arc's law with that resistance may be off.
    """

    def __init__(self, limits: FeasibleRanges, contraction: Contraction) -> None:
        self.linear = LinearModel(limits, contraction)
        problem = limits.problem
        height = problem.height
        self.gauge = np.array([problem.laws.column.climb(rise)[0] for rise in (height - height.mean()).tolist()])
        self.pipes = contraction.curved_pipes
        self._energy = self.linear.milp.rows(-np.inf, 0.0)
        self.k = contraction.k.copy()
        self.slack = np.zeros((2, len(contraction.k)))
        self.lightness = np.ones((2, len(contraction.k)))
        self._add_slack()
        self._add_pipes()
        self._add_ratios()
        self._add_stations()
        self._add_energy(contraction.varying)

    def losses(self, pipes: Array, flow: Array) -> Array:
        """Return the least and the most that pipes lose by their `k` at these flows, whose first axis is over them."""
        k = (self.lightness[:, pipes] * self.k[pipes]).reshape(2, -1, *[1] * (flow.ndim - 1))
        return np.sort(pressure_loss(k, flow), axis=0)

    def _add_slack(self) -> None:
        """Bound how far the pipes with another law are from a parabola, and add the rows of those without a curve."""
        linear = self.linear
        contraction = self.linear.contraction
        problem = self.linear.limits.problem
        others = np.union1d(contraction.loose, np.intersect1d(list(problem.laws.frictions), self.pipes)).astype(int)
        others = others[problem.pipe_loss[others] == 0]
        if not len(others):
            return
        flows = linear.flow.at(others).between(linear.ranges)
        tails, heads = contraction.ends[:, others]
        ranges = (limits.T.tolist() for limits in (*(linear.limits.pressure[:, end] for end in (tails, heads)), flows))
        for pipe, *box in zip(others.tolist(), *ranges, strict=True):
            factor, *self.slack[:, pipe] = problem.laws.slack(pipe, float(problem.pipe_k[pipe]), *box)
            self.lightness[:, pipe] = problem.laws.k_factors(pipe, *box[:2])
            self.k[pipe] = factor * problem.pipe_k[pipe] * problem.climb[1, pipe]
        flat = np.setdiff1d(others, self.pipes)
        loss = self.losses(flat, linear.flow.offset[flat])
        inlet, outlet = linear.ends(flat)
        linear.rows(*(loss + self.slack[:, flat]), (inlet, 1.0), (outlet, -contraction.weight[flat]))
        spent = (flows[:, None] * self.slack[:, others]).min(axis=(0, 1)) * contraction.varying[others]
        linear.milp.add(self._energy, linear.milp.columns(1, 1), self.gauge[tails] @ spent)

    def _add_pipes(self) -> None:
        """A parabola over one step is a mixture of its two ends and the point where their tangents meet.

        Pipes in series share the mixture. Where a flow turns round within a step, it is no parabola, and may miss.
        """
        linear = self.linear
        contraction = self.linear.contraction
        milp = self.linear.milp
        pipes = self.pipes
        flows = linear.flow.at(pipes)
        densest, lightest = self.lightness[:, pipes] * self.k[pipes]
        self.curved, curve = np.unique(flows.variable, return_inverse=True)
        low, high = linear.ranges[:, self.curved, None]
        steps = np.linspace(0, 1, 2 * STEPS + 1) * (high - low)
        weights = milp.columns(0, np.ones(steps.shape))
        milp.add(milp.rows(np.ones(len(steps)), 1)[:, None], weights, 1)
        milp.add(milp.rows(low[:, 0], low[:, 0], (self.curved, 1))[:, None], weights, -steps)

        flow_points = flows.scale[:, None] * (low + steps)[curve] + flows.offset[:, None]
        half = steps[curve, 1]
        losses = self.losses(pipes, flow_points)
        error = 2 * lightest * half**2 * (flow_points[:, 0] * flow_points[:, -1] < 0)
        inlet, outlet = linear.ends(pipes)
        row_low = losses[0, :, 0] - error + self.slack[0, pipes]
        row_high = losses[1, :, 0] + error + self.slack[1, pipes]
        curves = [(losses[0], row_low, row_high)]
        if (densest < lightest).any():
            curves = [(losses[0], row_low, np.inf), (losses[1], -np.inf, row_high)]
        for loss, *sides in curves:
            rows = linear.rows(*sides, (inlet, 1.0), (outlet, -contraction.weight[pipes]))
            milp.add(rows[:, None], weights[curve], loss[:, :1] - _corners(loss))
        # A cubic is within 0.39·k·half³ of the parabola through three of its points.
        least = pressure_loss(densest[:, None], flow_points)
        spent = _corners(least * flow_points) - (0.4 * densest * half**3)[:, None]
        milp.add(self._energy, weights[curve], self.gauge[contraction.ends[0, pipes], None] * spent)

    def _add_ratios(self) -> None:
        """The linear model has each mode's box, but for the ratio."""
        linear = self.linear
        limits = self.linear.limits
        stations = limits.problem.stations
        links = len(limits.problem.allowed)
        for mode, first in ((ACTIVE, stations), (BYPASS, links), (CLOSED, stations)):
            inlet, outlet, _, ratio = limits.in_potentials[..., mode]
            switches = np.arange(len(limits.possible))
            possible = limits.possible[:, mode] & (switches >= first)
            limited = switches[possible & (ratio[0] * inlet[1] > outlet[0])]
            linear.require(limited, mode, -ratio[0, limited], 1.0, np.zeros(len(limited)))
            limited = switches[possible & (ratio[1] * inlet[0] < outlet[1]) & (ratio[1] < ANY_RATIO**2)]
            linear.require(limited, mode, ratio[1, limited], -1.0, np.zeros(len(limited)))

    def _add_stations(self) -> None:
        linear = self.linear
        milp = self.linear.milp
        count = self.linear.limits.problem.stations
        is_active = linear.mode[:count, ACTIVE]
        running = linear.running
        sides = linear.limits.running
        linear.add_running_boxes()

        # McCormick's two planes above flow × rise
        inlet, outlet = self.gauge[linear.limits.problem.ends[:, :count]]
        flows = sides[FLOW]
        rises = self._rises(np.arange(count))[:, :, ACTIVE]
        self.gain = milp.columns(0, flows[1] * rises[1].clip(0))
        for flow, rise in ((flows[0], rises[1]), (flows[1], rises[0])):
            terms = (running[OUTLET], -flow * outlet), (running[INLET], flow * inlet), (running[FLOW], -rise)
            spare = flows[1] * (-rises[0]).clip(0)  # since the column is not negative
            milp.rows(-np.inf, 0, (self.gain, 1), *terms, (is_active, flow * rise - spare))

    def _rises(self, switches: Array) -> Array:
        """Return the range of the rise of gauge × potential: low and high × switches × modes."""
        limits = self.linear.limits
        inlet, outlet = self.gauge[self.linear.contraction.ends[:, limits.switches[switches]], None]
        square_in, square_out, _, ratio = limits.in_potentials[:, :, switches]
        corners = square_in[:, None] * (outlet * ratio - inlet)
        low = np.maximum(outlet * square_out[0] - inlet * square_in[1], corners.min(axis=(0, 1)))
        return np.array([low, np.minimum(outlet * square_out[1] - inlet * square_in[0], corners.max(axis=(0, 1)))])

    def _add_energy(self, varying: Array) -> None:
        """What the pipes spend, Σ k·|u|³, is at most what the supplies and the stations put in.

        That is the balance, weighted by each node's gauge × potential. It keeps a mixture from spreading.
        """
        linear = self.linear
        contraction = self.linear.contraction
        milp = self.linear.milp
        limits = self.linear.limits
        problem = limits.problem
        flexible = contraction.flexible
        arcs = len(contraction.k)
        fixed = np.where(varying, 0.0, linear.flow.offset[:arcs])
        inflow = problem.pipe_incidence @ fixed[: contraction.pipes] + problem.incidence @ fixed[contraction.pipes :]
        supplies = linear.flow.at(slice(arcs, None))
        supply = problem.supply_min.copy()
        supply_high = supplies.between(linear.ranges)[1]
        supply[flexible] = supply_high
        # supply·potential ≤ supply_high·potential + potential_low·(supply − supply_high)
        potential_low = self.gauge[flexible] * problem.network.gas.potential(limits.pressure[0, flexible])
        weight = self.gauge * (supply + inflow)
        milp.add(self._energy, linear.potential.variable, -weight * linear.potential.scale)
        milp.add(self._energy, supplies.variable, -potential_low * supplies.scale)
        constant = weight @ linear.potential.offset + potential_low @ (supplies.offset - supply_high)
        milp.add(self._energy, milp.columns(1, 1), -constant)

        switches = np.flatnonzero(varying[limits.switches])
        gains = (limits.boxes[FLOW][:, None, switches] * self._rises(switches)).max(axis=(0, 1))
        stations = switches[switches < problem.stations]
        gains[: len(stations), ACTIVE] = 0.0
        milp.add(self._energy, linear.mode[switches], -gains)
        milp.add(self._energy, self.gain[stations], -1)


def _corners(values: Array) -> Array:
    """Return values at the ends and middles of steps, with each middle moved to where the parabola's tangents meet."""
    corners = values.copy()
    corners[:, 1::2] = 2 * values[:, 1::2] - (values[:, :-1:2] + values[:, 2::2]) / 2
    return corners


MARGIN = (
    2e-7  # each row is widened by this share of the most that its terms add up to: far more than any rounding error
)
ROUNDING = 1e-12  # of the sizes of all terms in a bound, taken off it


class LpBound(NamedTuple):
    """A proven bound: ∞ if there is no point, and −∞ if nothing was shown. `x` is HiGHS's own answer."""

    bound: float
    x: Array | None = None


class CertifiedLp:
    """A MILP with its integers relaxed, for one objective after another. All its columns have finite ranges."""

    def __init__(self, milp: Milp) -> None:
        columns, rows, self._matrix = milp.arrays()
        self.ranges = columns[:2]
        self._size = np.abs(columns[:2]).max(axis=0)
        self._reach = abs(self._matrix) @ self._size + 1.0
        margin = MARGIN * np.outer([-1, 1], self._reach)
        self._rows = rows + margin
        self._row_size = np.abs(np.where(np.isfinite(self._rows), self._rows, 0.0)).max(axis=0) + self._reach
        self._transposed = self._matrix.T
        columns[2:] = 0.0
        self.work = 0.0  # of all solves, as `Highs.work` counts it
        # HiGHS gets a wider margin, so that its multipliers have some to spare.
        self._highs = Highs(columns.copy(), rows + 2 * margin, self._matrix, presolve="off")

    def least(self, cost: Array, deadline: float) -> LpBound:
        """Return how low cost·x can be."""
        x, multipliers = self._highs.solve_linear(cost, deadline)
        self.work += self._highs.work
        if multipliers is None:
            return LpBound(-math.inf)
        if x is None:
            is_empty = any(self.bound(0 * cost, sign * multipliers) > 0 for sign in (1, -1))
            return LpBound(math.inf if is_empty else -math.inf)
        return LpBound(self.bound(cost, multipliers), x)

    def bound(self, cost: Array, multipliers: Array) -> float:
        """Return the bound on cost·x that these multipliers of the rows prove."""
        bound, _ = dual_bound(cost, self.ranges, self._rows, self._transposed, multipliers)
        sizes = np.abs(multipliers) @ self._row_size + np.abs(cost) @ self._size
        return float(bound - ROUNDING * sizes) if np.isfinite(bound) else -math.inf

    def narrow(self, column: int, low: float, high: float) -> None:
        """Take a narrower range for a column from now on."""
        self.ranges[:, column] = low, high
        self._highs.set_ranges(np.array([column]), *self.ranges[:, [column]])
