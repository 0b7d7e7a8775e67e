"""One design for many scenarios. The search sees a few, and those that its design fails as built are added."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.display import counted
from gaspyomo.core.errors import abridged
from gaspyomo.core.progress import logger
from gaspyomo.io.results.result import Result
from gaspyomo.model.expansion import build_design_model
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.network import Network
from gaspyomo.network.superstructure import Scenario
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import run_to_end
from gaspyomo.studies.expansion.as_built import first_result, nearest_result, with_edits
from gaspyomo.studies.expansion.points import DesignPoint
from gaspyomo.studies.expansion.search import DesignSearch
from gaspyomo.studies.expansion.settings import ROUNDS
from gaspyomo.studies.expansion.trials import Trial, until


class Verified(NamedTuple):
    """A design with a verified result for each of its scenarios, on the network as built."""

    trial: Trial
    sizes: dict[str, float]
    results: dict[str, Result]


class Rounds:
    """The searches for one design.

    Args:
        scenarios: All that it has to serve.
        settings: For the time limit and the seed.
        edited: A user's model of these scenarios. It is then the only one that is searched.

    Attributes:
        search: The latest. Its model has the scenarios that were found to matter.
        is_grouped: Some of those stand for the hours of others too.
        was_interrupted: By Ctrl-C.
    """

    def __init__(self, scenarios: Mapping[str, Scenario], settings: SolveOptions, edited: pyo.Block | None) -> None:
        self._settings = settings
        self._edited = edited
        self.scenarios = dict(scenarios)
        if edited is not None:
            self.scenarios = {
                name: replace(scenario, network=with_edits(scenario.network, edited.scenario[name]))
                for name, scenario in scenarios.items()
            }
        self._seen = self.scenarios if edited is not None else _first_scenarios(self.scenarios)
        self.is_grouped = any(scenario.hours != scenarios[name].hours for name, scenario in self._seen.items())
        self.was_interrupted = False
        self._soft_deadline = math.inf
        self.search = self._new_search()

    def best_design(self) -> Verified | None:
        """Return the best design that serves all scenarios, if one is found. `search` is then the one that found it.

        Until there is one, each search stops at its first design, since that may well fail some other scenario.

        Raises:
            Infeasible: None serves.
        """
        best: tuple[Verified, DesignSearch] | None = None
        is_thorough = len(self._seen) == len(self.scenarios)
        try:
            while self._has_found(is_thorough=is_thorough, has_design=best is not None):
                assert self.search.best is not None
                if best is not None and self.search.best.objective >= best[0].trial.objective:
                    if is_thorough:
                        break
                    is_thorough = True
                    continue
                design, failures = self._best_as_built()
                best = best if design is None else (design, self.search)
                if self.was_interrupted or (design is not None and is_thorough):
                    break
                is_thorough = not failures
                if failures:
                    logger.info("the design fails %s", abridged([repr(name) for name in failures]))
                    self._seen = self._seen | {name: self.scenarios[name] for name in failures}
                    self.search = self._new_search()
        except OutOfTime:
            pass
        except KeyboardInterrupt as interrupt:
            if best is None:
                raise
            progress.warn_of(interrupt)
            self.was_interrupted = True
        if best is None and self.was_interrupted:
            raise KeyboardInterrupt
        design, self.search = best or (None, self.search)
        return design

    def verify(self, trial: Trial, deadline: float) -> Verified | None:
        """Return a design with its results, if it serves all scenarios as built."""
        return self._checked(trial, deadline, max_failures=1)[0]

    def _new_search(self) -> DesignSearch:
        progress.say(counted(len(self._seen), "scenario"))
        model = build_design_model(self._seen) if self._edited is None else self._edited
        return DesignSearch(model, self._settings.seed, self._settings.deadline)

    def _has_found(self, *, is_thorough: bool, has_design: bool) -> bool:
        """Run the search. The time for better designs counts from the first thorough one."""
        search = self.search
        now = time.perf_counter()
        left = search.deadline - now
        if is_thorough and math.isinf(self._soft_deadline):
            self._soft_deadline = now + (ROUNDS.search_share * left if math.isfinite(left) else ROUNDS.search_seconds)
        give_up = now + (ROUNDS.first_design_share * left if math.isfinite(left) else ROUNDS.give_up_seconds)
        search.soft_deadline = self._soft_deadline
        search.deadline_without_point = self._soft_deadline if has_design else give_up
        answer = run_to_end(search, partial(search.run, is_thorough=is_thorough))
        if answer.proof and not has_design:
            raise answer.proof
        self.was_interrupted = answer.ending == "interrupted"
        return search.has_point

    def _best_as_built(self) -> tuple[Verified | None, list[str]]:
        """Return the search's best design that holds as built, or else some other scenarios that it fails."""
        search = self.search
        max_failures = max(ROUNDS.first_failures, len(self._seen))
        while search.best is not None:
            design, failures = self._checked(search.best, self._settings.deadline, max_failures)
            if design is not None or failures:
                return design, failures
            logger.debug("a design for %.8g fails as built", search.best.objective)
            search.refuse(search.best)
        return None, []

    def _checked(self, trial: Trial, deadline: float, max_failures: int) -> tuple[Verified | None, list[str]]:
        """Return the verified design, or else those of its failures that the search has not seen."""
        for longer in self._with_longer_loops(trial):
            results = {}
            failures = []
            for name, result in self._results(longer, deadline):
                results[name] = result
                if result.objective is None:
                    failures.append(name)
                if failures and (name in self._seen or len(failures) == max_failures):
                    break
            if not failures:
                in_order = {name: results[name] for name in self.scenarios if name in results}
                return Verified(longer, self.search.decisions.by_name(longer.sizes), in_order), []
            if failures[0] not in self._seen:
                return None, failures
        return None, []

    def _with_longer_loops(self, trial: Trial) -> Iterator[Trial]:
        """The model's law for a partial loop is not quite that of three pipes, where the gas is real or climbs."""
        yield trial
        longer = (self.search.tester.lengthened(trial.x, share, self._settings.deadline) for share in ROUNDS.longer)
        yield from filter(None, longer)

    def _results(self, trial: Trial, deadline: float) -> Iterator[tuple[str, Result]]:
        """Yield each scenario's outcome as built: first those that the search has seen, and then by falling demand."""
        decisions = self.search.decisions
        sizes = decisions.by_name(trial.sizes)
        points = zip(decisions.model.scenario.items(), self.search.tester.points(trial.x), strict=True)
        starts = {
            name: DesignPoint(block.network, point, block.superstructure.loops, sizes)
            for (name, block), point in points
        }
        names = [name for name, scenario in self.scenarios.items() if scenario.applies_to(sizes)]
        names.sort(key=lambda name: (name not in starts, -self.scenarios[name].demand))
        find = first_result if self._edited is None else nearest_result
        for done, name in enumerate(names):
            progress.say(f"verifying {done + 1:,} of {counted(len(names), 'scenario')}")
            start = starts.get(name) or next(iter(starts.values()))
            result = find(self._as_built(name, sizes), start, until(deadline, self._settings.seed))
            if result.objective is None and time.perf_counter() >= deadline:
                raise OutOfTime
            yield name, result

    def _as_built(self, name: str, sizes: Mapping[str, float]) -> Network:
        network = self.scenarios[name].as_built(sizes)
        return network if len(self.scenarios) == 1 else replace(network, name=name)


def _first_scenarios(scenarios: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """Return those whose running costs count, and the one with the highest demand; or all, if they are small."""
    certain = {name: scenario for name, scenario in scenarios.items() if scenario.only_with is None}
    priced = sorted((name for name in certain if certain[name].hours), key=lambda name: certain[name].demand)
    if len(priced) <= ROUNDS.max_priced and sum(len(s.network.nodes) for s in certain.values()) <= ROUNDS.few_nodes:
        return certain
    peak = max(certain, key=lambda name: (certain[name].demand, not certain[name].outage))
    first = {peak: replace(certain[peak], hours=0.0)}
    for group in np.array_split(np.arange(len(priced)), ROUNDS.max_priced):
        names = [priced[number] for number in group.tolist()]
        if names:
            middle = names[len(names) // 2]
            first[middle] = replace(certain[middle], hours=math.fsum(certain[name].hours for name in names))
    return first
