"""A design's points on the network as it is built, which has the plain model that `solve` and `check` use."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.io.results.result import Result
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.nlp.program import values
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, verified
from gaspyomo.solvers.ipopt import solve_local
from gaspyomo.solvers.job import USUAL_SECONDS, Job
from gaspyomo.solvers.result import result_of
from gaspyomo.solvers.reuse import model_for
from gaspyomo.solvers.run import solve_by
from gaspyomo.studies.case import Case
from gaspyomo.studies.expansion.points import DesignPoint, carried_over
from gaspyomo.studies.expansion.trials import search_briefly
from gaspyomo.studies.markets import solve_market


def first_result(network: Network, start: DesignPoint, settings: SolveOptions) -> Result:
    """Return any verified point of a network as built, or else if it is proven to have none."""
    with model_for(network) as model, progress.redirected():
        _put(model, start)
        return solve_by(_any_point, model, settings)[0]


def _any_point(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    job = Job(model, settings, quiet=True)
    job.polisher.least_cost = math.inf
    return job.run(job.problem, search_briefly)


def cheapest_result(known: Result, settings: SolveOptions) -> Result:
    """Return what `solve` finds from a verified point, with its usual effort however long it may take."""
    assert known.network is not None
    share = min(USUAL_SECONDS / (settings.time_limit or USUAL_SECONDS), 1.0)
    with model_for(known.network) as model, progress.redirected():
        result, answer = solve_market(model, "nbh", replace(settings, start=known, share=share))
    if answer.ending == "interrupted":
        raise KeyboardInterrupt
    return known if result.objective is None else result


def nearest_result(network: Network, start: DesignPoint, settings: SolveOptions) -> Result:
    """Return the point that is nearest to that of an edited model. A search would not know of the user's rows."""
    model = build_model(network)
    column_map = _put(model, start)
    held = np.concatenate([column_map.pressure, column_map.flow, column_map.supply]).tolist()
    variables = [column_map.variables[column] for column in held]
    model.cost.deactivate()
    model.distance = pyo.Objective(expr=pyo.quicksum((variable - variable.value) ** 2 for variable in variables))
    with progress.redirected():
        answer = verified(model, solve_local(model, settings))
    if answer.values is None:
        return Result(status="unknown", network=network)
    load(answer.variables, answer.values)
    model.del_component(model.distance)
    model.cost.activate()
    return result_of(model)


def with_edits(network: Network, block: pyo.Block) -> Network:
    """Return a scenario's network with the pressure limits, supplies and resistances that its block has now."""
    edited = Case.of(block).network
    nodes = {node.id: node for node in edited.nodes}
    pairs = zip(edited.pipes, block.network.pipes, strict=True)
    resistances = {pipe.id: pipe.k for pipe, original in pairs if pipe.k != original.k}
    pipes = (pipe.with_k(resistances[pipe.id]) if pipe.id in resistances else pipe for pipe in network.pipes)
    return replace(network, nodes=tuple(nodes[node.id] for node in network.nodes), pipes=tuple(pipes))


def _put(model: pyo.Block, start: DesignPoint) -> ColumnMap:
    column_map = ColumnMap(model)
    with np.errstate(all="ignore"):
        x = column_map.to_vector(carried_over(start, column_map), values(column_map.variables))
    load(column_map.variables, [value if math.isfinite(value) else None for value in x.tolist()])
    return column_map
