"""Warm starts: put an earlier result, given flows or a prediction on a model, with multipliers for Ipopt."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.core.files import PathLike, suffix_of
from gaspyomo.core.progress import logger
from gaspyomo.io.results.reading import read_unchecked
from gaspyomo.io.results.result import COLUMNS, Result, rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.fixed_flows import nearest_balanced
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import DIRECTIONS, DualSolution, declare_suffixes, fill_suffixes
from gaspyomo.nlp.program import active_objective, bounds, require_model
from gaspyomo.nlp.sol import read_sol_file
from gaspyomo.nlp.verify import variables_of
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_block, required_gas_blocks
from gaspyomo.solvers.answer import load, refusing, trying
from gaspyomo.solvers.check import result_values
from gaspyomo.solvers.ipopt import WARM, slopes_here
from gaspyomo.solvers.predicted import completed, numbers_by_name, within_domains
from gaspyomo.solvers.result import id_prefix
from gaspyomo.solvers.scaled import require_unscaled

Start: TypeAlias = Result | PathLike | Mapping[str, float]
COLD: Mapping[str, float] = {}  # no flow is given


def read_start(start: Any) -> Result | Mapping[str, float]:
    """Return a start with its file read, or refuse it."""
    if isinstance(start, str | os.PathLike):
        return read_sol_file(Path(start)).values if suffix_of(start) == ".sol" else read_unchecked(Path(start))
    if isinstance(start, Result):
        return start
    if not hasattr(start, "items") or hasattr(start, "columns"):  # a pandas Series serves, and a DataFrame does not
        kinds = "a result, its file or a dict of station flows or of the variables' values"
        raise InputError(f"the start should be {kinds} (found {brief(start)})")
    return dict(start.items())


def start_values(model: pyo.Block, start: Start) -> tuple[list[Any], list[float | None]]:
    """Return the variables and their values at this start. Each of several networks takes it, or its own part."""
    blocks = required_gas_blocks(model)
    given = read_start(start)
    if start is not COLD:
        require_unscaled(model)
    with within(start if isinstance(start, str | os.PathLike) else "the start"):
        if not isinstance(given, Result) and _names_variables(model, blocks, given):
            variables, x = _from_names(model, blocks, given)
        else:
            column_maps = [ColumnMap(block) for block in blocks]
            variables = [variable for column_map in column_maps for variable in column_map.variables]
            x = np.concatenate(
                [_of_one(column_map, id_prefix(column_map.block, blocks), given) for column_map in column_maps]
            )
    return variables, [None if math.isnan(value) else value for value in x.tolist()]


def _of_one(column_map: ColumnMap, prefix: str, given: Result | Mapping[str, float]) -> Array:
    if isinstance(given, Result):
        tables = {table: _of_block(rows(given, table), prefix) for table in COLUMNS}
        return _from_result(column_map, replace(given, _tables=tables))
    return _from_flows(column_map, station_flows(column_map.block, _of_block(given, prefix)))


def _names_variables(model: pyo.Block, blocks: list[pyo.Block], given: Mapping[str, float]) -> bool:
    """Say if the keys are the names of variables, and not the ids of stations."""
    ids = {station.id for block in blocks for station in block.network.stations}
    others = given.keys() - ids
    return bool(others) and any(variable.name in others for variable in variables_of(model))


def _from_names(model: pyo.Block, blocks: list[pyo.Block], given: Mapping[str, float]) -> tuple[list[Any], Array]:
    """Return all gas variables and the user's own that are given, with their values."""
    by_name = {variable.name: variable for variable in variables_of(model)}
    values = {id(by_name[name]): value for name, value in numbers_by_name(given, by_name, "variable").items()}
    variables = []
    parts = []
    for column_map in map(ColumnMap, blocks):
        known = np.array([values.pop(id(variable), np.nan) for variable in column_map.variables])
        x = completed(column_map, known, _built_values(column_map))
        if np.isnan(x[column_map.units]).any():  # then the flows are what the search can use
            x = _balanced(column_map, x, column_map.flow[~np.isnan(known[column_map.flow])].tolist())
        variables += column_map.variables
        parts.append(x)
    own = [variable for variable in by_name.values() if id(variable) in values]
    parts.append(within_domains(own, np.array([values[id(variable)] for variable in own])))
    return variables + own, np.concatenate(parts)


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


def warm_start(
    model: pyo.Block, start: Start | None = None, multipliers: Mapping[str, float] | None = None
) -> dict[str, str | int | float]:
    """Prepare a model so that the next solver starts from a point and its multipliers.

    It declares the suffixes `dual`, `ipopt_zL_out`, `ipopt_zU_out`, `ipopt_zL_in` and `ipopt_zU_in`, and
    fills them if the point is a local optimum. Later solves by this package keep them up to date.

    Args:
        model: Any Pyomo model; with `start`, one from `build_model`.
        start: As for `solve`, to put on the free variables. By default the model keeps its values.
        multipliers: Duals and reduced costs by name, such as a prediction of a row of `Dataset.multipliers`. They are
            used as they are, and nothing is solved.

    Returns:
        The options with which an Ipopt executable uses the multipliers; empty if there are none.
    """
    with refusing():
        require_nlp(model)
        variables, values = ((), ()) if start is None else start_values(model, start)
        with trying(variables, values):
            slopes = slopes_here(model) if multipliers is None else _given_slopes(model, multipliers)
    load(variables, values)
    declare_suffixes(model)
    fill_suffixes(model, slopes)
    return {} if slopes is None else dict(WARM)


def _given_slopes(model: pyo.Block, multipliers: Mapping[str, float]) -> DualSolution:
    """Return multipliers that are given by name, or refuse them."""
    components = [*model.component_data_objects(pyo.Constraint), *variables_of(model)]
    with within("the multipliers"):
        given = numbers_by_name(multipliers, {part.name: part for part in components}, "constraint or variable")
    return DualSolution.from_names(compiled(model).nlp.program, given)


def require_nlp(model: pyo.Block) -> None:
    """Refuse a model that cannot take Ipopt's suffixes."""
    require_model(model)
    active_objective(model)
    for name in DIRECTIONS:
        if not isinstance(model.component(name), pyo.Suffix | None):
            raise InputError(f"{model.component(name).name} is in the way of the suffix of that name; rename it")
