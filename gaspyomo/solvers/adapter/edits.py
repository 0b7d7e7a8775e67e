"""Compare a gas model with what `build_model` made, and show the DP as much of the difference as it can use.

Nothing here decides what is feasible: Ipopt and the final check work on the whole model.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import NO_ROWS, built
from gaspyomo.model.objective import station_cost
from gaspyomo.nbh.arrays.mixing import spread_evenly
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ChoiceRows, Problem, Slopes, Tariff
from gaspyomo.nbh.arrays.protocols import ModelGuide
from gaspyomo.network.checks import connected_parts
from gaspyomo.network.data import mixing_of
from gaspyomo.network.elements import LINK_LIMITS, UNIT_LIMITS
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.gas import pressure_loss
from gaspyomo.nlp.compiler import compile_formulas
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.presolve import with_twin_bounds
from gaspyomo.nlp.program import ColumnBounds, borders, bounds, starting_point
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_blocks
from gaspyomo.solvers.adapter.mixture_columns import GAS_ROWS
from gaspyomo.solvers.adapter.objective import ObjectiveTerms, scaled_tariff
from gaspyomo.solvers.adapter.rewrites import rewritten

NOTICEABLE = 1e-4  # of a typical station's cost: a price that moves less over a variable's size is noise
MAX_RESISTANCE_FACTOR = 1e6  # times the pipe's own, for one that holds a pressure at no flow


class LagrangianGuide:
    """A `ModelGuide`: it brings the DP's problem up to date with a local optimum, for all that the DP cannot see.

    The user's rows are priced by their multipliers, and a pipe with another law gets the resistance that it shows at
    that point. The DP then agrees with the model there, to first order.

    Args:
        priced: A mask of the rows to price, with the objective.
        has_other_law: A mask of the pipes whose own equation is gone.
        tied: A mask of the nodes whose supply follows from other variables, so that no cycle can move it.
    """

    def __init__(
        self, column_map: ColumnMap, nlp: LocalSolver, priced: Array, has_other_law: Array, tied: Array
    ) -> None:
        self._column_map = column_map
        self._nlp = nlp
        self._priced = priced
        self._has_other_law = has_other_law
        self._tied = tied

    def at(self, problem: Problem, point: Point) -> Problem:
        """Return the problem that agrees with the model at a point that Ipopt left."""
        if self._has_other_law.any():
            problem = replace(
                problem, pipe_k=np.where(self._has_other_law, self._resistance(problem, point), problem.pipe_k)
            )
        if self._tied.any():
            low, high = (np.where(self._tied, point.supply, side) for side in (problem.supply_min, problem.supply_max))
            problem = replace(problem, supply_min=low, supply_max=high)
        return replace(problem, tariff=self.tariff(problem, point)) if self._priced.any() else problem

    def tariff(self, problem: Problem, point: Point) -> Tariff:
        """Return the Lagrangian as a weight on each station's cost, and a price for all that is left over."""
        column_map = self._column_map
        program = self._nlp.program
        x = point.values
        assert x is not None
        duals = np.zeros(len(program.row_lower)) if point.prices is None else point.prices.source.duals
        factors = np.append(-np.nan_to_num(duals) / program.row_scale[:-1], 1 / abs(program.row_scale[-1]))
        factors *= self._priced

        def slopes_at(x: Array) -> tuple[Array, sparse.csr_array]:
            rows, columns, slopes = self._nlp.slopes(x)
            stations, cost_columns, costs = self._costs.slopes(x)
            lagrangian = np.bincount(columns, slopes * factors[rows], len(x))
            return lagrangian, sparse.csr_array((costs, (stations, cost_columns)), (problem.stations + 1, len(x)))[:-1]

        # A station that is off has no slopes, so its weight is read where it runs.
        used = np.isin(np.arange(len(x)), self._costs.slopes(x)[1])
        lagrangian, costs = slopes_at(np.where(used & (np.abs(x) < 1e-3 * program.size), 0.3 * program.size, x))
        inner = used * program.size**2  # the variables inside the stations, which the DP has no price for
        inner[np.concatenate([column_map.pressure, column_map.flow, column_map.choices])] = 0.0
        weights = costs @ (lagrangian * inner) / np.maximum(costs.multiply(costs) @ inner, 1e-300)
        lagrangian, costs = slopes_at(x)
        rest = np.append(lagrangian - costs.T @ weights.clip(min=0), 0.0)
        felt = NOTICEABLE * problem.typical_cost * np.abs(weights).sum() / max(len(weights), 1)
        rest[:-1] *= np.abs(rest[:-1]) * program.size > felt
        slopes = Slopes(
            *(
                rest[columns]
                for columns in (column_map.pressure, column_map.supply, column_map.pipe_flow, column_map.flow)
            )
        )
        exact = Tariff(weights, rest[column_map.units, None], rest[column_map.mode][..., None], slopes)
        return scaled_tariff(problem, exact if any(map(np.any, slopes)) else exact._replace(slopes=None))

    @cached_property
    def _costs(self) -> LocalSolver:
        block = self._column_map.block
        network = self._column_map.network
        return LocalSolver(
            compile_formulas((station_cost(block, network, station) for station in network.stations), self._nlp.program)
        )

    def _resistance(self, problem: Problem, point: Point) -> Array:
        inlet, outlet = problem.network.gas.potential(point.pressure[problem.pipe_ends])
        fall = inlet - problem.climb[0] * outlet
        flow = point.pipe_flow
        stated_k = self._column_map.problem.pipe_k
        stretch = problem.climb[1] * problem.laws.factors(flow)
        shown = fall / pressure_loss(stretch, np.where(np.abs(flow) < 1e-6, np.copysign(1e-6, fall), flow))
        is_idle = np.abs(fall) + stated_k * flow**2 < 1e-5 * inlet
        return np.where(
            is_idle, stated_k, shown.clip(stated_k / MAX_RESISTANCE_FACTOR, stated_k * MAX_RESISTANCE_FACTOR)
        )


