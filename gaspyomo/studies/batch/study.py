"""`gaspyomo.solve_many` and `gaspyomo.dataset`: hand out the scenarios, and keep what comes back."""

import contextlib
import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pyomo.environ as pyo

from gaspyomo._version import __version__
from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import PathLike
from gaspyomo.core.processes import timeout_for
from gaspyomo.core.progress import logger
from gaspyomo.io import scenarios as sources
from gaspyomo.io.dataset import Dataset, Sample
from gaspyomo.io.formats import read
from gaspyomo.io.results.result import VERIFIED
from gaspyomo.io.scenarios.folder import Output, ScenarioLabel, ScenarioOutcome, StudyRow, table_of
from gaspyomo.io.scenarios.migration import Migration
from gaspyomo.io.scenarios.recipes import Base, Recipe, fingerprint, prepared
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import is_model
from gaspyomo.solvers.answer import SolveOptions, wanted_gap
from gaspyomo.solvers.run import require_solver
from gaspyomo.studies.batch.days import QuestionOverTime, days_of, trips_of
from gaspyomo.studies.batch.edited import EditedModel, edited_in, with_models
from gaspyomo.studies.batch.executors import Failure, Job, Pool, dispatch, pool_of
from gaspyomo.studies.batch.task import OVER_TIME, Question, StudyInput, recipes_with_set_points, solve_scenario
from gaspyomo.studies.diagnosis import RESERVE
from gaspyomo.studies.saving import STEADY_CHANGES

if TYPE_CHECKING:
    import pandas as pd


VALID_SINCE = "0.2.0"  # a rerun keeps results from this release on; raise it only if theirs turn out to be wrong
Studied: TypeAlias = Network | pyo.Block | PathLike | Mapping[str, Network | pyo.Block]
Recipes = Mapping[str, Callable[[], Recipe]]


def solve_many(
    network: Studied,
    scenarios: Any = None,
    *,
    demand: Iterable[float] | None = None,
    outages: str | Iterable[str] | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    solver: str = "nbh",
    time_limit: float | None = None,
    seed: int = 0,
    diagnose: bool = False,
    bound: bool = False,
    gap: float | None = None,
    task: str = "solve",
    set_points: Any = None,
    changes: int | None = None,
    at: str | None = None,
    profile: Any = None,
    trips: str | Iterable[str] | None = None,
    step: float | None = None,
    end: str | None = None,
    start: Any = None,
) -> "pd.DataFrame":
    """Solve many scenarios of one network side by side. No scenario's failure stops the rest.

    Args:
        network: A network or its file, or a dict of networks by name such as `gaspyomo.scenarios` returns. Or
            an edited model, whose scenarios may change supplies and pressure limits; or a dict of such models.
        scenarios: GasLib `.scn` files, or a table with a row a scenario; see `gaspyomo.scenarios`.
        demand: Factors on the demand, such as `[0.9, 1, 1.1]`.
        outages: What is out of service in turn: "stations", "units", "pipes", "regulators", "valves", or ids.
        output: A folder for `summary.csv` and each scenario's result file, which is written as soon as it is known.
            A later study in the same folder solves only what is missing or has changed.
        workers: How many processes; by default one for each core. With an executor, how many it has.
        executor: A `concurrent.futures.Executor`, a Dask `Client`, or a Dask scheduler's address.
        solver: As for `solve`, like `seed`, `bound` and `gap`.
        time_limit: In seconds, for each scenario. One that runs 25 % and 3 s over it is ended.
        diagnose: Look for remedies where there is no point. That takes up to 30 s each time.
        task: "solve", or the function to call on each in its place: "simulate", "saving", "capacity" or "plan".
        set_points: For "simulate" and "saving". A scenario's own, such as the column `cs1 set p_out [bar]`, go first.
        changes: For "saving".
        at: For "capacity".
        profile: For "plan", or to "simulate" or find the "saving" over time. Many days are a folder of tables, a list,
            or a dict by name. Each scenario is run on each.
        trips: Likewise, what is lost in turn: "supplies", "stations", "units", "regulators", "valves", or ids.
        step: As for `plan`, like `end` and `start`.
        end: For "plan".
        start: The same for all.

    Returns:
        A row for each scenario, in their order. `status` is that of a `Result`, or "unreadable", "crashed" or
        "overran"; after an interruption, "pending". Then the `objective` (kW), `seconds`, the `demand` (kg/s), how many
        `stations` and `units` run, any `bound` (kW) and `gap`, a `note` and, with an `output`, the `file` in it.
        An objective that is not in kW has its `unit`. The other tasks add the number of `violations`; the cost `today`,
        the `saving` (kW), the `switches` and any `money_saved` an hour; or the `capacity` (kg/s) and its `factor`.
        Over time, the files are plans, the `demand` is the mean, the `stations` and `units` are the most that run, and
        `lasts` is in hours.

    Raises:
        InputError: The network, the scenarios as a whole, or an argument cannot be used.
    """
    settings = SolveOptions(0.0, time_limit, seed, reserve=RESERVE if diagnose else 0.0, gap=wanted_gap(bound, gap))
    require_solver(solver)
    given = {"set_points": set_points, "changes": changes, "at": at}
    given |= {"profile": profile, "trips": trips, "step": step, "end": end, "start": start}
    question = Question.of(task, given, is_plain=solver == "nbh" and settings.gap is None)
    is_over_time = task == "plan" or any(given[name] is not None for name in OVER_TIME)
    if is_over_time and scenarios is None and demand is None and outages is None:
        network = _alone(network)
    shared, recipes = _prepared(network, scenarios, demand, outages, solver, settings)
    if is_over_time:
        return _run(*_over_time(shared, recipes, task, given), output, workers, executor)[0]
    if question:
        question.require_fit(shared.typical)
        recipes = recipes_with_set_points(shared.base, recipes, set_points, shared.typical)
    return _run(replace(shared, question=question), recipes, output, workers, executor)[0]


