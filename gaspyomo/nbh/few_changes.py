"""The best point that differs from today's in the modes and unit counts of only a few links.

No table of the DP can count changes, so polishes judge them: in a beam from today's settings upwards, in another from
the best of all points downwards, and then by trading one change for another.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.nbh.arrays.points import Freedom, Point
from gaspyomo.nbh.arrays.problem import ACTIVE, Array
from gaspyomo.nbh.settings import FEW_CHANGES, GAIN
from gaspyomo.nbh.state import Search

Move = tuple[tuple[int, int, int], ...]
"""Links, each with its mode and its `Point.units`."""


def changed(point: Point, today: Point) -> Array:
    """Return the links whose mode or unit count differs."""
    differs = point.mode != today.mode
    differs[: len(point.units)] |= np.rint(point.units) != today.units
    return np.flatnonzero(differs)


def undo_needless(search: Search, today: Point) -> None:
    """Take back each of the best point's changes that gains next to nothing."""
    limit = search.best.cost + GAIN.worthwhile * abs(search.best.cost) + FEW_CHANGES.nothing
    trials, enough = _Trials(search, today), search.allow(FEW_CHANGES.undoing)
    for move in [_towards(today, changed(search.best, today)), *trials.towards(today, search.best)]:
        if (
            search.work < enough
            and (found := trials.of(search.best, move, limit))
            and found.feasible
            and found.cost <= limit
        ):
            search.best = found


def within_changes(search: Search, today: Point, most: int) -> None:
    """Replace the best point, which has too many changes or is none, by the best that has at most so many."""
    free, trials = search.best, _Trials(search, today)
    search.best = replace(free, cost=math.inf, violation=math.inf)
    start = today if free.feasible else replace(today, values=free.values)
    barred = np.flatnonzero(~search.problem.allowed[np.arange(len(today.mode)), today.mode])
    start = start.switched(barred, search.problem.allowed[barred].argmax(axis=1))
    beam, work = _Beam(search, trials, today, most), search.allow(FEW_CHANGES.work) - search.work
    moves = [*(trials.towards(free, start) if free.feasible else ()), *trials.all_moves(start)]
    beam.add(trials.of(start, ()))
    beam.walk(range(most), moves, work / 2)
    if free.feasible and (size := len(changed(free, today))) > most:
        beam.add(free)
        beam.walk(range(size, most, -1), list(trials.towards(today, free)), work / 4)
    enough, before = search.work + work / 2, None
    while (best := search.best).feasible and best is not before and search.work < enough:
        before = best
        for back in list(trials.towards(today, best)):
            if search.best is best and search.work < enough and (fewer := trials.of(best, back)):
                beam.grow(fewer if fewer.feasible else _moved(best, back), moves, enough, math.inf)


class _Trials:
    """Polishes each set of modes and counts once."""

    def __init__(self, search: Search, today: Point) -> None:
        self._search, self._today, self._known = search, today, dict[bytes, Point]()

    def of(self, point: Point, move: Move, cutoff: float = FEW_CHANGES.any_cost) -> Point | None:
        """Return the polished point after a move, or None if the case does not allow that."""
        problem, point = self._search.problem, _moved(point, move)
        is_allowed = all(problem.allowed[link, mode] for link, mode, _ in move)
        if not is_allowed or any(
            len(group.numbers) > 1 and group.breaches(point.mode).all() for group in problem.groups
        ):
            return None
        if point.choices not in self._known:
            self._known[point.choices] = self._search.nlp(point, Freedom(), cutoff if move else math.inf)
        return self._known[point.choices]

    def towards(self, other: Point, point: Point) -> Iterator[Move]:
        """Yield the moves that take over the other's settings: of each decision group together, and of each link."""
        links = changed(point, replace(other, units=np.rint(other.units)))
        together = (np.intersect1d(links, group.links) for group in self._search.problem.choices)
        yield from (_towards(other, own) for own in together if len(own) > 1)
        yield from (_towards(other, [link]) for link in links.tolist())

    def all_moves(self, point: Point) -> Iterator[Move]:
        """Yield each other setting of each link, and the fewest changes that meet each other decision."""
        problem = self._search.problem
        for link, mode in np.argwhere(problem.allowed).tolist():
            counts = [0]
            if mode == ACTIVE and link < problem.stations:
                counts = list(range(problem.units_min[link], problem.units_max[link] + 1))
                counts = [n for n in counts if not problem.configured[link] or problem.configurations[link, n - 1]]
                counts = sorted(counts, key=lambda n: abs(n - point.units[link]))[
                    : None if problem.configured[link] else FEW_CHANGES.counts
                ]
            yield from (((link, mode, count),) for count in counts)
        for group in problem.choices:
            for allowed in group.allowed & problem.allowed[group.links]:
                off = ~allowed[np.arange(len(allowed)), point.mode[group.links]]
                pairs = zip(group.links[off].tolist(), allowed[off].argmax(axis=1).tolist(), strict=True)
                if off.sum() > 1:
                    yield tuple(
                        (k, m, int(m == ACTIVE and k < problem.stations and problem.units_min[k])) for k, m in pairs
                    )


class _Beam:
    """Keeps the best few points for each number of changes, and tries the moves that gained most first."""

    def __init__(self, search: Search, trials: _Trials, today: Point, most: int) -> None:
        self._search, self._trials, self._today, self._most = search, trials, today, most
        self._levels, self._rises = defaultdict[int, dict[bytes, Point]](dict), dict[Move, float]()

    def add(self, point: Point | None) -> None:
        if point is not None:
            self._levels[size := len(changed(point, self._today))][point.choices] = point
            if size <= self._most and point.feasible and point.beats(self._search.best):
                self._search.keep(point, "change")

    def walk(self, sizes: range, moves: list[Move], work: float) -> None:
        """Go through these numbers of changes in turn, and make one more move from the best points of each."""
        end = self._search.work + work
        for step, size in enumerate(sizes):
            ranked = sorted(
                self._levels[size].values(), key=lambda p: (not p.feasible, p.cost if p.feasible else p.violation)
            )
            enough = self._search.work + (end - self._search.work) / (len(sizes) - step)
            for rank, point in enumerate(ranked[: FEW_CHANGES.width]):
                if self._search.work < (enough if rank else end + work):
                    self.grow(point, moves, enough, math.inf if sizes.step > 0 else -math.inf)

    def grow(self, point: Point, moves: list[Move], enough: float, way: float) -> None:
        """Try the moves that lead this way from a point: a few in any case, and more until the work is `enough`."""
        size, tried = len(changed(point, self._today)), 0
        for move in sorted(dict.fromkeys(moves), key=lambda move: self._rises.get(move, -math.inf)):
            after = len(changed(moved := _moved(point, move), self._today))
            if moved.choices == point.choices or (after > self._most or after < size if way > 0 else after >= size):
                continue
            if self._search.work >= enough and (tried := tried + 1) > FEW_CHANGES.least:
                return
            self.add(found := self._trials.of(point, move))
            is_known = found is not None and found.feasible
            self._rises[move] = found.cost - (point.cost if point.feasible else 0.0) if found and is_known else math.inf


def _towards(other: Point, links: Iterable[int]) -> Move:
    return tuple((int(k), int(other.mode[k]), round(other.units[k]) if k < len(other.units) else 0) for k in links)


def _moved(point: Point, move: Move) -> Point:
    mode, units = point.mode.copy(), np.rint(point.units)
    for link, own, count in move:
        mode[link], units[link : link + 1] = own, count
    return replace(point, mode=mode, units=units, cost=math.inf, violation=math.inf)
