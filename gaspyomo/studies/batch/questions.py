"""What a study asks of each scenario beyond a solve: a simulation, a saving or a capacity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.io.scenarios.recipes import Base, Recipe, SetPoints
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import Network
from gaspyomo.results.result import Result
from gaspyomo.results.saving import total
from gaspyomo.studies.capacity import largest
from gaspyomo.studies.diagnosis.case import Case
from gaspyomo.studies.saving import compared, require_changes
from gaspyomo.studies.simulation import read_set_points, simulated
from gaspyomo.view.answer import Settings

ARGUMENTS = {"solve": (), "simulate": ("set_points",), "saving": ("set_points", "changes"), "capacity": ("at",)}


@dataclass(frozen=True)
class Question:
    """Its fields are part of each scenario's fingerprint."""

    task: str
    at: str | None = None
    changes: int | None = None

    @classmethod
    def of(cls, task: object, given: Mapping[str, Any], is_plain: bool) -> "Question | None":
        """Return None for a solve. `is_plain` says that the solver is `nbh`, and that no bound is wanted."""
        if not isinstance(task, str) or task not in ARGUMENTS:
            raise InputError(f"unknown task {task!r}; {suggestion(str(task), ARGUMENTS)}")
        for name in (name for name, value in given.items() if value is not None and name not in ARGUMENTS[task]):
            tasks = " or ".join(each for each, own in ARGUMENTS.items() if name in own)
            raise InputError(f"{name} is for the task {tasks}, and not for {task}")
        if task == "solve":
            return None
        if not is_plain:
            raise InputError(f"the task {task} takes no other solver, and no bound")
        require_changes(changes := given["changes"])
        return cls(task, None if given["at"] is None else str(given["at"]), None if changes is None else int(changes))

    def require_fit(self, typical: Network | None) -> None:
        """Refuse a node that the study's network does not have."""
        if self.at is not None and typical is not None:
            Loading.of(typical, self.at)

    def has_new_answer(self, typical: Network | None) -> bool:
        """Say if release 0.1 may have answered otherwise: it let fixed sources grow and storages give."""
        sources = [node for node in (typical.nodes if typical else ()) if node.supply_range[1] > 0]
        if self.task == "capacity":
            return len({node.supply is None for node in sources}) > 1
        return self.task == "saving" and any(node.working_volume for node in sources)

    def answer(self, network: Network, settings: Settings) -> Result:
        case = Case.given(network)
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
        cost, money = (total(result.saving, name) if result.saving else {} for name in ("cost", "money"))
        own = {
            "today": cost.get("today"),
            "saving": cost.get("saving"),
            "switches": result.saving and result.saving.switches,
        }
        return own | ({"money_saved": money["saving"]} if money else {})


def with_set_points(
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
    return *(own := recipe())[:position], step, *own[position:]
