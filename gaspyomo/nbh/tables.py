"""What each link costs between given pressures, for each way to run it.

Nothing is infinite. The domains are thin, so a hard DP would see almost no feasible entry on a
coarse grid; a priced distance leads towards feasibility instead.
"""

from dataclasses import dataclass

import numpy as np

from gaspyomo.nbh.problem import ACTIVE, BYPASS, CLOSED, Array, Problem
from gaspyomo.network.costs import COSTS, Duty
from gaspyomo.network.operation import operate

TYPICAL_RATIO = 1.25


@dataclass(frozen=True)
class Options:
    """One row for each link, mode and unit count that the DP may pick, grouped by link."""

    links: Array  # the links, each once
    owner: Array  # rows: position in `links`
    mode: Array
    units: Array

    @classmethod
    def of(cls, problem: Problem, links: Array, allowed: Array) -> "Options":
        """`allowed` is links × modes, for all links."""
        low, high = np.zeros((2, len(allowed)), dtype=int)
        low[: problem.stations], high[: problem.stations] = problem.units_min, problem.units_max
        counts = np.arange(high.max(initial=0) + 1)
        running = allowed[links, ACTIVE, None] & (low[links, None] <= counts) & (counts <= high[links, None])
        owner, column = np.nonzero(np.hstack([allowed[links][:, [BYPASS, CLOSED]], running]))
        return cls(links, owner, np.array([BYPASS, CLOSED, ACTIVE])[np.minimum(column, 2)], np.maximum(column - 2, 0))

    def subset(self, rows: Array) -> "Options":
        """Keep these rows; each link needs at least one."""
        return Options(self.links, self.owner[rows], self.mode[rows], self.units[rows])

    def cheapest(self, merit: Array) -> Array:
        """Return each link's row of least merit."""
        return np.lexsort((merit, self.owner))[self.starts]

    @property
    def starts(self) -> Array:
        return np.searchsorted(self.owner, np.arange(len(self.links)))


def price(problem: Problem, options: Options, flow: Array, p_in: Array, p_out: Array) -> tuple[Array, Array]:
    """Return each option's cost (kW) and its distance from being feasible.

    `flow`, `p_in` and `p_out` have a first axis over `options.links` and two more that broadcast.
    """
    links, owner, gas = options.links, options.owner, problem.network.gas
    ratio = p_out / p_in
    shape = len(owner), *np.broadcast_shapes(ratio.shape, flow.shape)[1:]
    cost, distance = np.zeros(shape), np.empty(shape)
    is_station, active = links[owner] < problem.stations, options.mode == ACTIVE

    def limit(name: str, default: float, at: Array) -> Array:
        return problem.attribute(name, default)[links[at], None, None]

    if len(rows := np.flatnonzero(active & is_station)):
        head = gas.head(ratio)
        for unit, chosen in problem.by_type(links[owner[rows]]):
            at, units = owner[rows[chosen]], options.units[rows[chosen], None, None]
            state = operate(gas, unit, flow[at] / units, p_in[at], head[at])
            lift = np.maximum(head[at], 0.0)
            duty = Duty(
                flow[at], units, flow[at] / units, lift, state.efficiency, limit("a", 0, at), limit("alpha", 1, at)
            )
            cost[rows[chosen]], distance[rows[chosen]] = COSTS[problem.network.cost](gas, unit, duty), state.distance
    if len(rows := np.flatnonzero(active & ~is_station)):
        at = owner[rows]
        low = np.maximum(limit("ratio_min", 0, at), 1 - limit("dp_max", np.inf, at) / p_in[at])
        high = np.minimum(limit("ratio_max", 1, at), 1 - limit("dp_min", 0, at) / p_in[at])
        distance[rows] = _outside(ratio[at], low, high)
    if len(rows := np.flatnonzero(options.mode == BYPASS)):
        distance[rows] = np.abs(ratio[owner[rows]] - 1)
    if len(rows := np.flatnonzero(options.mode == CLOSED)):
        at = owner[rows]
        is_valve = links[at, None, None] >= problem.stations + len(problem.network.regulators)
        reach = np.where(is_valve, limit("dp_max", np.inf, at), np.inf) / p_in[at]
        distance[rows] = _outside(ratio[at], 1 - reach, 1 + reach)

    on, closed = active[:, None, None], (options.mode == CLOSED)[:, None, None]
    low, high = problem.flow_min[links[owner], None, None], problem.flow_max[links[owner], None, None]
    low, high = np.where(closed, 0.0, np.where(on, np.maximum(low, 0.0), low)), np.where(closed, 0.0, high)
    inlet = np.maximum(limit("p_in_min", 0, owner) / p_in[owner] - 1, 0.0) * on
    distance += _outside(flow[owner], low, high) / (np.abs(flow[owner]) + 1) + inlet
    if np.isfinite(p_out_max := limit("p_out_max", np.inf, owner)).any():
        distance += np.maximum(1 - p_out_max / p_out[owner], 0.0) * on
    return cost, distance


def typical_cost(problem: Problem, flow: Array) -> float:
    """Return what an average station would cost per unit of ratio, in kW: the scale of the price of distance."""
    gas, costs = problem.network.gas, [np.zeros(0)]
    for unit, stations in problem.by_type(np.flatnonzero(problem.allowed[: problem.stations, ACTIVE])):
        at = np.flatnonzero(problem.allowed[: problem.stations, ACTIVE])[stations]
        load, a, alpha = np.abs(flow[at]), problem.attribute("a", 0)[at], problem.attribute("alpha", 1)[at]
        costs.append(
            COSTS[problem.network.cost](gas, unit, Duty(load, 1, load, gas.head(TYPICAL_RATIO), 0.8, a, alpha))
        )
    everything = np.concatenate([np.broadcast_to(cost, np.shape(cost) or 1) for cost in costs])
    return (float(np.abs(everything).mean()) if len(everything) else 0.0) / (TYPICAL_RATIO - 1) or 1.0


def _outside(value: Array, low: Array, high: Array) -> Array:
    return np.maximum(np.maximum(low - value, value - high), 0.0)
