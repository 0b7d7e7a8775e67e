"""The limits that a remedy may move, kind by kind."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.io.results.changes import EDITS, Change, recycle_id
from gaspyomo.model.components import built
from gaspyomo.model.gases import gas_excess, gas_in
from gaspyomo.model.links import arc_state, is_in
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import duties, running_unit
from gaspyomo.nbh.arrays.problem import MODE_NAMES
from gaspyomo.network.data import mixing_of
from gaspyomo.network.elements import LINK_LIMITS, UNIT_LIMITS, Arc, Control, Link, Pipe, Station
from gaspyomo.network.limits import LOWER, UPPER, Limit
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.configurations import MAX_UNITS
from gaspyomo.network.physics.friction import NEARLY_NO_PRESSURE
from gaspyomo.network.physics.gas import COLDEST, HOTTEST
from gaspyomo.studies.case import Case, CaseModel, Edit

EXTRA_UNITS = 3
MODE_SIZE = 0.1  # a mode that was not allowed counts as a change of 10 %
GAS_RANGES = {"mol/mol": (0.0, 1.0), "MJ/m³": (0.0, 200.0), "K": (COLDEST, HOTTEST)}
GAS_SIZES = {"MJ/m³": 10.0, "K": 50.0}  # about the widths of gas specifications; a share has its own size
LEAST_SIZE = 0.01
FAR = 1e3  # in a limit's own sizes: as good as no limit


class MovableLimit(NamedTuple):
    """A limit that a remedy may move, as far as `loosest`. `excess` is how far a model's point lies beyond it."""

    loosest: Change
    size: float  # a change by this much counts as 100 %
    excess: Callable[[CaseModel], Value]
    is_integer: bool = False


Kind = Callable[[Case], Iterator[MovableLimit]]
Formula = Callable[[pyo.Block], Value]


def _limit(
    element: Any, key: str, loosest: Any, size: float, value: Formula, on: Formula | None = None, old: Any = None
) -> MovableLimit:
    """`value` is the quantity, and `on` a binary without which the limit is 0. `old` is by default the element's."""
    old = getattr(element, key) if old is None else old

    def excess(copy: CaseModel) -> Value:
        return math.copysign(1, loosest - old) * (value(copy.model) - old * (1 if on is None else on(copy.model)))

    return MovableLimit(Change(f"{element.noun}s", element.id, key, old, loosest), size, excess, key == "units")


def _variable(name: str, key: str, factor: int = 1) -> Formula:
    return lambda model: factor * getattr(model, name)[key]


def _loosened(model: pyo.Block, link: Link) -> Any:
    """Return the link as the model has it, with its limits loosened."""
    return next(twin for twin in getattr(model.network, f"{link.noun}s") if twin.id == link.id)


def _binary_of(link: Link, *modes: str) -> Formula:
    return lambda model: sum(is_in(model, _loosened(model, link), mode) for mode in modes)


def _demand(network: Network) -> float:
    ranges = [node.supply_range for node in network.nodes]
    return max(sum(max(low, 0.0) for low, _ in ranges), sum(max(-high, 0.0) for _, high in ranges)) or 1.0


def lower_pressures(case: Case) -> Iterator[MovableLimit]:
    """Yield the nodes' p_min."""
    for node in case.network.nodes:
        if node.p_min:
            yield _limit(node, "p_min", min(0.2 * node.p_min, 1.0), node.p_min, _variable("pressure", node.id))


def upper_pressures(case: Case) -> Iterator[MovableLimit]:
    """Yield the nodes' p_max."""
    for node in case.network.nodes:
        yield _limit(node, "p_max", 3 * node.p_max, node.p_max, _variable("pressure", node.id))


def movable_limits(case: Case, kind: str) -> Iterator[MovableLimit]:
    """Yield all limits that a remedy of one of the `KINDS` may move."""
    yield from KINDS[kind](case)
    network = case.network
    for link in network.stations + network.regulators:
        for limit in LINK_LIMITS + UNIT_LIMITS:
            if limit.remedy == kind and getattr(link, limit.key, None):
                yield from _declared(network, link, limit)
    mixing = mixing_of(network)
    for name, limit, allowed in mixing.limits() if mixing else ():
        if limit.remedy == kind:
            yield _on_gas(name, limit, allowed)


def _on_gas(node: str, limit: Limit, allowed: float) -> MovableLimit:
    loosest = GAS_RANGES[limit.unit][limit.side == UPPER]
    size = GAS_SIZES.get(limit.unit, allowed)

    def excess(copy: CaseModel) -> Value:
        return gas_excess(copy.model, node, limit, allowed)

    return MovableLimit(Change("nodes", node, limit.key, allowed, loosest), max(size, LEAST_SIZE), excess)