def _alone(network: Any) -> Any:
    """Return a network as the one scenario of a study."""
    if isinstance(network, str | os.PathLike):
        network = read(network)
    return sources.alone(network) if isinstance(network, Network) else network


def _over_time(shared: StudyInput, recipes: Recipes, task: str, given: Mapping[str, Any]) -> tuple[StudyInput, Recipes]:
    """Return the study with a scenario for each day and trip."""
    if given["profile"] is None and given["trips"] is None:
        raise InputError("a study over time needs a profile, or trips")
    if given["changes"] is not None:
        raise InputError(STEADY_CHANGES)
    if shared.edited or any(edited_in(recipe()) for recipe in recipes.values() if shared.base is None):
        raise InputError("a study over time takes networks, and no edited model")
    network = shared.typical
    if network is None:
        raise InputError("none of the scenarios can be read")
    days, set_points = days_of(given["profile"], given["set_points"], network)
    recipes = recipes_with_set_points(shared.base, recipes, set_points, network)
    question = QuestionOverTime.of(task, given["step"], given["end"], given["start"], network)
    recipes = sources.with_each(recipes, days, trips_of(given["trips"], network))
    return replace(shared, question=question), {name or "day": recipe for name, recipe in recipes.items()}


def dataset(
    network: Studied,
    scenarios: Any = None,
    *,
    demand: Iterable[float] | None = None,
    outages: str | Iterable[str] | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    solver: str = "nbh",
    time_limit: float | None = None,
    seed: int = 0,
) -> Dataset:
    """Solve a study, and return each scenario's inputs, point and multipliers, to learn starts from.

    The arguments are those of `solve_many`. With an `output`, the study's files keep the samples, so it resumes. A
    scenario that `solve_many` has solved there is solved once more, for its multipliers.

    Raises:
        InputError: The network, the scenarios as a whole, or an argument cannot be used.
    """
    require_solver(solver)
    shared, recipes = _prepared(network, scenarios, demand, outages, solver, SolveOptions(0.0, time_limit, seed))
    return Dataset.of(*_run(replace(shared, keeps_samples=True), recipes, output, workers, executor))


def _prepared(
    network: Studied, scenarios: Any, demand: Any, outages: Any, solver: str, settings: SolveOptions
) -> tuple[StudyInput, Recipes]:
    """Return what a study's scenarios share, and the way to each one's recipe."""
    edited = EditedModel.of(network) if is_model(network) else None
    if edited:
        network = edited.network
    elif isinstance(network, Mapping):
        network = with_models(network)
    base, recipes = sources.parts_of(sources.scenarios(network, scenarios, demand=demand, outages=outages))
    return StudyInput(base, _typical(base, recipes.values()), solver, settings, edited=edited), recipes


