"""The modes and unit counts of a plan over time: the rules that they must keep, and other schedules to try.

`cheapest_path` is the DP over time: which state to be in at each time, where a change costs something and has to last.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.model.objective import worth_of_a_kw
from gaspyomo.network.elements import Link, Station
from gaspyomo.network.physics.compressors import COSTS, Duty, operate
from gaspyomo.network.profile import SAME_TIME
from gaspyomo.studies.planning.nlp import COUNTERS, HorizonNlp, PlanPoint

# How firm a choice is against the rules: one that a move is about, the same at other times, and any other.
MOVED, BESIDE, OTHER = 30.0, 10.0, 1.0


class LinkChoice(NamedTuple):
    """How a link runs."""

    mode: str
    units: int = 0
    configuration: str | None = None


class Schedules:
    """`links` are those with a choice. Each has its `places` in the grid, and its `states` with their `patterns`."""

    def __init__(self, nlp: HorizonNlp) -> None:
        self._nlp = nlp
        self.links: list[Link] = []
        self.places: list[list[int]] = []
        self.states: list[list[LinkChoice]] = []
        self.patterns: list[Array] = []
        for link in nlp.blocks[0].network.links:
            states = list(_states(link))
            if len(states) < 2:
                continue
            patterns = [dict(_pattern(link, state)) for state in states]
            self.places.append([nlp.names[name] for name in patterns[0]])
            self.patterns.append(np.array([list(pattern.values()) for pattern in patterns], dtype=float))
            self.links.append(link)
            self.states.append(states)
        program = nlp.solver.program
        self.rules = program.linear_constraints()  # the rows of integers alone
        self.rules[program.linear_rows[~nlp.is_integer[program.linear_columns]]] = False
        self.rules[np.bincount(program.linear_rows, minlength=len(self.rules)) == 0] = False
        stations = [[station.start_cost or 0.0 for station in block.network.stations] for block in nlp.blocks]
        self._units = nlp.grid[:, nlp.family("units")]
        self._start_costs = nlp.scale * np.array(stations)

    def numbers(self, x: Array) -> Array:
        """Return the number of each link's state, by time and link."""
        values = x[self._nlp.grid]
        by_link = zip(self.places, self.patterns, strict=True)
        nearest = [
            np.abs(values[:, places][:, None] - patterns).sum(axis=2).argmin(axis=1) for places, patterns in by_link
        ]
        return np.array(nearest, dtype=int).reshape(-1, len(values)).T

    def allowed(self, link: int) -> Array:
        """Return which of a link's states the bounds allow, by time and state."""
        nlp = self._nlp
        patterns = self.patterns[link]
        lower, upper = (side[nlp.grid[:, self.places[link]]][:, None] for side in (nlp.lower, nlp.upper))
        return ((lower <= patterns) & (patterns <= upper)).all(axis=2)

    def with_states(self, x: Array, link: int, numbers: Array) -> Array:
        """Return a point in which a link has these states, at the times at which its bounds allow them."""
        times = np.flatnonzero(self.allowed(link)[np.arange(len(numbers)), numbers])
        x = x.copy()
        x[self._nlp.grid[times][:, self.places[link]]] = self.patterns[link][numbers[times]]
        return x

    def count(self, x: Array) -> int:
        """Return how many times a link changes its state."""
        numbers = self.numbers(x)
        return int((self.before(numbers) != numbers).sum())

    def before(self, values: Array) -> Array:
        """Return the values of the time before. The first time has its own, unless it follows the last."""
        return np.roll(values, 1, axis=0) if self._nlp.horizon.is_ring else np.concatenate([values[:1], values[:-1]])

    def start_costs(self, old: Array, new: Array) -> Array:
        """Return, by time, the scaled cost of going from one point to another there."""
        return (self._start_costs * (new[self._units] - self.before(old[self._units])).clip(min=0)).sum(axis=1)

    def lawful(self, x: Array, earlier: Array | None = None) -> Array | None:
        """Return the nearest point whose integers keep their bounds and rules, or None if there is none.

        Those that differ from the `earlier` point's are the last to give way.
        """
        nlp = self._nlp
        x = np.where(self._nlp.held, np.rint(x), x)
        x = x.clip(nlp.lower, nlp.upper)
        for (family, name), place in nlp.names.items():
            if family in COUNTERS:
                units = x[nlp.column("units", name)]
                change = units - self.before(units)
                x[nlp.grid[:, place]] = (change if family == "starts" else -change).clip(min=0)
        rounded = np.where(nlp.is_integer, np.rint(x), x)
        rows = nlp.solver.rows(rounded)[self.rules]
        low, high = nlp.solver.program.sides[:, self.rules]
        if ((low - 1e-9 <= rows) & (rows <= high + 1e-9)).all():
            return x
        moved = (rounded != (x if earlier is None else earlier))[nlp.choices]
        weights = np.full(len(x), OTHER / 100)
        weights[nlp.choices] = np.where(moved, MOVED, np.where(moved.any(axis=0), BESIDE, OTHER))
        return self._nearest(rounded, weights)

    def _nearest(self, x: Array, weights: Array) -> Array | None:
        from scipy import optimize, sparse  # slow to import

        nlp = self._nlp
        program = self._nlp.solver.program
        free = np.flatnonzero(nlp.is_integer & (nlp.lower < nlp.upper))
        entries = program.linear_values, (program.linear_rows, program.linear_columns)
        matrix = sparse.csr_array(entries, (len(self.rules), len(x)))[self.rules][:, free]
        low, high = program.sides[:, self.rules] - nlp.solver.rows(x)[self.rules]
        room = np.append(nlp.upper[free] - x[free], x[free] - nlp.lower[free])
        if not len(free):
            return None
        solution = optimize.milp(
            np.tile(weights[free], 2),
            constraints=optimize.LinearConstraint(sparse.hstack([matrix, -matrix]), low, high),
            integrality=np.ones(len(room)),
            bounds=optimize.Bounds(0, room),
            options={"mip_rel_gap": 0.02, "node_limit": 200},
        )
        if solution.x is None:
            return None
        x[free] += np.rint(solution.x[: len(free)] - solution.x[len(free) :])
        return x


