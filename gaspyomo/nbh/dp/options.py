"""What one way to run a link costs between two pressures, and how far it is from being allowed.

Nothing is infinite. The domains are thin, so a hard DP would see almost no feasible entry on a coarse grid; a priced
distance leads towards feasibility instead. Cost plus priced distance is *merit*. These formulas are run once, on
symbols, and compiled code runs what that records.

The best number of units for a duty, with their efficiency and their distance from the domain, read off a grid.

That is several times faster than trying each count on the map itself, and good to a few tenths of a percent.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.kernels.tape import Crossed, record, take
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED
from gaspyomo.nbh.arrays.reduction import pressure_at
from gaspyomo.nbh.dp.configurations import Stages, lifted, run_units
from gaspyomo.network.physics.compressors import Compressor, operate
from gaspyomo.network.physics.friction import Loss, inside
from gaspyomo.network.physics.gas import Gas

FLOW_STEP = 0.0125  # of ln(intake)
HEAD_POINTS = 96
MARGIN = 0.6  # how far a chart reaches beyond the domain, in ln(intake)


def has_chart(gas: Gas, unit: Compressor) -> bool:
    """Say if a map depends on the intake volume and the head alone, as it does without a power limit."""
    speed, moves_with_z = unit.box(gas).speed, gas.real and not unit.limits_ratio and getattr(unit, "ratio_max", None)
    return speed is not None and not unit.power_limits(speed[1]) and not moves_with_z


class UnitChart:
    """For up to `most` units of a type that `has_chart`."""

    def __init__(self, gas: Gas, unit: Compressor, most: int) -> None:
        self._gas, box = gas, unit.box(gas)
        assert box.speed is not None
        least, largest = (unit.unit_flow(speed, load, 1.0) for speed, load in zip(box.speed, box.load, strict=True))
        self._first = np.log(max(least, largest / 20)) - MARGIN
        intake = np.exp(np.arange(self._first, np.log(largest) + MARGIN, FLOW_STEP, dtype=np.float32))[:, None]
        self._top = unit.head_range(gas)[1]
        head = np.linspace(0, self._top, HEAD_POINTS, dtype=np.float32)
        state = operate(gas, unit, intake * gas.density(50.0), 50.0, head)

        # n units take in n times as much: a shift along ln(intake). Rows are padded so that any shift fits.
        shifts = np.rint(np.log(np.arange(most + 1).clip(1)) / FLOW_STEP).astype(int)
        self._rows, pad = len(intake) + shifts[-1], shifts[-1]
        efficiency, distance = (
            np.pad(np.broadcast_to(part, state.distance.shape).astype(np.float32), ((pad, pad), (0, 0)), "edge")
            for part in (state.efficiency, state.distance)
        )
        merit = 1 / efficiency + 30 * distance
        best, counts = merit[pad:], np.ones((self._rows, HEAD_POINTS), dtype=np.int8)
        for count, shift in enumerate(shifts[2:].tolist(), start=2):
            shifted = merit[pad - shift : pad - shift + self._rows]
            counts[shifted < best] = count
            best = np.minimum(best, shifted)
        self._counts, self._efficiency, self._distance = counts.ravel(), efficiency.ravel(), distance.ravel()
        self._shifts = (pad - shifts) * HEAD_POINTS

    def read(
        self, flow: Value, p_in: Value, head: Value, fewest: Value, most: Value
    ) -> tuple[Value, tuple[Value, Value]]:
        """Return the most efficient count within these limits, and its efficiency and distance. For symbols."""
        intake = np.log(np.maximum(flow, 1e-9) / self._gas.density(p_in))
        row = np.clip(np.rint((intake - self._first) / FLOW_STEP), 0, self._rows - 1)
        inside = np.clip(head, 0, self._top)
        cell = np.rint(inside * ((HEAD_POINTS - 1) / self._top)) + row * HEAD_POINTS
        units = np.clip(take(self._counts, cell), fewest, most)
        cell = cell + take(self._shifts, units)
        distance = take(self._distance, cell) + abs(head - inside) * (1000 / self._gas.zrt)
        return units, (take(self._efficiency, cell), distance)


chart = lru_cache(maxsize=64)(UnitChart)


FORBIDDEN = 1e6  # the distance of what a trial does not allow
OWN = {  # a link's numbers, each with the value at which it drops out of the formulas
    "number": math.nan,  # of units, or of the configuration
    "sample": math.nan,  # of the ways to share the lift between stages
    "flow_min": -math.inf,
    "flow_max": math.inf,
    "p_in_min": 0.0,
    "p_out_max": math.inf,
    "gap_max": math.inf,
    "a": 0.0,
    "alpha": 1.0,
    "temperature_max": math.inf,
    "p_set": 0.0,
    "dp_min": 0.0,
    "dp_max": math.inf,
    "ratio_min": 0.0,
    "ratio_max": 1.0,
    **dict.fromkeys(("loss_in", "k_in", "loss_out", "k_out"), 0.0),
}
PLACE = (  # a link's numbers in one trial; those in threes are by mode
    *("flow", "penalty", "slack", "offset_in", "offset_out", "gauge_in", "gauge_out", "fewest", "most"),
    *("allowed0", "allowed1", "allowed2", "weight", "unit_price", "price0", "price1", "price2"),
)
OUTPUTS = "merit", "mode", "units", "cost", "distance"


class PricingContext(NamedTuple):
    """What all links of a problem have in common."""

    gas: Gas
    cost: str
    unused: frozenset[str]  # of `OWN`, by any link
    has_tariff: bool


class Way(NamedTuple):
    """A mode and, for an active station, its like units or the stages of a configuration."""

    mode: int
    unit: Compressor | None = None
    charted: int = 0  # the most units of a chart that picks their number; with none, that is given
    stages: Stages = ()


@lru_cache(maxsize=512)
def recorded(setting: PricingContext, way: Way) -> Crossed:
    """Return the tape that gives a way's `OUTPUTS`. It serves all solves with that gas and compressor type."""
    return record(partial(_outputs, setting, way), ("level_in", "level_out", *OWN, *PLACE))


