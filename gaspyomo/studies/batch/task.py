"""One scenario of a study, in a worker that keeps the study's model: a solve, or another question."""

import gc
import logging
import math
import pickle
import time
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.result import Result, point_notes, rows
from gaspyomo.io.results.saving import saving_total
from gaspyomo.io.results.warnings import violation_facts
from gaspyomo.io.scenarios.folder import ScenarioLabel, ScenarioOutcome
from gaspyomo.io.scenarios.recipes import Base, Recipe, SetPoints, prepared
from gaspyomo.model.scales import Scales
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import SolveOptions, refusing
from gaspyomo.solvers.reuse import ModelStore
from gaspyomo.studies.batch.days import QuestionOverTime
from gaspyomo.studies.batch.edited import EditedModel, edited_in
from gaspyomo.studies.batch.executors import require_version
from gaspyomo.studies.batch.samples import sample_of
from gaspyomo.studies.capacity import largest
from gaspyomo.studies.case import Case
from gaspyomo.studies.saving import compared, require_changes
from gaspyomo.studies.simulation import simulated
from gaspyomo.studies.simulation.set_points import read_set_points
from gaspyomo.studies.solve import solve_and_explain

OVER_TIME = "profile", "trips", "step", "start"
ARGUMENTS = {
    "solve": (),
    "simulate": ("set_points", *OVER_TIME),
    "saving": ("set_points", "changes", *OVER_TIME),
    "capacity": ("at",),
    "plan": ("end", *OVER_TIME),
}


@dataclass(frozen=True)
class Question:
    """What a study asks of each scenario in place of a solve. Its fields are part of each scenario's fingerprint."""

    task: str
    at: str | None = None
    changes: int | None = None

    @classmethod
    def of(cls, task: object, given: Mapping[str, Any], is_plain: bool) -> "Question | None":
        """Return None for a solve. `is_plain` says that the solver is `nbh`, and that no bound is wanted."""
        if not isinstance(task, str) or task not in ARGUMENTS:
            raise InputError(f"unknown task {task!r}; {suggestion(str(task), ARGUMENTS)}")
        for name in (name for name, value in given.items() if value is not None and name not in ARGUMENTS[task]):
            tasks = " or ".join(other for other, arguments in ARGUMENTS.items() if name in arguments)
            raise InputError(f"{name} is for the task {tasks}, and not for {task}")
        if task == "solve":
            return None
        if not is_plain:
            raise InputError(f"the task {task} takes no other solver, and no bound")
        changes = given["changes"]
        require_changes(changes)
        return cls(task, None if given["at"] is None else str(given["at"]), None if changes is None else int(changes))

    def require_fit(self, typical: Network | None) -> None:
        """Refuse a node that the study's network does not have."""
        if self.at is not None and typical is not None:
            Loading.of(typical, self.at)

    def answer(self, source: Network | pyo.Block, settings: SolveOptions) -> Result:
        """Return the simulation, the saving or the capacity of one scenario."""
        case = Case.given(source)
        if self.task == "simulate":
            return simulated(case, settings.started)
        return compared(case, self.changes, settings) if self.task == "saving" else largest(case, self.at, 0, settings)

    def columns(self, result: Result | None) -> dict[str, Any]:
        """Return what its rows have beyond those of a solve."""
        result = result or Result(status="unknown")
        if self.task == "simulate":
            return {"violations": None if result.objective is None else len(result._violations)}
        if self.task == "capacity":
            return {
                "capacity": result.capacity and result.capacity.delivery,
                "factor": result.capacity and result.capacity.factor,
            }
        cost, money = (saving_total(result.saving, name) if result.saving else {} for name in ("cost", "money"))
        columns = {
            "today": cost.get("today"),
            "saving": cost.get("saving"),
            "switches": result.saving and result.saving.switches,
        }
        return columns | ({"money_saved": money["saving"]} if money else {})


def recipes_with_set_points(
    base: Base, recipes: Mapping[str, Callable[[], Recipe]], source: Any, typical: Network | None
) -> Mapping[str, Callable[[], Recipe]]:
    """Return the recipes with these set points: after the nomination, and before a scenario's own changes."""
    if source is None or typical is None:
        return recipes
    step = SetPoints(*read_set_points(typical, source))
    step.apply(typical)
    return {
        name: partial(_inserted, recipe, step, int(not isinstance(base, Network))) for name, recipe in recipes.items()
    }


def _inserted(recipe: Callable[[], Recipe], step: SetPoints, position: int) -> Recipe:
    steps = recipe()
    return *steps[:position], step, *steps[position:]


