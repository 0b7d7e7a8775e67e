"""The least merit of each link between the points of two grids, over all ways to run it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import indices, padded
from gaspyomo.kernels.tape import Crossing
from gaspyomo.nbh.arrays.points import Trials, check
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Array, Problem, Tariff
from gaspyomo.nbh.dp import configurations
from gaspyomo.nbh.dp.options import OUTPUTS, OWN, PLACE, PricingContext, Way, has_chart, recorded

BLOCK = 2**21  # entries that are priced between two looks at the clock
_FLOW, PENALTY, SLACK, _OFFSETS, _GAUGES = map(PLACE.index, ("flow", "penalty", "slack", "offset_in", "gauge_in"))
_FEWEST, _MOST, _ALLOWED = map(PLACE.index, ("fewest", "most", "allowed0"))
_WEIGHT, _UNIT_PRICE, _PRICES = map(PLACE.index, ("weight", "unit_price", "price0"))


@dataclass(frozen=True)
class Between:
    """Links between the levels of their ends."""

    links: Array
    ends: Array  # links × 2: rows of the grid
    numbers: Array  # `PLACE` × links × trials, which fill whole vectors; the caller sets the PENALTY and the SLACK
    open_modes: Array  # links × modes that any trial can use
    jobs: dict["Pricing", Array] = field(default_factory=dict)

    @classmethod
    def of(cls, links: Array, ends: Array, flow: Array, trials: Trials, lanes: Array, *heights: Array) -> "Between":
        """`lanes` has each lane's trial. `heights` are the offsets and the gauges of both ends, if there are any."""
        numbers, stations = np.zeros((len(PLACE), len(links), len(lanes))), links[links < len(trials.units_min)]
        allowed, count = trials.allowed[links][..., lanes], len(stations)  # the stations come first
        numbers[_FLOW], numbers[_ALLOWED : _ALLOWED + 3] = flow, allowed.swapaxes(0, 1)
        numbers[_OFFSETS : _OFFSETS + 2], numbers[_GAUGES : _GAUGES + 2] = heights or (0.0, 1.0)
        numbers[_FEWEST, :count] = trials.units_min[stations][:, lanes]
        numbers[_MOST, :count] = trials.units_max[stations][:, lanes]
        if (tariff := trials.tariff) is not None:
            _charge(numbers, tariff, links, stations, lanes)
        # Closing wins only where next to nothing flows, or nothing else is allowed.
        allowed[:, CLOSED] &= (np.abs(flow) < 1) | ~(allowed[:, ACTIVE] | allowed[:, BYPASS])
        return cls(links, ends, numbers, np.asarray(allowed.any(axis=2)))

    @classmethod
    def at(
        cls, problem: Problem, links: Array, state: Array, trials: Trials, penalty: Array
    ) -> tuple["Between", Array]:
        """Return links in one trial's terms, and their grid. `state` is p_in, p_out and flow × links × samples."""
        lanes, count = padded(state.shape[2]), len(links)
        ends = np.arange(2 * count).reshape(2, count).T
        between = cls.of(links, ends, state[2][:, lanes], trials, 0 * lanes)
        between.numbers[PENALTY] = penalty[:, lanes]
        return between, np.ascontiguousarray(
            problem.network.gas.potential(state[:2, :, lanes]).reshape(-1, 1, len(lanes))
        )


class Choice(NamedTuple):
    """A way to run each link: links × trials."""

    merit: Array
    mode: Array
    units: Array
    cost: Array
    distance: Array


