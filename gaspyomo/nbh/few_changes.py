"""The best point that differs from today's in the modes and unit counts of only a few links.

No table of the DP can count changes, so polishes judge them: in a beam from today's settings upwards, in another from
the best of all points downwards, and then by trading one change for another.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Freedom, Point
from gaspyomo.nbh.arrays.problem import ACTIVE
from gaspyomo.nbh.settings import FEW_CHANGES, GAIN
from gaspyomo.nbh.state import Search

Change = tuple[tuple[int, int, int], ...]
"""Links, each with its mode and its `Point.units`."""


def changed(point: Point, today: Point) -> Array:
    """Return the links whose mode or unit count differs."""
    differs = point.mode != today.mode
    differs[: len(point.units)] |= np.rint(point.units) != today.units
    return np.flatnonzero(differs)


def undo_needless(search: Search, today: Point) -> None:
    """Take back each of the best point's changes that gains next to nothing."""
    limit = search.best.cost + GAIN.worthwhile * abs(search.best.cost) + FEW_CHANGES.nothing
    trials = _Trials(search, today)
    work_limit = search.work_limit(FEW_CHANGES.undoing)
    for change in [_towards(today, changed(search.best, today)), *trials.towards(today, search.best)]:
        point = trials.of(search.best, change, limit) if search.work < work_limit else None
        if point and point.feasible and point.cost <= limit:
            search.best = point


def within_changes(search: Search, today: Point, max_changes: int) -> None:
    """Replace the best point, which has too many changes or is none, by the best that has at most so many."""
    free = search.best
    trials = _Trials(search, today)
    search.best = replace(free, cost=math.inf, violation=math.inf)
    start = today if free.feasible else replace(today, values=free.values)
    barred = np.flatnonzero(~search.problem.allowed[np.arange(len(today.mode)), today.mode])
    start = start.switched(barred, search.problem.allowed[barred].argmax(axis=1))
    beam = _Beam(search, trials, today, max_changes)
    work = search.work_limit(FEW_CHANGES.work) - search.work
    changes = [*(trials.towards(free, start) if free.feasible else ()), *trials.all_changes(start)]
    beam.add(trials.of(start, ()))
    beam.walk(range(max_changes), changes, work / 2)
    size = len(changed(free, today))
    if free.feasible and size > max_changes:
        beam.add(free)
        beam.walk(range(size, max_changes, -1), list(trials.towards(today, free)), work / 4)
    work_limit = search.work + work / 2
    before = None
    while search.has_point and search.best is not before and search.work < work_limit:
        best = before = search.best
        for back in list(trials.towards(today, best)):
            if search.best is best and search.work < work_limit and (fewer := trials.of(best, back)):
                beam.grow(fewer if fewer.feasible else _moved(best, back), changes, work_limit, math.inf)