@dataclass(frozen=True)
class StudyInput:
    """What all scenarios of a study share. `typical` gives the model's scales, so that no worker's history does."""

    base: Base
    typical: Network | None
    solver: str
    settings: SolveOptions
    question: Question | QuestionOverTime | None = None
    edited: EditedModel | None = None  # the user's model, whose network is the base
    keeps_samples: bool = False  # for a data set

    def packed(self) -> bytes:
        """Return what goes with each job. A worker unpacks it once."""
        return zlib.compress(pickle.dumps(self))


class Workbench:
    """Keeps the last model for as long as only its data change."""

    def __init__(self, shared: StudyInput) -> None:
        self.shared = shared
        self._scales = shared.typical and Scales.of(shared.typical)
        self._store = ModelStore(math.inf)

    def model_of(self, network: Network) -> AbstractContextManager[pyo.Block]:
        """Lend a scenario's model, with the study's scales if those serve."""
        needed = Scales.of(network)
        return self._store.lending(network, self._scales if self._scales and self._scales.serves(needed) else needed)


def solve_scenario(version: str, shared: bytes, label: ScenarioLabel, recipe: Recipe) -> ScenarioOutcome:
    """Return a scenario's row and the text of its file."""
    require_version(version)
    bench = _workbench(shared)
    question = bench.shared.question
    if isinstance(question, QuestionOverTime):
        return _day(bench.shared, question, label, recipe)
    edited = bench.shared.edited or edited_in(recipe)
    proof = sample = None
    warnings: list[str] = []
    with _kept_in(warnings), ExitStack() as stack:
        try:
            network = prepared(bench.shared.base, recipe)
            settings = replace(bench.shared.settings, started=time.perf_counter())
            if edited:
                source = edited.model_for(network)
            else:
                source = network if question else stack.enter_context(bench.model_of(network))
            result = question.answer(source, settings) if question else None
        except InputError as error:
            return ScenarioOutcome.failed(label, "unreadable", str(error), question.columns(None) if question else {})
        if result is None:
            result, proof = solve_and_explain(source, bench.shared.solver, settings, says_how_near=True)
        if bench.shared.keeps_samples:
            sample = sample_of(source, has_point=result.objective is not None)
    if proof and not result.diagnosis:
        reason = Diagnosis(status="infeasible", reason=str(proof), finished=False, _places=proof.places)
        result = replace(result, diagnosis=reason)
    remarks = point_notes(result) + [text for _, text in violation_facts(result._violations)]
    if result.diagnosis and settings.reserve:
        remarks += [text for _, text in result.diagnosis.facts()]
    elif result.diagnosis:
        remarks.append(result.diagnosis.reason or result.diagnosis.how_near or "no point was found")
    columns = _columns(network, result) | (question.columns(result) if question else {})
    return ScenarioOutcome.of(label, result, columns | {"note": "; ".join(dict.fromkeys(remarks + warnings))}, sample)


def _day(shared: StudyInput, question: QuestionOverTime, label: ScenarioLabel, recipe: Recipe) -> ScenarioOutcome:
    settings = replace(shared.settings, started=time.perf_counter())
    warnings: list[str] = []
    with _kept_in(warnings), refusing():
        try:
            plan = question.answer(prepared(shared.base, recipe), recipe, settings)
        except InputError as error:
            return ScenarioOutcome.failed(label, "unreadable", str(error), question.columns(None))
    plan = replace(plan, seconds=time.perf_counter() - settings.started)
    remarks = [text for name, text in plan.facts() if name in ("lasts", "broken", "cause", "then", "today broken")]
    return ScenarioOutcome.of(
        label, plan, question.columns(plan) | {"note": "; ".join(dict.fromkeys(remarks + warnings))}
    )


def _kept_in(warnings: list[str]) -> AbstractContextManager[Any]:
    return progress.redirected(lambda level, text: warnings.append(text) if level >= logging.WARNING else None)


def _columns(network: Network, result: Result) -> dict[str, Any]:
    if result.objective is None:
        return {"demand": sum(max(-node.supply_range[1], 0.0) for node in network.nodes)}
    units = [row["units"] for row in rows(result, "stations").values() if row["mode"] == "active"]
    demand = sum(max(-row["supply"], 0.0) for row in rows(result, "nodes").values())
    return {"demand": demand, "stations": len(units), "units": sum(units)}


@lru_cache(maxsize=1)
def _workbench(shared: bytes) -> Workbench:
    if not gc.get_freeze_count():
        gc.freeze()  # the libraries' objects, which each full collection would walk again
    return Workbench(pickle.loads(zlib.decompress(shared)))
