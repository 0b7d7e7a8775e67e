"""The MILP that proposes a design, with the modes and flows of each scenario.

Each scenario is a MILP of `nbh/milp/looped.py`. The model's other rows, the user's own among them, are taken by their
tangents at the references. Nothing here is a proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.highs import COST, INTEGRALITY, LEAN_HIGHS, Highs, Milp
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges
from gaspyomo.nbh.arrays.mixing import spread_evenly
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import Slopes, Tariff
from gaspyomo.nbh.milp.approximation import INSIDE, MIN_TANGENT_PRESSURE, Reference
from gaspyomo.nbh.milp.looped import LoopedApproximation
from gaspyomo.nbh.milp.mode_milp import OperatingMilp
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.decisions import Decisions
from gaspyomo.studies.expansion.settings import MILPS

ANY_VALUE = 1e9  # of a user's variable without bounds


class Modes(Enum):
    """What a MILP does with the modes of the links that exist today."""

    RELAXED = "relaxed"
    HELD = "held"
    CHOSEN = "chosen"


class ScenarioGuide:
    """What all MILPs know of one scenario.

    Args:
        job: The scenario with its design left open.
        limits: Its ranges.
        hours: The factor on its own objective.
        usual_cost: That of a candidate. A typical station's cost in the MILP counts as much.
        is_tied: A mask of the links whose mode is in a row with other decisions.
    """

    def __init__(self, job: Job, limits: FeasibleRanges, hours: float, usual_cost: float, is_tied: Array) -> None:
        problem = limits.problem
        self.column_map = job.column_map
        self.is_tied = is_tied
        self.weight = usual_cost / problem.typical_cost
        self.first_point = spread_evenly(problem, job.polisher.start)
        tariff = _weighted(job.objective.unscaled_tariff(), hours / self.weight)
        self._station_price = np.maximum(tariff.weight, MILPS.station_price)
        is_ruled = np.isin(np.arange(len(is_tied)), [link for group in problem.groups for link in group.links])
        is_free = ~(is_tied | is_ruled)[: problem.stations] & (not hours)
        loops = job.column_map.loops
        limits = replace(limits, problem=replace(problem, tariff=tariff, rules=None))
        self.approximation = LoopedApproximation(limits, job.polisher.start, loops.loops, loops.pipes, is_free)

    def reference(self, point: Point) -> Reference:
        """Return a reference at a point, with the first prices."""
        return self.approximation.reference(point).weighted(MILPS.pipe_price, self._station_price)


def _weighted(tariff: Tariff, factor: float) -> Tariff:
    slopes = tariff.slopes and Slopes(*(factor * part for part in tariff.slopes))
    weight = np.maximum(factor * tariff.weight, MILPS.least_weight)
    return Tariff(weight, factor * tariff.unit, factor * tariff.mode, slopes)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A solution of a MILP, at which the next one is exact.

    Attributes:
        x: The model's columns, as far as the MILP has them.
        references: One for each scenario, with its point.
        cost: With the penalties.
        error: The largest of a pipe or a station.
    """

    x: Array
    references: list[Reference]
    cost: float = math.inf
    error: float = math.inf

    @property
    def points(self) -> list[Point]:
        return [reference.point for reference in self.references]


class _Part(NamedTuple):
    """One scenario in the MILP, from its column `first` on."""

    guide: ScenarioGuide
    reference: Reference
    operation: OperatingMilp
    shares: Array
    first: int


