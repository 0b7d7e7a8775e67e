"""`gaspyomo.simulate`: the state that today's set points give, checked against the Pyomo model."""

import logging
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.base.files import suffix_of
from gaspyomo.io.results import read_unchecked
from gaspyomo.io.set_points import from_dict, from_table
from gaspyomo.network.network import Network
from gaspyomo.network.set_points import Values, holding
from gaspyomo.nlp.compiler.evaluation import value_of
from gaspyomo.nlp.verify import violations
from gaspyomo.reduced.points import Point
from gaspyomo.results.data import Rows
from gaspyomo.results.diagnosis import Diagnosis
from gaspyomo.results.result import Result
from gaspyomo.results.words import notes
from gaspyomo.steady.newton import NoState
from gaspyomo.studies.diagnosis.case import Case, Copy
from gaspyomo.studies.simulation import given
from gaspyomo.studies.simulation.breaches import barred_modes, breaches
from gaspyomo.studies.simulation.earlier import set_points_of
from gaspyomo.studies.simulation.state import settled
from gaspyomo.studies.simulation.units import needed_speeds
from gaspyomo.view.columns.decisions import mode_names
from gaspyomo.view.layout import Layout
from gaspyomo.view.result import tables, unit_of

logger = logging.getLogger(__name__)

LAWS = "balance", "pipe_loss", "short_pipe", "fixed_loss", "station_lift", "station_intake", "station_fuel"


def simulate(model: Network | pyo.Block, set_points: Any = None) -> Result:
    """Return all pressures and flows for the way that a network is run, also where that breaks limits.

    Each active station or regulator holds one of `p_out` (bar), `ratio`, `flow` (kg/s) or `speed` (rpm), and each part
    of the network needs a node's `pressure`. A link may have its `mode`, a station its running `units` or
    `configuration`, and a flexible node its `supply`.

    Args:
        model: A network, or a model from `build_model` with other bounds, supplies, resistances or further rows. It is
            not changed.
        set_points: `{"cs1": {"p_out": 70, "units": 2}, "entry": {"pressure": 55}}`; a DataFrame, CSV file or workbook
            with such columns and an `id`; or an earlier result or its file. They are added to those that the network's
            elements have, such as `set_p_out`.

    Returns:
        A result that is "feasible", or "violated" with its `violations`. If there is no state, it is "unknown", and
        its `diagnosis` says where the pressure gives out.

    Raises:
        InputError: Some part of the network has too few set points or too many. The message names it.
    """
    started, case = time.perf_counter(), Case.given(model)
    result = simulated(replace(case, network=with_set_points(case.network, set_points)), started)
    for text in notes(result):
        logger.warning("%s", printable(text))
    return result


def with_set_points(network: Network, source: Any, encoding: str | None = None) -> Network:
    """Return the network with these set points on its elements."""
    if source is None:
        return network
    values, alone = read_set_points(network, source, encoding)
    with within(source if isinstance(source, str | os.PathLike) else "the set points"):
        return holding(network, values, alone=alone)


def read_set_points(network: Network, source: Any, encoding: str | None = None) -> tuple[Values, bool]:
    """Return the set points, and whether they take the place of all others, as those of an earlier result do."""
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Result) or (is_path and suffix_of(source) == ".json"):
        result = read_unchecked(Path(source)) if is_path else source
        with within(source if is_path else "the set points"):
            return set_points_of(result, network), True
    if is_path or hasattr(source, "columns"):
        return from_table(source, network, encoding), False
    if not isinstance(source, Mapping):
        raise InputError(f"the set points should be a dict, a table, a result or a file (found {brief(source)})")
    return from_dict(source, network), False


def simulated(case: Case, started: float) -> Result:
    """Return the simulation of the set points that a case's elements have."""
    network, modes = case.network, given.modes_of(case.network)
    own = given.allowing(network, modes)
    copy = _copy(replace(case, network=replace(own, objective="energy") if own.objective == "curtailment" else own))
    layout = Layout(model := copy.model)
    try:
        point, x = settled(
            layout, np.array([mode_names(k).index(m) for k, m in zip(own.links, modes, strict=True)], int)
        )
    except NoState as fault:
        diagnosis = Diagnosis(
            status="unknown", reason=str(fault), network=network, _places=fault.places, _seeks_remedies=False
        )
        return Result(status="unknown", seconds=time.perf_counter() - started, network=network, diagnosis=diagnosis)
    for variable, value in zip(layout.variables, x.tolist(), strict=True):
        if variable.fixed:  # so that another value is a broken limit
            variable.bounds = variable.value, variable.value
        variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
    content, faults = tables(model), violations(model)
    broken = [
        *barred_modes(network, content),
        *(breaches(layout, point, content, faults, copy.names) if faults else ()),
    ]
    content = _off_limits(layout, point) if faults else content
    return Result(
        status="violated" if broken else "feasible",
        objective=value_of(model.cost),
        seconds=time.perf_counter() - started,
        network=network,
        _violations=tuple(broken),
        _unit=unit_of(model),
        _tables=content,
    )


def _off_limits(layout: Layout, point: Point) -> dict[str, Rows]:
    """Return the tables with the speeds that are needed. A station that loses pressure or flows back does no work."""
    for number in np.flatnonzero(point.running).tolist():
        heads = layout.machines.heads_of(number) if layout.problem.configured[number] else []
        for head in (layout.variables[column] for column in (layout.head[number], *heads)):
            head.set_value(max(head.value, 0.0) * bool(point.flow[number] >= 0), skip_validation=True)
    content = tables(layout.block)
    for name, speed in needed_speeds(layout, point).items():
        content["stations"][name]["speed"] = speed
    return content


def _copy(case: Case) -> Copy:
    copy = case.build()
    if laws := [f"{name}[{key}]" for name, key in sorted(case.removed, key=str) if name in LAWS]:
        raise InputError(f"a simulation keeps the network's own equations, but {laws[0]} was taken out or rewritten")
    if copy.own:
        raise InputError(f"a simulation has no value for a variable of your own, such as {copy.own[0][0].name}")
    return copy
