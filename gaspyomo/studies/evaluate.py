"""`gaspyomo.evaluate`: price many trial flows at once, with the DP alone."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.kernels.arrays import Array
from gaspyomo.kernels.library import start_clock
from gaspyomo.nbh.arrays.points import Trials
from gaspyomo.nbh.dp.pressures import DpSolution
from gaspyomo.nbh.fixed_flows import FlowBalance
from gaspyomo.nbh.settings import GRIDS, ON_GRID, Rounds, stiffened
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import SolveOptions, refusing, trying
from gaspyomo.solvers.job import Job
from gaspyomo.solvers.reuse import model_for
from gaspyomo.solvers.scaled import require_unscaled
from gaspyomo.solvers.warm_start import Start, start_values
from gaspyomo.studies.topology import link_numbers

if TYPE_CHECKING:
    import pandas as pd

BATCH = 64  # trials in one call of the DP; with many more, it would coarsen its grids to save memory
STIFFENING = 16  # of the price on violations, in a second try


def evaluate(model: Network | pyo.Block, flows: Any, *, start: Start | None = None) -> "pd.DataFrame":
    """Price trial flows: the DP finds the best pressures, unit counts and modes for each, on a grid.

    The figures rank the trials, and are not verified. `solve(model, start=flows.loc[label])` goes on from one.

    Args:
        model: A network, or a model from `build_model` with any changes. It is left as it is.
        flows: In kg/s, with a row for each trial. An array has a column for each station, in their order. A DataFrame
            names its columns by id. It needs only one link on each cycle, since the balance gives the other flows,
            and may also name regulators, valves, and nodes with a flexible supply.
        start: A result, for the operator's decisions and the modes of the links on cycles that have no column. By
            default those are the model's; a new model's valves are open.

    Returns:
        A row for each trial. `cost` is the objective: in kW, unless the model has another. `violation` is 0 where the
        DP meets all limits to within its grid, and otherwise the sum of the shares by which it misses them. Flows that
        do not balance are moved to the nearest that do, which counts as a violation too.

    Raises:
        InputError: The flows cannot be read, or leave a cycle undecided.
    """
    import pandas as pd

    with model_for(model) as built, refusing():
        require_unscaled(built)
        variables, values = ((), ()) if start is None else start_values(built, start)
        with trying(variables, values):
            job = Job(built, SolveOptions(start_clock()), quiet=True)
        table = _table_of(flows, job.column_map.network)
        pricer = _Pricer(job, list(table.columns))
        given = table.to_numpy(float).T
        batches = [pricer.price(given[:, first : first + BATCH]) for first in range(0, len(table), BATCH)]
        unit = cost_unit(built)
    figures = np.hstack([np.zeros((2, 0)), *batches]).T
    priced = pd.DataFrame(figures, table.index, ["cost", "violation"])
    priced.attrs["units"] = {"cost": unit}
    return priced


def _table_of(flows: Any, network: Network) -> "pd.DataFrame":
    """Return the user's flows as a DataFrame of finite numbers with ids as its columns, or refuse them."""
    import pandas as pd

    try:
        table = pd.DataFrame([flows] if _is_one_trial(flows) else flows).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"the flows should be a table of numbers, a row for each trial (found {brief(flows)})"
        ) from None
    stations = [station.id for station in network.stations]
    if isinstance(table.columns, pd.RangeIndex):
        if len(table.columns) != len(stations):
            raise InputError(f"expected a column for each of {len(stations)} stations, found {len(table.columns)}")
        table.columns = stations
    table.columns = table.columns.map(str)
    if table.columns.has_duplicates:
        raise InputError(f"the flows have two columns for {table.columns[table.columns.duplicated()][0]!r}")
    rows, columns = np.nonzero(~np.isfinite(table.to_numpy()))
    if len(rows):
        place = f"trial {table.index[rows[0]]}"
        raise InputError(f"{place}: the flow of {table.columns[columns[0]]!r} is not a finite number")
    return table


