"""A plan's model as arrays by time, and its NLP with the choices held.

The NLP gets more columns: gas that is missing or left over at a node, at a high price. So it always has a point, and
that shows when and where the network gives out.

The tuning of the search for a plan.

Starting points for a plan's NLP: from a steady point, or from a plan on other times and cells.
"""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Course
from gaspyomo.model.components import built
from gaspyomo.model.plan import CHOICES, cost_scale
from gaspyomo.nbh.arrays.points import FEASIBLE, OutOfTime
from gaspyomo.network.horizon import Horizon, State, weights
from gaspyomo.nlp.branching import Task, branch_and_bound
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.compiler import compile_formulas
from gaspyomo.nlp.ipopt import Options
from gaspyomo.nlp.local import LocalSolver, Multipliers, Solution, near_start
from gaspyomo.nlp.program import Array, ColumnBounds, active_objective, starting_point

# Gas that is missing or left over, in the scaled objective: some 3 MW for each kg/s, far above any marginal cost.
PENALTY = 300.0
ODD = 3.0  # times that, for gas that no cut of a nomination explains
SOONER = 0.3  # by this share it is dearer at the start than at the end, so that a network lasts as long as it can
NO_SLACK, LITTLE = 1e-6, 0.05  # of the usual flow

TRIAL = Course(barrier=1.0, push=0.01, violation=1e-8, gap=1e-6, iterations=60)
CAREFUL: Options = {**near_start(1e-2), "mu_init": 1e-1, "tol": 1e-6, "max_iter": 300, "mumps_pivot_order": 0}
LAST: Options = {**near_start(1e-8, multipliers=True), "tol": 1e-6, "max_iter": 8, "mumps_pivot_order": 0}
START: Options = {"tol": 1e-8, "constr_viol_tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 300}
OWN_INTEGERS = 20  # solves of a branch and bound on the user's integers

COARSE = 60.0  # minutes; modes and counts are chosen on such steps first
SEARCHING = 0.4  # of a time limit, after which a search that has a plan leaves the rest to finish it
FINISHING = 2.0  # times as long as building and compiling a model: what it takes to solve and verify it too
LEVELS = 0.75, 0.25, 1.0, 0.0  # the quantiles of the demand that stand for the horizon, after its mean
FIRST_LOOK = 3.0  # h after a trip; the horizon is doubled for as long as the network lasts
PERIODS = 7
LEAST_COST = 0.02  # scaled, for each time: stations that cost less are as good as free
ROUNDS = 6
RETIMING = 0.07  # of the trials, for the times of the changes on the finer steps
HOPELESS = 10.0  # times the stations' cost: of a trial that is dearer by so much, no hour is likely to serve
GAIN = 2e-4  # of the stations' cost: a round that gains less is the last
SWITCH = 0.05  # hours of a running station's mean cost, that a change must gain even where starts are free
TRIALS, TRIAL_SIZE = 120, 200  # solves of the whole, where a time has so many free variables; fewer where it has more
FEWEST_TRIALS = 4  # with a time limit, any network may have them all

# The replay must agree well within what a plan promises, so that another fine grid finds the same.
MARGIN = 0.8
CALMER = 5.0  # times the smoothing, with each refinement after the first
OPENING = 3.0  # bar across which a link may open: after a trip, and once a plan that switches has failed its replay
REFINEMENTS = 4


Name = tuple[str, Any]  # a family of variables, and an index
ANY = 1e12  # a cutoff that no solve reaches, and which spares Ipopt where the compiled method sticks
COUNTERS = "starts", "stops"


def named_variables(block: pyo.Block) -> dict[Name, Any]:
    """Return a block's own variables."""
    families = block.component_objects(pyo.Var, descend_into=False)
    return {(own.local_name, key): each for own in families for key, each in own.items()}


@dataclass(frozen=True, eq=False)
class Trial:
    """Where a solve ended. `merit` is the scaled objective with the penalty; `slack` is in kg/s, by time and node."""

    x: Array
    merit: float
    slack: Array
    solution: Solution = field(repr=False)

    @property
    def is_plan(self) -> bool:
        return math.isfinite(self.merit) and not self.slack.any()


class HorizonNlp:
    """`grid` has the column of each of the `names` at each time. One that a time lacks has a spare column."""

    def __init__(self, model: pyo.Block, deadline: float) -> None:
        self.model, self.deadline, self.blocks = model, deadline, list(model.at.values())
        self.horizon: Horizon = model.horizon
        self.hours, spans = self.horizon.hours[: len(self.blocks)], weights(self.horizon.hours)
        self.spans = np.append(spans[0] + spans[-1], spans[1:-1]) if self.horizon.is_ring else spans
        found = [named_variables(block) for block in self.blocks]
        self.names: dict[Name, int] = {name: at for at, name in enumerate({n: 0 for own in found for n in own})}
        self.plain = compiled(model, [variable for own in found for variable in own.values()]).nlp
        self.variables = self.plain.program.variables
        self.grid, count = np.full((len(found), len(self.names)), spare := len(self.variables)), 0
        for at, own in enumerate(found):
            self.grid[at, [self.names[name] for name in own]] = np.arange(count, count := count + len(own))
        self.nlp = self._elastic(spare + 1)
        more, box = len(self.nlp.program.size) - spare, ColumnBounds.of(self.plain.program)
        self.lower, self.upper, self.values = (np.append(own, np.zeros(more)) for own in (*box[:2], box.values))
        self.whole = np.append(box.whole, np.zeros(more, dtype=bool))
        self.upper[self.slack] = np.where(self.firm > 0, self.firm, np.inf)  # a cut is at most the nomination
        self.choices = self.grid[:, self.family(*CHOICES)]
        self.held = np.isin(np.arange(len(self.lower)), self.grid[:, self.family(*CHOICES, *COUNTERS)]) & self.whole
        self.solves = 0

    def family(self, *families: str) -> list[int]:
        """Return the places in the grid of all variables of these families."""
        return [at for (family, _), at in self.names.items() if family in families]

    def column(self, family: str, key: Any) -> Array:
        """Return the columns of one variable, by time."""
        return self.grid[:, self.names[family, key]]

    def _elastic(self, first: int) -> LocalSolver:
        program, periods, network = self.plain.program, self.horizon.periods, self.horizon.network
        ends = {end for link in network.links for end in (link.from_node, link.to_node)}
        ranges = np.array([[node.supply_range for node in period.nodes] for period in periods[: len(self.blocks)]])
        chosen = np.flatnonzero(np.logical_or(ranges.any(axis=(0, 2)), [node.id in ends for node in network.nodes]))
        self.slack_nodes = [network.nodes[at].id for at in chosen.tolist()]
        self.firm = np.stack([-ranges[:, chosen, 1], ranges[:, chosen, 0]]).clip(min=0)  # demands, and then sources
        self.slack = first + np.arange(self.firm.size).reshape(self.firm.shape)
        row_of = {id(row): at for at, row in enumerate(program.constraints)}
        balances = [dict(getattr(block, "balance", {}).items()) for block in self.blocks]
        rows = [[row_of.get(id(own.get(name)), -1) for name in self.slack_nodes] for own in balances]
        supplies, objective = self.grid[:, self.family("supply")], len(program.offsets) - 1
        self.flow = float(program.size[supplies].max())
        is_price = (program.linear_rows == objective) & np.isin(program.linear_columns, supplies)
        price = PENALTY + 3 * self.flow * np.abs(program.linear_values[is_price]).max(initial=0.0)
        late = (self.hours - self.hours[0]) / np.ptp(self.horizon.hours) * (self.horizon.end != "periodic")
        spans = self.spans.clip(min=np.median(self.spans)) / self.spans.mean()  # or a short step would be a loophole
        by_time = price / self.flow * spans * (1 + SOONER * (1 - late))
        self.prices = by_time[:, None] * np.where(self.firm > 0, 1.0, ODD)
        in_rows = np.broadcast_to(np.array(rows, dtype=int), self.firm.shape)
        signs = np.array([-1.0, 1.0])[:, None, None] * program.row_scale[in_rows] * self._balance_signs(in_rows)
        there, more = in_rows >= 0, self.slack.size + 1
        return LocalSolver(
            replace(
                program,
                size=np.append(program.size, np.full(more, self.flow)),
                guess_size=np.append(program.guess_size, np.zeros(more, dtype=bool)),
                linear_rows=np.concatenate([program.linear_rows, in_rows[there], np.full(more - 1, objective)]),
                linear_columns=np.concatenate([program.linear_columns, self.slack[there], self.slack.ravel()]),
                linear_values=np.concatenate([program.linear_values, signs[there], self.prices.ravel()]),
            )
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

    def by_time(self, trial: Trial) -> tuple[Array, Array]:
        """Return each time's part of the merit, and what its stations cost in kW."""
        rates, power = self._costs.rows(trial.x[: len(self.variables)])[:-1].reshape(2, -1)
        return rates * self.spans * self.scale + (self.prices * trial.x[self.slack]).sum(axis=(0, 2)), power

    def penalty(self, trial: Trial) -> float:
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
        rows, (at, used, _) = np.zeros(len(self.nlp.program.offsets), dtype=int), self.nlp.slopes(self.start())
        np.maximum.at(rows, at, columns[used])
        rows[-1] = 0
        return columns, rows

    def start(self) -> Array:
        """Return the model's own values, with a guess for those that it lacks."""
        return starting_point(self.values, self.lower, self.upper)

    def hold_start(self, x: Array) -> None:
        """Solve the first time alone, and hold it there. Its narrow bounds would slow every solve down."""
        rows, (lower, upper) = self.times[1], self.bounds(x, is_elastic=False)
        is_first = np.isin(np.arange(len(x)), self.grid[0])
        low, high = (np.where(is_first, side, x.clip(lower, upper)) for side in (lower, upper))
        own = np.ones(len(rows), dtype=bool)  # the rows of that time alone
        own[(slopes := self.nlp.slopes(x))[0][~is_first[slopes[1]] & (lower < upper)[slopes[1]]]] = False
        own &= rows == 0
        own[-1] = True
        found = self.nlp.solve(low, high, x, START, only=own)
        if not math.isfinite(self._trial(found, FEASIBLE, own).merit):
            raise InputError("the start does not keep the limits of the first time; `gaspyomo check` says which")
        self.lower[is_first] = self.upper[is_first] = found.x[is_first]
        self.upper[self.slack[:, 0]] = 0.0

    def bounds(self, x: Array, *, is_elastic: bool = True) -> tuple[Array, Array]:
        """Return the bounds that hold the choices of a point."""
        lower, upper = (np.where(self.held, np.rint(x), side) for side in (self.lower, self.upper))
        upper[self.slack] = upper[self.slack] if is_elastic else 0.0
        return lower, upper

    def solve(
        self, x: Array, bounds: tuple[Array, Array], cutoff: float = math.inf, only: Array | None = None
    ) -> Trial:
        """Solve from a start, and give up where the merit will not get under the cutoff."""
        limit = cutoff / abs(self.nlp.program.row_scale[-1])

        def solve(lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
            self.solves += 1
            found = self.nlp.solve_quickly(lower, upper, start, TRIAL, self.deadline, cutoff, None, only)
            if found.ending not in ("settled", "contradictory") and math.isinf(cutoff) and not self.is_late:
                found = self.nlp.solve(lower, upper, start, CAREFUL, self.deadline, only=only)
            return found

        if self.is_late:
            raise OutOfTime
        task = Task(*bounds, self.whole & ~self.held, x, cutoff=limit, work=OWN_INTEGERS, rows=only)
        return self._trial(branch_and_bound(self.nlp, solve, replace(task, deadline=self.deadline)).best, 1e-5, only)

    def firmed(self, trial: Trial, bounds: tuple[Array, Array], only: Array | None = None) -> Trial:
        """Where little gas is missing, the penalty may have been too low. Return a plan without any, or the trial."""
        if trial.is_plan or math.isinf(trial.merit) or np.abs(trial.slack).max() > LITTLE * self.flow:
            return trial
        upper = bounds[1].copy()
        upper[self.slack] = 0.0
        return firm if (firm := self.solve(trial.x, (bounds[0], upper), ANY, only)).is_plan else trial

    def finish(self, trial: Trial) -> Trial:
        """Return a plan as Ipopt leaves it, with nothing missing; or as it was, if that is no worse."""
        lower, upper = self.bounds(trial.x, is_elastic=False)
        lower[self.whole] = upper[self.whole] = np.rint(trial.x)[self.whole]
        best = self.as_it_is(trial.x.clip(lower, upper))
        for options, warm in (LAST, trial.solution.multipliers), (CAREFUL, None):
            if not self.is_late and (options is LAST or not best.is_plan):
                found = self._trial(self.nlp.solve(lower, upper, trial.x, options, self.deadline, warm=warm), FEASIBLE)
                best = found if found.merit < best.merit else best
        return best

    def as_it_is(self, x: Array) -> Trial:
        """Return a point that no solve has seen, which counts only if it meets all rows."""
        x = x.clip(self.lower, self.upper)
        return self._trial(Solution(x, *self.nlp.assess(x), "given", 0, Multipliers.zero(self.nlp.program)), FEASIBLE)

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def _trial(self, found: Solution, tolerance: float, only: Array | None = None) -> Trial:
        misses = found.violations if only is None or len(found.violations) == 1 else found.violations[only[:-1]]
        is_met = misses.max(initial=0.0) <= tolerance and found.ending != "too dear"
        slack = found.x[self.slack[0]] - found.x[self.slack[1]]
        slack[np.abs(slack) <= NO_SLACK * self.flow] = 0.0
        merit = found.objective * abs(self.nlp.program.row_scale[-1]) if is_met else math.inf
        return Trial(found.x, merit, slack, found)


def repeated(whole: HorizonNlp, values: Array) -> Array:
    """Return a point with these values, by name or by time and name. For NaN it has the model's own."""
    x = whole.start()
    x[whole.grid] = np.where(np.isnan(values), x[whole.grid], values)
    return x.clip(whole.lower, whole.upper)


def from_state(whole: HorizonNlp, state: State) -> Array:
    """Return a point that keeps a steady result's state throughout. A link that loses its mode is closed."""
    cells, found = whole.horizon.cells, dict[Name, float]()
    for name, row in state["nodes"].items():
        found |= {(key, name): row[key] for key in ("pressure", "supply")}
    for name, row in state["pipes"].items():
        found |= {("pipe_flow", part): row["flow"] for part in cells.parts.get(name, [name])}
    for points in cells.points.values():
        along = np.linspace(found["pressure", points[0]], found["pressure", points[-1]], len(points))
        found |= {("pressure", point): pressure for point, pressure in zip(points, along.tolist(), strict=True)}
    values = np.full(whole.grid.shape, np.nan)
    for link in whole.blocks[0].network.links:
        row = state[f"{link.noun}s"][link.id]
        found[f"{link.noun}_flow", link.id] = row["flow"]
        if link.noun == "station" and row["mode"] == "active":
            head = whole.horizon.network.gas.at(row["p_in"]).head(row["p_out"] / row["p_in"])
            found |= {("head", link.id): head, ("speed", link.id): row.get("speed") or np.nan}
    for key in found.keys() & whole.names.keys():
        values[:, whole.names[key]] = found[key]
    x = repeated(whole, values)
    if (whole.lower == whole.upper)[whole.grid[0]].all():  # it was solved by now
        x = repeated(whole, whole.lower[whole.grid[0]])
    x[whole.choices] = whole.lower[whole.choices[0]].clip(whole.lower[whole.choices], whole.upper[whole.choices])
    for link in whole.blocks[0].network.links:
        if (closed := (f"{link.noun}_mode", (link.id, "closed"))) in whole.names:
            is_lost = sum(x[whole.column(closed[0], (link.id, mode))] for mode in link.modes) == 0
            x[whole.column(*closed)[is_lost]] = 1
    return x


def carried_over(old: HorizonNlp, x: Array, new: HorizonNlp) -> Array:
    """Return a point on other times and cells: linear between two times, unless their choices differ."""
    known, hours = x[old.grid], old.horizon.hours
    known = np.vstack([known, known[:1]]) if old.horizon.is_ring else known
    later = np.searchsorted(hours, new.hours).clip(1, len(hours) - 1)
    share = ((new.hours - hours[later - 1]) / (hours[later] - hours[later - 1])).clip(max=1)
    is_choice = old.held[old.grid].any(axis=0)
    differ = (known[later][:, is_choice] != known[later - 1][:, is_choice]).any(axis=1)
    share = np.where(differ, share > 0.5 - 1e-9, share)[:, None]
    between = np.column_stack([known[later - 1] * (1 - share) + known[later] * share, np.full(len(share), np.nan)])
    same: dict[Name, Name] = {}
    before, after = old.horizon.cells, new.horizon.cells
    for pipe in (pipe for pipe in after.parts if len(after.parts[pipe]) != len(before.parts[pipe])):
        for family, was, now in (
            ("pipe_flow", before.parts[pipe], after.parts[pipe]),
            ("pressure", before.points[pipe], after.points[pipe]),
        ):
            nearest = np.rint(np.linspace(0, len(was) - 1, len(now))).astype(int).tolist()
            same |= {(family, name): (family, was[at]) for name, at in zip(now, nearest, strict=True)}
    return repeated(new, between[:, [old.names.get(same.get(name, name), -1) for name in new.names]])
