"""The least that has to be built for one scenario, by a linear relaxation in which each loop has a size.

A loop of a size from 0 to 1 takes a share `relief` × size off its pipe's loss. The relaxation holds McCormick's two
planes for that product, with tangents for the parabola. They are tight once the flow's range is narrow.
"""

import math
from typing import NamedTuple

import numpy as np

from gaspyomo.bounds.infeasibility import WORTH_A_ROUND, least_of, narrow_flows
from gaspyomo.bounds.propagation import Ranges, limits_of
from gaspyomo.bounds.relaxation import CertifiedLp, LpBound, Relaxation
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import CLOSED

TANGENTS = 5  # of a parabola
MAX_ROUNDS = 4  # of narrowing the flows
MAX_NARROWED = 24  # flows in a round


class Reinforcements(NamedTuple):
    """How the projects act on a scenario. Pipes, links and projects are given by their numbers.

    Attributes:
        pipes: For each loop, its pipe.
        loop_projects: And its project.
        relief: And the most of the pipe's loss that it takes off, for each unit of its size.
        links: Those that are closed unless a project is built.
        link_projects: That project, for each.
        bare_k: The resistance of every pipe without a loop.
    """

    pipes: Array
    loop_projects: Array
    relief: Array
    links: Array
    link_projects: Array
    bare_k: Array


def least_investment(
    ranges: Ranges, reinforcements: Reinforcements, sizes: Array, costs: Array, cutoff: float, deadline: float
) -> LpBound:
    """Return a bound on costs·sizes, with the relaxation's sizes. The ranges are narrowed to the designs of interest.

    Args:
        ranges: They hold the points of all designs within `sizes`.
        reinforcements: Of the same scenario.
        sizes: The least and the most of each project: 2 × projects.
        costs: Of each project at its full size.
        cutoff: A design that costs more is of no interest.
        deadline: A time.perf_counter.

    Raises:
        Infeasible: No design of interest serves.
    """
    usual_cost = np.abs(costs).max(initial=0.0) or 1.0
    best = LpBound(-math.inf)
    for _ in range(MAX_ROUNDS):
        ranges.follow_changes()
        limits = limits_of(ranges)
        relaxation = Relaxation(limits, limits.contraction())
        milp = relaxation.linear.milp
        columns = milp.columns(*sizes)
        _add_loops(relaxation, reinforcements, columns)
        is_closed = relaxation.linear.mode[reinforcements.links, CLOSED]
        milp.rows(1.0, np.inf, (is_closed, 1.0), (columns[reinforcements.link_projects], 1.0))
        if math.isfinite(cutoff):
            milp.add(milp.rows(-np.inf, cutoff / usual_cost), columns, costs / usual_cost)
        objective = np.zeros(milp.width)
        objective[columns] = costs / usual_cost
        lp = CertifiedLp(milp)
        bound, x = least_of(lp, objective, deadline)
        best = LpBound(max(best.bound, usual_cost * bound), best.x if x is None else x[columns])
        cuts = narrow_flows(lp, relaxation, ranges, _widest_flows(relaxation), deadline)
        if not cuts or np.mean(cuts) < WORTH_A_ROUND:
            break
    return best


def _widest_flows(relaxation: Relaxation) -> Array:
    """Return the flow variables within whose ranges the pipes' losses differ most."""
    linear = relaxation.linear
    flows = linear.flow.at(relaxation.pipes)
    low, high = flows.between(linear.ranges)
    spread = np.bincount(flows.variable, relaxation.k[relaxation.pipes] * (high - low) ** 2)
    order = np.argsort(-spread, kind="stable")
    return order[spread[order] > 0][:MAX_NARROWED]


def _add_loops(relaxation: Relaxation, reinforcements: Reinforcements, sizes: Array) -> None:
    """Add, for each way of the flow, that the potential falls by at least what the loops leave of the loss."""
    linear = relaxation.linear
    problem = linear.limits.problem
    for pipe, (least_factor, _) in problem.looped.items():
        loops = reinforcements.pipes == pipe
        least_left = least_factor * problem.pipe_k[pipe] / reinforcements.bare_k[pipe]  # with the longest loop
        least_k, most_k = relaxation.lightness[:, pipe] * relaxation.k[pipe]
        bare_k = least_k / least_left
        arc = np.full(TANGENTS, pipe)
        flow = linear.flow.at(arc)
        inlet, outlet = linear.ends(arc)
        for way, slack in (1, relaxation.slack[0, pipe]), (-1, -relaxation.slack[1, pipe]):
            low, high = np.sort(way * flow.between(linear.ranges)[:, 0])
            if high <= 0:
                continue
            # A tangent before this one would cut off flows the other way.
            first = max(low, -low * (math.sqrt(1 + most_k / bare_k) - 1))
            touching = np.linspace(first, max(first, high), TANGENTS)
            planes = [(bare_k, 0.0, high)]
            if low > 0:
                planes.append((least_k, (bare_k - least_k) * low**2, low))
            fall = (inlet, way), (outlet, -way * linear.contraction.weight[pipe])
            for k, offset, corner in planes:
                rows = linear.rows(slack + offset - k * touching**2, np.inf, *fall, (flow, -2 * way * k * touching))
                gains = bare_k * corner**2 * reinforcements.relief[loops]
                linear.milp.add(rows[:, None], sizes[reinforcements.loop_projects[loops]], gains)
