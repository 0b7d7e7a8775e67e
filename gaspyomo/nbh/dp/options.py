"""What one operating option of a link costs between two pressures, and how far it is from being allowed.

Nothing is infinite. The domains are thin, so a hard DP would see almost no feasible entry on a coarse grid. A priced
distance leads towards feasibility instead. Cost plus priced distance is *merit*. These formulas are run once, on
symbols, and compiled code runs what that records.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.kernels.tape import GridTape, record, take
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, GAS_VALUES, MODE_NAMES
from gaspyomo.nbh.arrays.reduction import pressure_at
from gaspyomo.nbh.dp.configurations import Stages, gas_of, run_units, share_flow
from gaspyomo.network.elements import LINK_LIMITS, UNIT_LIMITS
from gaspyomo.network.limits import ArcState
from gaspyomo.network.physics.compressors import Compressor, operate
from gaspyomo.network.physics.friction import Loss, suction_and_discharge
from gaspyomo.network.physics.gas import FlowingGas, Gas

FLOW_STEP = 0.0125  # of ln(intake)
HEAD_POINTS = 96
CHART_MARGIN = 0.6  # how far a chart reaches beyond the domain, in ln(intake)


def has_chart(gas: Gas, unit: Compressor) -> bool:
    """Say if a map depends on the intake volume and the head alone, as it does without a power limit."""
    speed = unit.box(gas).speed
    moves_with_z = gas.real and not unit.limits_ratio and getattr(unit, "ratio_max", None)
    moves_with_gas = gas.spread and unit.limits_ratio
    return speed is not None and not (unit.power_limits(speed[1]) or moves_with_z or moves_with_gas)


class UnitChart:
    """The best number of units for a duty, with their efficiency and their distance from the domain, on a grid.

    Reading it is several times faster than trying each count on the map, and good to a few tenths of a percent. It
    serves up to `max_units` units of a type that `has_chart`.
    """

    def __init__(self, gas: Gas, unit: Compressor, max_units: int) -> None:
        self._gas = gas
        box = unit.box(gas)
        assert box.speed is not None
        smallest, largest = (unit.unit_flow(speed, load, 1.0) for speed, load in zip(box.speed, box.load, strict=True))
        self._first = np.log(max(smallest, largest / 20)) - CHART_MARGIN
        intake = np.exp(np.arange(self._first, np.log(largest) + CHART_MARGIN, FLOW_STEP, dtype=np.float32))[:, None]
        self._top = unit.head_range(gas)[1]
        head = np.linspace(0, self._top, HEAD_POINTS, dtype=np.float32)
        state = operate(gas, unit, intake * gas.density(50.0), 50.0, head)

        # n units take in n times as much: a shift along ln(intake). Rows are padded so that any shift fits.
        shifts = np.rint(np.log(np.arange(max_units + 1).clip(1)) / FLOW_STEP).astype(int)
        self._rows = len(intake) + shifts[-1]
        pad = shifts[-1]
        efficiency, distance = (
            np.pad(np.broadcast_to(part, state.distance.shape).astype(np.float32), ((pad, pad), (0, 0)), "edge")
            for part in (state.efficiency, state.distance)
        )
        merit = 1 / efficiency + 30 * distance
        best = merit[pad:]
        counts = np.ones((self._rows, HEAD_POINTS), dtype=np.int8)
        for count, shift in enumerate(shifts[2:].tolist(), start=2):
            shifted = merit[pad - shift : pad - shift + self._rows]
            counts[shifted < best] = count
            best = np.minimum(best, shifted)
        self._counts = counts.ravel()
        self._efficiency = efficiency.ravel()
        self._distance = distance.ravel()
        self._shifts = (pad - shifts) * HEAD_POINTS

    def read(
        self, flow: Value, density: Value, head: Value, units_min: Value, units_max: Value
    ) -> tuple[Value, tuple[Value, Value]]:
        """Return the most efficient count within these limits, and its efficiency and distance. For symbols."""
        intake = np.log(np.maximum(flow, 1e-9) / density)
        row = np.clip(np.rint((intake - self._first) / FLOW_STEP), 0, self._rows - 1)
        inside = np.clip(head, 0, self._top)
        cell = np.rint(inside * ((HEAD_POINTS - 1) / self._top)) + row * HEAD_POINTS
        units = np.clip(take(self._counts, cell), units_min, units_max)
        cell = cell + take(self._shifts, units)
        distance = take(self._distance, cell) + abs(head - inside) * (1000 / self._gas.zrt)
        return units, (take(self._efficiency, cell), distance)


chart = lru_cache(maxsize=64)(UnitChart)


FORBIDDEN = 1e6  # the distance of what a trial does not allow
LINK_VALUES = {  # a link's numbers, each with the value at which it drops out of the formulas
    "number": math.nan,  # of units, or of the configuration
    "sample": math.nan,  # of the ways to share the lift between stages
    "flow_min": -math.inf,
    "flow_max": math.inf,
    "gap_max": math.inf,
    "a": 0.0,
    "alpha": 1.0,
    **{limit.key: limit.unlimited for limit in LINK_LIMITS + UNIT_LIMITS},
    "p_set": 0.0,
    "dp_min": 0.0,
    "dp_max": math.inf,
    "ratio_min": 0.0,
    "ratio_max": 1.0,
    **dict.fromkeys(("loss_in", "k_in", "loss_out", "k_out"), 0.0),
    **dict.fromkeys(GAS_VALUES, math.nan),
}
TRIAL_VALUES = (  # a link's numbers in one trial; those in threes are by mode
    *("flow", "penalty", "slack", "offset_in", "offset_out", "gauge_in", "gauge_out", "units_min", "units_max"),
    *("allowed0", "allowed1", "allowed2", "weight", "unit_price", "price0", "price1", "price2"),
)
OPTION_OUTPUTS = "merit", "mode", "units", "cost", "distance"


class PricingContext(NamedTuple):
    """What all links of a problem have in common."""

    gas: Gas
    cost: str
    unused: frozenset[str]  # of `LINK_VALUES`, by any link
    has_tariff: bool


class OperatingOption(NamedTuple):
    """A mode and, for an active station, its like units or the stages of a configuration."""

    mode: int
    unit: Compressor | None = None
    charted: int = 0  # the most units of a chart that picks their number; with none, that is given
    stages: Stages = ()

    @property
    def is_compressing(self) -> bool:
        return bool(self.unit or self.stages)


@lru_cache(maxsize=512)
def option_tape(context: PricingContext, option: OperatingOption) -> GridTape:
    """Return the tape that gives a way's `OPTION_OUTPUTS`. It serves all solves with that gas and compressor type."""
    return record(partial(_outputs, context, option), ("level_in", "level_out", *LINK_VALUES, *TRIAL_VALUES))


