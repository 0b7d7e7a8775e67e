"""The search for the best design of one expansion model.

1. LPs and MILPs in a shrinking box of flows choose the modes, with candidates that may be built in part.
2. With those modes held, MILPs and a tree of NLPs choose whole candidates and the loops' lengths.
3. MILPs with free modes look for a cheaper design round the best one.
4. The designs that differ from it in a few candidates are tried in turn.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations, islice

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.anytime import AnytimeSearch, Finished
from gaspyomo.nbh.arrays.points import FEASIBLE
from gaspyomo.nbh.milp.proposals import guiding_limits
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.decisions import Decisions
from gaspyomo.studies.expansion.master import Master, Modes, Proposal, ScenarioGuide
from gaspyomo.studies.expansion.settings import MILPS, TRIALS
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
        self._costs = self.decisions.costs(self.decisions.start)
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

    def run(self) -> None:
        """Leave the best design in `best`. Raises Infeasible if the ranges of one scenario show that none serves."""
        self._guides = self._guides or self._new_guides()
        objective, violations = self.decisions.nlp.assess(self.decisions.start)
        if violations.max(initial=0.0) <= FEASIBLE:
            self._keep(Trial(self.decisions.sizes(self.decisions.start), self.decisions.start, objective), "start")
        if self._guides and self._costs.size:
            self._from_nothing()
            self._improve()
        self._try_neighbours()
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

    def lengthened(self, trial: Trial, share: float) -> Trial | None:
        """Return a design with its free loops longer by this share of their full length, if that serves too."""
        decisions = self.decisions
        sizes = np.where(trial.sizes > 0, np.minimum(trial.sizes + share, decisions.size_ranges[1]), 0.0)
        if (sizes == trial.sizes).all():
            return None
        x = self.tester.operated(decisions.with_sizes(trial.x, sizes), self.deadline, searches=False)
        return None if x is None else self.tester.as_trial(x, self.deadline)

    def without(self, trial: Trial, project: int) -> Array:
        """Return a design's vector with one project left out."""
        return self.decisions.with_sizes(trial.x, trial.sizes * (np.arange(len(trial.sizes)) != project))

    def others(self, trial: Trial) -> list[Trial]:
        """Return the known designs that do not merely add to this one, the cheapest first."""
        is_built = trial.sizes > 0
        others = (other for other in self.trials.values() if _key(other.sizes) != _key(trial.sizes))
        kept = (other for other in others if self.is_priced or not other.sizes[is_built].all())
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
            if not self.is_priced:
                investment = float(self._costs @ before.sizes)
                master.limit_investment(investment - MILPS.design_gap * abs(investment))
                cutoff = investment + MILPS.overstated * abs(investment)
            for is_built in self._tried.values() if self.decisions.is_whole.all() else ():
                master.rule_out(is_built, self.decisions.is_whole)
            if proposal := master.solve(*self._free(Modes.CHOSEN), cutoff):
                logger.debug("a design in another box: cost %.8g, error %.1e", proposal.cost, proposal.error)
                self._settle(proposal)
            idle = idle + 1 if self.best is before else 0

    def _settle(self, proposal: Proposal) -> Proposal:
        """Make a proposal exact with its modes held, and try it and what a tree finds near it. Returns the last."""
        decisions = self.decisions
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
        self._keep(self.tester.sized(x, self._everything, self._cutoff, self.deadline_now), "NLP")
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
            x = self._with_longest_loops(x) if trial is None else trial.x
        x = decisions.with_sizes(x, decisions.sizes(x))
        if trial is None or self.is_priced:
            self._keep(trial, stage)
            operated = tester.operated(x, deadline, searches=searches)
            if operated is None:
                return trial is not None
            trial = tester.as_trial(operated, deadline)
            if decisions.has_length.any():
                self._keep(trial, stage)
                trial = tester.sized(operated, is_open, math.inf, deadline) or trial
        self._keep(trial, stage)
        return trial is not None

    def _with_longest_loops(self, x: Array) -> Array:
        """Return a vector in which each pipe has the widest of its loops of a free length, all along."""
        decisions = self.decisions
        sizes = np.rint(x[decisions.build]) * decisions.is_whole
        for project in np.argsort(-self._costs, kind="stable").tolist():
            if not decisions.is_whole[project]:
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
            x: Array | None = self.without(self.best, project)
            if x is not None and self.decisions.keeps_own_rows(x):
                x = self.tester.operated(x, self.deadline_now, searches=self.is_small)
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
        running = 0.0 if trial is None or self.is_priced else trial.objective - self._costs @ trial.sizes
        changes = (list(projects) for count in range(len(whole) + 1) for projects in combinations(whole, count))
        for projects in islice(changes, max(TRIALS.max_neighbours, len(whole) + 1)):
            sizes = centre.copy()
            sizes[projects] = centre[projects] == 0
            key = _key(sizes * decisions.is_whole)
            investment = self._costs @ (sizes * ~decisions.has_length)
            if key in self._visited or (not self.is_priced and investment + running >= self._cutoff):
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
            if not (self.is_priced or trial.sizes.any()) and (self._costs >= 0).all():
                raise Finished


def in_scenario(name: str, proof: Infeasible) -> Infeasible:
    """Return the proof that no design serves, from that of one scenario."""
    return Infeasible(f"whatever is built, in the scenario {name!r} {proof}", proof.places)


def _key(sizes: Sequence[float] | Array) -> bytes:
    return (np.asarray(sizes) > 0).tobytes()
