"""What one way to run a link costs between two pressures, and how far it is from being allowed.

Nothing is infinite. The domains are thin, so a hard DP would see almost no feasible entry on a coarse grid; a priced
distance leads towards feasibility instead. Cost plus priced distance is *merit*. These formulas are run once, on
symbols, and compiled code runs what that records.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.dp.charts import chart
from gaspyomo.dp.configurations import Stages, lifted, run_units
from gaspyomo.native.crossing import Crossed, record
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.losses import Loss, inside
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED
from gaspyomo.reduced.reduction import pressure_at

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


class Setting(NamedTuple):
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
def recorded(setting: Setting, way: Way) -> Crossed:
    """Return the tape that gives a way's `OUTPUTS`. It serves all solves with that gas and compressor type."""
    return record(partial(_outputs, setting, way), ("level_in", "level_out", *OWN, *PLACE))


def _outputs(setting: Setting, way: Way, given: Mapping[str, Any]) -> tuple[Value, ...]:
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


def _station(setting: Setting, way: Way, link: Any) -> tuple[Value, Value, Value, Value, Value]:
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
