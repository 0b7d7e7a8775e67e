"""The least merit of each link between the points of two grids, over all its operating options."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array, indices, padded
from gaspyomo.kernels.tape import Crossing
from gaspyomo.nbh.arrays.points import Trials, check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, GAS_VALUES, Problem, Tariff
from gaspyomo.nbh.dp.configurations import lift_shares, stages_of
from gaspyomo.nbh.dp.options import (
    LINK_VALUES,
    OPTION_OUTPUTS,
    TRIAL_VALUES,
    OperatingOption,
    PricingContext,
    has_chart,
    option_tape,
)
from gaspyomo.network.data import envelope_of
from gaspyomo.network.elements import UNIT_LIMITS

ENTRIES_PER_CHECK = 2**21  # entries that are priced between two looks at the clock
_FLOW, PENALTY, SLACK, _OFFSETS, _GAUGES = map(
    TRIAL_VALUES.index, ("flow", "penalty", "slack", "offset_in", "gauge_in")
)
_UNITS_MIN, _UNITS_MAX, _ALLOWED = map(TRIAL_VALUES.index, ("units_min", "units_max", "allowed0"))
_WEIGHT, _UNIT_PRICE, _PRICES = map(TRIAL_VALUES.index, ("weight", "unit_price", "price0"))


@dataclass(frozen=True)
class LinkBatch:
    """Links whose ends lie on grids of potentials, with their values in each trial."""

    links: Array
    ends: Array  # links × 2: rows of the grid
    numbers: (
        Array  # `TRIAL_VALUES` × links × trials, which fill whole vectors; the caller sets the PENALTY and the SLACK
    )
    open_modes: Array  # links × modes that any trial can use
    jobs: dict["LinkPricer", Array] = field(default_factory=dict)

    @classmethod
    def of(cls, links: Array, ends: Array, flow: Array, trials: Trials, lanes: Array, *heights: Array) -> "LinkBatch":
        """Return links at these flows.

        `lanes` has each SIMD lane's trial; `heights` are both ends' offsets and gauges.
        """
        numbers = np.zeros((len(TRIAL_VALUES), len(links), len(lanes)))
        stations = links[links < len(trials.units_min)]
        allowed = trials.allowed[links][..., lanes]
        count = len(stations)  # they are the first links
        numbers[_FLOW] = flow
        numbers[_ALLOWED : _ALLOWED + 3] = allowed.swapaxes(0, 1)
        numbers[_OFFSETS : _OFFSETS + 2], numbers[_GAUGES : _GAUGES + 2] = heights or (0.0, 1.0)
        numbers[_UNITS_MIN, :count] = trials.units_min[stations][:, lanes]
        numbers[_UNITS_MAX, :count] = trials.units_max[stations][:, lanes]
        tariff = trials.tariff
        if tariff is not None:
            _charge(numbers, tariff, links, stations, lanes)
        # Closing wins only where next to nothing flows, or nothing else is allowed.
        allowed[:, CLOSED] &= (np.abs(flow) < 1) | ~(allowed[:, ACTIVE] | allowed[:, BYPASS])
        return cls(links, ends, numbers, np.asarray(allowed.any(axis=2)))

    @classmethod
    def at(
        cls, problem: Problem, links: Array, state: Array, trials: Trials, penalty: Array
    ) -> tuple["LinkBatch", Array]:
        """Return links in one trial's terms, and their grid. `state` is p_in, p_out and flow × links × samples."""
        lanes = padded(state.shape[2])
        count = len(links)
        ends = np.arange(2 * count).reshape(2, count).T
        batch = cls.of(links, ends, state[2][:, lanes], trials, 0 * lanes)
        batch.numbers[PENALTY] = penalty[:, lanes]
        return batch, np.ascontiguousarray(
            problem.network.gas.potential(state[:2, :, lanes]).reshape(-1, 1, len(lanes))
        )


class LinkOptions(NamedTuple):
    """An operating option for each link: links × trials."""

    merit: Array
    mode: Array
    units: Array
    cost: Array
    distance: Array


