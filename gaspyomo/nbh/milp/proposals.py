"""Modes from MILPs.

One MILP gives the *routings*, the most promising first: the operator's decisions, and which stations run. Each is then
followed in rounds. A MILP that is exact at its best point proposes a solution from each cheap valley, and polishes
judge those.
"""

import math
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import BYPASS, Problem
from gaspyomo.nbh.arrays.protocols import InfeasibilityProver
from gaspyomo.nbh.milp.approximation import INSIDE, Approximation, Reference
from gaspyomo.nbh.milp.choices import Choices
from gaspyomo.nbh.milp.mode_milp import ModeMilp, Proposal
from gaspyomo.nbh.milp.node_lp import NodeLp
from gaspyomo.nbh.milp.tree import Tree
from gaspyomo.nbh.settings import GAIN, GRIDS, LINEARISATION, PROPOSALS, stiffened
from gaspyomo.nbh.state import Search

HUGE_CUTOFF = 1e30  # as a cutoff, it lets a polish give up once it is stuck


def are_needed(problem: Problem) -> bool:
    """Say if a network is routed by many valves, regulators or decisions, or is a large one with regulators.

    Flips and kicks get nowhere in the former. In the latter, a polish needs a MILP's solution to start from.
    """
    routers = int(problem.switchable[problem.stations :].sum())
    combinations = math.prod(len(group.numbers) for group in problem.groups)
    if routers >= PROPOSALS.many_routes or combinations > PROPOSALS.few_combinations:
        return True
    return len(problem.p_min) > PROPOSALS.large and len(problem.network.regulators) >= PROPOSALS.many_routes


def guiding_limits(prover: InfeasibilityProver, problem: Problem) -> FeasibleRanges | None:
    """Return the prover's ranges, if none is empty. The MILPs leave the fuel out, and take the gas as it is."""
    limits = prover.limits()
    if limits is None or not prover.is_wider:
        return limits
    narrow = replace(limits.problem, supply_min=problem.supply_min, supply_max=problem.supply_max)
    if problem.gases:
        narrow = replace(narrow, network=problem.network, gases=problem.gases)
    return replace(limits, problem=narrow)


@dataclass
class Routing:
    """A routing that is being followed.

    Attributes:
        is_open: The members of the MILPs' choices that agree with it.
        reference: For its next MILP. The prices are factors, which rise wherever a solution errs.
        guide: The proposal that led to its best point, or else its first.
        best: Its best feasible point, if it has one.
    """

    is_open: Array
    reference: Reference
    guide: Proposal
    best: Point | None = None