def _states(link: Link) -> Iterator[LinkChoice]:
    for mode in link.modes:
        if not isinstance(link, Station) or mode != "active":
            yield LinkChoice(mode)
        elif link.configurations:
            yield from (
                LinkChoice(mode, configuration.units, configuration.id) for configuration in link.configurations
            )
        else:
            yield from (LinkChoice(mode, count) for count in range(1, link.units + 1))


def _pattern(link: Link, state: LinkChoice) -> Iterator[tuple[tuple[str, object], int]]:
    if len(link.modes) > 1:
        for mode in link.modes:
            yield (f"{link.noun}_mode", (link.id, mode)), mode == state.mode
    if isinstance(link, Station):
        yield ("units", link.id), state.units
        for configuration in link.configurations:
            yield ("configuration", (link.id, configuration.id)), configuration.id == state.configuration


def cheapest_path(hours: Array, costs: Array, changes: Array, dwell: Array, lap: float | None = None) -> Array:
    """Return the state at each time.

    Args:
        hours: The times.
        costs: Of each state, by time and state. All are finite.
        changes: Of a change that is made at a time, by time, old state and new state.
        dwell: The hours for which a new state must then be kept, by old state and new.
        lap: The hours after which the times repeat, if they do. The path is then the middle one of three laps.
    """
    if lap is not None:
        laps = np.concatenate([hours, hours + lap, hours + 2 * lap])
        path = cheapest_path(laps, np.tile(costs, (3, 1)), np.tile(changes, (3, 1, 1)), dwell)
        return path[len(hours) : 2 * len(hours)]
    count, states = costs.shape
    sums = np.cumsum(costs, axis=0)
    best = np.full((count, states), np.inf)  # of paths that are free to change next
    best[0] = costs[0]
    came = np.zeros((count, states, 2), dtype=int)  # the last change's time and old state
    old, new = np.nonzero(~np.eye(states, dtype=bool))
    for time in range(1, count):
        stays = best[time - 1] + costs[time] <= best[time]
        best[time, stays] = (best[time - 1] + costs[time])[stays]
        came[time, stays] = came[time - 1, stays]
        until = (np.searchsorted(hours, hours[time] + dwell[old, new] - SAME_TIME) - 1).clip(time, count - 1)
        totals = best[time - 1, old] + changes[time, old, new] + sums[until, new] - sums[time - 1, new]
        for change in np.flatnonzero(totals < best[until, new]).tolist():
            place = until[change], new[change]
            if totals[change] < best[place]:
                best[place] = totals[change]
                came[place] = (time, old[change])
    path = np.zeros(count, dtype=int)
    end = count
    state = int(best[-1].argmin())
    while end:
        began, before = came[end - 1, state].tolist()
        path[began:end] = state
        end = began
        state = before
    return path


