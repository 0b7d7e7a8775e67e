"""A short search after a small change of the model."""

import contextlib
import math
from itertools import chain

from gaspyomo.nbh import descent, nlp_moves
from gaspyomo.nbh.modes.switching import switch_loops
from gaspyomo.nbh.perturbation import perturb
from gaspyomo.nbh.settings import NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.state import OutOfWork, Search


def nbh_again(search: Search, full_work: float) -> None:
    """Look round a best point that a full search of nearly the same problem led to."""
    search.most_work = enough = WORK.again * full_work
    with contextlib.suppress(OutOfWork), search.deciding(search.best):
        for step in chain(descent.flips(search), descent.pushes(search)):
            step()
        if search.problem.partial:
            nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, enough)
        if search.problem.switchable.any():
            switch_loops(search, enough)
            perturb(search, PERTURBATION.most_kicks, enough)
    search.most_work = math.inf
    descent.polish_whole(search)
