"""Put a start on a gas model: an earlier result, given station flows, or the values of a new model."""

import logging
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import brief
from gaspyomo.base.files import PathLike
from gaspyomo.io.results import read_unchecked
from gaspyomo.model.record import built
from gaspyomo.nlp.program import bounds
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array
from gaspyomo.results.data import COLUMNS, rows
from gaspyomo.results.result import Result
from gaspyomo.view.answer import Hint
from gaspyomo.view.check import result_values
from gaspyomo.view.columns.decisions import mode_names
from gaspyomo.view.layout import Layout, gas_block, some_gas_blocks
from gaspyomo.view.scaled import require_unscaled

logger = logging.getLogger(__name__)

Start: TypeAlias = Result | PathLike | Mapping[str, float]
COLD: Mapping[str, float] = {}  # no flow is given
STIFF = 1e-8  # how readily a given flow yields to the balance, where any other has 1


def start_values(model: pyo.Block, start: Start) -> tuple[list[Any], list[float | None]]:
    """Return the gas variables and their values at this start. Each of several networks takes it, or its own part."""
    variables, found, blocks = list[Any](), list[float](), some_gas_blocks(model)
    given = read_unchecked(Path(start)) if isinstance(start, str | os.PathLike) else start
    if not (isinstance(given, Result) or hasattr(given, "items")):  # a dict or a pandas Series
        raise InputError(f"the start should be a result, its file or a dict of station flows (found {brief(start)})")
    if start is not COLD:
        require_unscaled(model)
    for block in blocks:
        layout, prefix = Layout(block), f"{block.name}." * (len(blocks) > 1)
        with within(start if isinstance(start, str | os.PathLike) else "the start"):
            if isinstance(given, Result):
                tables = {table: _own(rows(given, table), prefix) for table in COLUMNS}
                x = _from_result(layout, replace(given, _tables=tables))
            else:
                x = _from_flows(layout, station_flows(block, _own(given, prefix)))
        variables, found = variables + layout.variables, found + x.tolist()
    return variables, [None if math.isnan(value) else value for value in found]


def _own(by_id: Any, prefix: str) -> dict[str, Any]:
    """Return the entries whose ids begin with a block's name, without it, or else all."""
    own = {name[len(prefix) :]: entry for name, entry in by_id.items() if prefix and str(name).startswith(prefix)}
    return own or dict(by_id.items())


def _from_result(layout: Layout, result: Result) -> Array:
    if result.objective is None:
        raise InputError(f"this result holds no point; its status is {result.status}")
    x, faults = result_values(layout, result)
    if faults:
        raise InputError(faults[0])
    return x


def hinted(layout: Layout, like: Point, hint: Hint) -> Point:
    """Return a point with a hint's modes and flows, as far as this network has those links and allows those modes."""
    mode, flow = like.mode.copy(), like.flow.copy()
    for number, link in enumerate(layout.network.links):
        name, own = hint.get(f"{link.noun}s", {}).get(link.id, (None, 0.0))
        if name in link.modes:
            mode[number], flow[number] = mode_names(link).index(name), own
    return replace(like.switched(np.arange(len(mode)), mode), flow=flow)


def station_flows(model: pyo.Block, flows: Any) -> dict[str, float]:
    """Return the flows that a user gave by station id, or refuse them."""
    if not hasattr(flows, "items"):
        raise InputError(f"expected a dict of station flows (found {brief(flows)})")
    known = dict.fromkeys(station.id for station in gas_block(model).network.stations)
    for name, flow in flows.items():
        if name not in known:
            raise InputError(f"there is no station {name!r}; {suggestion(str(name), known)}")
        if isinstance(flow, bool) or not isinstance(flow, numbers.Real) or not math.isfinite(flow):
            raise InputError(f"station {name!r}: the flow should be a number in kg/s (found {brief(flow)})")
    return {name: float(flow) for name, flow in flows.items()}


def as_new(layout: Layout, like: Point, lower: Array, upper: Array) -> Point:
    """Return a point with the gas variables where a new model has them, within these bounds on all columns."""
    assert like.values is not None
    x = np.append(np.nan_to_num(_built_values(layout)), like.values[len(layout.variables) :])
    return layout.to_point(x.clip(lower, upper))


def _built_values(layout: Layout) -> Array:
    starts = built(layout.block).starts
    return np.array([starts.get(name, {}).get(key) for name, key in layout.keys], dtype=float)


def _from_flows(layout: Layout, flows: dict[str, float]) -> Array:
    x = _built_values(layout)
    columns = dict(zip((station.id for station in layout.network.stations), layout.flow.tolist(), strict=False))
    for name, flow in flows.items():
        x[columns[name]] = flow
    if flows:
        x = _balanced(layout, x, [columns[name] for name in flows])
        name = max(flows, key=lambda name: abs(x[columns[name]] - flows[name]))
        if abs((taken := x[columns[name]]) - flows[name]) > 1e-3 * max(abs(flows[name]), 1.0):
            logger.warning("the given flows do not balance; station %r starts at %.6g kg/s instead", name, taken)
    return x


def _balanced(layout: Layout, x: Array, given: list[int]) -> Array:
    """Return the nearest flows and supplies that balance; a given one moves only where no other can."""
    from scipy.sparse.linalg import spsolve  # slow to import

    problem, (lower, upper), nodes = layout.problem, bounds(layout.variables), len(layout.supply)
    matrix = sparse.hstack([problem.pipe_incidence, problem.incidence, sparse.eye_array(nodes)]).tocsr()
    columns = np.concatenate([layout.pipe_flow, layout.flow, layout.supply])
    x = np.where(lower < upper, x, lower)
    weights = (lower < upper)[columns] * np.where(np.isin(columns, given), STIFF, 1.0)
    laplacian = (matrix @ sparse.diags_array(weights) @ matrix.T + 1e-13 * sparse.eye_array(nodes)).tocsc()
    for _ in range(3):  # the later passes remove rounding errors
        x[columns] -= weights * (matrix.T @ spsolve(laplacian, matrix @ x[columns]))
    return x
