"""The network-based heuristic as we run it: first points, and then one move after the other.

The paper's step 1 is `starts.first_points`. Its steps 2–4, which push flow round cycles, are `descent.descend`.
"""

import contextlib
import math
from functools import partial
from itertools import chain

from gaspyomo.nbh import descent, nlp_moves, starts
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point
from gaspyomo.nbh.descent import dp_and_polish
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.modes import switch_loops, try_relaxed_modes
from gaspyomo.nbh.moves import MOVES, Moves, improve
from gaspyomo.nbh.perturbation import perturb
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.starts import by_decisions, by_milps, first_points, recover
from gaspyomo.nbh.state import Search


def nbh(search: Search, effort: float = 1.0, give_up: float = math.inf, moves: Moves = MOVES) -> None:
    """Leave the best point in `search.best`. `effort` scales the work; with no point, stop at the time `give_up`."""
    search.effort = effort
    by_moves = partial(improve, moves=moves)
    if proposals.are_needed(search.problem):
        by_milps(search, by_moves, give_up)
    elif search.problem.choices:
        by_decisions(search, by_moves, give_up)
    else:
        root = first_points(search)
        if search.best.feasible or recover(search, root, by_moves, give_up):
            by_moves(search, root)


def nbh_again(search: Search, full_work: float, cold: Point) -> None:
    """Look round a best point that a full search of nearly the same problem led to. `cold` is a new model's start."""
    with search.holding_decisions(search.best):
        if search.problem.switchable.any():
            _again_with_modes(search, search.work + WORK.again * full_work)
        else:
            _again_without_modes(search, search.work + WORK.again_without_modes * full_work, cold)


def _again_without_modes(search: Search, work_limit: float, cold: Point) -> None:
    """The change may have made another valley the cheapest, so it also tries where a fresh search would begin."""
    start = starts.all_active(search, cold)
    root = search.nlp(start, Freedom(units=start.running))
    if root.violation <= ROUGHLY_FEASIBLE:
        starts.round_relaxation(search, root)
    if not (search.is_small and search.branch(search.best, NLP_MOVES.solves_per_region, gap=GAIN.again)):
        descent.dp_and_polish(search, search.best)
        descent.descend(search, work_limit)
        descent.polish_whole(search)
    if search.problem.partial:
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
    nlp_moves.cross_borders(search, math.inf)


def _again_with_modes(search: Search, work_limit: float) -> None:
    descent.dp_and_polish(search, search.best)
    if search.is_small or search.problem.partial:
        before = search.work
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
        work_limit += search.work - before
    search.max_work = work_limit
    with contextlib.suppress(OutOfWork):
        for step in chain(descent.flips(search), descent.pushes(search)):
            step()
        switch_loops(search, work_limit)
        perturb(search, PERTURBATION.max_kicks, work_limit)
    search.max_work = math.inf
    descent.polish_whole(search)


class SearchIncumbent:
    """A search as the lower bound sees it: an `Incumbent`."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.problem = search.problem
        self.deadline = search.deadline
        self.rng = search.rng

    @property
    def best(self) -> Point:
        return self._search.best

    @property
    def cutoff(self) -> float:
        return self._search.cutoff

    def try_point(self, point: Point, again: bool) -> bool:
        search = self._search
        before = self.best
        if again or point.choices not in search.tried:
            search.try_point(point, "bound")
        if has_gained := search.best is not before and search.best.feasible:
            dp_and_polish(search, search.best)
        return has_gained

    def try_modes(self, near: Point) -> None:
        try_relaxed_modes(self._search, near)
