"""A short search after a small change of the model."""

import contextlib
import math
from itertools import chain

from gaspyomo.nbh import descent, nlp_moves
from gaspyomo.nbh.modes.switching import switch_loops
from gaspyomo.nbh.perturbation import perturb
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.state import OutOfWork, Search


def nbh_again(search: Search, full_work: float) -> None:
    """Look round a best point that a full search of nearly the same problem led to."""
    has_modes = search.problem.switchable.any()
    with contextlib.suppress(OutOfWork), search.deciding(search.best):
        if nlp_moves.branch_and_push(search, search.best, math.inf, GAIN.again) and not has_modes:
            return
        search.most_work = enough = search.work + WORK.again * full_work
        for step in chain(descent.flips(search), descent.pushes(search)):
            step()
        if has_modes:
            switch_loops(search, enough)
            perturb(search, PERTURBATION.most_kicks, enough)
    search.most_work = math.inf
    descent.polish_whole(search)
    with search.deciding(search.best):
        if search.problem.partial or not search.problem.configured.any():
            nlp_moves.branch_regions(search, NLP_MOVES.solves_again, search.work + WORK.again * full_work, GAIN.again)
    descent.polish_whole(search)