def _declared(network: Network, link: Control, limit: Limit) -> Iterator[MovableLimit]:
    """A lower limit may fall to 0. An upper one may triple, or rise to what its quantity can reach anyway."""
    old = getattr(link, limit.key)
    ceiling = 1.5 * Scales.of(network).cap(limit.unit)
    loosest = 0.0 if limit.side == LOWER else ceiling or 3 * old
    if limit.side * (loosest - old) <= 0:
        return
    change = Change(f"{link.noun}s", link.id, limit.key, old, loosest)
    size = max(old - network.gas.temperature, 10.0) if limit.unit == "K" else old

    def link_excess(copy: CaseModel) -> Value:
        return limit.excess(arc_state(copy.model, link), old, _binary_of(link, *limit.modes)(copy.model), ceiling)

    def unit_excess(number: int, copy: CaseModel) -> Value:
        *_, running = duties(copy.model, _loosened(copy.model, link))[number]
        return limit.excess(running.state(gas_in(copy.model, link)), old, running.on, ceiling)

    if not limit.quantity.per_unit:
        yield MovableLimit(change, size, link_excess)
    elif isinstance(link, Station) and "active" in link.modes:
        for number in range(sum(len(configuration.machines) for configuration in link.configurations) or 1):
            yield MovableLimit(change, size, partial(unit_excess, number))


def supply_ranges(case: Case) -> Iterator[MovableLimit]:
    """Yield the ends of each node's supply. A node may give or take less or more, but keeps its role."""
    total = _demand(case.network)
    for node in case.network.nodes:
        for key, old, way in zip(("supply_min", "supply_max"), node.supply_range, (-1, 1), strict=True):
            if old:
                loosest = old + way * total if way * old > 0 else 0.0
                yield _limit(node, key, loosest, abs(old), _variable("supply", node.id), old=old)


def arc_limits(case: Case) -> Iterator[MovableLimit]:
    """Yield the limits on flows, velocities, regulators' drops and valves' pressure differences."""
    network = case.network
    total = _demand(case.network)
    highest = 2 * max(node.p_max for node in network.nodes)
    for arc in network.pipes + network.links:
        yield from _flow_limits(arc, total)
    for pipe in network.pipes:
        if pipe.velocity_max:
            for way, node in itertools.product((1, -1), (pipe.from_node, pipe.to_node)):
                old = float(pipe.velocity_max or 0.0)
                yield _limit(pipe, "velocity_max", 10 * old, old, partial(_velocity, pipe, way, node))
    for regulator in network.regulators:
        drop = _variable("regulator_drop", regulator.id)
        active = _binary_of(regulator, "active")
        if regulator.dp_min > 0:
            yield _limit(regulator, "dp_min", 0.0, highest / 2, drop, active)
        if regulator.dp_max is not None and regulator.dp_max < highest:
            yield _limit(regulator, "dp_max", highest, highest / 2, drop, active)
    for valve in network.valves:
        if valve.dp_max is not None and valve.dp_max < highest and "closed" in valve.modes:
            yield from (
                _limit(valve, "dp_max", highest, highest / 2, _variable("valve_gap", valve.id, way)) for way in (1, -1)
            )


def _velocity(pipe: Pipe, way: int, node: str, model: pyo.Block) -> Value:
    return pipe.velocity(gas_in(model, pipe), way * model.pipe_flow[pipe.id], model.pressure[node] + NEARLY_NO_PRESSURE)


def _flow_limits(arc: Arc, total: float) -> Iterator[MovableLimit]:
    flow = _variable(f"{arc.noun}_flow", arc.id)
    is_open = _binary_of(arc, "active", "bypass", "open") if isinstance(arc, Link) else None
    for key, way in ("flow_min", -1), ("flow_max", 1):
        old = getattr(arc, key)
        if old is not None and way * old < 3 * total:
            yield _limit(arc, key, way * 3 * total, abs(old) or total, flow, is_open)


def _with_like_units(network: Network) -> Iterator[Station]:
    return (station for station in network.stations if "active" in station.modes and not station.configurations)


def units(case: Case) -> Iterator[MovableLimit]:
    """Yield each station's number of units."""
    for station in _with_like_units(case.network):
        loosest = min(station.units + EXTRA_UNITS, MAX_UNITS)
        if loosest > station.units:
            yield _limit(station, "units", loosest, station.units, _variable("units", station.id))


