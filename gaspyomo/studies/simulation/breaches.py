"""The limits that a simulated point breaks."""

from collections.abc import Iterator, Mapping

import pyomo.environ as pyo

from gaspyomo.model.record import built
from gaspyomo.network.network import Network
from gaspyomo.nlp.compiler.evaluation import value_of
from gaspyomo.nlp.verify import TOLERANCE, Violation
from gaspyomo.reduced.points import Point
from gaspyomo.results.data import Rows
from gaspyomo.results.tables import Row
from gaspyomo.results.violations import COLUMNS
from gaspyomo.view.layout import Layout
from gaspyomo.view.limits import limits


def breaches(
    layout: Layout, point: Point, tables: dict[str, Rows], faults: list[Violation], names: Mapping[str, str]
) -> list[Row]:
    """Return Pyomo's `faults` in an engineer's terms, the worst first. What has none keeps its name on the model."""
    broken = sorted(
        (each for each in limits(layout.block, tables) if each.excess > TOLERANCE), key=lambda each: -each.excess
    )
    found = [_row(each.element, each.kind, each.name, each.value, each.allowed, each.unit) for each in broken]
    for name, text in layout.decisions.faults(point).items():
        found.append(_row(name, "decision group", "decisions", "other settings", "only its decisions", ""))
        found[-1]["note"] = text
    return found + list(_on_model(layout.block, faults, names, with_built=not found))


def barred_modes(network: Network, tables: dict[str, Rows]) -> Iterator[Row]:
    """Yield the links that are in a mode which the case does not give them."""
    for link in network.links:
        if (mode := tables[f"{link.noun}s"][link.id]["mode"]) not in link.modes:
            yield _row(link.id, link.noun, "modes", mode, " or ".join(link.modes), "")


def _on_model(model: pyo.Block, faults: list[Violation], names: Mapping[str, str], with_built: bool) -> Iterator[Row]:
    record = built(model)
    for fault in faults:
        if with_built or fault.name.partition("[")[0] not in record.formulas | record.bounds:
            component = model.find_component(fault.name)
            low, value, high = (
                (component.lb, component, component.ub)
                if component.ctype is pyo.Var
                else component.to_bounded_expression(evaluate_bounds=True)
            )
            is_low = high is None or (low is not None and (value_of(value) or 0.0) < low)
            name = names.get(fault.name, fault.name)
            yield _row(name, "model", "lower" if is_low else "upper", value_of(value), low if is_low else high, "")


def _row(*values: object) -> Row:
    return dict(zip(COLUMNS, values, strict=True))