def _is_one_trial(flows: Any) -> bool:
    """Say if the flows are one list, dict or Series of numbers."""
    if hasattr(flows, "columns"):
        return False
    entries = list(flows.values() if isinstance(flows, dict) else flows)
    return bool(entries) and all(map(np.isscalar, entries))


class _Pricer:
    """Prices batches of trials in which these links and supplies are given."""

    def __init__(self, job: Job, names: list[str]) -> None:
        self._job = job
        problem = job.problem
        network = problem.network
        arcs = {network.nodes[node].id: len(network.links) + node for node in np.flatnonzero(problem.flexible).tolist()}
        arcs |= link_numbers(network)
        for name in names:
            if name not in arcs:
                raise InputError(f"there is no link or flexible supply {name!r}; {suggestion(name, arcs)}")
        self._start = job.polisher.start
        decisions = [group.nearest_only(self._start.mode, self._start.flow) for group in problem.groups]
        problem = problem.within(decisions, problem.allowed)
        self._balance = FlowBalance(problem, self._start, np.array([arcs[name] for name in names], dtype=int))
        self._search = job.search(self._balance.problem)

    def price(self, given: Array) -> Array:
        """Return the cost and the violation (2 × trials) for the given flows (columns × trials)."""
        job = self._job
        assert self._start.values is not None
        nominated = np.nan_to_num(self._start.values[job.column_map.supply])
        supply = np.repeat(nominated[:, None], given.shape[1], axis=1)
        if fuel := job.column_map.fuel:  # it leaves the pipes, and so changes the flows a little
            rough = self._solve(self._balance.trials(given, supply)[0], GRIDS.coarse)
            for trial in np.flatnonzero(rough.units.any(axis=0)).tolist():
                x = self._variables(rough, trial)
                supply[:, trial] = nominated * fuel.growth(x) - fuel.taken(x[fuel.burnt])
        trials, imbalance = self._balance.trials(given, supply)

        # A low price on violations may lead the DP where none can be mended, and a high one past the cheapest point.
        cost, violation = self._figures(self._solve(trials, GRIDS.trial_flows))
        if violation.any():
            stiff_cost, stiff_violation = self._figures(self._solve(trials, stiffened(GRIDS.trial_flows, STIFFENING)))
            cost = np.where(stiff_violation < violation, stiff_cost, cost)
            violation = np.minimum(stiff_violation, violation)
        return np.array([cost, violation + np.where(imbalance <= ON_GRID, 0.0, imbalance)])

    def _solve(self, trials: Trials, rounds: Rounds) -> DpSolution:
        return self._search.dp(self._start, trials, rounds, reduction=self._balance.reduction)

    def _figures(self, answer: DpSolution) -> tuple[Array, Array]:
        """Return each trial's objective and violation. The model itself has to judge what the DP does not see."""
        job = self._job
        cost = answer.cost.copy()
        allowed = answer.pipe_flow.clip(job.problem.pipe_min[:, None], job.problem.pipe_max[:, None])
        excess = np.abs(answer.pipe_flow - allowed) / np.maximum(np.abs(allowed), 1.0)
        violation = answer.violation + excess.sum(axis=0)
        if job.problem.partial or not job.objective.is_plain:
            for trial in range(len(cost)):
                objective, violations = job.nlp.assess(self._variables(answer, trial))
                cost[trial] = job.nlp.program.sense * objective
                violation[trial] += violations[job.edits.added[:-1]].sum() if np.isfinite(objective) else np.inf
        return cost, np.where(violation > ON_GRID, violation, 0.0)

    def _variables(self, answer: DpSolution, trial: int) -> Array:
        """Return the model's variables at a trial's point."""
        assert self._start.values is not None
        with np.errstate(all="ignore"):
            return self._job.column_map.to_vector(answer.point(trial), self._start.values)