def recycle(case: Case) -> Iterator[MovableLimit]:
    """Yield a flow back to each station's inlet, with which its units can leave surge."""
    network = case.network
    total = _demand(case.network)
    for station in network.stations:
        unit = network.compressor(station)
        box = unit.box(network.gas)
        if "active" in station.modes and box.speed is not None:
            capacity = station.max_units * unit.unit_flow(box.speed[1], box.load[1], network.gas.density(50.0))
            flow = _variable("regulator_flow", recycle_id(network, station.id))
            yield _limit(station, "recycle", 2 * capacity, min(total, capacity / 2), flow, old=0.0)


def compressors(case: Case) -> Iterator[MovableLimit]:
    """Yield each station's power and its highest ratio."""
    network = case.network
    for station in _with_like_units(network):
        unit = network.compressor(station)
        box = unit.box(network.gas)
        power = unit.power_limit(box.speed and box.speed[1])
        if power is not None:
            size = max(abs(power), 1.0)
            yield _limit(
                station, "extra_power", max(20 * size, 1e5), size, partial(_missing_power, station, unit), old=0.0
            )
        old = getattr(unit, "ratio_max", None)
        if old is not None:
            yield _limit(station, "ratio_max", 3 * old, old, partial(_ratio, station), old=old)


def _missing_power(station: Station, unit: Compressor, model: pyo.Block) -> Value:
    running = running_unit(model, _loosened(model, station))
    return running.flow * running.head / running.efficiency - running.on * unit.power_limit(running.speed)


def _ratio(station: Station, model: pyo.Block) -> Value:
    return running_unit(model, _loosened(model, station)).gas.ratio(model.head[station.id])


def modes(case: Case) -> Iterator[MovableLimit]:
    """Yield the modes that links do not have."""
    for link in case.network.links:
        can_run = not isinstance(link, Station) or _is_priced(case.network, link)
        for mode in ("open", "closed") if link.noun == "valve" else MODE_NAMES:
            if mode not in link.modes and (can_run or mode != "active"):
                change = Change(f"{link.noun}s", link.id, "modes", link.modes, (*link.modes, mode))
                yield MovableLimit(change, 1 / MODE_SIZE, partial(_uses, link, mode), True)


def _uses(link: Link, mode: str, copy: CaseModel) -> Value:
    return _binary_of(link, mode)(copy.model)


def _is_priced(network: Network, station: Station) -> bool:
    if network.cost == "fuel":
        return all(unit.energy_rate for unit in network.compressors(station))
    return network.cost != "ratio" or None not in (station.a, station.alpha)


def edits(case: Case) -> Iterator[MovableLimit]:
    """Yield both sides of each of the user's own rows and bounds."""
    for name, edit in case.edits.items():
        for side, way in ("lower", -1), ("upper", 1):
            old = getattr(edit, side)
            if math.isinf(old):
                continue
            loosest = _loosest(case, edit, way)
            if way * (loosest - old) > 0:
                is_integer = edit.is_bound and edit.body.is_integer()
                size = 1 / MODE_SIZE if is_integer and edit.body.is_binary() else abs(old) or edit.size
                yield MovableLimit(
                    Change(EDITS, name, side, old, loosest), size, partial(_beyond, edit, old, way), is_integer
                )


def _loosest(case: Case, edit: Edit, way: int) -> float:
    """A variable keeps its domain and the bounds that `build_model` gave it."""
    if not edit.is_bound:
        return way * math.inf
    variable = edit.body
    old = edit.upper if way > 0 else edit.lower
    as_built = built(case.block).bounds.get(variable.parent_component().local_name, {})
    known = as_built.get(variable.index(), (None, None)) if variable.parent_block() is case.block else (None, None)
    candidates = known[way > 0], variable.domain.bounds()[way > 0], old + way * FAR * max(abs(old), edit.size)
    return float(next(bound for bound in candidates if bound is not None))


def _beyond(edit: Edit, old: float, way: int, copy: CaseModel) -> Value:
    return way * (copy.translated(edit.body) - old)


KINDS: dict[str, Kind] = {
    "edits": edits,
    "quality": lambda case: iter(()),  # these two have only declared limits
    "temperature": lambda case: iter(()),
    "p_min": lower_pressures,
    "units": units,
    "p_max": upper_pressures,
    "arc limits": arc_limits,
    "recycle": recycle,
    "compressors": compressors,
    "modes": modes,
    "supplies": supply_ranges,
}