class Proposer:
    """Proposes modes to one search, and remembers the routings and modes that it has tried."""

    def __init__(self, search: Search, limits: FeasibleRanges) -> None:
        self._search = search
        self._approximation = Approximation(limits, search.best)
        self._choices: Choices | None = None
        self._polished: dict[bytes, Point] = {}
        self._is_large = len(search.best.pressure) > PROPOSALS.large
        self._first = self._first_reference()
        milp = self._milp(self._first.weighted(*LINEARISATION.first))
        self._routings = milp
        self._routing_tree = Tree(milp.lp, milp.choices, self._pay_for, is_forced=milp.is_routing)
        self._has_routings = True

    @classmethod
    def of(cls, search: Search) -> "Proposer | None":
        """Return the proposer, or None if the ranges of pressures and flows show that the problem has no point."""
        limits = guiding_limits(search.prover(), search.problem)
        return None if limits is None else cls(search, limits)

    def find_point(self, routings: float) -> None:
        """Follow up to so many new routings while there is no point, each with a share of work."""
        search = self._search
        work = routings * PROPOSALS.work_per_routing * max(len(search.best.pressure) / PROPOSALS.nodes_per_share, 1)
        with search.giving_up_after(work):
            for _ in range(int(routings)):
                if not search.has_point and (routing := self._new_routing()):
                    self._follow(routing)

    def improve(self) -> None:
        """Follow new routings, until a few in a row gain nothing or none is left that promises to."""
        search = self._search
        idle = 0
        while idle < PROPOSALS.patience * search.effort**0.5 and (routing := self._new_routing()):
            before = search.best
            self._follow(routing)
            idle = 0 if search.best.gains_on(before, GAIN.clear) else idle + 1

    def _first_reference(self) -> Reference:
        """Return a reference with about the right flows, from LP relaxations."""
        reference = self._approximation.reference(self._search.best)
        for _ in range(PROPOSALS.relaxed):
            milp = self._milp(reference.weighted(*LINEARISATION.first))
            if point := milp.relaxed(self._search.deadline_now):
                reference = self._approximation.moved(reference, point)
            self._pay_for(milp.lp)
        return reference

    def _new_routing(self) -> Routing | None:
        """Return about the cheapest routing that has not been tried, if one promises a gain."""
        if not self._has_routings:
            return None
        search = self._search
        milp = self._routings
        tree = self._routing_tree
        tree.cutoff = self._cutoff(search.best, PROPOSALS.other_routing)
        least_gain = PROPOSALS.least_gain * search.problem.typical_cost
        cheapest = None
        lps = PROPOSALS.lps * search.effort
        for cheapest in tree.leaves(milp.all_members, lps, search.deadline_now, PROPOSALS.lps_for_a_cheaper_routing):
            tree.cutoff = self._changed_by(cheapest.cost, -PROPOSALS.routing_gap) - least_gain
        if cheapest is None:
            self._has_routings = False
            return None
        logger.debug("new routing: its MILP costs %.8g", cheapest.cost)
        proposal = milp.proposal(cheapest)
        routing = Routing(milp.routing_of(proposal), self._reweighted(self._first, proposal), proposal)
        tree.rule_out(routing.is_open)
        return routing

    def _follow(self, routing: Routing) -> None:
        """Choose a routing's other modes in rounds, with one penalty after another, while that gains."""
        self._try(routing, routing.guide)
        idle = 0.0
        while idle < self._patience(routing):
            before = routing.best
            proposals = self._proposals(routing, int(idle))
            if not (proposals or before):
                return
            for proposal in proposals[: 1 if self._is_large else PROPOSALS.polishes]:
                self._try(routing, proposal)
            if proposals:
                routing.reference = self._reweighted(routing.reference, proposals[0])
            if routing.best and (before is None or routing.best.gains_on(before, GAIN.clear)):
                idle = 0.0
            elif proposals and self._promised_more(routing, proposals[0]):
                idle += PROPOSALS.erring_round
            else:
                idle += 1

    def _patience(self, routing: Routing) -> float:
        """Return how many rounds in a row may gain nothing. A routing that is far above the best cost gets none."""
        search = self._search
        if routing.best is None:
            return PROPOSALS.mending
        is_near = routing.best.cost - search.cutoff <= PROPOSALS.above_best * abs(search.cutoff)
        return search.effort**0.5 if is_near else 0.0

    def _promised_more(self, routing: Routing, proposal: Proposal) -> bool:
        """Say if a proposal seemed cheaper than what is known. Its errors may have hidden a true gain."""
        if routing.best is not None:
            return proposal.cost < self._cutoff(routing.best, -PROPOSALS.false_promise)
        return self._search.has_point and proposal.cost < self._cutoff(self._search.best, 0.0)

    def _proposals(self, routing: Routing, turn: int) -> list[Proposal]:
        """Return a routing's solutions that are nearly as cheap as its cheapest, which comes first."""
        search = self._search
        weights = LINEARISATION.first
        if routing.best is not None:
            routing.reference = self._approximation.moved(routing.reference, routing.best)
            weights = LINEARISATION.other_modes[turn % len(LINEARISATION.other_modes)]
        milp = self._milp(routing.reference.weighted(*weights))
        tree = Tree(milp.lp, milp.choices, self._pay_for, is_preferred=routing.guide.is_chosen)
        tree.cutoff = self._cutoff(routing.best, PROPOSALS.other_modes)
        window = 0.0 if self._is_large or not search.has_point else PROPOSALS.window
        leaves = []
        for leaf in tree.leaves(routing.is_open, PROPOSALS.lps * search.effort, search.deadline_now):
            leaves.append(leaf)
            tree.rule_out_valley(leaf)
            tree.cutoff = min(tree.cutoff, self._changed_by(leaf.cost, window))
        logger.debug("other modes: %d solutions", len(leaves))
        return [milp.proposal(leaf) for leaf in sorted(leaves, key=attrgetter("cost")) if leaf.cost <= tree.cutoff]

    def _cutoff(self, point: Point | None, share: float) -> float:
        """Return what a MILP's solution may cost, to be at most this share above a point."""
        search = self._search
        if point is None or not point.feasible:
            return math.inf
        least = PROPOSALS.least_cutoff * search.problem.typical_cost
        return max((1 + share) * search.in_dp_terms(point), least) + search.paid_for_supplies(point)

    def _changed_by(self, cost: float, share: float) -> float:
        """Return a MILP's cost with a share added. That is a share of the rest beside what the supplies cost."""
        return cost + share * abs(cost - self._search.paid_for_supplies(self._search.best))

    def _try(self, routing: Routing, proposal: Proposal) -> None:
        """Polish a proposal. If that gains or nearly does, let the DP choose the units anew."""
        search = self._search
        if self._is_large and proposal.point.choices not in self._polished:
            proposal = self._refined(routing.reference, proposal)
            if proposal.error > LINEARISATION.small_error:
                return
        before = routing.best
        cutoff = HUGE_CUTOFF if before is None else before.cost - GAIN.worthwhile * abs(before.cost)
        polished = self._polish(routing, proposal.point, "MILP")
        if polished.cost < cutoff and polished.violation < PROPOSALS.nearly_feasible:
            trials = Trials.of(search.problem, polished).holding_modes(polished)
            rounds = stiffened(GRIDS.settle, 1 if polished.feasible else PROPOSALS.stiffening)
            outcome = search.dp(polished, trials, rounds, reduction=search.joining(polished.mode == BYPASS))
            self._polish(routing, outcome.point(), "DP")
        if routing.best is not before:
            routing.guide = proposal

    def _polish(self, routing: Routing, point: Point, stage: str) -> Point:
        """Return the local optimum for a point's modes and units, or an infeasible point. Any gain is kept."""
        search = self._search
        if point.choices not in self._polished:
            cutoff = HUGE_CUTOFF if routing.best is None else routing.best.cost
            self._polished[point.choices] = search.nlp(point, Freedom(), cutoff)
        polished = self._polished[point.choices]
        logger.debug("%s: cost %.8g, violation %.1e", stage, polished.cost, polished.violation)
        if polished.feasible and (routing.best is None or polished.beats(routing.best)):
            routing.best = polished
        if polished.beats(search.best):
            search.keep(polished, stage)
        return polished

    def _refined(self, reference: Reference, proposal: Proposal) -> Proposal:
        """Hold all choices, and let LPs move a proposal to where it is exact, if they can."""
        reference = self._reweighted(reference.weighted(*LINEARISATION.first), proposal)
        for step in range(PROPOSALS.refinements):
            if proposal.error <= INSIDE:
                break
            milp = self._milp(reference)
            leaves = Tree(milp.lp, milp.choices, self._pay_for).leaves(proposal.is_chosen, 1, self._search.deadline_now)
            leaf = next(leaves, None)
            if leaf is None:
                break
            before = proposal
            proposal = milp.proposal(leaf)
            if step >= 2 and proposal.error > 0.8 * before.error:
                break
            reference = self._reweighted(replace(reference, reach=reference.reach / 2), proposal, rises=2)
        return proposal

    def _reweighted(self, reference: Reference, proposal: Proposal, rises: float = 1) -> Reference:
        """Return the reference at a proposal, with its prices raised where that errs: by `rises` times the usual."""
        pipe_error, station_error = proposal.errors
        return self._approximation.moved(reference, proposal.point).weighted(
            np.where(pipe_error > LINEARISATION.negligible, rises * LINEARISATION.rise.pipes, 1),
            np.where(station_error > INSIDE, rises * LINEARISATION.rise.stations, 1),
        )

    def _milp(self, reference: Reference) -> ModeMilp:
        self._search.spend(PROPOSALS.building)
        milp = ModeMilp(self._approximation, reference, self._choices)
        self._choices = milp.choices
        return milp

    def _pay_for(self, lp: NodeLp) -> None:
        """Count the work of an LP that was just solved."""
        self._search.spend(lp.highs.work)
