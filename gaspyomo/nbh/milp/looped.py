"""The MILP of a network whose pipes may get loops.

A loop changes what its pipe loses several times over, and draws gas from far away. So here a pipe's law is a straight
line through the reference, in its flow and its looped shares, and a flow that leaves a box round the reference pays a
high price. The search shrinks that box.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges, LinearModel
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS
from gaspyomo.nbh.milp.approximation import Approximation, Reference, Samples
from gaspyomo.network.elements import UNIT_LIMITS, Station
from gaspyomo.network.loops import Loop
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import pressure_loss

LEAST_BOX = 0.1  # of the flow that would use up a pipe's pressure, so that an idle pipe has a box too
SLACK_PRICE = 1000.0  # times a pipe's price, for an error of its whole squared pressure
MAX_SLACK = 10.0  # times that pressure


class LoopedApproximation(Approximation):
    """What all MILPs of one scenario share. A reference's `reach` is the box, as a share of each flow.

    Args:
        limits: They hold the points of every design.
        like: Any point.
        loops: Those that may be built.
        pipes: The number of each one's pipe.
        is_free: A mask of the stations for which it makes no difference whether they run, or at what cost.
    """

    toll = 0.0  # beside an investment, it would count as one

    def __init__(
        self, limits: FeasibleRanges, like: Point, loops: Sequence[Loop], pipes: Array, is_free: Array
    ) -> None:
        self._is_free = is_free
        super().__init__(limits, like, untied=pipes.tolist())
        self._loops = loops
        self._pipe_of = np.searchsorted(self._pipes, pipes)
        bare_k = self.problem.pipe_k.copy()
        bare_k[pipes] = [loop.pipe.k for loop in loops]
        self._k = (bare_k * self.problem.climb[1])[self._pipes]

    def samples(self, reference: Reference) -> tuple[Samples, Array]:
        """The pipes' box may be wider than samples round a duty can be."""
        return super().samples(replace(reference, reach=min(reference.reach, Reference.reach)))

    def add_laws(self, linear: LinearModel, reference: Reference, looped: Array) -> Array:
        """Add the pipes' laws for a reference with these looped shares, and return the shares' columns."""
        milp = linear.milp
        flows = linear.flow.at(self._pipes)
        low, high = flows.between(linear.ranges)
        centre = reference.point.pipe_flow[self._pipes].clip(low, high)
        loss = self._bare_loss(centre)
        relief = self._relief(centre)
        left = 1 - np.bincount(self._pipe_of, looped * relief, len(centre))
        capacity = np.minimum(np.sqrt(self._level / self._k), np.abs(self.limits.flow).max(initial=1.0))
        box = reference.reach * (np.abs(centre) + LEAST_BOX * capacity)
        slope = left * self._k * np.maximum(2 * np.abs(centre), box)  # a chord where the tangent would be flat

        price = self.problem.typical_cost * reference.pipe_price[flows.variable] / self._level  # of an error in bar²
        inside = milp.columns(0, np.array([box, box]), price * self._k * box)
        outside = milp.columns(
            0, np.array([high - centre, centre - low]), price * (self._k * box + SLACK_PRICE * slope)
        )
        slack = milp.columns(0, np.full((2, len(centre)), MAX_SLACK), SLACK_PRICE * price * self._level)
        shares = milp.columns(0, np.ones(len(self._loops)))

        inlet, outlet = linear.ends(self._pipes)
        moves = linear.rows(centre, centre, (flows, 1.0))
        laws = linear.rows(loss, loss, (inlet, 1.0), (outlet, -self.contraction.weight[self._pipes]))
        for steps in inside, outside:
            milp.add(moves, steps, [[-1], [1]])
            milp.add(laws, steps, [-slope, slope])
        milp.add(laws, slack, [self._level, -self._level])
        milp.add(laws[self._pipe_of], shares, relief * loss[self._pipe_of])
        return shares

    def errors_with(self, point: Point, looped: Array) -> tuple[Array, Array]:
        """Return the `errors` of a point at which these shares are looped."""
        flow = point.pipe_flow[self._pipes]
        left = 1 - np.bincount(self._pipe_of, looped * self._relief(flow), len(flow))
        return self._errors(point, left * self._bare_loss(flow))

    def linear(self, reference: Reference) -> LinearModel:
        """A station without samples needs only its ranges. Of two that face each other, one then always runs."""
        linear = super().linear(reference)
        linear.add_running_boxes()
        network = self.problem.network
        for pair in self.problem.opposed:
            can_run = self.limits.possible[pair, ACTIVE].all() and not self.is_sampled[pair].any()
            if can_run and all(_can_idle(network, network.stations[station]) for station in pair):
                linear.milp.add(linear.milp.rows(1, 1), linear.mode[pair, ACTIVE], 1)
                linear.milp.rows(0, 0, (linear.mode[pair[0], BYPASS], 1))
        return linear

    def _add_pipes(self, linear: LinearModel, reference: Reference) -> None:
        """They come with `add_laws`."""

    def _needs_samples(self) -> Array:
        network = self.problem.network
        is_cone = [_has_only_ratios(network, station) for station in network.stations]
        return ~(self._is_free & np.array(is_cone, dtype=bool))

    def _bare_loss(self, flow: Array) -> Array:
        return pressure_loss(self._k * self.problem.laws.factors(flow, self._pipes), flow)

    def _relief(self, flow: Array) -> Array:
        """Return the share of its pipe's loss that each loop takes off."""
        return np.array([1 - loop.remaining(flow[pipe]) for loop, pipe in zip(self._loops, self._pipe_of, strict=True)])


def _has_only_ratios(network: Network, station: Station) -> bool:
    if station.configurations or any(map(any, station.losses(network.gas))):
        return False
    unit = network.compressor(station)
    has_limits = any(getattr(station, limit.key) is not None for limit in UNIT_LIMITS)
    return unit.limits_ratio and unit.power_limit(None) is None and not has_limits


def _can_idle(network: Network, station: Station) -> bool:
    """Say if a station can run wherever it could be closed or bypassed forwards."""
    limits = {node.id: (node.p_min, node.p_max) for node in network.nodes}
    is_unlimited = (station.p_in_min or 0.0) <= limits[station.from_node][0]
    is_unlimited &= (station.p_out_max or np.inf) >= limits[station.to_node][1]
    return is_unlimited and (station.flow_min or 0.0) <= 0 and not network.compressor(station).box(network.gas).head[0]
