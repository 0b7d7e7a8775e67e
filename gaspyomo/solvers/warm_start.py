"""Warm starts: put an earlier result or given flows on a model, and hand a point to another solver."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from scipy import sparse

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.core.progress import logger
from gaspyomo.io.results.reading import read_unchecked
from gaspyomo.io.results.result import COLUMNS, Result, rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.fixed_flows import nearest_balanced
from gaspyomo.nlp.export import DIRECTIONS, declare_suffixes, fill_suffixes, nl_text
from gaspyomo.nlp.program import active_objective, bounds, require_model
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_block, required_gas_blocks
from gaspyomo.solvers.answer import load, refusing, trying
from gaspyomo.solvers.check import result_values
from gaspyomo.solvers.ipopt import WARM, slopes_here
from gaspyomo.solvers.result import id_prefix
from gaspyomo.solvers.scaled import require_unscaled

Start: TypeAlias = Result | PathLike | Mapping[str, float]
COLD: Mapping[str, float] = {}  # no flow is given


def start_values(model: pyo.Block, start: Start) -> tuple[list[Any], list[float | None]]:
    """Return the gas variables and their values at this start. Each of several networks takes it, or its own part."""
    variables: list[Any] = []
    start_vector: list[float] = []
    blocks = required_gas_blocks(model)
    given = read_unchecked(Path(start)) if isinstance(start, str | os.PathLike) else start
    if not (isinstance(given, Result) or hasattr(given, "items")):  # a dict or a pandas Series
        raise InputError(f"the start should be a result, its file or a dict of station flows (found {brief(start)})")
    if start is not COLD:
        require_unscaled(model)
    for block in blocks:
        column_map = ColumnMap(block)
        prefix = id_prefix(block, blocks)
        with within(start if isinstance(start, str | os.PathLike) else "the start"):
            if isinstance(given, Result):
                tables = {table: _of_block(rows(given, table), prefix) for table in COLUMNS}
                x = _from_result(column_map, replace(given, _tables=tables))
            else:
                x = _from_flows(column_map, station_flows(block, _of_block(given, prefix)))
        variables += column_map.variables
        start_vector += x.tolist()
    return variables, [None if math.isnan(value) else value for value in start_vector]


def _of_block(by_id: Any, prefix: str) -> dict[str, Any]:
    """Return the entries whose ids begin with a block's name, without it, or else all."""
    entries = {name[len(prefix) :]: entry for name, entry in by_id.items() if prefix and str(name).startswith(prefix)}
    return entries or dict(by_id.items())


def _from_result(column_map: ColumnMap, result: Result) -> Array:
    if result.objective is None:
        raise InputError(f"this result holds no point; its status is {result.status}")
    x, faults = result_values(column_map, result)
    if faults:
        raise InputError(faults[0])
    return x


def station_flows(model: pyo.Block, flows: Any) -> dict[str, float]:
    """Return the flows that a user gave by station id, or refuse them."""
    if not hasattr(flows, "items"):
        raise InputError(f"expected a dict of station flows (found {brief(flows)})")
    known = dict.fromkeys(station.id for station in gas_block(model).network.stations)
    for name, flow in flows.items():
        if name not in known:
            raise InputError(f"there is no station {name!r}; {suggestion(str(name), known)}")
        if not is_real_number(flow) or not math.isfinite(flow):
            raise InputError(f"station {name!r}: the flow should be a number in kg/s (found {brief(flow)})")
    return {name: float(flow) for name, flow in flows.items()}


def as_new(column_map: ColumnMap, like: Point, lower: Array, upper: Array) -> Point:
    """Return a point with the gas variables where a new model has them, within these bounds on all columns."""
    assert like.values is not None
    x = np.append(np.nan_to_num(_built_values(column_map)), like.values[len(column_map.variables) :])
    return column_map.to_point(x.clip(lower, upper))


def _built_values(column_map: ColumnMap) -> Array:
    starts = built(column_map.block).starts
    return np.array([starts.get(name, {}).get(key) for name, key in column_map.keys], dtype=float)