class MixtureGuide(NamedTuple):
    """A `ModelGuide` that gives the DP the gas of a local optimum. `supplies` are their ranges as they are stated."""

    column_map: ColumnMap
    supplies: tuple[Array, Array]
    lagrangian: LagrangianGuide | None

    def at(self, problem: Problem, point: Point) -> Problem:
        """Return the problem that agrees with the model at a point that Ipopt left."""
        assert point.values is not None
        problem = self.column_map.frozen(problem, point.values, self.supplies)
        return self.lagrangian.at(problem, point) if self.lagrangian else problem


STEERED_NODES = 200
FREE = -np.inf, np.inf


class Edits:
    """The user's edits of a model.

    Attributes:
        lower: The columns' bounds, with those that were written as constraints.
        upper: Likewise.
        added: A mask of the user's other rows.
    """

    def __init__(self, column_map: ColumnMap, nlp: LocalSolver, box: ColumnBounds | None = None) -> None:
        self._column_map = column_map
        self._nlp = nlp
        program = nlp.program
        formulas = {
            (name, key): formula
            for name, rows in built(column_map.block).formulas.items()
            for key, formula in rows.items()
            if name not in NO_ROWS
        }
        built_formulas = set(map(id, formulas.values()))
        self._numbers = {id(row.expr): number for number, row in enumerate(program.constraints)}
        gone = {key: formula for key, formula in formulas.items() if id(formula) not in self._numbers}
        new = [row for row in program.constraints if id(row.expr) not in built_formulas]
        again = rewritten(gone, new, set(map(id, column_map.variables))) if gone and new else {}
        self._formulas = formulas | {key: row.expr for key, row in again.items()}
        self._gone = set(gone)  # deactivated, deleted or changed
        self._removed = self._gone - set(again)  # and not typed again
        self.added = np.arange(len(program.offsets)) < len(program.row_lower)
        self.added[[self._numbers[key] for key in map(id, self._formulas.values()) if key in self._numbers]] = False
        lower, upper, self._is_integer, known = box or ColumnBounds.of(program)
        self.lower = lower
        self.upper = upper
        self._start = starting_point(known, lower, upper)
        if self.added.any() and (reduced := nlp.presolve(lower, upper, self._start, self.added)):
            self.added = reduced.kept | np.isin(np.arange(len(self.added)), borders(program))
            self.lower, self.upper = with_twin_bounds(program, reduced.kept, reduced.lower, reduced.upper)
            self.lower[self._is_integer] = np.ceil(self.lower[self._is_integer] - 1e-9)
            self.upper[self._is_integer] = np.floor(self.upper[self._is_integer] + 1e-9)

    def problem(self, objective: ObjectiveTerms) -> Problem:
        """Return the model as the DP's problem."""
        column_map = self._column_map
        free = self.lower < self.upper
        narrowed = self._changed_bounds()
        retyped = (self._is_integer != np.isin(np.arange(len(free)), column_map.choices))[free].any()
        partial = bool(self.added.any() or self._removed or narrowed or retyped or not objective.is_priced)
        partial = partial or self.steers_by_gas
        problem = column_map.problem_within(self.lower, self.upper)
        if partial:
            problem = replace(problem, network=self._network(objective.network, narrowed), partial=True)
        elif objective.network is not column_map.network:
            problem = replace(problem, network=objective.network)
        if column_map.mixture:
            problem = column_map.frozen(problem, self._first_gas(problem), self._supplies)
        return replace(problem, tariff=objective.tariff(problem), rules=self._rules[0] if partial else None)

    @property
    def steers_by_gas(self) -> bool:
        """Say if limits on the gas may bind, and the network is small enough for polishes that tell their prices."""
        network = self._column_map.network
        mixing = mixing_of(network)
        return bool(self._column_map.mixture and mixing and mixing.may_bind) and len(network.nodes) <= STEERED_NODES

    @cached_property
    def _supplies(self) -> tuple[Array, Array]:
        """The least and the most of each node's supply, as it is stated."""
        problem = self._column_map.problem_within(self.lower, self.upper)
        return problem.supply_min, problem.supply_max

    def _first_gas(self, problem: Problem) -> Array:
        """Return a vector with about the gas that the network will have: that of the model's flows, if they balance."""
        column_map = self._column_map
        point = column_map.to_point(self._start)
        if not np.append(point.pipe_flow, point.flow).any():
            point = spread_evenly(problem, point)
        return column_map.mixed(self._start, point)

    @cached_property
    def on_gas(self) -> Array:
        """A mask of the rows that give or limit the quality and the temperature, the user's own among them."""
        column_map = self._column_map
        mask = np.zeros(len(self.added), dtype=bool)
        if column_map.mixture:
            formulas = built(column_map.block).formulas
            for name in GAS_ROWS:
                mask[self.rows(name, formulas.get(name, ()))] = True
            rows, columns, _ = self._nlp.slopes(self._start)
            mask[rows[self.added[rows] & np.isin(columns, column_map.mixture.all)]] = True
        return mask[:-1]

    def guide(self, objective: ObjectiveTerms) -> ModelGuide | None:
        """Return what brings the problem up to date with a local optimum, or None if there is nothing to learn."""
        lagrangian = self._lagrangian(objective)
        return MixtureGuide(self._column_map, self._supplies, lagrangian) if self._column_map.mixture else lagrangian

    def _lagrangian(self, objective: ObjectiveTerms) -> LagrangianGuide | None:
        column_map = self._column_map
        program = self._nlp.program
        if not (self.added.any() or self._removed or self.steers_by_gas) and objective.is_priced:
            return None
        rows, columns, _ = self._nlp.slopes(self._start)
        pipe_rows = [("pipe_loss", pipe.id) for pipe in column_map.network.pipes]
        has_other_law = np.array([row in self._removed for row in pipe_rows], dtype=bool)
        retyped = np.array([row in self._gone for row in pipe_rows], dtype=bool)
        # An equation on those pipes' own variables is their new law, or a step towards it. The DP has that already.
        pipe_columns = np.append(
            column_map.pipe_flow[retyped], column_map.pressure[column_map.problem.pipe_ends[:, retyped]]
        )
        elsewhere = np.bincount(
            rows, (columns < len(column_map.variables)) & ~np.isin(columns, pipe_columns), len(self.added)
        )
        equations = self.added & np.append(program.row_lower == program.row_upper, False)
        priced = self.added & ~self._rules[1] & ~(equations & (elsewhere == 0))
        if (
            self.steers_by_gas or self.on_gas[self.added[:-1]].any()
        ):  # the rows that mix hand their prices on to the flows
            priced[:-1] |= self.on_gas
        priced[-1] = priced.any() or not objective.is_priced
        shared = equations & (np.bincount(rows, np.isin(columns, column_map.supply), len(equations)) > 0)
        tied = np.isin(column_map.supply, columns[shared[rows]]) & (self.lower < self.upper)[column_map.supply]
        return LagrangianGuide(column_map, self._nlp, priced, has_other_law, tied)

    def rows(self, name: str, keys: Iterable[Any]) -> Array:
        """Return the rows that say what these members of a constraint of `build_model` did, or ABSENT."""
        return np.array([self._numbers.get(id(self._formulas.get((name, key))), ABSENT) for key in keys], dtype=int)

    def prover(self, problem: Problem, objective: ObjectiveTerms) -> Prover:
        """Return a prover for the DP's problem. Its proofs count unless an edit allows more than that does."""
        column_map = self._column_map
        built_bounds = built(self._column_map.block).bounds
        gas = slice(len(column_map.variables))
        lower, upper = self.lower[gas], self.upper[gas]
        low, high = np.array(
            [built_bounds.get(name, {}).get(key, (0, 0)) for name, key in column_map.keys], dtype=float
        ).T
        wider = (lower < low) | (upper > high)
        wider[column_map.supply] = False
        wider[column_map.pipe_flow] = ~np.isfinite(upper - lower)[column_map.pipe_flow]
        wider[column_map.pressure] = ((lower < 0) | np.isinf(upper))[column_map.pressure]
        may_be_fractional = ~self._is_integer[gas] & ((lower < upper) | (lower != np.rint(lower)))
        wider[column_map.choices] |= may_be_fractional[column_map.choices]
        if real := column_map.network.gas.real:  # beyond its reach, the model's law is not the one that proofs know
            wider[column_map.pressure] |= (
                np.maximum(upper[column_map.pressure], [node.p_max for node in column_map.network.nodes]) > real.reach
            )
        problem = replace(problem, network=column_map.loops.enclosing(objective.network, self.upper))
        binding = not (self._removed or wider.any())
        mixture = column_map.mixture
        heating_values = None
        if mixture:
            problem = mixture.enclosing(replace(problem, supply_min=self._supplies[0], supply_max=self._supplies[1]))
            heating_values = mixture.mixing.blends.extremes("heating_value")
            binding = binding and not mixture.mixing.is_thermal  # nothing bounds the temperatures
        if column_map.fuel:
            problem = column_map.fuel.enclosing(problem, heating_values)
        return Prover(problem, binding, is_wider=bool(column_map.fuel or mixture))

    def with_implied_flows(self, problem: Problem) -> Problem:
        """Return the problem with each link's flow fixed that follows from the model's rows, as from a pipe's."""
        reduced = self._nlp.presolve(self.lower, self.upper, self._start)
        if reduced is None:
            return problem
        flow = reduced.lower[self._column_map.flow]
        decided = (reduced.lower == reduced.upper)[self._column_map.flow]
        low, high = (np.where(decided, flow, limit) for limit in (problem.flow_min, problem.flow_max))
        return replace(problem, flow_min=low, flow_max=high)

    def _changed_bounds(self) -> dict[str, dict[str, tuple[float, float]]]:
        """Return the new bounds of variables that the DP does not work with, by element id and name."""
        column_map = self._column_map
        changed = defaultdict[str, dict[str, tuple[float, float]]](dict)
        direct = np.concatenate([column_map.pressure, column_map.supply, column_map.flow, column_map.choices])
        direct = np.append(direct, column_map.loops.share)
        built_bounds = built(column_map.block).bounds
        for column in np.setdiff1d(np.arange(len(column_map.variables)), direct).tolist():
            name, key = column_map.keys[column]
            limits = built_bounds.get(name, {}).get(key)
            now = (self.lower[column], self.upper[column])
            if limits is None or now != tuple(
                free if side is None else side for side, free in zip(limits, FREE, strict=True)
            ):
                changed[key][name] = now
        return changed

    def _network(self, network: Network, narrowed: dict[str, dict[str, tuple[float, float]]]) -> Network:
        """Return the network with the limits that the model now has."""
        types: dict[Compressor, str] = {}
        unused = max((unit.id for unit in network.compressor_types), key=len, default="")  # no id begins with it

        def freed(link: Any) -> Any:
            gone = [
                limit.key
                for limit in LINK_LIMITS + UNIT_LIMITS
                if (f"{link.noun}_{limit.row}", link.id) in self._removed
            ]
            return replace(link, **dict.fromkeys(gone))

        def type_of(station: Any) -> str:
            unit = network.compressor(station)
            ranges = narrowed.get(station.id, {})
            with contextlib.suppress(InputError):  # an empty domain, in which Ipopt will find no point
                power = ("station_power", station.id) not in self._removed
                changed = unit.within(ranges.get("speed"), ranges.get("unit_load"), power)
                changed.box(network.gas)
                unit = changed
            return types.setdefault(unit, f"{unused}{len(types)}")

        stations = tuple(
            replace(freed(station), type=station.type and type_of(station)) for station in network.stations
        )
        kinds = network.compressor_types + tuple(replace(unit, id=name) for unit, name in types.items())
        regulators = tuple(map(freed, network.regulators))
        fast = {key[0] for name, key in self._removed if name == "pipe_velocity"}
        pipes = tuple(replace(pipe, velocity_max=None) if pipe.id in fast else pipe for pipe in network.pipes)
        return replace(network, pipes=pipes, stations=stations, regulators=regulators, compressor_types=kinds)

    @cached_property
    def _rules(self) -> tuple[ChoiceRows | None, Array]:
        """The added rows that are linear in unit counts and modes alone, and a mask of them."""
        program = self._nlp.program
        column_map = self._column_map
        shape = len(self.added), len(self.lower) + 1  # the extra column takes ABSENT
        matrix = sparse.csr_array((program.linear_values, (program.linear_rows, program.linear_columns)), shape)
        columns: Array = np.concatenate([column_map.units, column_map.mode.ravel()])
        other = np.append(~np.isin(np.arange(len(self.lower)), columns), False)
        free = np.append(self.lower < self.upper, False)
        chosen = self.added & (abs(matrix) @ (other & free).astype(float) == 0)
        for group in program.groups:
            chosen[group.rows] = False
        chosen[borders(program)] = False
        rows = np.flatnonzero(chosen)
        if not len(rows):
            return None, chosen
        rest = program.offsets[rows] + matrix[rows] @ np.where(other & ~free, np.append(self.lower, 0.0), 0.0)
        matrix = matrix[rows][:, np.where(columns == ABSENT, len(self.lower), columns)]
        size = abs(matrix).max(axis=1).toarray().ravel()
        low, high = ((side[rows] - rest) / size for side in (program.row_lower, program.row_upper))
        return ChoiceRows(sparse.diags_array(1 / size) @ matrix, low, high), chosen