class Master:
    """One MILP, in a box round a proposal. Each of the model's columns that it has is scale × its own + offset."""

    def __init__(self, decisions: Decisions, guides: Sequence[ScenarioGuide], around: Proposal, box: float) -> None:
        self._decisions = decisions
        self._milp = Milp()
        self._x = around.x.copy()  # where the tangents are taken
        self._column = np.full(len(self._x), ABSENT)
        self._scale = np.ones(len(self._x))
        self._offset = np.zeros(len(self._x))
        lower, upper, is_integer, _ = (part[decisions.columns] for part in decisions.box)
        self._costs = decisions.slopes(self._x)[decisions.columns]
        own = self._milp.columns(lower.clip(-ANY_VALUE), upper.clip(max=ANY_VALUE), self._costs, is_integer)
        self._column[decisions.columns] = own
        self._parts = [
            self._add_scenario(guide, replace(reference, reach=box), places)
            for guide, reference, places in zip(guides, around.references, decisions.operation, strict=True)
        ]
        self._usual_cost = guides[0].weight * guides[0].approximation.problem.typical_cost
        self._add_ties()

    def rule_out(self, is_built: Array, among: Array) -> None:
        """Demand that one of the projects in the mask `among` is decided otherwise."""
        row = self._milp.rows(1 - is_built[among].sum(), np.inf)
        self._milp.add(row, self._column[self._decisions.build[among]], np.where(is_built[among], -1, 1))

    def limit_investment(self, most: float) -> None:
        """Demand that the decisions add at most this to the objective."""
        row = self._milp.rows(-np.inf, most / self._usual_cost)
        self._milp.add(row, self._column[self._decisions.columns], self._costs / self._usual_cost)

    def solve(self, modes: Modes, is_whole: Array, deadline: float, cutoff: float = math.inf) -> Proposal | None:
        """Return about the best solution under the cutoff, if one is found by this time.perf_counter.

        `is_whole` is a mask of the projects that are built or not. The others may be built in part.
        """
        columns, rows, matrix = self._milp.arrays()
        if modes is Modes.RELAXED:
            columns[INTEGRALITY] = 0
        for part in self._parts if modes is Modes.HELD else ():
            held = np.flatnonzero(~part.guide.is_tied)
            columns[0, part.first + part.operation.linear.mode[held, part.reference.point.mode[held]]] = 1
        columns[INTEGRALITY, self._column[self._decisions.build]] = is_whole
        columns[COST] /= self._usual_cost
        options = LEAN_HIGHS | {"mip_max_nodes": MILPS.nodes, "objective_bound": cutoff / self._usual_cost}
        options["mip_rel_gap"] = MILPS.design_gap if is_whole.any() else MILPS.routing_gap
        solution = Highs(columns, rows, matrix, **options).solve(deadline)
        if solution is None:
            return None
        cost = self._usual_cost * float(columns[COST] @ solution)
        return (
            self._proposal(solution, cost, is_design=bool(is_whole.any() or modes is Modes.HELD))
            if cost < cutoff
            else None
        )

    def _proposal(self, solution: Array, cost: float, *, is_design: bool) -> Proposal:
        """Where a design errs, its prices rise. Before that, the pipes' errors are those of a wide box."""
        x = np.where(self._column == ABSENT, self._x, self._scale * solution[self._column] + self._offset)
        references = []
        worst = 0.0
        for guide, reference, operation, shares, first in self._parts:
            point = operation.point(solution[first:])
            pipe_error, station_error = guide.approximation.errors_with(point, solution[first + shares])
            worst = max(worst, np.append(pipe_error, station_error - INSIDE).max())
            pipes = np.where((pipe_error > MILPS.negligible) & is_design, MILPS.rise, 1)
            stations = np.where(station_error > INSIDE, MILPS.rise, 1)
            references.append(guide.approximation.moved(reference, point).weighted(pipes, stations))
        return Proposal(x, references, cost, float(worst))

    def _add_scenario(self, guide: ScenarioGuide, reference: Reference, places: Array) -> _Part:
        """Add its MILP. `places` are the model's columns for those of its `ColumnMap`."""
        column_map = guide.column_map
        operation = OperatingMilp(guide.approximation, reference)
        linear = operation.linear
        shares = guide.approximation.add_laws(linear, reference, self._x[places[column_map.loops.share]])
        units = operation.add_unit_counts()
        first = self._milp.include(linear.milp, guide.weight)

        def place(columns: Array, own: Array, scale: Array | float = 1.0, offset: Array | float = 0.0) -> None:
            exists = columns != ABSENT
            for known, values in (self._column, first + own), (self._scale, scale), (self._offset, offset):
                known[places[columns[exists]]] = np.broadcast_to(values, columns.shape)[exists]

        place(column_map.loops.share, shares)
        place(column_map.units, units)
        place(column_map.mode, linear.mode[: len(column_map.mode)])
        place(*_configurations(column_map, guide.approximation.options, operation.options))
        flows = np.concatenate([column_map.pipe_flow, column_map.flow, column_map.supply[linear.contraction.flexible]])
        place(flows, *linear.flow)
        gas = column_map.network.gas
        pressure = reference.point.pressure.clip(MIN_TANGENT_PRESSURE)
        slope = 1 / (2 * pressure * gas.density_factor(pressure))  # of the pressure by the potential
        variable, scale, offset = linear.potential
        place(column_map.pressure, variable, slope * scale, pressure + slope * (offset - gas.potential(pressure)))
        self._x[places[column_map.pressure]] = pressure
        self._x[places[column_map.pipe_flow]] = reference.point.pipe_flow
        return _Part(guide, reference, operation, shares, first)

    def _add_ties(self) -> None:
        """Add the tangent of each row all of whose variables the MILP has, or the model fixes."""
        decisions = self._decisions
        program = decisions.nlp.program
        x = self._x
        rows, columns, slopes = decisions.nlp.slopes(x)
        is_unknown = (self._column == ABSENT) & (decisions.box.lower < decisions.box.upper)
        values = decisions.nlp.rows(x)
        is_known = np.bincount(rows, is_unknown[columns], len(values)) == 0
        taken = np.flatnonzero(decisions.is_tie & is_known & np.isfinite(values))
        known = np.flatnonzero(self._column != ABSENT)
        jacobian = sparse.csr_array((slopes, (rows, columns)), (len(values), len(x)))[taken][:, known]
        constant = values[taken] + jacobian @ (self._offset - x)[known]
        added = self._milp.rows(program.row_lower[taken] - constant, program.row_upper[taken] - constant)
        entries = jacobian.tocoo()
        used = known[entries.col]
        self._milp.add(added[entries.row], self._column[used], entries.data * self._scale[used])


def _configurations(column_map: ColumnMap, options: Array, binaries: Array) -> tuple[Array, Array]:
    """Return the columns of the configurations that can run, and their binaries in the MILP."""
    station, number = options
    is_configured = column_map.machines.stations[station]
    return column_map.machines.chosen[station[is_configured], number[is_configured] - 1], binaries[is_configured]
