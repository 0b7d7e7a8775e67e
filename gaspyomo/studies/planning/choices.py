"""The modes and counts in a point over time: how they change, what that costs, and the rules that they must keep."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gaspyomo.network.elements import Link, Station
from gaspyomo.nlp.program import Array
from gaspyomo.studies.planning.whole import COUNTERS, Whole

# How firm a choice is against the rules: one that a move is about, the same at other times, and any other.
MOVED, BESIDE, OTHER = 30.0, 10.0, 1.0


class State(NamedTuple):
    """How a link runs."""

    mode: str
    units: int = 0
    configuration: str | None = None


class Choices:
    """`links` are those with a choice. Each has its `places` in the grid, and its `states` with their `patterns`."""

    def __init__(self, whole: Whole) -> None:
        self._whole, self.links = whole, list[Link]()
        self.places, self.states, self.patterns = list[list[int]](), list[list[State]](), list[Array]()
        for link in whole.blocks[0].network.links:
            if len(states := list(_states(link))) < 2:
                continue
            patterns = [dict(_pattern(link, state)) for state in states]
            self.places.append([whole.names[name] for name in patterns[0]])
            self.patterns.append(np.array([list(own.values()) for own in patterns], dtype=float))
            self.links.append(link)
            self.states.append(states)
        program = whole.nlp.program
        self.rules = program.linear_constraints()  # the rows of integers alone
        self.rules[program.linear_rows[~whole.whole[program.linear_columns]]] = False
        self.rules[np.bincount(program.linear_rows, minlength=len(self.rules)) == 0] = False
        stations = [[each.start_cost or 0.0 for each in block.network.stations] for block in whole.blocks]
        self._units, self._start_costs = whole.grid[:, whole.family("units")], whole.scale * np.array(stations)

    def numbers(self, x: Array) -> Array:
        """Return the number of each link's state, by time and link."""
        values = x[self._whole.grid]
        own = zip(self.places, self.patterns, strict=True)
        found = [np.abs(values[:, places][:, None] - patterns).sum(axis=2).argmin(axis=1) for places, patterns in own]
        return np.array(found, dtype=int).reshape(-1, len(values)).T

    def allowed(self, link: int) -> Array:
        """Return which of a link's states the bounds allow, by time and state."""
        whole, patterns = self._whole, self.patterns[link]
        lower, upper = (side[whole.grid[:, self.places[link]]][:, None] for side in (whole.lower, whole.upper))
        return ((lower <= patterns) & (patterns <= upper)).all(axis=2)

    def with_states(self, x: Array, link: int, numbers: Array) -> Array:
        """Return a point in which a link has these states, at the times at which its bounds allow them."""
        times, x = np.flatnonzero(self.allowed(link)[np.arange(len(numbers)), numbers]), x.copy()
        x[self._whole.grid[times][:, self.places[link]]] = self.patterns[link][numbers[times]]
        return x

    def count(self, x: Array) -> int:
        """Return how many times a link changes its state."""
        return int((self.before(numbers := self.numbers(x)) != numbers).sum())

    def before(self, values: Array) -> Array:
        """Return the values of the time before. The first time has its own, unless it follows the last."""
        return np.roll(values, 1, axis=0) if self._whole.horizon.is_ring else np.concatenate([values[:1], values[:-1]])

    def start_costs(self, old: Array, new: Array) -> Array:
        """Return, by time, the scaled cost of going from one point to another there."""
        return (self._start_costs * (new[self._units] - self.before(old[self._units])).clip(min=0)).sum(axis=1)

    def lawful(self, x: Array, earlier: Array | None = None) -> Array | None:
        """Return the nearest point whose integers keep their bounds and rules, or None if there is none.

        Those that differ from the `earlier` point's are the last to give way.
        """
        whole, x = self._whole, np.where(self._whole.held, np.rint(x), x)
        x = x.clip(whole.lower, whole.upper)
        for (family, name), place in whole.names.items():
            if family in COUNTERS:
                change = (units := x[whole.column("units", name)]) - self.before(units)
                x[whole.grid[:, place]] = (change if family == "starts" else -change).clip(min=0)
        rounded = np.where(whole.whole, np.rint(x), x)
        rows, (low, high) = whole.nlp.rows(rounded)[self.rules], whole.nlp.program.sides[:, self.rules]
        if ((low - 1e-9 <= rows) & (rows <= high + 1e-9)).all():
            return x
        moved, weights = (rounded != (x if earlier is None else earlier))[whole.choices], np.full(len(x), OTHER / 100)
        weights[whole.choices] = np.where(moved, MOVED, np.where(moved.any(axis=0), BESIDE, OTHER))
        return self._nearest(rounded, weights)

    def _nearest(self, x: Array, weights: Array) -> Array | None:
        from scipy import optimize, sparse  # slow to import

        whole, program = self._whole, self._whole.nlp.program
        free = np.flatnonzero(whole.whole & (whole.lower < whole.upper))
        entries = program.linear_values, (program.linear_rows, program.linear_columns)
        matrix = sparse.csr_array(entries, (len(self.rules), len(x)))[self.rules][:, free]
        low, high = program.sides[:, self.rules] - whole.nlp.rows(x)[self.rules]
        room = np.append(whole.upper[free] - x[free], x[free] - whole.lower[free])
        found = len(free) and optimize.milp(
            np.tile(weights[free], 2),
            constraints=optimize.LinearConstraint(sparse.hstack([matrix, -matrix]), low, high),
            integrality=np.ones(len(room)),
            bounds=optimize.Bounds(0, room),
            options={"mip_rel_gap": 0.02, "node_limit": 200},
        )
        if not found or found.x is None:
            return None
        x[free] += np.rint(found.x[: len(free)] - found.x[len(free) :])
        return x


def _states(link: Link) -> Iterator[State]:
    for mode in link.modes:
        if not isinstance(link, Station) or mode != "active":
            yield State(mode)
        elif link.configurations:
            yield from (State(mode, each.units, each.id) for each in link.configurations)
        else:
            yield from (State(mode, count) for count in range(1, link.units + 1))


def _pattern(link: Link, state: State) -> Iterator[tuple[tuple[str, object], int]]:
    for mode in link.modes if len(link.modes) > 1 else ():
        yield (f"{link.noun}_mode", (link.id, mode)), mode == state.mode
    if isinstance(link, Station):
        yield ("units", link.id), state.units
        for each in link.configurations:
            yield ("configuration", (link.id, each.id)), each.id == state.configuration