def _from_flows(column_map: ColumnMap, flows: dict[str, float]) -> Array:
    x = _built_values(column_map)
    columns = dict(zip((station.id for station in column_map.network.stations), column_map.flow.tolist(), strict=False))
    for name, flow in flows.items():
        x[columns[name]] = flow
    if flows:
        x = _balanced(column_map, x, [columns[name] for name in flows])
        name = max(flows, key=lambda name: abs(x[columns[name]] - flows[name]))
        taken = x[columns[name]]
        if abs(taken - flows[name]) > 1e-3 * max(abs(flows[name]), 1.0):
            logger.warning("the given flows do not balance; station %r starts at %.6g kg/s instead", name, taken)
    return x


def _balanced(column_map: ColumnMap, x: Array, given: list[int]) -> Array:
    """Return the nearest flows and supplies that balance; a given one moves only where no other can."""
    problem = column_map.problem
    lower, upper = bounds(column_map.variables)
    nodes = len(column_map.supply)
    matrix = sparse.hstack([problem.pipe_incidence, problem.incidence, sparse.eye_array(nodes)]).tocsr()
    columns = np.concatenate([column_map.pipe_flow, column_map.flow, column_map.supply])
    x = np.where(lower < upper, x, lower)
    is_given = np.flatnonzero(np.isin(columns, given))
    x[columns] = nearest_balanced(matrix, x[columns, None], (lower < upper)[columns], is_given)[:, 0]
    return x


def warm_start(model: pyo.Block, start: Start | None = None) -> dict[str, str | int | float]:
    """Prepare a model so that the next solver starts from a point and its multipliers.

    It declares the suffixes `dual`, `ipopt_zL_out`, `ipopt_zU_out`, `ipopt_zL_in` and `ipopt_zU_in`, and
    fills them if the point is a local optimum. Later solves by this package keep them up to date.

    Args:
        model: Any Pyomo model; with `start`, one from `build_model`.
        start: A result or its file, or station flows in kg/s by id, to put on the free variables. By
            default the model keeps its values.

    Returns:
        The options with which an Ipopt executable uses the multipliers; empty if there are none.
    """
    with refusing():
        _require_model(model)
        variables, values = ((), ()) if start is None else start_values(model, start)
        with trying(variables, values):
            slopes = slopes_here(model)
    load(variables, values)
    declare_suffixes(model)
    fill_suffixes(model, slopes)
    return {} if slopes is None else dict(WARM)


def write_nl(model: pyo.Block, path: PathLike, *, fix_integers: bool = False) -> None:
    """Write a model as an AMPL `.nl` file, with its values as the start. The model is unchanged.

    It is unscaled (bar, kg/s, kW), and at a local optimum it also holds the multipliers. The names of its
    columns and rows go into `.col` and `.row` files beside it.

    Args:
        model: Any Pyomo model.
        path: The file, ending in `.nl`.
        fix_integers: Hold the unit counts, modes and other integers at their values, which leaves an NLP.
    """
    paths = nl_paths(path)
    with refusing():
        _require_model(model)
    copy = model.clone()
    if fix_integers:
        for variable in copy.component_data_objects(pyo.Var, active=True):
            if variable.is_integer():
                if variable.value is None:
                    raise InputError(f"{variable.name} has no value to be fixed at; solve the model first")
                variable.fix()
    warm_start(copy)
    try:
        text, info = nl_text(copy, scaled=False)
    except (InfeasibleConstraintException, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    names = info.variables, [*info.constraints, *info.objectives]
    lists = ["".join(f"{' '.join(component.name.splitlines())}\n" for component in name) for name in names]
    for file, content in zip(paths, (text, *lists), strict=True):
        write_text(file, content)


def nl_paths(path: PathLike) -> tuple[Path, Path, Path]:
    """Return the three files that `write_nl` writes, or refuse if it could not."""
    path = Path(path)
    if path.suffix.lower() != ".nl":
        raise InputError(f"{path}: the name should end in .nl")
    paths = (path, path.with_suffix(".col"), path.with_suffix(".row"))
    for file in paths:
        require_writable(file)
    return paths


def _require_model(model: pyo.Block) -> None:
    require_model(model)
    active_objective(model)
    for name in DIRECTIONS:
        if not isinstance(model.component(name), pyo.Suffix | None):
            raise InputError(f"{model.component(name).name} is in the way of the suffix of that name; rename it")