def _outputs(setting: PricingContext, way: Way, given: Mapping[str, Any]) -> tuple[Value, ...]:
    link, gas = SimpleNamespace(**{**given, **{name: OWN[name] for name in setting.unused}}), setting.gas
    p_in = link.p_in = pressure_at(gas, link.level_in, link.offset_in, link.gauge_in)
    p_out = link.p_out = pressure_at(gas, link.level_out, link.offset_out, link.gauge_out)
    size, units, running, cost = abs(link.flow), 0.0, 0.0, 0.0
    limits = FORBIDDEN * (1 - given[f"allowed{way.mode}"])  # and all else that depends on one pressure at most
    if way.mode != CLOSED:
        limits = limits + _outside(link.flow, link.flow_min, link.flow_max) / (size + 1)
    if way.mode == CLOSED:
        limits, distance = limits + size / (size + 1e-2), _off_closed(link, "gap_max" in setting.unused)
    elif way.mode == BYPASS:
        # Within the slack, a lift is charged as compression, or the DP would take it for free.
        lift = p_out * (1 / p_in) - 1
        cost, distance = link.a * size * np.maximum(lift, 0), np.maximum(abs(lift) - link.slack, 0)
    else:
        limits = limits + np.maximum(-link.flow, 0) / (size + 1)
        if way.unit or way.stages:
            units, running, cost, distance, off_count = _station(setting, way, link)
            limits = limits + off_count
        else:
            distance = _off_regulator(gas, link)
        if "p_in_min" not in setting.unused:
            limits = limits + np.maximum(link.p_in_min / p_in - 1, 0)
        if "p_out_max" not in setting.unused:
            distance = distance + np.maximum(1 - link.p_out_max / p_out, 0)
    if "p_set" not in setting.unused:
        excess = np.where(link.p_set, p_out / link.p_set - 1, 0.0)
        limits = limits + (abs(excess) if way.mode == ACTIVE else np.maximum(excess * (3 - 2 * way.mode), 0))
    if setting.has_tariff:
        cost = link.weight * cost + link.unit_price * running if way.unit or way.stages else cost
        cost = cost + given[f"price{way.mode}"]
    distance = distance + limits
    return cost + link.penalty * distance, way.mode, units, cost, distance


def _station(setting: PricingContext, way: Way, link: Any) -> tuple[Value, Value, Value, Value, Value]:
    """Return the `Point.units`, how many run, the cost, the distance from the map, and that of a barred number."""
    gas, flow = setting.gas, np.maximum(link.flow, 0)
    p_in, p_out = _inside(gas, link, flow)
    barred = FORBIDDEN * ((link.number < link.fewest) + (link.number > link.most))
    if way.unit is None:
        shared = lifted(gas, setting.cost, way.stages, link, flow, p_in, p_out)
        return link.number, sum(count for stage in way.stages for _, count in stage), *shared[:2], barred
    head, units, read = gas.at(p_in).head_between(p_in, p_out), link.number, None
    if way.charted:
        units, read = chart(gas, way.unit, way.charted).read(flow, p_in, head, link.fewest, link.most)
    found = run_units(gas, setting.cost, (way.unit, units), link, flow, p_in, head, read)
    return units, units, *found, 0.0 if way.charted else barred


def _inside(gas: Gas, link: Any, flow: Value) -> tuple[Value, Value]:
    return inside(gas, Loss(link.loss_in, link.k_in), Loss(link.loss_out, link.k_out), flow, link.p_in, link.p_out)


def _off_regulator(gas: Gas, link: Any) -> Value:
    p_in, p_out = link.p_in, link.p_out
    suction, discharge = _inside(gas, link, link.flow)
    lost = (p_in - suction) + (discharge - p_out)
    low = np.maximum(link.ratio_min, 1 - (link.dp_max + lost) / p_in)
    return _outside(p_out / p_in, low, np.minimum(link.ratio_max, 1 - (link.dp_min + lost) / p_in))


def _off_closed(link: Any, is_free: bool) -> Value:
    return 0.0 if is_free else np.maximum(abs(link.p_out - link.p_in) - link.gap_max, 0) / link.p_in


def _outside(value: Value, low: Value, high: Value) -> Value:
    return np.maximum(np.maximum(low - value, value - high), 0)
