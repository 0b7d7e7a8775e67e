"""Modes from MILPs.

One MILP gives the routings, the most promising first. Each routing is then followed in rounds: a MILP that is exact at
its best point so far proposes a solution from each cheap valley, and polishes judge those.
"""

import math
from dataclasses import replace
from operator import attrgetter

import numpy as np

from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import BYPASS, Problem
from gaspyomo.nbh.milp.approximation import INSIDE, Approximation, Reference
from gaspyomo.nbh.milp.mode_milp import ModeMilp, Proposal
from gaspyomo.nbh.milp.tree import Choices, NodeLp, Tree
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


class Proposer:
    """Proposes modes to one search, and remembers the routings and modes that it has tried."""

    def __init__(self, search: Search, limits: FeasibleRanges) -> None:
        self._search = search
        self._approximation = Approximation(limits, search.best)
        self._choices: Choices | None = None
        self._polished: dict[bytes, Point] = {}
        self._is_large = len(search.best.pressure) > PROPOSALS.large
        self._first = self._first_reference()
        self._routings = self._milp(self._first.weighted(*LINEARISATION.first))
        self._routing_tree = self._tree(self._routings)
        self._has_routings = True

    @classmethod
    def of(cls, search: Search) -> "Proposer | None":
        """Return the proposer, or None if the ranges of pressures and flows show that the problem has no point."""
        limits = search.prover().limits()
        if limits is not None and search.prover().has_wider_supplies:  # for the fuel, which the MILPs leave out
            low, high = search.problem.supply_min, search.problem.supply_max
            limits = replace(limits, problem=replace(limits.problem, supply_min=low, supply_max=high))
        return None if limits is None else cls(search, limits)

    def find_point(self, routings: float) -> None:
        """Follow up to so many new routings, while there is no point."""
        for _ in range(int(routings)):
            if not self._search.has_point and (proposal := self._new_routing()):
                self._follow(proposal)

    def improve(self) -> None:
        """Follow new routings, until a few in a row gain nothing or none is left that promises to."""
        search = self._search
        idle = 0
        while idle < PROPOSALS.patience * search.effort**0.5 and (proposal := self._new_routing()):
            before = search.best
            self._follow(proposal)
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

    def _new_routing(self) -> Proposal | None:
        """Return about the cheapest solution with a routing that it has not returned yet, if one promises a gain."""
        search = self._search
        milp = self._routings
        tree = self._routing_tree
        tree.cutoff = self._cutoff(search.best, PROPOSALS.other_routing)
        nodes = PROPOSALS.routing_nodes * search.effort * self._has_routings
        cheapest = None
        for cheapest in tree.leaves(milp.all_members, nodes, search.deadline_now, milp.is_routing):
            tree.cutoff = self._above(cheapest.cost, -PROPOSALS.routing_gap)
        self._has_routings = cheapest is not None
        if cheapest is None:
            return None
        proposal = milp.proposal(cheapest)
        tree.rule_out(milp.routing_of(proposal))
        logger.debug("new routing: MILP cost %.8g", proposal.cost)
        return proposal

    def _follow(self, first: Proposal) -> None:
        """Choose a routing's other modes in rounds, with one penalty after another, while that gains."""
        routing = self._routings.routing_of(first)
        reference = self._reweighted(self._first, first)
        best = self._try(reference, first, None)
        idle = 0.0
        while idle < self._patience_at(best):
            before = best
            if best is None:
                weights = LINEARISATION.first
            else:
                reference = self._approximation.moved(reference, best)
                weights = LINEARISATION.other_modes[int(idle) % len(LINEARISATION.other_modes)]
            proposals = self._proposals(reference.weighted(*weights), routing, best)
            for proposal in proposals[: 1 if self._is_large else PROPOSALS.polishes]:
                best = self._try(reference, proposal, best)
            if proposals:
                reference = self._reweighted(reference, proposals[0])
            elif best is None:
                return
            has_gained = best is not None and (before is None or best.gains_on(before, GAIN.clear))
            promised = self._cutoff(best or self._search.best, -PROPOSALS.false_promise if best else 0.0)
            has_erred = proposals and proposals[0].cost < promised < math.inf
            idle = 0 if has_gained else idle + (PROPOSALS.erring_round if has_erred else 1)

    def _patience_at(self, best: Point | None) -> float:
        """Return how many rounds in a row may gain nothing: the nearer a routing is to the best cost, the more."""
        search = self._search
        if best is None:
            return PROPOSALS.mending
        near = sum(best.cost - search.cutoff <= above * abs(search.cutoff) for above in PROPOSALS.above_best)
        return near * search.effort**0.5

    def _proposals(self, reference: Reference, routing: Array, best: Point | None) -> list[Proposal]:
        """Return a routing's solutions that are nearly as cheap as its cheapest, which comes first."""
        search = self._search
        milp = self._milp(reference)
        tree = self._tree(milp)
        tree.cutoff = self._cutoff(best, PROPOSALS.other_modes)
        leaves = []
        for leaf in tree.leaves(routing, PROPOSALS.nodes * search.effort, search.deadline_now):
            leaves.append(leaf)
            tree.rule_out_valley(leaf)
            tree.cutoff = min(tree.cutoff, self._above(leaf.cost, 0.0 if self._is_large else PROPOSALS.window))
        logger.debug("%d rows: %d solutions", milp.lp.height, len(leaves))
        return [milp.proposal(leaf) for leaf in sorted(leaves, key=attrgetter("cost")) if leaf.cost <= tree.cutoff]

    def _cutoff(self, best: Point | None, share: float) -> float:
        """Return the cost in a MILP from which a solution is unlikely to beat a point."""
        if best is None or not best.feasible:
            return math.inf
        margin = PROPOSALS.margin * self._search.problem.typical_cost
        return (1 + share) * self._search.in_dp_terms(best) + margin + self._search.paid_for_supplies(best)

    def _above(self, cost: float, share: float) -> float:
        """Return a cost in a MILP with a share added. What the supplies cost is no part of the whole for that."""
        return cost + share * abs(cost - self._search.paid_for_supplies(self._search.best))

    def _try(self, reference: Reference, proposal: Proposal, best: Point | None) -> Point | None:
        """Return the better of a routing's best point, and what polishes and the DP make of a proposal."""
        search = self._search
        if self._is_large and proposal.point.choices not in self._polished:
            proposal = self._refined(reference, proposal)
            if proposal.error > LINEARISATION.small_error:
                return best
        cutoff = HUGE_CUTOFF if best is None else best.cost - GAIN.worthwhile * abs(best.cost)
        points = [self._polish(proposal.point, cutoff, "MILP")]
        if points[0].cost < cutoff and points[0].violation < PROPOSALS.nearly_feasible:
            trials = Trials.of(search.problem, points[0]).holding_modes(points[0])
            rounds = stiffened(GRIDS.settle, 1 if points[0].feasible else PROPOSALS.stiffening)
            outcome = search.dp(points[0], trials, rounds, reduction=search.joining(points[0].mode == BYPASS))
            points.append(self._polish(outcome.point(), cutoff, "DP"))
        return min((point for point in (best, *points) if point and point.feasible), key=attrgetter("cost"), default=None)

    def _polish(self, point: Point, cutoff: float, stage: str) -> Point:
        """Return the local optimum for a point's modes and units, or an infeasible point. The search keeps any gain."""
        search = self._search
        if point.choices not in self._polished:
            polished = self._polished[point.choices] = search.nlp(point, Freedom(), cutoff)
            logger.debug("%s: cost %.8g, violation %.1e", stage, polished.cost, polished.violation)
            if polished.beats(search.best):
                search.keep(polished, stage)
        return self._polished[point.choices]

    def _refined(self, reference: Reference, proposal: Proposal) -> Proposal:
        """Hold all choices, and let LPs move a proposal to where it is exact, if they can."""
        reference = self._reweighted(reference.weighted(*LINEARISATION.first), proposal)
        for step in range(PROPOSALS.refinements):
            if proposal.error <= INSIDE:
                break
            milp = self._milp(reference)
            leaf = next(self._tree(milp).leaves(proposal.is_chosen, 1, self._search.deadline_now), None)
            if leaf is None:
                break
            before = proposal
            proposal = milp.proposal(leaf)
            reference = replace(self._reweighted(reference, proposal, 2 * LINEARISATION.rise), reach=reference.reach / 2)
            if step >= 2 and proposal.error > 0.8 * before.error:
                break
        return proposal

    def _reweighted(self, reference: Reference, proposal: Proposal, factor: float = LINEARISATION.rise) -> Reference:
        """Return the reference at a proposal, with higher penalties where that errs."""
        pipe_error, station_error = proposal.errors
        return self._approximation.moved(reference, proposal.point).weighted(
            np.where(pipe_error > LINEARISATION.negligible, factor, 1),
            np.where(station_error > INSIDE, factor / 2, 1),
        )

    def _milp(self, reference: Reference) -> ModeMilp:
        self._search.spend(3.0)
        milp = ModeMilp(self._approximation, reference, self._choices)
        self._choices = milp.choices
        return milp

    def _tree(self, milp: ModeMilp) -> Tree:
        return Tree(milp.lp, milp.choices, self._pay_for)

    def _pay_for(self, lp: NodeLp) -> None:
        """Count the work of an LP that was just solved."""
        self._search.spend((1 + lp.height / 1500) * (0.1 + lp.highs.iterations / 100))