def _run(
    shared: StudyInput, recipes: Recipes, output: PathLike | None, workers: int | None, executor: Any
) -> tuple["pd.DataFrame", dict[str, Sample]]:
    """Return a study's table, and the samples if it keeps them."""
    with pool_of(executor, workers) as pool, progress.watching("scenarios"):
        folder = None if output is None else Output(Path(output), list(recipes))
        study = Study(shared, recipes, folder)
        interrupted = False
        try:
            study.run(pool)
        except KeyboardInterrupt:
            if not study.rows:
                raise
            interrupted = True
            logger.warning("interrupted; %s", study.so_far())
        finally:
            study.save_summary()
    table = table_of({name: study.rows.get(name, {"status": "pending"}) for name in recipes}, folder is not None)
    table.attrs |= {"resumed": study.resumed, "interrupted": interrupted}
    return table, study.samples


def _typical(base: Base, recipes: Iterable[Callable[[], Recipe]]) -> Network | None:
    """Return the study's network or, where that has no nomination, the first scenario that can be read."""
    if isinstance(base, Network):
        return base
    with progress.redirected():
        for recipe in recipes:
            with contextlib.suppress(InputError):
                return prepared(base, recipe()[:1])
    return None


class Study:
    """A study in progress: the rows that it has, and the jobs for the rest."""

    def __init__(self, shared: StudyInput, recipes: Recipes, folder: Output | None) -> None:
        self._recipes = recipes
        self._folder = folder
        self._shared = shared.packed()
        settings = shared.settings
        self._timeout = timeout_for(settings.time_limit)
        limit = float(settings.time_limit or 0)
        asked = [settings.reserve, settings.gap, *filter(None, [shared.question, shared.edited])]
        terms = shared.base, shared.solver, limit, int(settings.seed), *asked
        self._terms = fingerprint(VALID_SINCE, *terms)
        self._counts = Counter[str]()
        self._keeps_samples = shared.keeps_samples
        self.rows: dict[str, StudyRow] = {}
        self.samples: dict[str, Sample] = {}

        if folder:
            self._resume(folder, Migration(terms, shared.typical, shared.question.task if shared.question else None))
        self.resumed = len(self.rows)

    def run(self, pool: Pool) -> None:
        """Solve what is missing, unless the executor breaks down."""
        jobs = map(self._job, [name for name in self._recipes if name not in self.rows])
        try:
            dispatch(pool, jobs, self._keep, self.save_summary)
        except BrokenExecutor as error:
            logger.warning("the executor has stopped (%s); %s", error, self.so_far())

    def save_summary(self) -> None:
        """Write the rows so far to the study's folder, if it has one."""
        if self._folder:
            self._folder.save_summary({name: self.rows[name] for name in self._recipes if name in self.rows})

    def so_far(self) -> str:
        """Return in words how far the study has come."""
        done = f"{len(self.rows):,} of {len(self._recipes):,} scenarios are done"
        return done + (", and the same study will go on from there" if self._folder else "")

    def _label(self, name: str, recipe: Recipe) -> ScenarioLabel:
        return ScenarioLabel(name, fingerprint(self._terms, recipe))

    def _resume(self, folder: Output, migration: Migration) -> None:
        """Take over the scenarios that an earlier run has solved as they are now."""
        for name, make_recipe in self._recipes.items():
            recipe = make_recipe()
            label = self._label(name, recipe)
            row = folder.finished(label) or migration.carry_over(folder, label, recipe)
            sample = folder.sample(name) if row and self._keeps_samples else None
            if sample:
                self.samples[name] = sample
            if row and (sample or not self._keeps_samples):
                self._count(name, row)

    def _job(self, name: str) -> Job[ScenarioLabel]:
        recipe = self._recipes[name]()
        label = self._label(name, recipe)
        return Job(
            label, pickle.dumps(partial(solve_scenario, __version__, self._shared, label, recipe)), self._timeout
        )

    def _keep(self, label: ScenarioLabel, answer: ScenarioOutcome | Failure) -> None:
        outcome = ScenarioOutcome.failed(label, *answer) if isinstance(answer, Failure) else answer
        self._count(outcome.name, self._folder.save(outcome) if self._folder else outcome.row)
        if outcome.sample:
            self.samples[outcome.name] = outcome.sample
        logger.info("%s: %s", outcome.name, outcome.row["status"])
        progress.count(len(self.rows), len(self._recipes))
        progress.say(
            ", ".join(f"{count:,} {status}" for status, count in self._counts.items() if status not in VERIFIED)
        )

    def _count(self, name: str, row: StudyRow) -> None:
        self.rows[name] = row
        self._counts[row["status"]] += 1
