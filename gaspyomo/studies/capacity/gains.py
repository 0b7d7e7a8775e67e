"""The limits that hold the delivery back, and what easing each would gain."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from gaspyomo.peers.ipopt import slopes_here
from gaspyomo.results.capacity import LIMITS
from gaspyomo.results.tables import Row
from gaspyomo.studies.capacity.settings import TUNING
from gaspyomo.studies.capacity.stretch import Stretch
from gaspyomo.view.limits import Limit, limits
from gaspyomo.view.result import tables

WHOLE = "bar", "kg/s", "K", "m/s"  # a limit in these is eased by 1, and any other by 1 % of its value


def binding_limits(stretch: Stretch) -> tuple[Row, ...]:
    """Return a row for each, the largest gain first. Limits that say the same of one variable share their gain."""
    if (slopes := stretch.slopes or slopes_here(stretch.model)) is None:
        return ()
    program, (duals, costs) = slopes
    falls = ComponentMap(
        zip([*program.variables, *program.constraints], [*costs.tolist(), *duals.tolist()], strict=False)
    )
    alike = defaultdict[Any, list[Limit]](list)
    for limit in limits(stretch.model, tables(stretch.model)):
        is_tied = limit.name.startswith("supply") and limit.element in stretch.model.following
        if limit.excess > -TUNING.tight and not is_tied and not _is_nature(limit):
            alike[len(alike) if limit.on is None else (id(limit.on), limit.side)].append(limit)
    found = list(_of_users(stretch, falls))
    for group in alike.values():
        holders = ComponentMap((holder, per) for limit in group for holder, per in limit.holders)
        slope = sum(_slope(falls.get(holder, 0.0), holder, group[0]) * per for holder, per in holders.items()) / len(
            group
        )
        for each in group:
            step = (
                1.0 if each.unit in WHOLE or each.name == "units" else float(f"{0.01 * abs(each.allowed) or 0.01:.3g}")
            )
            found.append((each.element, each.kind, each.name, each.allowed, step, each.unit, slope * step))
    ranked = sorted(
        (row for row in found if row[-1] > TUNING.felt * (1 + (stretch.delivery or 0) / 100)), key=lambda row: -row[-1]
    )
    return tuple(dict(zip(LIMITS, row, strict=True)) for row in ranked)


def _is_nature(limit: Limit) -> bool:
    """Nobody can let a regulator raise the pressure, a station lower it, or either of them run backwards."""
    laws = {"regulator": {"dp_min": 0, "ratio_max": 1, "flow_min": 0}, "station": {"ratio_min": 1, "flow_min": 0}}
    return laws.get(limit.kind, {}).get(limit.name.partition(" ")[0]) == limit.allowed


def _slope(multiplier: float, holder: Any, limit: Limit) -> float:
    """A closed valve's difference may have either sign."""
    return abs(multiplier) if limit.kind == "valve" and limit.name == "dp_max" else max(-limit.side * multiplier, 0.0)


def _of_users(stretch: Stretch, falls: ComponentMap) -> Iterator[tuple[Any, ...]]:
    for own, name in stretch.names.items():
        component = stretch.model.find_component(own)
        multiplier = falls.get(component, 0.0)
        allowed = component.ub if multiplier < 0 else component.lb
        if allowed is not None and not (component.ctype is pyo.Var and component.is_integer()):
            step = float(f"{0.01 * abs(allowed) or 0.01:.3g}")
            yield name, "model", "upper" if multiplier < 0 else "lower", allowed, step, "", abs(multiplier) * step
