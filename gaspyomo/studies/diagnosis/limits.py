"""The limits that a remedy may move, kind by kind."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.io.results.diagnosis import EDITS, Change, recycle_id
from gaspyomo.model.components import built
from gaspyomo.model.links import is_in
from gaspyomo.model.objective import duties
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Arc, Control, Link, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import Compressor, discharge_temperature
from gaspyomo.network.physics.configurations import MOST_UNITS
from gaspyomo.network.physics.friction import NEARLY_NO_PRESSURE
from gaspyomo.studies.case import Case, Copy, Edit

MORE_UNITS = 3
MODE_SIZE = 0.1  # a mode that was not allowed counts as a change of 10 %
FAR = 1e3  # in a limit's own sizes: as good as no limit


class MovableLimit(NamedTuple):
    """`loosest` is the furthest that it may move; `excess` is how far a model's point lies beyond its old value."""

    loosest: Change
    size: float  # a change by this much counts as 100 %
    excess: Callable[[Copy], Value]
    is_whole: bool = False


Kind = Callable[[Case], Iterator[MovableLimit]]
Reader = Callable[[pyo.Block], Value]


def _limit(
    element: Any, key: str, loosest: Any, size: float, value: Reader, on: Reader | None = None, old: Any = None
) -> MovableLimit:
    """`value` is the quantity, and `on` a binary without which the limit is 0. `old` is by default the element's."""
    old = getattr(element, key) if old is None else old

    def excess(copy: Copy) -> Value:
        return math.copysign(1, loosest - old) * (value(copy.model) - old * (1 if on is None else on(copy.model)))

    return MovableLimit(Change(f"{element.noun}s", element.id, key, old, loosest), size, excess, key == "units")


def _own(name: str, key: str, factor: int = 1) -> Reader:
    return lambda model: factor * getattr(model, name)[key]


def _twin(model: pyo.Block, link: Link) -> Any:
    """Return the link as the model has it, with its limits loosened."""
    return next(each for each in getattr(model.network, f"{link.noun}s") if each.id == link.id)


def _when(link: Link, *modes: str) -> Reader:
    return lambda model: sum(is_in(model, _twin(model, link), mode) for mode in modes)


def _controls(network: Network) -> tuple[Control, ...]:
    return network.stations + network.regulators


def _demand(network: Network) -> float:
    ranges = [node.supply_range for node in network.nodes]
    return max(sum(max(low, 0.0) for low, _ in ranges), sum(max(-high, 0.0) for _, high in ranges)) or 1.0


def p_min(case: Case) -> Iterator[MovableLimit]:
    for node in case.network.nodes:
        if node.p_min:
            yield _limit(node, "p_min", min(0.2 * node.p_min, 1.0), node.p_min, _own("pressure", node.id))
    for link in _controls(case.network):
        if link.p_in_min:
            yield _limit(link, "p_in_min", 0.0, link.p_in_min, _own("pressure", link.from_node), _when(link, "active"))


def p_max(case: Case) -> Iterator[MovableLimit]:
    highest = 3 * max(node.p_max for node in case.network.nodes)
    for node in case.network.nodes:
        yield _limit(node, "p_max", 3 * node.p_max, node.p_max, _own("pressure", node.id))
    for link in _controls(case.network):
        if link.p_out_max and link.p_out_max < highest:
            yield _limit(link, "p_out_max", highest, link.p_out_max, partial(_outlet, link, highest))


def _outlet(link: Control, highest: float, model: pyo.Block) -> Value:
    return model.pressure[link.to_node] - highest * _when(link, "bypass", "closed")(model)


def supplies(case: Case) -> Iterator[MovableLimit]:
    """A delivery may take less or more, and a source likewise, but none changes its role."""
    total = _demand(case.network)
    for node in case.network.nodes:
        for key, old, way in zip(("supply_min", "supply_max"), node.supply_range, (-1, 1), strict=True):
            if old:
                loosest = old + way * total if way * old > 0 else 0.0
                yield _limit(node, key, loosest, abs(old), _own("supply", node.id), old=old)


def arc_limits(case: Case) -> Iterator[MovableLimit]:
    network, total = case.network, _demand(case.network)
    highest = 2 * max(node.p_max for node in network.nodes)
    for arc in network.pipes + network.links:
        yield from _flow_limits(arc, total)
    for pipe in (pipe for pipe in network.pipes if pipe.velocity_max):
        for way, node in itertools.product((1, -1), (pipe.from_node, pipe.to_node)):
            old = float(pipe.velocity_max or 0.0)
            yield _limit(pipe, "velocity_max", 10 * old, old, partial(_velocity, pipe, way, node))
    for regulator in network.regulators:
        drop, active = _own("regulator_drop", regulator.id), _when(regulator, "active")
        if regulator.dp_min > 0:
            yield _limit(regulator, "dp_min", 0.0, highest / 2, drop, active)
        if regulator.dp_max is not None and regulator.dp_max < highest:
            yield _limit(regulator, "dp_max", highest, highest / 2, drop, active)
    for valve in network.valves:
        if valve.dp_max is not None and valve.dp_max < highest and "closed" in valve.modes:
            yield from (
                _limit(valve, "dp_max", highest, highest / 2, _own("valve_gap", valve.id, way)) for way in (1, -1)
            )


def _velocity(pipe: Pipe, way: int, node: str, model: pyo.Block) -> Value:
    return pipe.velocity(model.network.gas, way * model.pipe_flow[pipe.id], model.pressure[node] + NEARLY_NO_PRESSURE)


