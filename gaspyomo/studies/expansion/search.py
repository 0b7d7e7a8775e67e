"""The search for the best design of one expansion model.

1. Where loops have free lengths, an NLP sizes them for the modes that today's network has at a lighter demand,
   or else for those that NBH finds with everything built, and then with ever shorter loops.
2. LPs and MILPs in a shrinking box of flows choose the modes, with candidates that may be built in part.
3. With those modes held, MILPs and a tree of NLPs choose whole candidates and the loops' lengths.
4. Other modes for single stations, and MILPs with free modes, look for a cheaper design round the best one.
5. The designs that differ from it in a few candidates are tried in turn.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.expansion import has_own_objective
from gaspyomo.nbh.anytime import AnytimeSearch, Finished
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.milp.proposals import guiding_limits
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.decisions import Decisions
from gaspyomo.studies.expansion.master import Master, Modes, Proposal, ScenarioGuide
from gaspyomo.studies.expansion.points import carried_over
from gaspyomo.studies.expansion.settings import MILPS, TRIALS
from gaspyomo.studies.expansion.starts import lighter_point, switched_points
from gaspyomo.studies.expansion.trials import Tester, Trial

GAIN = 1e-6  # relative: a design that saves less is no better


class DesignSearch(AnytimeSearch[Trial | None]):
    """One search. It only reads the model.

    Attributes:
        trials: The best of each set of projects that was seen to serve.
        is_small: Each design that is tried gets a search for its points, and not only a polish.
        is_priced: The scenarios' running costs count.
        refused: Sets of projects that are not to be built, since they fail as built.
    """

    def __init__(self, model: pyo.Block, seed: int, deadline: float) -> None:
        super().__init__(None, deadline)
        self.announce = lambda row: progress.gain(row["cost"], row["stage"])
        self.decisions = Decisions(model)
        hours = [float(pyo.value(model.hours[name])) if "hours" in vars(model) else 0.0 for name in model.scenario]
        self.tester = Tester(self.decisions, hours, seed)
        self.trials: dict[bytes, Trial] = {}
        self.refused: set[bytes] = set()
        self.is_priced = any(hours)
        self._counts_operation = self.is_priced or not has_own_objective(model)
        self._costs = self.decisions.costs(self.decisions.start)
        self._seed = seed
        self._is_thorough = True
        self._varied: Trial | None = None  # the last design for which other modes were tried
        self._tried: dict[bytes, Array] = {}  # the whole projects that MILPs have proposed
        self._visited: set[bytes] = set()  # and those that were tried as neighbours
        self._guides: list[ScenarioGuide] = []
        self._provers: dict[str, Prover] = {}  # of each scenario, for all designs at once
        self._everything = np.ones(len(self._costs), dtype=bool)
        self.is_small = all(len(column_map.pressure) <= TRIALS.few_nodes for column_map in self.decisions.column_maps)

    @property
    def has_point(self) -> bool:
        return self.best is not None

    @property
    def _cutoff(self) -> float:
        return math.inf if self.best is None else self.best.objective - GAIN * abs(self.best.objective)

    def run(self, *, is_thorough: bool = True) -> None:
        """Leave the best design in `best`, or any if it is not thorough. It can then be run again.

        Raises:
            Infeasible: The ranges of one scenario show that no design serves.
        """
        self._is_thorough = is_thorough
        self._guides = self._guides or self._new_guides()
        self._keep(self.tester.if_feasible(self.decisions.start), "start")
        steps = (
            self._from_today,
            self._from_everything,
            self._vary_modes,
            self._from_nothing,
            self._vary_modes,
            self._improve,
        )
        for step in (*(steps if self._guides else ()), self._try_neighbours):
            if self.has_point and not is_thorough:
                return
            step()
        self._drop_free_projects()

    def refute(self, effort: float, deadline: float) -> None:
        """Split each scenario's ranges, with all that might be built. Raises Infeasible if nothing is left of one."""
        for name, prover in reversed(self._provers.items()):
            try:
                for _ in prover.near_points(effort, deadline):
                    pass
            except Infeasible as proof:
                raise in_scenario(name, proof) from None

    def try_sizes(self, sizes: Array) -> None:
        """Try one design, from the best one's points."""
        x = self.decisions.with_sizes(self.decisions.start if self.best is None else self.best.x, sizes)
        if self.decisions.keeps_own_rows(x):
            with suppress(Finished):
                self._try(x, "bound", searches=True)

    def without(self, trial: Trial, project: int) -> Array:
        """Return a design's vector with one project left out."""
        return self.decisions.with_sizes(trial.x, trial.sizes * (np.arange(len(trial.sizes)) != project))

    def others(self, trial: Trial) -> list[Trial]:
        """Return the known designs that do not merely add to this one, the cheapest first."""
        is_built = trial.sizes > 0
        others = (other for other in self.trials.values() if _key(other.sizes) != _key(trial.sizes))
        kept = (other for other in others if self._counts_operation or not other.sizes[is_built].all())
        return sorted(kept, key=lambda other: other.objective)

    def refuse(self, trial: Trial) -> None:
        """Forget a design for good."""
        self.refused.add(_key(trial.sizes))
        self.trials.pop(_key(trial.sizes), None)
        self.best = min(self.trials.values(), key=lambda trial: trial.objective, default=None)

    def try_without(self, trial: Trial, project: int) -> None:
        """Look for a design near this one in which a project is not built. The best one stays, unless it is beaten."""
        decisions = self.decisions
        column = decisions.build[project]
        if decisions.box.lower[column] > 0 or not self._guides:
            return
        best = self.best
        self.best = None
        decisions.box.upper[column] = 0.0
        try:
            if proposal := self._master(self._at(trial), MILPS.design_boxes[0]).solve(*self._free(Modes.CHOSEN)):
                self._settle(proposal)
        finally:
            decisions.box.upper[column] = 1.0
            self.best = min(filter(None, (best, self.best)), key=lambda trial: trial.objective, default=None)

    def _new_guides(self) -> list[ScenarioGuide]:
        """Return none if a scenario's ranges are empty and that proves nothing."""
        decisions = self.decisions
        jobs = []
        for number, name in enumerate(decisions.model.scenario):
            with decisions.alone(number, decisions.start) as block:
                job = Job(block, SolveOptions(time.perf_counter()), quiet=True)
            self._provers[name] = job.prover
            try:
                limits = guiding_limits(job.prover, job.problem)
            except Infeasible as proof:
                raise in_scenario(name, proof) from None
            if limits is None:
                return []
            jobs.append((job, limits))
        running = (
            hours * job.problem.typical_cost * job.objective.unscaled_tariff().worth
            for (job, _), hours in zip(jobs, self.tester.hours, strict=True)
        )
        sizes = np.abs(self._costs)
        usual = max(MILPS.share_of_all * sizes.sum(), sizes.max(initial=0.0), sum(running)) or 1.0
        return [
            ScenarioGuide(job, limits, self.tester.hours[number], usual, decisions.tied_links(number))
            for number, (job, limits) in enumerate(jobs)
        ]

    def _from_today(self) -> None:
        """The MILPs know a station's map only roughly, and find few routings among an operator's rules."""
        if self.has_point or not self._has_maps_or_lengths:
            return
        points = []
        for scenario, column_map in zip(
            self.decisions.model.scenarios.values(), self.decisions.column_maps, strict=True
        ):
            today = lighter_point(scenario.as_built({}), self._seed, self.deadline_now)
            if today is None:
                return
            points.append(carried_over(today, column_map))
        self._size(self.tester.with_points(self.decisions.start, points), "today's modes")

    def _from_everything(self) -> None:
        """Where those modes do not serve, NBH finds others with all built that can be."""
        if self.has_point or not self.decisions.has_length.any():
            return
        everything = self._with_most_of(self.decisions.start, self._everything)
        x = self.tester.operated(everything, self.deadline_now, searches=True)
        if x is not None:
            self._keep(self.tester.if_feasible(x), "everything")
            self._size(x, "everything")
        while self.best is not None and self._is_shortened(self.best):
            self.spend()

    def _is_shortened(self, trial: Trial) -> bool:
        """Let NBH find modes that serve with shorter loops, and say if that gave a better design."""
        is_free = ~self.decisions.is_whole
        if self.is_priced or not trial.sizes[is_free].any():
            return False
        for share in TRIALS.shorter:
            shorter = self.decisions.with_sizes(trial.x, np.where(is_free, share * trial.sizes, trial.sizes))
            x = self.tester.operated(shorter, self.deadline_now, searches=True)
            if x is not None:
                self._keep(self.tester.if_feasible(x), "shorter")
                self._size(x, "shorter")
                break
        return self.best is not trial

    def _vary_modes(self) -> None:
        """Size the design anew with other modes, for as long as that gains."""
        limit = self.tester.work + TRIALS.switches
        while self._has_maps_or_lengths and self.best is not None and self.best is not self._varied:
            self._varied = self.best
            self._switch_stations(limit)

    @property
    def _has_maps_or_lengths(self) -> bool:
        """Say if NLPs are the better judge of a design. Otherwise the MILPs become exact."""
        return bool(self.decisions.has_length.any()) or any(
            guide.approximation.is_sampled.any() for guide in self._guides
        )

    def _size(self, x: Array, stage: str) -> bool:
        """Keep the best design for a vector's modes, and say if one was found under the cutoff."""
        self.spend()
        trial = self.tester.sized(x, self._everything, self._cutoff, self.deadline_now)
        self._keep(trial, stage)
        return trial is not None

    def _switch_stations(self, work_limit: float) -> None:
        """Run each station of each scenario in its other ways, in turn."""
        for number, column_map in enumerate(self.decisions.column_maps):
            assert self.best is not None
            start = self.tester.points(self.best.x)[number]
            for switched in switched_points(column_map.problem, start):
                if self.tester.work > work_limit:
                    return
                points = self.tester.points(self.best.x)
                points[number] = _with_change(points[number], start, switched)
                self._size(self.tester.with_points(self.best.x, points), "switch")

    def _from_nothing(self) -> None:
        decisions = self.decisions
        proposal = Proposal(decisions.start, [guide.reference(guide.first_point) for guide in self._guides])
        in_part = ~self._everything
        for box in MILPS.first_boxes:
            proposal = self._master(proposal, box).solve(Modes.RELAXED, in_part, self.deadline_now) or proposal
        routed = None
        for box in MILPS.routing_boxes:
            before = proposal
            routed = self._master(proposal, box).solve(Modes.CHOSEN, in_part, self.deadline_now)
            if routed is None:
                continue
            proposal = routed
            logger.debug("modes in a box of %g: cost %.8g, error %.1e", box, proposal.cost, proposal.error)
            if self._has_maps_or_lengths:
                self._size(self._vector(proposal), "NLP")
                if self.has_point and not (self.is_small and self._is_thorough):
                    return
            if proposal.error < MILPS.small_error and proposal.cost > (1 - MILPS.routing_gap) * before.cost:
                break
        if routed is not None:
            self._settle(routed)
        if not self.has_point:
            self.refute(0.0, self.deadline_now)
        for turn in range(MILPS.tries):
            if self.has_point:
                return
            master = self._master(proposal, MILPS.design_boxes[turn % len(MILPS.design_boxes)])
            for is_built in self._tried.values():
                master.rule_out(is_built, decisions.is_whole)
            if designed := master.solve(*self._free(Modes.CHOSEN)):
                proposal = self._settle(designed)

    def _improve(self) -> None:
        idle = 0
        while self.best is not None and idle < MILPS.patience:
            before = self.best
            master = self._master(self._at(before), MILPS.design_boxes[idle % len(MILPS.design_boxes)])
            cutoff = math.inf
            if not self._counts_operation:
                investment = float(self._costs @ before.sizes)
                master.limit_investment(investment - MILPS.design_gap * abs(investment))
                cutoff = investment + MILPS.overstated * abs(investment)
            for is_built in self._tried.values() if self.decisions.is_whole.all() else ():
                master.rule_out(is_built, self.decisions.is_whole)
            if proposal := master.solve(*self._free(Modes.CHOSEN), cutoff):
                logger.debug("a design in another box: cost %.8g, error %.1e", proposal.cost, proposal.error)
                self._settle(proposal)
                self._vary_modes()
            idle = idle + 1 if self.best is before else 0

    def _settle(self, proposal: Proposal) -> Proposal:
        """Make a proposal exact with its modes held, and try it and what a tree finds near it. Returns the last."""
        decisions = self.decisions
        if self._has_maps_or_lengths and self._size(self._vector(proposal), "NLP") and not self.is_small:
            return proposal
        serves = False
        for refined in self._refinements(proposal):
            proposal = refined
            serves = proposal.error < MILPS.negligible and self._try(self._vector(proposal), "MILP", searches=False)
            if serves:
                break
        x = self._vector(proposal)
        is_built = np.rint(x[decisions.build]) * decisions.is_whole > 0
        self._tried[_key(is_built)] = is_built
        if not serves or self.is_priced:
            self._try(x, "MILP", searches=self.is_small or proposal.error < MILPS.hopeless)
        self._size(x, "NLP")
        return proposal

    def _refinements(self, proposal: Proposal) -> Iterator[Proposal]:
        """Yield solutions with held modes, each in half the box, until one is exact or the errors stop falling."""
        for number in range(MILPS.refinements):
            box = MILPS.design_boxes[0] / 2**number
            refined = self._master(proposal, box).solve(*self._free(Modes.HELD))
            if refined is None:
                return
            logger.debug("held modes in a box of %g: cost %.8g, error %.1e", box, refined.cost, refined.error)
            if number and refined.cost > MILPS.diverging * abs(proposal.cost) and refined.error > proposal.error / 2:
                return
            proposal = refined
            yield proposal
            if proposal.error < MILPS.exact:
                return

    def _vector(self, proposal: Proposal) -> Array:
        return self.tester.with_points(proposal.x, proposal.points)

    def _try(self, x: Array, stage: str, *, searches: bool) -> bool:
        """Try a vector's whole projects with the best lengths for the loops, and say if they serve."""
        decisions = self.decisions
        tester = self.tester
        deadline = self.deadline_now
        is_open = ~decisions.is_whole
        trial = None
        if decisions.has_length.any():
            trial = tester.sized(x, is_open, math.inf, deadline)
            x = self._with_most_of(x, is_open) if trial is None else trial.x
        x = decisions.with_sizes(x, decisions.sizes(x))
        if trial is None or self.is_priced:
            self._keep(trial, stage)
            operated = tester.operated(x, deadline, searches=searches)
            if operated is None:
                return trial is not None
            trial = tester.as_trial(operated, deadline)
            if decisions.has_length.any() or (self._counts_operation and not self.is_priced):
                self._keep(trial, stage)
                trial = tester.sized(operated, is_open, math.inf, deadline) or trial
        self._keep(trial, stage)
        return trial is not None

    def _with_most_of(self, x: Array, among: Array) -> Array:
        """Return a vector with all projects in a mask at their full size; of alternatives, the costliest."""
        decisions = self.decisions
        sizes = np.rint(x[decisions.build]) * ~among
        for project in np.argsort(-self._costs, kind="stable").tolist():
            if among[project]:
                sizes[project] = 1.0
                sizes[project] = decisions.keeps_own_rows(decisions.with_sizes(x, sizes))
        return decisions.with_sizes(x, sizes)

    def _try_neighbours(self) -> None:
        """Go on from each better design, until the work is done."""
        limit = self.tester.work + TRIALS.neighbours
        before: Trial | bool | None = False
        while before is not self.best:
            before = self.best
            for x in self._neighbours(before):
                self.spend()
                if self.tester.work > limit:
                    return
                self._try(x, "neighbour", searches=self.is_small)
                if self.best is not before:
                    break

    def _drop_free_projects(self) -> None:
        """Leave out what costs nothing to build, unless it is of use."""
        for project in np.flatnonzero(self._costs == 0).tolist():
            if self.best is None or not self.best.sizes[project]:
                continue
            smaller = self.without(self.best, project)
            if self.decisions.keeps_own_rows(smaller):
                x = self.tester.operated(smaller, self.deadline_now, searches=self.is_small)
                trial = None if x is None else self.tester.as_trial(x, self.deadline_now)
                is_as_good = trial and trial.objective <= self.best.objective + GAIN * abs(self.best.objective)
                if trial and is_as_good and _key(trial.sizes) not in self.refused:
                    self.best = self.trials[_key(trial.sizes)] = trial

    def _neighbours(self, trial: Trial | None) -> Iterator[Array]:
        """Yield new designs that could be cheaper, the nearest first. With none yet, those near to building all."""
        decisions = self.decisions
        x = decisions.start if trial is None else trial.x
        centre = 1.0 * decisions.is_whole if trial is None else trial.sizes
        whole = np.flatnonzero(decisions.is_whole & (decisions.box.lower < decisions.box.upper)[decisions.build])
        changes = (list(projects) for count in range(len(whole) + 1) for projects in combinations(whole, count))
        for projects in islice(changes, max(TRIALS.max_neighbours, len(whole) + 1)):
            sizes = centre.copy()
            sizes[projects] = centre[projects] == 0
            key = _key(sizes * decisions.is_whole)
            investment = self._costs @ (sizes * ~decisions.has_length)
            if key in self._visited or (not self._counts_operation and investment >= self._cutoff):
                continue
            self._visited.add(key)
            changed = decisions.with_sizes(x, sizes)
            if decisions.keeps_own_rows(changed):
                yield changed

    def _master(self, around: Proposal, box: float) -> Master:
        self.spend()
        return Master(self.decisions, self._guides, around, box)

    def _free(self, modes: Modes) -> tuple[Modes, Array, float]:
        return modes, self.decisions.is_whole, self.deadline_now

    def _at(self, trial: Trial) -> Proposal:
        points = self.tester.points(trial.x)
        return Proposal(trial.x, [guide.reference(point) for guide, point in zip(self._guides, points, strict=True)])

    def _keep(self, trial: Trial | None, stage: str) -> None:
        if trial is None or _key(trial.sizes) in self.refused:
            return
        logger.debug("%s: a design for %.8g", stage, trial.objective)
        known = self.trials.get(_key(trial.sizes))
        if known is None or trial.objective < known.objective:
            self.trials[_key(trial.sizes)] = trial
        if trial.objective < self._cutoff:
            is_best = not self.gains or trial.objective < self.gains[-1][1]
            self.best = trial
            if is_best:
                self.record(trial.objective, stage)
            if not (self._counts_operation or trial.sizes.any()) and (self._costs >= 0).all():
                raise Finished


def _with_change(point: Point, before: Point, after: Point) -> Point:
    """Return a point with the modes and units in which two others differ."""
    mode = np.where(before.mode == after.mode, point.mode, after.mode)
    return replace(point, mode=mode, units=np.where(before.units == after.units, point.units, after.units))


def in_scenario(name: str, proof: Infeasible) -> Infeasible:
    """Return the proof that no design serves, from that of one scenario."""
    return Infeasible(f"whatever is built, in the scenario {name!r} {proof}", proof.places)


def _key(sizes: Sequence[float] | Array) -> bytes:
    return (np.asarray(sizes) > 0).tobytes()