def conflicts(model: pyo.Block) -> Iterator[str]:
    """Yield crossed bounds, values fixed outside their bounds, and supplies that cannot balance."""
    for variable in model.component_data_objects(pyo.Var, active=True):
        low = variable.lb if variable.has_lb() else -float("inf")
        high = variable.ub if variable.has_ub() else float("inf")
        if low > high:
            yield f"{variable.name}: its lower bound {low:.6g} is above its upper bound {high:.6g}"
        elif variable.fixed and variable.value is not None:
            if not low - 1e-6 <= variable.value <= high + 1e-6:
                yield f"{variable.name} is fixed at {variable.value:.6g}, outside its bounds [{low:.6g}, {high:.6g}]"
            elif variable.is_integer() and abs(variable.value - round(variable.value)) > 1e-6:
                yield f"{variable.name} is fixed at {variable.value:.6g}, which is not a whole number"
    for block in gas_blocks(model):
        yield from _imbalances(block)


def _imbalances(block: pyo.Block) -> Iterator[str]:
    network = block.network
    balance = getattr(block, "balance", {})
    converted = set(getattr(block, "mass_supply", ()))  # their stated supplies need not add up
    for part in connected_parts(network):
        if part.isdisjoint(converted) and all(name in balance and balance[name].active for name in part):
            lowest, highest = (float(side.sum()) for side in bounds([block.supply[name] for name in sorted(part)]))
            excess = min(max(0.0, lowest), highest)
            if abs(excess) > 1e-6:
                where = (
                    "" if len(part) == len(network.nodes) else f" in the part of the network with node {min(part)!r}"
                )
                yield (
                    f"{block.supply.name}: the supplies {'exceed' if excess > 0 else 'fall short of'} the demands by "
                    f"{abs(excess):.6g} kg/s{where}; change a source too, or unfix one"
                )
