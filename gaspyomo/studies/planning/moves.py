"""Other modes and counts over time, for the NLP to try."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaspyomo.model.objective import worth
from gaspyomo.network.elements import Station
from gaspyomo.nlp.program import Array
from gaspyomo.physics.costs import COSTS, Duty
from gaspyomo.physics.operation import operate
from gaspyomo.studies.planning.choices import Choices
from gaspyomo.studies.planning.switching import cheapest_path
from gaspyomo.studies.planning.whole import Trial, Whole

BARRED = 1e12
OFF_MAP = 20.0  # times a station's mean cost, for each share by which a duty lies off its map
LEAST_STAY = 1.0  # h; no control room wants a state for less


class Moves:
    """`switch` is the least gain, in the merit, for which a link changes its state."""

    def __init__(self, whole: Whole, choices: Choices, load: Array) -> None:
        self._whole, self._choices, self._load, self.switch = whole, choices, load, 0.0
        self._lap = float(np.ptp(whole.horizon.hours)) if whole.horizon.is_ring else None
        self.rates = np.array([worth(block.network) for block in whole.blocks])

    def spliced(self, trials: Sequence[Trial]) -> Array | None:
        """Return the best way to follow one trial at a time, or None if that is the first throughout."""
        whole, choices = self._whole, self._choices
        numbers, count = [choices.numbers(trial.x) for trial in trials], len(trials)
        stays = [(getattr(k, "up_time_min", 0) or 0, getattr(k, "down_time_min", 0) or 0) for k in choices.links]
        changes, dwell = np.zeros((len(whole.hours), count, count)), np.full((count, count), LEAST_STAY)
        for old, new in np.ndindex(count, count):
            differs = choices.before(numbers[old]) != numbers[new]
            changes[:, old, new] = self.switch * differs.sum(axis=1) + choices.start_costs(trials[old].x, trials[new].x)
            for link in np.flatnonzero((numbers[old] != numbers[new]).any(axis=0)).tolist():
                units = np.array([state.units for state in choices.states[link]])
                is_more = (units[numbers[new][:, link]] - units[numbers[old][:, link]]).sum() > 0
                dwell[old, new] = max(dwell[old, new], stays[link][0 if is_more else 1])
        own = np.diagonal(changes, axis1=1, axis2=2)
        costs = np.transpose([whole.by_time(trial)[0] for trial in trials]) + own
        path = cheapest_path(whole.hours, costs, changes - own[:, None] + 1e-9, dwell, self._lap)
        x = trials[0].x.copy()
        for number, trial in enumerate(trials):
            for columns in whole.grid[path == number], whole.slack[:, path == number]:
                x[columns] = trial.x[columns]
        return x if path.any() else None

    def relaxed_counts(self, x: Array) -> tuple[Array, Array] | None:
        """Return bounds within which the running stations of like units have any count, or None if there are none."""
        whole, (lower, upper) = self._whole, self._whole.bounds(x)
        for _, station in self._counted():
            columns = (own := whole.column("units", station.id))[x[own] > 0.5]
            lower[columns], upper[columns] = whole.lower[columns].clip(min=1), whole.upper[columns]
        return (lower, upper) if (lower < upper)[whole.held].any() else None

    def recounted(self, x: Array, firmness: float = 1.0) -> Array:
        """Return a point with each running station's best counts over time, for the duty that it has there."""
        whole, choices, network = self._whole, self._choices, self._whole.horizon.network
        gas, numbers, found = network.gas, choices.numbers(x), x
        for link, station in self._counted():
            flow, head = (x[whole.column(name, station.id)][:, None] for name in ("station_flow", "head"))
            p_in = x[whole.column("pressure", station.from_node)][:, None]
            p_in = p_in - station.losses(gas)[0].below(gas, p_in, flow)
            units, unit = np.array([state.units for state in choices.states[link]]), network.compressor(station)
            with np.errstate(all="ignore"):
                run = operate(gas, unit, each := flow / units.clip(min=1), p_in, head + 0 * each)
                duty = Duty(flow, units, each, head, run.efficiency, station.a, station.alpha)
                costs = np.nan_to_num(COSTS[network.cost](gas.at(p_in), unit, duty) + 0 * each)
            is_on = x[whole.column("units", station.id)] > 0.5
            relaxed = np.abs(units - x[whole.column("units", station.id)][:, None])
            mean = np.abs(costs[is_on]).min(axis=1).mean() + 1.0 if is_on.any() else 0.0
            costs = costs + mean * (firmness * OFF_MAP * np.nan_to_num(run.distance) + 1e-4 * relaxed)
            costs *= (whole.scale * whole.spans * self.rates)[:, None]
            is_open = np.where(is_on[:, None], units > 0, np.arange(len(units)) == numbers[:, link, None])
            more = units[None, :] - units[:, None]
            changes = self.switch + whole.scale * (station.start_cost or 0.0) * more.clip(min=0)
            dwell = np.where(more > 0, station.up_time_min or 0.0, station.down_time_min or 0.0).clip(min=LEAST_STAY)
            costs = np.where(is_open & choices.allowed(link), costs, BARRED * max(self.switch, 1e-6))
            path = cheapest_path(whole.hours, costs, np.tile(changes, (len(costs), 1, 1)), dwell, self._lap)
            found = choices.with_states(found, link, path)
        return found

    def others(self, x: Array, link: int, times: Array, *, only_fewer: bool = False) -> Iterator[Array]:
        """Yield a point with each neighbouring state of a link at these times: a unit more or less, or another mode."""
        states, now = self._choices.states[link], self._choices.numbers(x)[:, link]
        units, is_plain = np.array([state.units for state in states]), states[0].configuration is None
        wanted = [np.full(len(now), at) for at, state in enumerate(states) if not (is_plain and state.units)]
        number_of = {state.units: at for at, state in enumerate(states) if is_plain and state.units}
        for step in (-1, 1) if number_of else ():
            wanted.insert(0, np.array([number_of.get(units[at] + step, at) for at in now.tolist()]))
        for numbers in wanted:
            numbers = np.where(times & ((units[numbers] < units[now]) | (not only_fewer)), numbers, now)
            if (numbers != now).any():
                yield self._choices.with_states(x, link, numbers)

    def shifted(self, x: Array, link: int) -> Iterator[Array]:
        """For each state of a link, yield a point in which it begins a step sooner, and one in which it ends later."""
        now, is_ring = self._choices.numbers(x)[:, link], self._whole.horizon.is_ring
        after = np.roll(now, -1) if is_ring else np.append(now[1:], now[-1])
        for state in np.unique(now).tolist() if np.ptp(now) else ():
            for beside in after, self._choices.before(now):
                yield self._choices.with_states(x, link, np.where(beside == state, state, now))

    def windows(self, trial: Trial) -> Iterator[tuple[Array, bool]]:
        """Yield masks of times at which a link might run otherwise, and if only with fewer units."""
        yield np.ones(len(self._load), dtype=bool), False
        if not trial.is_plan:
            short, hours = trial.slack.any(axis=1), self._whole.hours
            until = np.append(hours[short], np.inf)[np.searchsorted(hours[short], hours)] - hours
            yield from ((until <= ahead, False) for ahead in (0.0, 3.0))
            yield hours >= hours[short][0] - 1, False
        for values in self.rates, -self._load:
            for share in (0.2, 0.45) if np.ptp(values) > 0.02 * np.abs(values).max() else ():
                order = (
                    values
                    + 1e-9 * np.ptp(values) * np.convolve(values, np.ones(5), "full")[2:-2] / np.abs(values).max()
                )
                yield order > np.quantile(order, 1 - share), True

    def _counted(self) -> Iterator[tuple[int, Station]]:
        for number, link in enumerate(self._choices.links):
            if isinstance(link, Station) and link.units > 1 and "active" in link.modes:
                yield number, link
