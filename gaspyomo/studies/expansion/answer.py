"""From a verified design to the answer: the next best ones, the cheapest points, and what each piece is needed for."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.io.results.tables import Row
from gaspyomo.nbh.anytime import Finished
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.candidates import piece_of, project_costs, project_of
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.studies.expansion.as_built import cheapest_result
from gaspyomo.studies.expansion.rounds import Rounds, Verified
from gaspyomo.studies.expansion.search import GAIN
from gaspyomo.studies.expansion.settings import ROUNDS
from gaspyomo.studies.expansion.trials import until


class Shortlist:
    """Verified designs, the best first. It is whole after each step, so Ctrl-C may end any of them.

    Attributes:
        designs: The answer, and its alternatives.
        needs: By the id of a project in the answer, the columns that say what it is needed for.
    """

    def __init__(self, rounds: Rounds, first: Verified, settings: SolveOptions, *, is_edited: bool) -> None:
        self._rounds = rounds
        self._search = rounds.search
        self._model = rounds.search.decisions.model
        self._settings = settings
        self._is_edited = is_edited
        self.designs = [first]
        self.needs: dict[str, Row] = {}

    def investment(self, design: Verified) -> float:
        """Return what a design costs to build."""
        return math.fsum(pyo.value(self._model.build_cost[name]) * size for name, size in design.sizes.items())

    def hours(self, name: str) -> float:
        """Return those of a scenario in each year."""
        if self._is_edited and self._search.is_priced:
            return float(pyo.value(self._model.hours[name]))
        return self._rounds.scenarios[name].hours

    def running_cost(self, design: Verified) -> float | None:
        """Return that of a year, if it counts."""
        if not self._search.is_priced:
            return None
        return math.fsum(self.hours(name) * (result.objective or 0.0) for name, result in design.results.items())

    def objective(self, design: Verified) -> float:
        """Return what a design is ranked by."""
        running = self.running_cost(design)
        if self._is_edited:
            return float(self._search.decisions.nlp.program.sense * design.trial.objective)
        if running is None:
            return self.investment(design) * float(pyo.value(getattr(self._model, "annuity", 1.0)))
        return float(pyo.value(self._model.annuity)) * self.investment(design) + running

    def add_alternatives(self) -> None:
        """Look for a design without each of the costliest projects, and verify the best that are known."""
        progress.say("the next best designs")
        search = self._search
        first = self.designs[0].trial
        costliest = np.argsort(-search.decisions.costs(first.x) * first.sizes, kind="stable")[: ROUNDS.alternatives]
        with self._step():
            for project in costliest[first.sizes[costliest] > 0].tolist():
                search.try_without(first, project)
        with self._step() as deadline:
            for trial in search.others(first)[: 2 * ROUNDS.alternatives]:
                design = self._rounds.verify(trial, deadline) if len(self.designs) <= ROUNDS.alternatives else None
                if design is not None:
                    self._add(design)

    def take_best_of_search(self) -> None:
        """Verify a design that the search has found since."""
        best = self._search.best
        if best is not None and best.objective < min(design.trial.objective for design in self.designs):
            with suppress(OutOfTime):
                if design := self._rounds.verify(best, self._settings.deadline):
                    self._add(design)

    def run_cheaply(self) -> None:
        """Give each scenario its cheapest point: in the best design, and in all where that decides which is best."""
        if self._is_edited:
            self._run_edited_cheaply()
            return
        if self._search.is_priced:
            for design in self.designs:
                self._solve_scenarios(design, [name for name in design.results if self.hours(name)])
        self.designs.sort(key=self.objective)
        best = self.designs[0]
        self._solve_scenarios(best, [name for name in best.results if not self.hours(name)])

    def find_needs(self) -> None:
        """Leave each project of the best design out in turn, the costliest first."""
        progress.say("what each piece is needed for")
        decisions = self._search.decisions
        trial = self.designs[0].trial
        order = np.argsort(-decisions.costs(trial.x) * trial.sizes, kind="stable")
        with self._step() as deadline:
            for project in order[trial.sizes[order] > 0].tolist():
                self.needs[decisions.names[project]] = self._need_of(project, deadline)

    def pieces(self) -> list[Row]:
        """Return a row for each candidate that is built in the best design, with what it is needed for."""
        return [row | self.needs.get(project, {}) for project, row in self._pieces_of(self.designs[0])]

    def alternatives(self) -> list[Row]:
        """Return a row for each of the other designs."""
        return [
            {
                "objective": self.objective(design),
                "investment": self.investment(design),
                "pieces": [row for _, row in self._pieces_of(design)],
            }
            for design in self.designs[1 : ROUNDS.alternatives + 1]
        ]

    def _pieces_of(self, design: Verified) -> Iterator[tuple[str, Row]]:
        """Yield each built candidate's project and row. An edit of a project's cost counts for its leader."""
        network = next(iter(self._rounds.scenarios.values())).network
        stated = project_costs(network)
        for candidate in network.candidates:
            project = project_of(candidate)
            if size := design.sizes.get(project):
                row = piece_of(candidate, size)
                if project == candidate.id:
                    row["investment"] += size * (pyo.value(self._model.build_cost[project]) - stated[project])
                yield project, row

    def _add(self, design: Verified) -> None:
        kept = [other for other in self.designs if other.sizes.keys() != design.sizes.keys()]
        self.designs = sorted([*kept, design], key=lambda other: other.trial.objective)

    def _solve_scenarios(self, design: Verified, names: list[str]) -> None:
        for done, name in enumerate(names):
            progress.say(f"the cheapest point of {done + 1:,} of {len(names):,}")
            now = time.perf_counter()
            seconds = ROUNDS.solve_share * (self._settings.deadline - now) / (len(names) - done)
            if seconds > 0:
                design.results[name] = cheapest_result(design.results[name], until(now + seconds, self._settings.seed))

    def _run_edited_cheaply(self) -> None:
        """On the user's own blocks, and only if the rows between them and the objective allow it."""
        tester = self._search.tester
        trial = self.designs[0].trial
        with self._step() as deadline:
            for number in (number for number, hours in enumerate(tester.hours) if not hours):
                x = tester.operate(number, trial.x, deadline, searches=True, is_priced=True).x
                cheaper = None if x is None else tester.as_trial(x, deadline)
                if cheaper and cheaper.objective <= trial.objective + GAIN * abs(trial.objective):
                    trial = cheaper
        with suppress(OutOfTime):
            self.designs[0] = self._rounds.verify(trial, self._settings.deadline) or self.designs[0]

    def _need_of(self, project: int, deadline: float) -> Row:
        """Return the scenarios that fail without a project, with any proof; or else what it saves."""
        search = self._search
        design = self.designs[0]
        x = search.without(design.trial, project)
        if not search.decisions.keeps_own_rows(x):
            return {"needed for": [], "without it": "a rule on what to build is broken"}
        failures: dict[str, Any] = {}
        for number, name in enumerate(self._model.scenario):
            if name not in design.results:
                continue
            is_priced = search.tester.hours[number] > 0
            found, proof = search.tester.operate(number, x, deadline, searches=search.is_small, is_priced=is_priced)
            if found is None:
                failures[name] = proof
            else:
                x = found
        proven = next((name for name, proof in failures.items() if proof), None)
        if proven is not None:
            place = f"in {proven!r}, " if len(failures) > 1 else ""
            return {"needed for": list(failures), "without it": f"{place}{failures[proven]}"}
        if failures:
            return {"needed for": list(failures), "without it": "no feasible point was found"}
        rise = search.decisions.nlp.assess(x)[0] - design.trial.objective
        if search.is_priced and rise > 0:
            return {"needed for": [], "without it": f"a year would cost {rise:,.0f} more"}
        return {"needed for": [], "without it": "the scenarios that were searched are served, but not all were tried"}

    @contextmanager
    def _step(self) -> Iterator[float]:
        """Give the deadline of a step that the answer can do without, and end the block at that time."""
        now = time.perf_counter()
        left = self._settings.deadline - now
        self._search.soft_deadline = now + (ROUNDS.step_share * left if math.isfinite(left) else ROUNDS.step_seconds)
        self._search.deadline_without_point = self._search.soft_deadline
        with suppress(OutOfTime, Finished):
            yield self._search.soft_deadline