def _outputs(context: PricingContext, option: OperatingOption, given: Mapping[str, Any]) -> tuple[Value, ...]:
    """Return the `OPTION_OUTPUTS` as formulas of the link's values and its trial's."""
    link = SimpleNamespace(**{**given, **{name: LINK_VALUES[name] for name in context.unused}})
    link.p_in = pressure_at(context.gas, link.level_in, link.offset_in, link.gauge_in)
    link.p_out = pressure_at(context.gas, link.level_out, link.offset_out, link.gauge_out)
    size = abs(link.flow)
    units = running = cost = 0.0
    # What depends on one pressure at most is summed apart, so that it is worked out once for each grid.
    outer = FORBIDDEN * (1 - given[f"allowed{option.mode}"])
    if option.mode != CLOSED:
        outer = outer + _outside(link.flow, link.flow_min, link.flow_max) / (size + 1)
    if option.mode == CLOSED:
        outer = outer + size / (size + 1e-2)
        distance = _off_closed(link, "gap_max" in context.unused)
    elif option.mode == BYPASS:
        # Within the slack, a lift is charged as compression, or the DP would take it for free.
        lift = link.p_out * (1 / link.p_in) - 1
        cost = link.a * size * np.maximum(lift, 0)
        distance = np.maximum(abs(lift) - link.slack, 0)
    else:
        outer = outer + np.maximum(-link.flow, 0) / (size + 1)
        if option.is_compressing:
            units, running, cost, distance, off_count = _station(context, option, link)
            outer = outer + off_count
        else:
            distance = _off_regulator(gas_of(context.gas, link), link)
    for limit in LINK_LIMITS:
        if limit.key not in context.unused and MODE_NAMES[option.mode] in limit.modes:
            distance = distance + limit.distance(ArcState(link.flow, link.p_in, link.p_out), given[limit.key])
    if "p_set" not in context.unused:
        outer = outer + _off_set_point(link, option.mode)
    if context.has_tariff:
        if option.is_compressing:
            cost = link.weight * cost + link.unit_price * running
        cost = cost + given[f"price{option.mode}"]
    distance = distance + outer
    return cost + link.penalty * distance, option.mode, units, cost, distance


def _off_set_point(link: Any, mode: int) -> Value:
    """A regulator holds its set point. It is bypassed only below it, and closed only above it."""
    excess = np.where(link.p_set, link.p_out / link.p_set - 1, 0.0)
    if mode == ACTIVE:
        return abs(excess)
    return np.maximum(excess if mode == BYPASS else -excess, 0)


def _station(context: PricingContext, option: OperatingOption, link: Any) -> tuple[Value, Value, Value, Value, Value]:
    """Return the `Point.units`, how many run, the cost, the distance from the map, and that of a barred number."""
    gas = gas_of(context.gas, link)
    flow = np.maximum(link.flow, 0)
    p_in, p_out = _inside(gas, link, flow)
    barred = FORBIDDEN * ((link.number < link.units_min) + (link.number > link.units_max))
    if option.unit is None:
        shared = share_flow(gas, context.cost, option.stages, link, flow, p_in, p_out)
        return link.number, sum(count for stage in option.stages for _, count in stage), *shared[:2], barred
    head = gas.at(p_in).head_between(p_in, p_out)
    units = link.number
    read = None
    if option.charted:
        density = gas.density(p_in)
        units, read = chart(context.gas, option.unit, option.charted).read(
            flow, density, head, link.units_min, link.units_max
        )
    cost_and_distance = run_units(gas, context.cost, (option.unit, units), link, flow, p_in, head, read)
    return units, units, *cost_and_distance, 0.0 if option.charted else barred


def _inside(gas: FlowingGas, link: Any, flow: Value) -> tuple[Value, Value]:
    return suction_and_discharge(
        gas, Loss(link.loss_in, link.k_in), Loss(link.loss_out, link.k_out), flow, link.p_in, link.p_out
    )


def _off_regulator(gas: FlowingGas, link: Any) -> Value:
    p_in, p_out = link.p_in, link.p_out
    suction, discharge = _inside(gas, link, link.flow)
    lost = (p_in - suction) + (discharge - p_out)
    low = np.maximum(link.ratio_min, 1 - (link.dp_max + lost) / p_in)
    return _outside(p_out / p_in, low, np.minimum(link.ratio_max, 1 - (link.dp_min + lost) / p_in))


def _off_closed(link: Any, is_free: bool) -> Value:
    return 0.0 if is_free else np.maximum(abs(link.p_out - link.p_in) - link.gap_max, 0) / link.p_in


def _outside(value: Value, low: Value, high: Value) -> Value:
    return np.maximum(np.maximum(low - value, value - high), 0)
