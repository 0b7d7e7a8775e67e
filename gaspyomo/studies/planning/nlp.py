"""A plan's model as arrays by time, its NLP with the modes and unit counts held, and points to start that from.

The NLP gets more columns: gas that is missing or left over at a node, at a high price. So it always has a point, which
shows when and where the network falls below its limits.
"""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.model.plan import CHOICES, cost_scale
from gaspyomo.nbh.arrays.points import FEASIBLE, OutOfTime
from gaspyomo.network.data import HOUR
from gaspyomo.network.horizon import Horizon, StartState, weights
from gaspyomo.nlp.branching import Minlp, branch_and_bound
from gaspyomo.nlp.compiler import compile_formulas, compile_model
from gaspyomo.nlp.evaluator import SHORT_ROW
from gaspyomo.nlp.local import LocalSolver, Solution
from gaspyomo.nlp.program import ColumnBounds, active_objective, starting_point
from gaspyomo.nlp.scaling import scaled
from gaspyomo.studies.planning.settings import (
    CAREFUL,
    EARLY_SURCHARGE,
    FIRST_TIME,
    LARGE_NLP,
    LAST,
    LITTLE_SLACK,
    NEARLY_MET,
    NO_SLACK,
    SETTLE,
    SLACK_PENALTY,
    TRIAL,
    TRIAL_TOLERANCE,
    UNEXPLAINED_FACTOR,
    USER_INTEGER_SOLVES,
    WELL_MET,
)

Name = tuple[str, Any]  # a family of variables, and an index
HUGE_CUTOFF = 1e12  # a cutoff that no solve reaches, and which spares Ipopt where the compiled method sticks
COUNTERS = "starts", "stops"


def named_variables(block: pyo.Block) -> dict[Name, Any]:
    """Return a block's own variables."""
    families = block.component_objects(pyo.Var, descend_into=False)
    return {(family.local_name, key): variable for family in families for key, variable in family.items()}


@dataclass(frozen=True, eq=False)
class PlanPoint:
    """Where a solve ended. `merit` is the scaled objective with the penalty; `slack` is in kg/s, by time and node."""

    x: Array
    merit: float
    slack: Array
    solution: Solution = field(repr=False)
    is_firm: bool = False  # no gas was allowed to be missing, since its price was too low to prevent that

    @property
    def is_plan(self) -> bool:
        return math.isfinite(self.merit) and not self.slack.any()