class Pricing:
    """Prices links. A `charted` one reads the best unit count off a chart, and does not try each."""

    def __init__(self, problem: Problem, *, charted: bool = False) -> None:
        self._problem, self._charted, self._ready = problem, charted, dict[Any, tuple[Crossing, Array]]()

    def table(self, between: Between, grid: Array, out: Array) -> None:
        """Put each link's least merit into `out`: links × inlet points × outlet points × trials, flat."""
        out.fill(np.inf)
        jobs, numbers, (crossing, own) = self._jobs(between), between.numbers.astype(out.dtype), self._in(out.dtype)
        step = max(BLOCK * len(between.links) // max(len(out), 1), 1)
        for start in range(0, len(jobs), step):
            check()
            crossing.run(jobs[start : start + step], own, numbers, grid, out)

    def choose(self, between: Between, grid: Array) -> Choice:
        """Return each link's best way, for a grid of one point and in its precision."""
        return self._chosen(between, grid, self._jobs(between), len(between.links))

    def options(self, between: Between, grid: Array) -> Choice:
        """Return the same for each unit count or configuration of one link."""
        jobs = self._jobs(between).copy()
        numbers, jobs[:, 5] = np.unique(self._catalogue.numbers[jobs[:, 1], 0], return_inverse=True)
        return self._chosen(between, grid, jobs, len(numbers))

    def _chosen(self, between: Between, grid: Array, jobs: Array, count: int) -> Choice:
        out, (crossing, own) = np.full((count, len(OUTPUTS), grid.shape[2]), np.inf, grid.dtype), self._in(grid.dtype)
        crossing.run(jobs, own, between.numbers.astype(grid.dtype, copy=False), grid, out.ravel(), len(OUTPUTS))
        return Choice(*out.astype(float, copy=False).swapaxes(0, 1))

    def _jobs(self, between: Between) -> Array:
        """Return the ways that any trial allows, as `Crossing.run` takes them."""
        if self in between.jobs:
            return between.jobs[self]
        catalogue, numbers = self._catalogue, between.numbers
        firsts, counts = catalogue.firsts[between.links], catalogue.counts[between.links]
        place = np.arange(len(counts)).repeat(counts)
        row = np.arange(len(place)) + (firsts - counts.cumsum() + counts)[place]
        number = catalogue.numbers[row, 0]
        is_open = between.open_modes[place, catalogue.modes[row]]
        is_open &= ~((number < numbers[_FEWEST].min(axis=1)[place]) | (number > numbers[_MOST].max(axis=1)[place]))
        row, place = row[is_open], place[is_open]
        jobs = np.column_stack([catalogue.formulas[row], row, place, between.ends[place], place])
        return between.jobs.setdefault(self, indices(jobs))

    @cached_property
    def _catalogue(self) -> "_Catalogue":
        return _Catalogue(self._problem, self._charted)

    def _in(self, precision: Any) -> tuple[Crossing, Array]:
        if precision not in self._ready:
            self._ready[precision] = (
                Crossing(self._catalogue.tapes, precision),
                self._catalogue.numbers.astype(precision),
            )
        return self._ready[precision]


class _Catalogue:
    """All ways to run all links, link by link."""

    def __init__(self, problem: Problem, charted: bool) -> None:
        network, own, ways = problem.network, _own_numbers(problem), dict[Way, int]()
        rows = [
            (link, way.mode, ways.setdefault(way, len(ways)), number, sample)
            for link, element in enumerate(network.links)
            for way, number, sample in _ways(problem, link, element.modes, charted)
        ]
        table = np.array(rows, dtype=float).reshape(-1, 5)
        links, self.modes, self.formulas = table[:, :3].T.astype(int)
        self.counts = np.bincount(links, minlength=len(problem.allowed))
        self.firsts, self.numbers = self.counts.cumsum() - self.counts, own[links]
        self.numbers[:, :2] = table[:, 3:]
        self.numbers[self.modes == BYPASS, list(OWN).index("a")] = problem.lift_price  # a bypass's cost of lift
        unused = frozenset(name for name, column in zip(OWN, own.T, strict=True) if (column == OWN[name]).all()) - {"a"}
        setting = PricingContext(
            network.gas, network.cost, unused, problem.tariff is not None or problem.rules is not None
        )
        self.tapes = [recorded(setting, way) for way in ways]


def _ways(problem: Problem, link: int, modes: Sequence[str], charted: bool) -> list[tuple[Way, float, int]]:
    """Return each way with its number and its sample; see `OWN`. A trial may hold a mode that the problem bars."""
    network = problem.network
    others = [(Way(mode), np.nan, 0) for mode in (BYPASS, CLOSED) if len(modes) > 1 or problem.allowed[link, mode]]
    if link >= problem.stations or "active" not in modes:
        return [(Way(ACTIVE), np.nan, 0)] * ("active" in modes) + others
    station, found = network.stations[link], list[tuple[Way, float, int]]()
    if station.configurations:
        for number in np.flatnonzero(problem.configurations[link]).tolist():
            way = Way(ACTIVE, stages=configurations.stages_of(network, station, station.configurations[number]))
            found += [(way, number + 1, sample) for sample in range(len(configurations.lifts(network.gas, way.stages)))]
        return found + others
    unit, fewest, most = network.compressor(station), int(problem.units_min[link]), int(problem.units_max[link])
    if charted and has_chart(network.gas, unit):
        return [(Way(ACTIVE, unit, problem.most_units), np.nan, 0), *others]
    return [(Way(ACTIVE, unit), count, 0) for count in range(fewest, most + 1)] + others


def _own_numbers(problem: Problem) -> Array:
    """Return links × `OWN`."""
    known = {name: getattr(problem, name) for name in ("flow_min", "flow_max", "gap_max")}
    known |= dict(zip(("loss_in", "k_in", "loss_out", "k_out"), problem.losses.reshape(4, -1), strict=True))
    known |= dict.fromkeys(("number", "sample"), np.zeros(len(problem.allowed)))
    return np.column_stack([known[name] if name in known else problem.attribute(name, OWN[name]) for name in OWN])


def _charge(numbers: Array, tariff: Tariff, links: Array, stations: Array, lanes: Array) -> None:
    numbers[_WEIGHT, : len(stations)] = tariff.weight[stations, None]
    numbers[_UNIT_PRICE, : len(stations)] = tariff.unit[stations].take(lanes, axis=-1, mode="clip")
    numbers[_PRICES : _PRICES + 3] = tariff.mode[links].take(lanes, axis=-1, mode="clip").swapaxes(0, 1)