BARRED = 1e12
OFF_MAP = 20.0  # times a station's mean cost, for each share by which a duty lies off its map
MIN_STAY = 1.0  # h; no control room wants a state for less


class ScheduleMoves:
    """Proposes other schedules. `switch` is the least gain in merit for which a link changes its state."""

    def __init__(self, nlp: HorizonNlp, choices: Schedules, load: Array) -> None:
        self._nlp = nlp
        self._choices = choices
        self._load = load
        self.switch = 0.0
        self._lap = float(np.ptp(nlp.horizon.hours)) if nlp.horizon.is_ring else None
        self.rates = np.array([worth_of_a_kw(block.network) for block in nlp.blocks])

    def spliced(self, trials: Sequence[PlanPoint]) -> Array | None:
        """Return the best way to follow one trial at a time, or None if that is the first throughout."""
        nlp = self._nlp
        choices = self._choices
        numbers = [choices.numbers(trial.x) for trial in trials]
        count = len(trials)
        stays = [
            (getattr(link, "up_time_min", 0) or 0, getattr(link, "down_time_min", 0) or 0) for link in choices.links
        ]
        changes = np.zeros((len(nlp.hours), count, count))
        dwell = np.full((count, count), MIN_STAY)
        for old, new in np.ndindex(count, count):
            differs = choices.before(numbers[old]) != numbers[new]
            changes[:, old, new] = self.switch * differs.sum(axis=1) + choices.start_costs(trials[old].x, trials[new].x)
            for link in np.flatnonzero((numbers[old] != numbers[new]).any(axis=0)).tolist():
                units = np.array([state.units for state in choices.states[link]])
                is_more = (units[numbers[new][:, link]] - units[numbers[old][:, link]]).sum() > 0
                dwell[old, new] = max(dwell[old, new], stays[link][0 if is_more else 1])
        staying = np.diagonal(changes, axis1=1, axis2=2)
        costs = np.transpose([nlp.by_time(trial)[0] for trial in trials]) + staying
        path = cheapest_path(nlp.hours, costs, changes - staying[:, None] + 1e-9, dwell, self._lap)
        x = trials[0].x.copy()
        for number, trial in enumerate(trials):
            for columns in nlp.grid[path == number], nlp.slack[:, path == number]:
                x[columns] = trial.x[columns]
        return x if path.any() else None

    def relaxed_counts(self, x: Array) -> tuple[Array, Array] | None:
        """Return bounds within which the running stations of like units have any count, or None if there are none."""
        nlp = self._nlp
        lower, upper = self._nlp.bounds(x)
        for _, station in self._counted():
            columns = nlp.column("units", station.id)
            columns = columns[x[columns] > 0.5]
            lower[columns] = nlp.lower[columns].clip(min=1)
            upper[columns] = nlp.upper[columns]
        return (lower, upper) if (lower < upper)[nlp.held].any() else None

    def recounted(self, x: Array, firmness: float = 1.0) -> Array:
        """Return a point with each running station's best counts over time, for the duty that it has there."""
        nlp = self._nlp
        choices = self._choices
        network = self._nlp.horizon.network
        gas = network.gas
        numbers = choices.numbers(x)
        recounted = x
        for link, station in self._counted():
            flow, head = (x[nlp.column(name, station.id)][:, None] for name in ("station_flow", "head"))
            p_in = x[nlp.column("pressure", station.from_node)][:, None]
            p_in = p_in - station.losses(gas)[0].below(gas, p_in, flow)
            units = np.array([state.units for state in choices.states[link]])
            unit = network.compressor(station)
            with np.errstate(all="ignore"):
                unit_flow = flow / units.clip(min=1)
                run = operate(gas, unit, unit_flow, p_in, head + 0 * unit_flow)
                duty = Duty(flow, units, unit_flow, head, run.efficiency, station.a, station.alpha)
                costs = np.nan_to_num(COSTS[network.cost](gas.at(p_in), unit, duty) + 0 * unit_flow)
            is_on = x[nlp.column("units", station.id)] > 0.5
            relaxed = np.abs(units - x[nlp.column("units", station.id)][:, None])
            mean = np.abs(costs[is_on]).min(axis=1).mean() + 1.0 if is_on.any() else 0.0
            costs = costs + mean * (firmness * OFF_MAP * np.nan_to_num(run.distance) + 1e-4 * relaxed)
            costs *= (nlp.scale * nlp.spans * self.rates)[:, None]
            is_open = np.where(is_on[:, None], units > 0, np.arange(len(units)) == numbers[:, link, None])
            added = units[None, :] - units[:, None]
            changes = self.switch + nlp.scale * (station.start_cost or 0.0) * added.clip(min=0)
            dwell = np.where(added > 0, station.up_time_min or 0.0, station.down_time_min or 0.0).clip(min=MIN_STAY)
            costs = np.where(is_open & choices.allowed(link), costs, BARRED * max(self.switch, 1e-6))
            path = cheapest_path(nlp.hours, costs, np.tile(changes, (len(costs), 1, 1)), dwell, self._lap)
            recounted = choices.with_states(recounted, link, path)
        return recounted

    def others(self, x: Array, link: int, times: Array, *, only_fewer: bool = False) -> Iterator[Array]:
        """Yield a point with each neighbouring state of a link at these times: a unit more or less, or another mode."""
        states = self._choices.states[link]
        current = self._choices.numbers(x)[:, link]
        units = np.array([state.units for state in states])
        is_plain = states[0].configuration is None
        wanted = [
            np.full(len(current), number) for number, state in enumerate(states) if not (is_plain and state.units)
        ]
        number_of = {state.units: number for number, state in enumerate(states) if is_plain and state.units}
        if number_of:
            for step in (-1, 1):
                wanted.insert(0, np.array([number_of.get(units[number] + step, number) for number in current.tolist()]))
        for numbers in wanted:
            numbers = np.where(times & ((units[numbers] < units[current]) | (not only_fewer)), numbers, current)
            if (numbers != current).any():
                yield self._choices.with_states(x, link, numbers)

    def shifted(self, x: Array, link: int) -> Iterator[Array]:
        """For each state of a link, yield a point in which it begins a step sooner, and one in which it ends later."""
        current = self._choices.numbers(x)[:, link]
        is_ring = self._nlp.horizon.is_ring
        after = np.roll(current, -1) if is_ring else np.append(current[1:], current[-1])
        if np.ptp(current):
            for state in np.unique(current).tolist():
                for beside in after, self._choices.before(current):
                    yield self._choices.with_states(x, link, np.where(beside == state, state, current))

    def windows(self, trial: PlanPoint) -> Iterator[tuple[Array, bool]]:
        """Yield masks of times at which a link might run otherwise, and if only with fewer units."""
        yield np.ones(len(self._load), dtype=bool), False
        if not trial.is_plan:
            short = trial.slack.any(axis=1)
            hours = self._nlp.hours
            until = np.append(hours[short], np.inf)[np.searchsorted(hours[short], hours)] - hours
            yield from ((until <= ahead, False) for ahead in (0.0, 3.0))
            yield hours >= hours[short][0] - 1, False
        for values in self.rates, -self._load:
            if np.ptp(values) > 0.02 * np.abs(values).max():
                for share in (0.2, 0.45):
                    nearby = np.convolve(values, np.ones(5), "full")[2:-2]  # it breaks ties
                    order = values + 1e-9 * np.ptp(values) * nearby / np.abs(values).max()
                    yield order > np.quantile(order, 1 - share), True

    def _counted(self) -> Iterator[tuple[int, Station]]:
        for number, link in enumerate(self._choices.links):
            if isinstance(link, Station) and link.units > 1 and "active" in link.modes:
                yield number, link