class LinkPricer:
    """Prices links. A `charted` one reads the best unit count off a chart, and does not try each."""

    def __init__(self, problem: Problem, *, charted: bool = False) -> None:
        self._problem = problem
        self._charted = charted
        self._ready: dict[Any, tuple[Crossing, Array]] = {}

    def table(self, batch: LinkBatch, grid: Array, out: Array) -> None:
        """Put each link's least merit into `out`: links × inlet points × outlet points × trials, flat."""
        out.fill(np.inf)
        jobs = self._jobs(batch)
        numbers = batch.numbers.astype(out.dtype)
        crossing, constants = self._compiled_for(out.dtype)
        step = max(ENTRIES_PER_CHECK * len(batch.links) // max(len(out), 1), 1)
        for start in range(0, len(jobs), step):
            check_deadline()
            crossing.run(jobs[start : start + step], constants, numbers, grid, out)

    def choose(self, batch: LinkBatch, grid: Array) -> LinkOptions:
        """Return each link's best way, for a grid of one point and in its precision."""
        return self._chosen(batch, grid, self._jobs(batch), len(batch.links))

    def options(self, batch: LinkBatch, grid: Array) -> LinkOptions:
        """Return the same for each unit count or configuration of one link."""
        jobs = self._jobs(batch).copy()
        numbers, jobs[:, 5] = np.unique(self._catalogue.numbers[jobs[:, 1], 0], return_inverse=True)
        return self._chosen(batch, grid, jobs, len(numbers))

    def _chosen(self, batch: LinkBatch, grid: Array, jobs: Array, count: int) -> LinkOptions:
        out = np.full((count, len(OPTION_OUTPUTS), grid.shape[2]), np.inf, grid.dtype)
        crossing, constants = self._compiled_for(grid.dtype)
        crossing.run(
            jobs, constants, batch.numbers.astype(grid.dtype, copy=False), grid, out.ravel(), len(OPTION_OUTPUTS)
        )
        return LinkOptions(*out.astype(float, copy=False).swapaxes(0, 1))

    def _jobs(self, batch: LinkBatch) -> Array:
        """Return the ways that any trial allows, as `Crossing.run` takes them."""
        if self in batch.jobs:
            return batch.jobs[self]
        catalogue = self._catalogue
        numbers = batch.numbers
        firsts = catalogue.firsts[batch.links]
        counts = catalogue.counts[batch.links]
        place = np.arange(len(counts)).repeat(counts)
        row = np.arange(len(place)) + (firsts - counts.cumsum() + counts)[place]
        number = catalogue.numbers[row, 0]
        is_open = batch.open_modes[place, catalogue.modes[row]]
        is_open &= ~(
            (number < numbers[_UNITS_MIN].min(axis=1)[place]) | (number > numbers[_UNITS_MAX].max(axis=1)[place])
        )
        row = row[is_open]
        place = place[is_open]
        jobs = np.column_stack([catalogue.formulas[row], row, place, batch.ends[place], place])
        return batch.jobs.setdefault(self, indices(jobs))

    @cached_property
    def _catalogue(self) -> "_Catalogue":
        return _Catalogue(self._problem, self._charted)

    def _compiled_for(self, precision: Any) -> tuple[Crossing, Array]:
        if precision not in self._ready:
            self._ready[precision] = (
                Crossing(self._catalogue.tapes, precision),
                self._catalogue.numbers.astype(precision),
            )
        return self._ready[precision]


class _Catalogue:
    """All operating options of all links, link by link."""

    def __init__(self, problem: Problem, charted: bool) -> None:
        network = problem.network
        values = _link_values(problem)
        options: dict[OperatingOption, int] = {}
        rows = [
            (link, option.mode, options.setdefault(option, len(options)), number, sample)
            for link, element in enumerate(network.links)
            for option, number, sample in _options(problem, link, element.modes, charted)
        ]
        table = np.array(rows, dtype=float).reshape(-1, 5)
        links, self.modes, self.formulas = table[:, :3].T.astype(int)
        self.counts = np.bincount(links, minlength=len(problem.allowed))
        self.firsts = self.counts.cumsum() - self.counts
        self.numbers = values[links]
        self.numbers[:, :2] = table[:, 3:]
        self.numbers[self.modes == BYPASS, list(LINK_VALUES).index("a")] = problem.lift_price  # a bypass's cost of lift
        unused = frozenset(
            name for name, column in zip(LINK_VALUES, values.T, strict=True) if (column == LINK_VALUES[name]).all()
        ) - {"a"}
        context = PricingContext(
            envelope_of(network), network.cost, unused, problem.tariff is not None or problem.rules is not None
        )
        self.tapes = [option_tape(context, option) for option in options]


def _options(
    problem: Problem, link: int, modes: Sequence[str], charted: bool
) -> list[tuple[OperatingOption, float, int]]:
    """Return each option with its number and its sample; see `LINK_VALUES`. A trial may hold a mode that is barred."""
    network = problem.network
    idle_modes = [mode for mode in (BYPASS, CLOSED) if len(modes) > 1 or problem.allowed[link, mode]]
    idle = [(OperatingOption(mode), np.nan, 0) for mode in idle_modes]
    if "active" not in modes:
        return idle
    if link >= problem.stations:
        return [(OperatingOption(ACTIVE), np.nan, 0), *idle]
    station = network.stations[link]
    gas = envelope_of(network)
    if station.configurations:
        active: list[tuple[OperatingOption, float, int]] = []
        for number in np.flatnonzero(problem.configurations[link]).tolist():
            option = OperatingOption(ACTIVE, stages=stages_of(network, station, station.configurations[number]))
            active += [(option, number + 1, sample) for sample in range(len(lift_shares(gas, option.stages)))]
        return active + idle
    unit = network.compressor(station)
    limits_units = any(getattr(station, limit.key) is not None for limit in UNIT_LIMITS)  # which no chart knows of
    if charted and has_chart(gas, unit) and not limits_units:
        return [(OperatingOption(ACTIVE, unit, problem.max_units), np.nan, 0), *idle]
    counts = range(int(problem.units_min[link]), int(problem.units_max[link]) + 1)
    return [(OperatingOption(ACTIVE, unit), count, 0) for count in counts] + idle


def _link_values(problem: Problem) -> Array:
    """Return links × `LINK_VALUES`."""
    known = {name: getattr(problem, name) for name in ("flow_min", "flow_max", "gap_max")}
    known |= dict(zip(("loss_in", "k_in", "loss_out", "k_out"), problem.losses.reshape(4, -1), strict=True))
    known |= dict(zip(GAS_VALUES, problem.link_gases, strict=True))
    known |= dict.fromkeys(("number", "sample"), np.zeros(len(problem.allowed)))
    return np.column_stack(
        [known[name] if name in known else problem.attribute(name, LINK_VALUES[name]) for name in LINK_VALUES]
    )


def _charge(numbers: Array, tariff: Tariff, links: Array, stations: Array, lanes: Array) -> None:
    numbers[_WEIGHT, : len(stations)] = tariff.weight[stations, None]
    numbers[_UNIT_PRICE, : len(stations)] = tariff.unit[stations].take(lanes, axis=-1, mode="clip")
    numbers[_PRICES : _PRICES + 3] = tariff.mode[links].take(lanes, axis=-1, mode="clip").swapaxes(0, 1)