class HorizonNlp:
    """A plan's NLP with slack columns.

    Attributes:
        names: The place in `grid` of each variable of a time.
        grid: Times × names: the variables' columns. One that a time lacks has a spare column.
        slack: 2 × times × `slack_nodes`: the columns of gas that is missing, and of gas that is left over.
        choices: Times × choices: the columns of the modes, unit counts and decisions.
        held: A mask of the integer columns that a solve holds.
        spans: The hours that each time stands for.
    """

    def __init__(self, model: pyo.Block, deadline: float) -> None:
        self.model = model
        self.deadline = deadline
        self.blocks = list(model.at.values())
        self.horizon: Horizon = model.horizon
        self.hours = self.horizon.hours[: len(self.blocks)]
        spans = weights(self.horizon.hours)
        self.spans = np.append(spans[0] + spans[-1], spans[1:-1]) if self.horizon.is_ring else spans
        by_time = [named_variables(block) for block in self.blocks]
        self.names: dict[Name, int] = {name: place for place, name in enumerate(dict.fromkeys(chain(*by_time)))}
        self.plain = scaled(LocalSolver(compile_model(model, chain(*(variables.values() for variables in by_time)))))
        for helper, value in self.plain.program.helpers:
            helper.set_value(value(), skip_validation=True)
        self.variables = self.plain.program.variables
        spare = len(self.variables)
        self.grid = np.full((len(by_time), len(self.names)), spare)
        first = 0
        for number, variables in enumerate(by_time):
            self.grid[number, [self.names[name] for name in variables]] = first + np.arange(len(variables))
            first += len(variables)
        self.solver = self._elastic(spare + 1)
        added = len(self.solver.program.size) - spare
        box = ColumnBounds.of(self.plain.program)
        self.lower, self.upper, self.values = (np.append(array, np.zeros(added)) for array in (*box[:2], box.values))
        self.is_integer = np.append(box.is_integer, np.zeros(added, dtype=bool))
        self.upper[self.slack] = np.where(self.firm > 0, self.firm, np.inf)  # a cut is at most the nomination
        self.choices = self.grid[:, self.family(*CHOICES)]
        self.held = (
            np.isin(np.arange(len(self.lower)), self.grid[:, self.family(*CHOICES, *COUNTERS)]) & self.is_integer
        )
        self.solves = 0

    def family(self, *families: str) -> list[int]:
        """Return the places in the grid of all variables of these families."""
        return [at for (family, _), at in self.names.items() if family in families]

    def column(self, family: str, key: Any) -> Array:
        """Return the columns of one variable, by time."""
        return self.grid[:, self.names[family, key]]

    def _elastic(self, first: int) -> LocalSolver:
        """Return the NLP with its slack columns, which begin at the column `first`."""
        program = self.plain.program
        periods = self.horizon.periods
        network = self.horizon.network
        ends = {end for link in network.links for end in (link.from_node, link.to_node)}
        ranges = np.array([[node.supply_range for node in period.nodes] for period in periods[: len(self.blocks)]])
        chosen = np.flatnonzero(np.logical_or(ranges.any(axis=(0, 2)), [node.id in ends for node in network.nodes]))
        self.slack_nodes = [network.nodes[number].id for number in chosen.tolist()]
        self.firm = np.stack([-ranges[:, chosen, 1], ranges[:, chosen, 0]]).clip(min=0)  # demands, and then sources
        self.slack = first + np.arange(self.firm.size).reshape(self.firm.shape)
        row_of = {id(row): number for number, row in enumerate(program.constraints)}
        balances = [dict(getattr(block, "balance", {}).items()) for block in self.blocks]
        rows = [[row_of.get(id(balance.get(name)), -1) for name in self.slack_nodes] for balance in balances]
        supplies = self.grid[:, self.family("supply")]
        objective = len(program.offsets) - 1
        self.flow = float(program.size[supplies].max())
        is_price = (program.linear_rows == objective) & np.isin(program.linear_columns, supplies)
        price = SLACK_PENALTY + 3 * self.flow * np.abs(program.linear_values[is_price]).max(initial=0.0)
        late = 0.0 if self.horizon.end == "periodic" else (self.hours - self.hours[0]) / np.ptp(self.horizon.hours)
        spans = self.spans.clip(min=np.median(self.spans)) / self.spans.mean()  # or a short step would be a loophole
        by_time = price / self.flow * spans * (1 + EARLY_SURCHARGE * (1 - late))
        self.prices = by_time[:, None] * np.where(self.firm > 0, 1.0, UNEXPLAINED_FACTOR)
        in_rows = np.broadcast_to(np.array(rows, dtype=int), self.firm.shape)
        signs = np.array([-1.0, 1.0])[:, None, None] * program.row_scale[in_rows] * self._balance_signs(in_rows)
        has_row = in_rows >= 0
        added = self.slack.size + 1
        return LocalSolver(
            replace(
                program,
                size=np.append(program.size, np.full(added, self.flow)),
                guess_size=np.append(program.guess_size, np.zeros(added, dtype=bool)),
                linear_rows=np.concatenate([program.linear_rows, in_rows[has_row], np.full(added - 1, objective)]),
                linear_columns=np.concatenate([program.linear_columns, self.slack[has_row], self.slack.ravel()]),
                linear_values=np.concatenate([program.linear_values, signs[has_row], self.prices.ravel()]),
            ),
            short_row=0 if first > LARGE_NLP else SHORT_ROW,  # the trials' damping allows the order with least fill
        )

    def _balance_signs(self, rows: Array) -> Array:
        """Return 1 for a balance that has its supply on the right, as built."""
        program = self.plain.program
        is_supply = np.isin(program.linear_columns, self.grid[:, self.family("supply")])
        slopes = np.bincount(program.linear_rows[is_supply], program.linear_values[is_supply], len(program.offsets))
        return np.where(slopes[rows] > 0, -1.0, 1.0)

    @cached_property
    def _costs(self) -> LocalSolver:
        sums = [pyo.quicksum(block.station_cost.values()) for block in self.blocks]
        return LocalSolver(compile_formulas([block.hourly_cost for block in self.blocks] + sums, self.plain.program))

    def by_time(self, trial: PlanPoint) -> tuple[Array, Array]:
        """Return each time's part of the merit, and what its stations cost in kW."""
        rates, power = self._costs.rows(trial.x[: len(self.variables)])[:-1].reshape(2, -1)
        return rates * self.spans * self.scale + (self.prices * trial.x[self.slack]).sum(axis=(0, 2)), power

    def penalty(self, trial: PlanPoint) -> float:
        """Return the part of a merit that is for gas which is missing or left over."""
        return float((self.prices * trial.x[self.slack]).sum())

    @cached_property
    def is_as_built(self) -> bool:
        """Say if the objective is the one that the model was built with."""
        objective = active_objective(self.model)
        return objective is getattr(self.model, "cost", None) and not built(self.model).is_rewritten(objective)

    @property
    def counts_energy(self) -> bool:
        return self.is_as_built and self.horizon.network.objective == "energy"

    @cached_property
    def scale(self) -> float:
        """What the objective as it was built is multiplied by. Of another one, its terms are only a guide."""
        return cost_scale(self.horizon, self.flow)

    @cached_property
    def times(self) -> tuple[Array, Array]:
        """The number of each column's time, and of the latest in each row. The user's own columns have the first."""
        columns = np.zeros(len(self.lower), dtype=int)
        columns[self.grid] = columns[self.slack] = np.arange(len(self.blocks))[:, None]
        rows = np.zeros(len(self.solver.program.offsets), dtype=int)
        entry_rows, used, _ = self.solver.slopes(self.start())
        np.maximum.at(rows, entry_rows, columns[used])
        rows[-1] = 0
        return columns, rows

    def fastest_filling(self, x: Array) -> float:
        """Return the share of its gas that a node takes up or gives in an hour at most, beyond its first rate."""
        volumes = self.horizon.cells.volumes
        packing, pressure = (
            x[self.grid[:, [self.names[family, name] for name in volumes]]] for family in ("packing", "pressure")
        )
        packs = np.array(list(volumes.values())) * self.horizon.network.gas.density(pressure)
        return float((HOUR * np.abs(packing - packing[0]) / packs).max(initial=0.0))

    def start(self) -> Array:
        """Return the model's own values, with a guess for those that it lacks."""
        return starting_point(self.values, self.lower, self.upper)

    def hold_start(self, x: Array) -> None:
        """Solve the first time alone, and hold it there. Its narrow bounds would slow every solve down."""
        rows = self.times[1]
        lower, upper = self.bounds(x, is_elastic=False)
        is_first = np.isin(np.arange(len(x)), self.grid[0])
        low, high = (np.where(is_first, side, x.clip(lower, upper)) for side in (lower, upper))
        is_first_row = np.ones(len(rows), dtype=bool)  # the rows of that time alone
        entry_rows, entry_columns, _ = self.solver.slopes(x)
        is_first_row[entry_rows[~is_first[entry_columns] & (lower < upper)[entry_columns]]] = False
        is_first_row &= rows == 0
        is_first_row[-1] = True
        solution = self.solver.solve(low, high, x, FIRST_TIME, only=is_first_row)
        if not math.isfinite(self._trial(solution, FEASIBLE, is_first_row).merit):
            raise InputError("the start does not keep the limits of the first time; `gaspyomo check` says which")
        self.lower[is_first] = self.upper[is_first] = solution.x[is_first]
        self.upper[self.slack[:, 0]] = 0.0

    def bounds(self, x: Array, *, is_elastic: bool = True) -> tuple[Array, Array]:
        """Return the bounds that hold the choices of a point."""
        lower, upper = (np.where(self.held, np.rint(x), side) for side in (self.lower, self.upper))
        if not is_elastic:
            upper[self.slack] = 0.0
        return lower, upper

    def solve(
        self, x: Array, bounds: tuple[Array, Array], cutoff: float = math.inf, only: Array | None = None
    ) -> PlanPoint:
        """Solve from a start, and give up where the merit will not get under the cutoff."""
        limit = cutoff / abs(self.solver.program.row_scale[-1])

        def solve(lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
            self.solves += 1
            run = partial(self.solver.solve, lower, upper, deadline=self.deadline, only=only)
            solution = run(start, TRIAL, cutoff=cutoff)
            if solution.ending == "iteration limit" and WELL_MET < _miss(solution, only) < NEARLY_MET:
                settled = replace(run(solution.x, SETTLE), multipliers=solution.multipliers)
                solution = min(solution, settled, key=lambda found: _miss(found, only))
            is_enough = self.is_late or (self.is_large and _miss(solution, only) <= TRIAL_TOLERANCE)
            needs_ipopt = math.isinf(cutoff) and solution.is_inconclusive(cutoff) and not is_enough
            return run(start, CAREFUL) if needs_ipopt else solution

        if self.is_late:
            raise OutOfTime
        task = Minlp(*bounds, self.is_integer & ~self.held, x, cutoff=limit, work=USER_INTEGER_SOLVES, rows=only)
        best = branch_and_bound(self.solver, solve, replace(task, deadline=self.deadline)).best
        return self._trial(best, TRIAL_TOLERANCE, only)

    def firmed(self, trial: PlanPoint, bounds: tuple[Array, Array], only: Array | None = None) -> PlanPoint:
        """Return a plan without slack if little gas is missing, since the penalty may be too low; else the trial."""
        if trial.is_plan or math.isinf(trial.merit) or np.abs(trial.slack).max() > LITTLE_SLACK * self.flow:
            return trial
        firm = self.solve_firmly(trial.x, bounds, only)
        return firm if firm.is_plan else trial

    def solve_firmly(self, x: Array, bounds: tuple[Array, Array], only: Array | None = None) -> PlanPoint:
        """Solve with no gas missing or left over."""
        upper = bounds[1].copy()
        upper[self.slack] = 0.0
        return replace(self.solve(x, (bounds[0], upper), HUGE_CUTOFF, only), is_firm=True)

    def finish(self, trial: PlanPoint) -> PlanPoint:
        """Return a plan with nothing missing, as Ipopt leaves it if that is better. A large one stays, if it can."""
        lower, upper = self.bounds(trial.x, is_elastic=False)
        lower[self.is_integer] = upper[self.is_integer] = np.rint(trial.x)[self.is_integer]
        best = self._trial(self.solver.as_given(trial.x.clip(lower, upper)), WELL_MET if self.is_large else FEASIBLE)
        for options in (SETTLE, LAST, CAREFUL) if self.is_large else (LAST, CAREFUL):
            if not self.is_late and (not best.is_plan or (options is LAST and not self.is_large)):
                solution = self.solver.solve(
                    lower, upper, trial.x, options, deadline=self.deadline, warm=trial.solution.multipliers
                )
                finished = self._trial(solution, FEASIBLE)
                best = finished if finished.merit < best.merit else best
        return best

    def as_it_is(self, x: Array) -> PlanPoint:
        """Return a point that no solve has seen, which counts only if it meets all rows."""
        x = x.clip(self.lower, self.upper)
        return self._trial(self.solver.as_given(x), FEASIBLE)

    @property
    def is_large(self) -> bool:
        return len(self.lower) > LARGE_NLP

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def _trial(self, solution: Solution, tolerance: float, only: Array | None = None) -> PlanPoint:
        is_met = _miss(solution, only) <= tolerance and solution.ending != "above cutoff"
        slack = solution.x[self.slack[0]] - solution.x[self.slack[1]]
        slack[np.abs(slack) <= NO_SLACK * self.flow] = 0.0
        merit = solution.objective * abs(self.solver.program.row_scale[-1]) if is_met else math.inf
        return PlanPoint(solution.x, merit, slack, solution)


def _miss(solution: Solution, only: Array | None) -> float:
    """Return the largest violation among some rows, by default all."""
    misses = solution.violations
    return float((misses if only is None or len(misses) == 1 else misses[only[:-1]]).max(initial=0.0))


def point_with_values(nlp: HorizonNlp, values: Array) -> Array:
    """Return a point with these values, by name or by time and name. For NaN it has the model's own."""
    x = nlp.start()
    x[nlp.grid] = np.where(np.isnan(values), x[nlp.grid], values)
    return x.clip(nlp.lower, nlp.upper)


def from_state(nlp: HorizonNlp, state: StartState) -> Array:
    """Return a point that keeps a steady result's state throughout. A link that loses its mode is closed."""
    cells = nlp.horizon.cells
    steady: dict[Name, float] = {}
    for name, row in state["nodes"].items():
        steady |= {(key, name): row[key] for key in ("pressure", "supply")}
    pressures, flows = cells.state_inside(nlp.horizon.network.gas, state)
    steady |= {("pressure", point): pressure for point, pressure in pressures.items()}
    steady |= {("pipe_flow", part): flow for part, flow in flows.items()}
    values = np.full(nlp.grid.shape, np.nan)
    for link in nlp.blocks[0].network.links:
        row = state[f"{link.noun}s"][link.id]
        steady[f"{link.noun}_flow", link.id] = row["flow"]
        if link.noun == "station" and row["mode"] == "active":
            head = nlp.horizon.network.gas.at(row["p_in"]).head(row["p_out"] / row["p_in"])
            steady |= {("head", link.id): head, ("speed", link.id): row.get("speed") or np.nan}
    for key in steady.keys() & nlp.names.keys():
        values[:, nlp.names[key]] = steady[key]
    x = point_with_values(nlp, values)
    if (nlp.lower == nlp.upper)[nlp.grid[0]].all():  # it was solved by now
        x = point_with_values(nlp, nlp.lower[nlp.grid[0]])
    x[nlp.choices] = nlp.lower[nlp.choices[0]].clip(nlp.lower[nlp.choices], nlp.upper[nlp.choices])
    for link in nlp.blocks[0].network.links:
        closed = (f"{link.noun}_mode", (link.id, "closed"))
        if closed in nlp.names:
            is_lost = sum(x[nlp.column(closed[0], (link.id, mode))] for mode in link.modes) == 0
            x[nlp.column(*closed)[is_lost]] = 1
    return x


def carried_over(old: HorizonNlp, x: Array, new: HorizonNlp) -> Array:
    """Return a point on other times and cells: linear between two times, unless their choices differ."""
    known = x[old.grid]
    hours = old.horizon.hours
    known = np.vstack([known, known[:1]]) if old.horizon.is_ring else known
    later = np.searchsorted(hours, new.hours).clip(1, len(hours) - 1)
    share = ((new.hours - hours[later - 1]) / (hours[later] - hours[later - 1])).clip(max=1)
    is_choice = old.held[old.grid].any(axis=0)
    differ = (known[later][:, is_choice] != known[later - 1][:, is_choice]).any(axis=1)
    share = np.where(differ, share > 0.5 - 1e-9, share)[:, None]
    between = np.column_stack([known[later - 1] * (1 - share) + known[later] * share, np.full(len(share), np.nan)])
    same: dict[Name, Name] = {}
    before = old.horizon.cells
    after = new.horizon.cells
    for pipe in after.parts:
        if len(after.parts[pipe]) == len(before.parts[pipe]):
            continue
        for family, was, now in (
            ("pipe_flow", before.parts[pipe], after.parts[pipe]),
            ("pressure", before.points[pipe], after.points[pipe]),
        ):
            nearest = np.rint(np.linspace(0, len(was) - 1, len(now))).astype(int).tolist()
            same |= {(family, name): (family, was[at]) for name, at in zip(now, nearest, strict=True)}
    return point_with_values(new, between[:, [old.names.get(same.get(name, name), -1) for name in new.names]])
