"""The MILP that chooses the operator's decisions, every link's mode, and each station's units, near one reference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS
from gaspyomo.nbh.milp.approximation import Approximation, Reference
from gaspyomo.nbh.milp.choices import Choices
from gaspyomo.nbh.milp.node_lp import NodeLp
from gaspyomo.nbh.milp.tree import Leaf


@dataclass(frozen=True, eq=False)
class Proposal:
    """A MILP's solution. Its `cost` has the penalties in it."""

    approximation: Approximation
    point: Point
    cost: float
    is_chosen: Array  # by member of the choices

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        """Each flow variable's pipes' error, relative to the squared pressure; each station's distance from its map."""
        return self.approximation.errors(self.point)

    @property
    def error(self) -> float:
        return float(np.concatenate(self.errors).max(initial=0.0))


class OperatingMilp:
    """The columns and rows of one network near one reference.

    Attributes:
        linear: All but the running stations.
        options: The binary of each of the approximation's `options`.
    """

    def __init__(self, approximation: Approximation, reference: Reference) -> None:
        self._approximation = approximation
        self.linear = approximation.linear(reference)
        self.options = self._add_options(reference)
        if approximation.problem.rules is not None:
            self._add_rules()

    def point(self, x: Array) -> Point:
        """Return a solution in the network's terms."""
        station, number = self._approximation.options[:, x[self.options] > 0.5]
        units = np.zeros(self._approximation.problem.stations)
        units[station] = number
        return self.linear.point(x, units)

    def add_unit_counts(self) -> Array:
        """Add a column for how many units each station runs, and return these."""
        problem = self._approximation.problem
        milp = self.linear.milp
        station, number = self._approximation.options
        counts = problem.running_units(number, station)
        units = milp.columns(0, np.full(problem.stations, counts.max(initial=0)))
        milp.add(milp.rows(0, 0, (units, -1))[station], self.options, counts)
        return units

    def _add_options(self, reference: Reference) -> Array:
        """Add the running stations, and return a binary for each of their configurations or unit counts."""
        approximation = self._approximation
        milp = self.linear.milp
        station = approximation.options[0]
        samples, option_of = approximation.samples(reference)
        mixture = approximation.add_stations(self.linear, reference, samples)
        options = milp.columns(0, np.ones(len(station)), is_integer=True)
        slack = np.where(approximation.is_sampled[station], 0.0, np.inf)
        milp.add(milp.rows(-slack, slack, (options, -1))[option_of], mixture, 1)
        milp.add(milp.rows(0, 0, (self._is_running, -1))[station], options, 1)
        return options

    def _add_rules(self) -> None:
        """Add the user's rows in unit counts and modes."""
        problem = self._approximation.problem
        milp = self.linear.milp
        assert problem.rules is not None
        entries = problem.rules.matrix.tocoo()
        columns = np.append(self.add_unit_counts(), self.linear.mode[: len(problem.allowed)])
        rows = milp.rows(*problem.rules[1:])
        milp.add(rows[entries.row], columns[entries.col], entries.data)

    @property
    def _is_running(self) -> Array:
        return self.linear.mode[: self._approximation.problem.stations, ACTIVE]


class ModeMilp(OperatingMilp):
    """One MILP. Its choices are the decisions, the stations' modes, the other switches' modes, and the stations' units.

    Args:
        approximation: What all MILPs of the problem share.
        reference: Where this one is exact.
        choices: Those of an earlier MILP of the problem, if there was one.

    Attributes:
        all_members: A mask that leaves every choice open.
        is_routing: Which choices are part of a routing: the decisions, and the stations' modes.
    """

    def __init__(self, approximation: Approximation, reference: Reference, choices: Choices | None) -> None:
        super().__init__(approximation, reference)
        linear = self.linear
        possible = linear.limits.possible
        switches = np.flatnonzero(possible.sum(axis=1) > 1)
        decisions = [binaries for binaries in linear.decision if len(binaries)]
        modes = [linear.mode[switch, possible[switch]] for switch in switches.tolist()]
        binaries = decisions + modes + self._unit_choices()
        of_switches = len(decisions) + np.arange(len(switches))
        is_roundable = np.zeros(len(binaries), dtype=bool)
        is_roundable[of_switches] = self._is_plain_switch()[switches]
        self.is_routing = np.arange(len(binaries)) < len(decisions) + (switches < len(self._is_running)).sum()
        self.choices = choices or Choices([len(members) for members in binaries], is_roundable)
        self._binaries = np.concatenate([np.zeros(0, dtype=int), *binaries])
        self.all_members = np.ones(len(self._binaries), dtype=bool)
        self.lp = NodeLp(linear.milp, self.choices, self._binaries)

    def routing_of(self, proposal: Proposal) -> Array:
        """Return a mask of the members that agree with a proposal's routing."""
        stopped = np.flatnonzero(~proposal.point.running)
        stays_stopped = np.isin(self._binaries, self.linear.mode[stopped, ACTIVE + 1 :])
        return proposal.is_chosen | stays_stopped | ~self.is_routing[self.choices.choice_of]

    def proposal(self, leaf: Leaf) -> Proposal:
        """Return a leaf of the tree in the network's terms."""
        return Proposal(self._approximation, self.point(leaf.x), leaf.cost, leaf.is_chosen)

    def relaxed(self, deadline: float) -> Point | None:
        """Return the pressures and flows of the MILP without its binaries. No station counts as running."""
        x = self.lp.solve(self.all_members, np.inf, deadline).x
        if x is None:
            return None
        x = self.lp.expanded(x, self.choices.firsts)
        point = self.linear.point(x, np.zeros(self._approximation.problem.stations))
        flow = self.linear.flow.of(x)[self.linear.limits.switches[: len(point.flow)]]
        return replace(point, flow=flow, mode=np.full(len(flow), BYPASS))

    def _unit_choices(self) -> list[Array]:
        """Return the binaries of each station that has several options, with a new one for not running at all."""
        milp = self.linear.milp
        station_of = self._approximation.options[0]
        stations = np.flatnonzero(np.bincount(station_of) > 1)
        is_off = milp.columns(0, np.ones(len(stations)), is_integer=True)
        milp.rows(1, 1, (is_off, 1), (self._is_running[stations], 1))
        pairs = zip(stations.tolist(), is_off.tolist(), strict=True)
        return [np.append(self.options[station_of == station], column) for station, column in pairs]

    def _is_plain_switch(self) -> Array:
        """Return which switches are no stations, cost the same in all modes, and are in no row of the user's."""
        problem = self._approximation.problem
        is_plain = np.arange(len(self.linear.mode)) >= problem.stations
        links = len(problem.allowed)
        if problem.tariff is not None:
            is_plain[:links] &= np.ptp(problem.tariff.mode[..., 0], axis=1) == 0
        if problem.rules is not None:
            is_plain[:links] &= ~abs(problem.rules.matrix).sum(axis=0)[problem.stations :].reshape(-1, 3).any(axis=1)
        return is_plain
