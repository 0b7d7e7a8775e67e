"""The network-based heuristic. The numbers are the paper's steps; `paper.py` has them as published."""

import math

from gaspyomo.nbh import nlp_moves, recovery, routing
from gaspyomo.nbh.descent import descend
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.modes import switching
from gaspyomo.nbh.perturbation import perturb_modes, perturb_units
from gaspyomo.nbh.population.generations import evolve
from gaspyomo.nbh.population.sweeps import sweep
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, WORK
from gaspyomo.nbh.starts import first_points
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import Point


def nbh(search: Search, effort: float = 1.0, give_up: float = math.inf) -> None:
    """Leave the best point in `search.best`. `effort` scales the work; with no point, stop at the time `give_up`."""
    search.effort = effort
    if proposals.are_needed(search.problem):
        routing.by_milps(search, improve, give_up)
    elif search.problem.choices:
        routing.by_decisions(search, improve, give_up)
    else:
        root = first_points(search)  # 1: flows that balance, and the DP's pressures for them
        if search.best.feasible or recovery.recover(search, root, improve, give_up):
            improve(search, root)


def improve(search: Search, root: Point) -> None:
    """Go on from the best point until the gains dry up. `root` is a relaxation, with fractional unit counts."""
    if search.problem.switchable.any():
        _improve_modes(search, root)
    else:
        _improve_units(search, root)
    nlp_moves.turn_fixed_losses(search)
    nlp_moves.serve_edits(search)


def _improve_units(search: Search, root: Point) -> None:
    enough = search.allow(WORK.descent * min(max(len(search.best.mode) / (2 * WORK.links), 1), WORK.most_growth))
    if not nlp_moves.branch_and_push(search, root, enough):
        if search.best.feasible:
            sweep(search, enough)
            nlp_moves.branch_with_market(search)
        else:
            descend(search, root, enough, thorough=search.depth > 0)  # 2–4: push flow round cycles while that gains
    if perturb_units(search, enough):
        descend(search, root, search.allow(WORK.short_descent))


def _improve_modes(search: Search, root: Point) -> None:
    enough, has_gained = search.allow(WORK.modes, per_links=WORK.links), True
    while has_gained and search.work < enough:
        switching.switch_loops(search, enough)
        if search.best.feasible:
            evolve(search, root, enough)
        else:
            perturb_modes(search, enough)
        has_gained = descend(search, root, search.allow(WORK.short_descent), gain=GAIN.clear)  # 2–4
    if not search.problem.configured.any():
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, search.allow(WORK.short_descent))
    switching.exchange(search)
    while nlp_moves.try_other_modes(search):
        descend(search, root, search.allow(WORK.short_descent))
