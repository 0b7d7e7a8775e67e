"""The moves that improve a first point, in their order, and the protocol that a user's own move follows."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.nbh import nlp_moves
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.descent import descend
from gaspyomo.nbh.modes import exchange, switch_loops, switch_routers
from gaspyomo.nbh.perturbation import perturb_modes, perturb_units
from gaspyomo.nbh.population import evolve, sweep
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, PROPOSALS, WORK
from gaspyomo.nbh.state import Search


@runtime_checkable
class Move(Protocol):
    """One way to improve the best point. Ours and yours follow this protocol."""

    @property
    def name(self) -> str:
        """What it is called in a result's `history`, and in the option `moves`."""
        ...

    def applies_to(self, search: Search) -> bool:
        """Say if it is worth running now. `search.has_point` may be False: the moves then lead towards a point."""
        ...

    def run(self, search: Search) -> object:
        """Vary `search.best`, and hand what looks promising to `search.try_point`, which keeps any gain."""
        ...


def _has_point(search: Search) -> bool:
    return search.has_point


class SimpleMove(NamedTuple):
    """A `Move` that is made of functions. By default it applies once there is a feasible point."""

    name: str
    run: Callable[[Search], object]
    applies_to: Callable[[Search], bool] = _has_point


def _descent_limit(search: Search) -> float:
    growth = min(max(len(search.best.mode) / (2 * WORK.links), 1), WORK.max_growth)
    return search.work_limit(WORK.descent * growth)


def _branch(search: Search) -> None:
    """Branch on all unit counts at once."""
    if search.best is not search.exhausted:
        search.branch(search.best if search.has_point else search.root, NLP_MOVES.solves_per_region * search.effort)


def _sweep(search: Search) -> None:
    """Flip, push and branch region by region."""
    if search.has_point:
        sweep(search, _descent_limit(search))
        nlp_moves.branch_with_market(search)
    else:
        descend(search, _descent_limit(search), thorough=search.depth > 0)


def _kick(search: Search) -> None:
    """Given much effort, jump to other flows and walk down from there."""
    if perturb_units(search, _descent_limit(search)):
        descend(search, search.work_limit(WORK.short_descent))


def _choose_modes(search: Search) -> None:
    """Switch links on loops, kick the point and descend, in turn while that gains."""
    work_limit = search.work_limit(WORK.modes, per_links=WORK.links)
    while search.work < work_limit:
        switch_loops(search, work_limit)
        if search.has_point:
            evolve(search, search.root, work_limit)
        else:
            perturb_modes(search, work_limit)
        if not descend(search, search.work_limit(WORK.short_descent), gain=GAIN.clear):
            return


def _choose_counts(search: Search) -> None:
    """Branch on the unit counts of the best modes."""
    nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, search.work_limit(WORK.short_descent))


def _switch_single_links(search: Search) -> None:
    while nlp_moves.try_other_modes(search):
        descend(search, search.work_limit(WORK.short_descent))


def _descend_with_modes_held(search: Search) -> None:
    with search.holding_decisions(search.best, with_modes=True):
        descend(search, search.work_limit(WORK.short_descent))


def _has_no_modes(search: Search) -> bool:
    return not search.is_national and not search.problem.switchable.any()


def _has_modes(search: Search) -> bool:
    return not search.is_national and bool(search.problem.switchable.any())


def _fits_one_tree(search: Search) -> bool:
    return _has_no_modes(search) and search.is_small


def _can_push(search: Search) -> bool:
    return _fits_one_tree(search) and search.has_point and search.problem.rules is None


def _has_counts_left(search: Search) -> bool:
    return _has_no_modes(search) and not (search.is_small and search.best is search.exhausted)


def _has_modes_and_like_units(search: Search) -> bool:
    return _has_modes(search) and not search.problem.configured.any()


def _has_fixed_losses(search: Search) -> bool:
    return not search.is_national and bool(search.problem.pipe_loss.any())


def _has_quick_polishes(search: Search) -> bool:
    return search.is_national and len(search.best.pressure) <= PROPOSALS.large


MOVES: tuple[SimpleMove, ...] = (
    SimpleMove("branching", _branch, _fits_one_tree),
    SimpleMove("cycle pushes", nlp_moves.push_and_recount, _can_push),
    SimpleMove("sweeps", _sweep, _has_counts_left),
    SimpleMove("kicks", _kick, _has_no_modes),
    SimpleMove("modes", _choose_modes, _has_modes),
    SimpleMove("unit counts", _choose_counts, _has_modes_and_like_units),
    SimpleMove("exchanges", exchange, _has_modes),
    SimpleMove("single switches", _switch_single_links, _has_modes),
    SimpleMove("fixed losses", nlp_moves.turn_fixed_losses, _has_fixed_losses),
    SimpleMove("edits", nlp_moves.serve_edits, lambda search: search.problem.partial),
    SimpleMove("router switches", switch_routers, _has_quick_polishes),
    SimpleMove("descent", _descend_with_modes_held, lambda search: search.is_national),
)
"""The moves of `nbh`, in their order."""

Moves = Sequence[Move]


def improve(search: Search, root: Point, moves: Moves = MOVES) -> None:
    """Run each of the moves that applies. `root` is a relaxation, with fractional unit counts."""
    search.root = root
    for move in moves:
        if move.applies_to(search):
            search.move_name = move.name
            move.run(search)


def moves_of(given: object) -> Moves:
    """Return the moves for a user's list, or for a text of names with commas between them."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    if not isinstance(given, Iterable) or isinstance(given, Move | set):
        raise InputError(f"the option moves should be a list (found {brief(given)})")
    return [_move_of(entry) for entry in given]


def _move_of(entry: object) -> Move:
    if isinstance(entry, str):
        ours = {move.name: move for move in MOVES}
        if entry not in ours:
            raise InputError(f"unknown move {entry!r}; {suggestion(entry, ours)}")
        return ours[entry]
    if isinstance(entry, type):
        raise InputError(f"the move {entry.__name__} is a class; give an instance, such as {entry.__name__}()")
    if isinstance(entry, Move):
        return entry
    if callable(entry):
        return SimpleMove(getattr(entry, "__name__", "own move"), entry)
    kinds = "the name of one of ours, a function of the search, or an object with name, applies_to and run"
    raise InputError(f"a move should be {kinds} (found {brief(entry)})")
