"""The network-based heuristic as we run it: first points, and then one move after the other.

The paper's step 1 is `starts.first_points`. Its steps 2–4, which push flow round cycles, are `descent.descend`.
"""

import contextlib
import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple, Protocol

from gaspyomo.nbh import descent, nlp_moves, starts
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point
from gaspyomo.nbh.descent import descend, dp_and_polish
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.modes import exchange, switch_loops, try_relaxed_modes
from gaspyomo.nbh.nlp_moves import serve_edits, turn_fixed_losses
from gaspyomo.nbh.perturbation import perturb, perturb_modes, perturb_units
from gaspyomo.nbh.population import evolve, sweep
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.starts import by_decisions, by_milps, first_points, recover
from gaspyomo.nbh.state import Search


def nbh(search: Search, effort: float = 1.0, give_up: float = math.inf) -> None:
    """Leave the best point in `search.best`. `effort` scales the work; with no point, stop at the time `give_up`."""
    search.effort = effort
    if proposals.are_needed(search.problem):
        by_milps(search, improve, give_up)
    elif search.problem.choices:
        by_decisions(search, improve, give_up)
    else:
        root = first_points(search)
        if search.best.feasible or recover(search, root, improve, give_up):
            improve(search, root)


class Move(Protocol):
    """One way to improve the incumbent."""

    @property
    def name(self) -> str: ...

    def applies_to(self, search: Search) -> bool:
        """Say if it can gain on this problem."""
        ...

    def run(self, search: Search, root: Point) -> None:
        """Try it on `search.best`, which keeps any gain. `root` is a relaxation, with fractional unit counts."""
        ...


class SimpleMove(NamedTuple):
    """A `Move` that is made of two functions."""

    name: str
    applies_to: Callable[[Search], bool]
    run: Callable[[Search, Point], None]


def _choose_units(search: Search, root: Point) -> None:
    """Push flow round cycles and branch on the unit counts. Given much effort, kick the point too."""
    growth = min(max(len(search.best.mode) / (2 * WORK.links), 1), WORK.max_growth)
    work_limit = search.work_limit(WORK.descent * growth)
    if not nlp_moves.branch_and_push(search, root, work_limit):
        if search.has_point:
            sweep(search, work_limit)
            nlp_moves.branch_with_market(search)
        else:
            descend(search, work_limit, thorough=search.depth > 0)
    if perturb_units(search, work_limit):
        descend(search, search.work_limit(WORK.short_descent))


def _choose_modes(search: Search, root: Point) -> None:
    """Switch links on loops, kick the point and descend, in turn while that gains."""
    work_limit = search.work_limit(WORK.modes, per_links=WORK.links)
    while search.work < work_limit:
        switch_loops(search, work_limit)
        if search.has_point:
            evolve(search, root, work_limit)
        else:
            perturb_modes(search, work_limit)
        if not descend(search, search.work_limit(WORK.short_descent), gain=GAIN.clear):
            return


def _branch_on_units(search: Search, root: Point) -> None:
    nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, search.work_limit(WORK.short_descent))


def _switch_single_links(search: Search, root: Point) -> None:
    while nlp_moves.try_other_modes(search):
        descend(search, search.work_limit(WORK.short_descent))


def _has_modes(search: Search) -> bool:
    return bool(search.problem.switchable.any())


MOVES: list[Move] = [
    SimpleMove("unit counts", lambda search: not _has_modes(search), _choose_units),
    SimpleMove("modes", _has_modes, _choose_modes),
    SimpleMove(
        "branching", lambda search: _has_modes(search) and not search.problem.configured.any(), _branch_on_units
    ),
    SimpleMove("exchanges", _has_modes, lambda search, _: exchange(search)),
    SimpleMove("single switches", _has_modes, _switch_single_links),
    SimpleMove(
        "fixed losses", lambda search: bool(search.problem.pipe_loss.any()), lambda search, _: turn_fixed_losses(search)
    ),
    SimpleMove("edits", lambda search: search.problem.partial, lambda search, _: serve_edits(search)),
]


def improve(search: Search, root: Point) -> None:
    """Run each of the `MOVES` that applies. With no feasible point yet, they lead towards one."""
    for move in MOVES:
        if move.applies_to(search):
            move.run(search, root)


def nbh_again(search: Search, full_work: float, cold: Point) -> None:
    """Look round a best point that a full search of nearly the same problem led to. `cold` is a new model's start."""
    with search.holding_decisions(search.best):
        if _has_modes(search):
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