class _Trials:
    """Polishes each set of modes and counts once."""

    def __init__(self, search: Search, today: Point) -> None:
        self._search = search
        self._today = today
        self._known: dict[bytes, Point] = {}

    def of(self, point: Point, change: Change, cutoff: float = FEW_CHANGES.any_cost) -> Point | None:
        """Return the polished point after a move, or None if the case does not allow that."""
        problem = self._search.problem
        point = _moved(point, change)
        if not all(problem.allowed[link, mode] for link, mode, _ in change):
            return None
        if any(len(group.numbers) > 1 and group.breaches(point.mode).all() for group in problem.groups):
            return None
        if point.choices not in self._known:
            self._known[point.choices] = self._search.nlp(point, Freedom(), cutoff if change else math.inf)
        return self._known[point.choices]

    def towards(self, other: Point, point: Point) -> Iterator[Change]:
        """Yield the moves that take over the other's settings: of each decision group together, and of each link."""
        links = changed(point, replace(other, units=np.rint(other.units)))
        together = (np.intersect1d(links, group.links) for group in self._search.problem.choices)
        yield from (_towards(other, members) for members in together if len(members) > 1)
        yield from (_towards(other, [link]) for link in links.tolist())

    def all_changes(self, point: Point) -> Iterator[Change]:
        """Yield each other setting of each link, and the fewest changes that meet each other decision."""
        problem = self._search.problem
        for link, mode in np.argwhere(problem.allowed).tolist():
            counts = [0]
            if mode == ACTIVE and link < problem.stations:
                counts = list(range(problem.units_min[link], problem.units_max[link] + 1))
                counts = [
                    count for count in counts if not problem.configured[link] or problem.configurations[link, count - 1]
                ]
                counts.sort(key=lambda count: abs(count - point.units[link]))
                if not problem.configured[link]:
                    counts = counts[: FEW_CHANGES.counts]
            yield from (((link, mode, count),) for count in counts)
        for group in problem.choices:
            for allowed in group.allowed & problem.allowed[group.links]:
                off = ~allowed[np.arange(len(allowed)), point.mode[group.links]]
                pairs = zip(group.links[off].tolist(), allowed[off].argmax(axis=1).tolist(), strict=True)
                if off.sum() > 1:
                    yield tuple(
                        (
                            link,
                            new_mode,
                            int(new_mode == ACTIVE and link < problem.stations and problem.units_min[link]),
                        )
                        for link, new_mode in pairs
                    )


class _Beam:
    """Keeps the best few points for each number of changes, and tries the moves that gained most first."""

    def __init__(self, search: Search, trials: _Trials, today: Point, max_changes: int) -> None:
        self._search = search
        self._trials = trials
        self._today = today
        self._max_changes = max_changes
        self._levels = defaultdict[int, dict[bytes, Point]](dict)
        self._rises: dict[Change, float] = {}

    def add(self, point: Point | None) -> None:
        if point is not None:
            size = len(changed(point, self._today))
            self._levels[size][point.choices] = point
            if size <= self._max_changes and point.feasible and point.beats(self._search.best):
                self._search.keep(point, "change")

    def walk(self, sizes: range, changes: list[Change], work: float) -> None:
        """Go through these numbers of changes in turn, and make one more move from the best points of each."""
        end = self._search.work + work
        for step, size in enumerate(sizes):
            ranked = sorted(
                self._levels[size].values(),
                key=lambda candidate: (
                    not candidate.feasible,
                    candidate.cost if candidate.feasible else candidate.violation,
                ),
            )
            work_limit = self._search.work + (end - self._search.work) / (len(sizes) - step)
            for rank, point in enumerate(ranked[: FEW_CHANGES.width]):
                if self._search.work < (work_limit if rank else end + work):
                    self.grow(point, changes, work_limit, math.inf if sizes.step > 0 else -math.inf)

    def grow(self, point: Point, changes: list[Change], work_limit: float, way: float) -> None:
        """Try the changes that lead away from today if `way` is positive, or else back: a few even past the limit."""
        size = len(changed(point, self._today))
        overdue = 0
        for change in sorted(dict.fromkeys(changes), key=lambda change: self._rises.get(change, -math.inf)):
            moved = _moved(point, change)
            new_size = len(changed(moved, self._today))
            leads_there = size <= new_size <= self._max_changes if way > 0 else new_size < size
            if moved.choices == point.choices or not leads_there:
                continue
            if self._search.work >= work_limit:
                overdue += 1
                if overdue > FEW_CHANGES.min_moves:
                    return
            polished = self._trials.of(point, change)
            self.add(polished)
            base = point.cost if point.feasible else 0.0
            self._rises[change] = polished.cost - base if polished and polished.feasible else math.inf


def _towards(other: Point, links: Iterable[int]) -> Change:
    return tuple(
        (int(link), int(other.mode[link]), round(other.units[link]) if link < len(other.units) else 0) for link in links
    )


def _moved(point: Point, change: Change) -> Point:
    mode = point.mode.copy()
    units = np.rint(point.units)
    for link, new_mode, count in change:
        mode[link] = new_mode
        units[link : link + 1] = count
    return replace(point, mode=mode, units=units, cost=math.inf, violation=math.inf)