def _flow_limits(arc: Arc, total: float) -> Iterator[MovableLimit]:
    flow = _own(f"{arc.noun}_flow", arc.id)
    is_open = _when(arc, "active", "bypass", "open") if isinstance(arc, Link) else None
    for key, way in ("flow_min", -1), ("flow_max", 1):
        if (old := getattr(arc, key)) is not None and way * old < 3 * total:
            yield _limit(arc, key, way * 3 * total, abs(old) or total, flow, is_open)


def _alike(network: Network) -> Iterator[Station]:
    return (station for station in network.stations if "active" in station.modes and not station.configurations)


def units(case: Case) -> Iterator[MovableLimit]:
    for station in _alike(case.network):
        if (most := min(station.units + MORE_UNITS, MOST_UNITS)) > station.units:
            yield _limit(station, "units", most, station.units, _own("units", station.id))


def recycle(case: Case) -> Iterator[MovableLimit]:
    network, total = case.network, _demand(case.network)
    for station in network.stations:
        box = (unit := network.compressor(station)).box(network.gas)
        if "active" in station.modes and box.speed is not None:
            most = station.most_units * unit.unit_flow(box.speed[1], box.load[1], network.gas.density(50.0))
            flow = _own("regulator_flow", recycle_id(network, station.id))
            yield _limit(station, "recycle", 2 * most, min(total, most / 2), flow, old=0.0)


def compressors(case: Case) -> Iterator[MovableLimit]:
    network = case.network
    for station in _alike(network):
        box = (unit := network.compressor(station)).box(network.gas)
        if (power := unit.power_limit(box.speed and box.speed[1])) is not None:
            size = max(abs(power), 1.0)
            yield _limit(station, "extra_power", max(20 * size, 1e5), size, partial(_lacking, station, unit), old=0.0)
        if (old := getattr(unit, "ratio_max", None)) is not None:
            yield _limit(station, "ratio_max", 3 * old, old, partial(_ratio, station), old=old)
    for station in (station for station in network.stations if station.temperature_max and "active" in station.modes):
        old = float(station.temperature_max or 0.0)
        rise = max(old - network.gas.temperature, 10.0)
        for number in range(sum(len(configuration.machines) for configuration in station.configurations) or 1):
            yield _limit(station, "temperature_max", old + 10 * rise, rise, partial(_temperature, station, number))


def _lacking(station: Station, unit: Compressor, model: pyo.Block) -> Value:
    one = running(model, _twin(model, station))
    return one.flow * one.head / one.efficiency - one.on * unit.power_limit(one.speed)


def _ratio(station: Station, model: pyo.Block) -> Value:
    return running(model, _twin(model, station)).gas.ratio(model.head[station.id])


def _temperature(station: Station, number: int, model: pyo.Block) -> Value:
    one = duties(model, _twin(model, station))[number][2]
    return discharge_temperature(model.network.gas, one.gas.warming(one.head), one.efficiency)


def modes(case: Case) -> Iterator[MovableLimit]:
    for link in case.network.links:
        can_run = not isinstance(link, Station) or _is_priced(case.network, link)
        for mode in ("open", "closed") if link.noun == "valve" else ("active", "bypass", "closed")[not can_run :]:
            if mode not in link.modes:
                change = Change(f"{link.noun}s", link.id, "modes", link.modes, (*link.modes, mode))
                yield MovableLimit(change, 1 / MODE_SIZE, partial(_uses, link, mode), True)


def _uses(link: Link, mode: str, copy: Copy) -> Value:
    return _when(link, mode)(copy.model)


def _is_priced(network: Network, station: Station) -> bool:
    if network.cost == "fuel":
        return all(unit.energy_rate for unit in network.compressors(station))
    return network.cost != "ratio" or None not in (station.a, station.alpha)


def edits(case: Case) -> Iterator[MovableLimit]:
    for name, edit in case.edits.items():
        for side, way in ("lower", -1), ("upper", 1):
            if math.isfinite(old := getattr(edit, side)) and way * ((loosest := _loosest(case, edit, way)) - old) > 0:
                is_whole = edit.is_bound and edit.body.is_integer()
                size = 1 / MODE_SIZE if is_whole and edit.body.is_binary() else abs(old) or edit.size
                yield MovableLimit(
                    Change(EDITS, name, side, old, loosest), size, partial(_beyond, edit, old, way), is_whole
                )


def _loosest(case: Case, edit: Edit, way: int) -> float:
    """A variable keeps its domain and the bounds that `build_model` gave it."""
    if not edit.is_bound:
        return way * math.inf
    variable, old = edit.body, edit.upper if way > 0 else edit.lower
    own = built(case.block).bounds.get(variable.parent_component().local_name, {})
    known = own.get(variable.index(), (None, None)) if variable.parent_block() is case.block else (None, None)
    found = known[way > 0], variable.domain.bounds()[way > 0], old + way * FAR * max(abs(old), edit.size)
    return float(next(each for each in found if each is not None))


def _beyond(edit: Edit, old: float, way: int, copy: Copy) -> Value:
    return way * (copy.translated(edit.body) - old)


KINDS: dict[str, Kind] = {
    "edits": edits,
    "p_min": p_min,
    "units": units,
    "p_max": p_max,
    "arc limits": arc_limits,
    "recycle": recycle,
    "compressors": compressors,
    "modes": modes,
    "supplies": supplies,
}
