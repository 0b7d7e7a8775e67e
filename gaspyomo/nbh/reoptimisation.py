"""A short search after a small change of the model."""

import contextlib
import math
from itertools import chain

from gaspyomo.nbh import descent, nlp_moves, starts
from gaspyomo.nbh.modes.switching import switch_loops
from gaspyomo.nbh.perturbation import perturb
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.state import OutOfWork, Search
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point


def nbh_again(search: Search, full_work: float, cold: Point) -> None:
    """Look round a best point that a full search of nearly the same problem led to. `cold` is a new model's start."""
    with search.deciding(search.best):
        if search.problem.switchable.any():
            _with_modes(search, search.work + WORK.again * full_work)
        else:
            _without_modes(search, search.work + WORK.again_without_modes * full_work, cold)


def _without_modes(search: Search, enough: float, cold: Point) -> None:
    """The change may have made another valley the cheapest, so it also tries where a fresh search would begin."""
    root = search.nlp(start := starts.all_active(search, cold), Freedom(units=start.running))
    if root.violation <= ROUGHLY_FEASIBLE:
        starts.round_relaxation(search, root)
    if not (search.is_small and search.branch(search.best, NLP_MOVES.solves_per_region, gap=GAIN.again)):
        descent.settle(search, search.best)
        descent.descend(search, root, enough)
        descent.polish_whole(search)
    if search.problem.partial:
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
    nlp_moves.cross_borders(search, math.inf)


def _with_modes(search: Search, enough: float) -> None:
    descent.settle(search, search.best)
    if search.is_small or search.problem.partial:
        before = search.work
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
        enough += search.work - before
    search.most_work = enough
    with contextlib.suppress(OutOfWork):
        for step in chain(descent.flips(search), descent.pushes(search)):
            step()
        switch_loops(search, enough)
        perturb(search, PERTURBATION.most_kicks, enough)
    search.most_work = math.inf
    descent.polish_whole(search)
