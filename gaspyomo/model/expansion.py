"""The expansion MINLP: what to build, and for each scenario a block with the model of its superstructure."""

from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.core.garbage import collector_paused
from gaspyomo.model import add_operation
from gaspyomo.model.links import is_in
from gaspyomo.model.scales import Scales
from gaspyomo.network.candidates import alternatives, project_costs, project_of, projects
from gaspyomo.network.elements import Arc, Link, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.superstructure import Scenario, Superstructure

Rows = Iterator[tuple[tuple[str, ...], Any]]


def counts_running_cost(network: Network) -> bool:
    """Say if a design's objective is a year's cost, and not the investment alone."""
    return network.objective == "money"


def free_lengths(network: Network) -> dict[str, tuple[float, float]]:
    """Return the least and the most km of each loop whose length is a choice."""
    loops = (candidate for candidate in network.candidates if isinstance(candidate, Pipe))
    return {loop.id: (loop.length_min_km, loop.length_km or 0.0) for loop in loops if loop.length_min_km is not None}


@collector_paused()
def build_design_model(scenarios: Mapping[str, Scenario]) -> pyo.ConcreteModel:
    """Return the model for scenarios that all have the same candidates."""
    network = next(iter(scenarios.values())).network
    model = pyo.ConcreteModel(name=network.name)
    model.scenarios = dict(scenarios)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    _add_decisions(model, network)
    model.scenario = pyo.Block(list(scenarios), doc="The model of build_model, with all candidates in place")
    for name, scenario in scenarios.items():
        _add_scenario(model, model.scenario[name], scenario)
    _add_objective(model, network, scenarios)
    return model


def _add_decisions(model: pyo.ConcreteModel, network: Network) -> None:
    names = [project.id for project in projects(network)]
    lengths = model.free_lengths = free_lengths(network)
    model.candidates = pyo.Set(initialize=names, dimen=1, doc="The ids of the candidates")
    model.build = pyo.Var(model.candidates, domain=pyo.Binary, doc="1 for a candidate that is built")
    bounds = {name: (0.0, longest) for name, (_, longest) in lengths.items()}
    model.length = pyo.Var(list(lengths), bounds=bounds, initialize=0.0, doc="Of a loop whose length is free [km]")
    model.build_cost = pyo.Param(
        model.candidates, initialize=project_costs(network), mutable=True, doc="A candidate's cost at its full length"
    )
    rows = {}
    for name, (shortest, longest) in lengths.items():
        model.scaling_factor[model.length[name]] = 1 / longest
        rows[name, "max"] = model.length[name] / longest <= model.build[name]
        if shortest:
            rows[name, "min"] = model.length[name] / shortest >= model.build[name]
    _add_rows(model, "length_limit", rows, "A loop that is built has a length in its range, and any other none")
    choices = {name: sum(model.build[member] for member in ids) <= 1 for name, ids in alternatives(network).items()}
    _add_rows(model, "one_choice", choices, "At most one of a set of alternatives is built")
    costs = (model.build_cost[name] * size_of(model, name) for name in names)
    model.investment = pyo.Expression(expr=pyo.quicksum(costs), doc="What the design costs to build")


def size_of(model: pyo.Block, name: str) -> Value:
    """Return the share of a project's full length that is built: 0 or 1, unless its length is free."""
    if name in model.length:
        return model.length[name] / model.free_lengths[name][1]
    return model.build[name]


def _add_objective(model: pyo.ConcreteModel, network: Network, scenarios: Mapping[str, Scenario]) -> None:
    usual = median([cost for cost in project_costs(network).values() if cost] or [1.0])
    if counts_running_cost(network):
        hours = {name: scenario.hours for name, scenario in scenarios.items()}
        model.hours = pyo.Param(list(hours), initialize=hours, mutable=True, doc="Of each year, in a scenario")
        model.annuity = pyo.Param(
            initialize=network.build_costs.annuity, mutable=True, doc="The share of the investment for each year"
        )
        running = pyo.quicksum(model.hours[name] * block.cost.expr for name, block in model.scenario.items())
        model.running_cost = pyo.Expression(expr=running, doc="The scenarios' costs by their hours, for a year")
        model.cost = pyo.Objective(expr=model.annuity * model.investment + model.running_cost, doc="A year's cost")
        usual *= network.build_costs.annuity
    else:
        model.cost = pyo.Objective(expr=model.investment, doc="The investment")
    model.scaling_factor[model.cost] = 1 / usual
    model.built_objective = model.cost.expr, model.investment.expr


def has_own_objective(model: pyo.Block) -> bool:
    """Say if a model's objective is still the one that it was built with."""
    cost, investment = model.built_objective
    is_same = "cost" in vars(model) and model.cost.expr is cost and model.investment.expr is investment
    return is_same and model.cost.active and model.cost.is_minimizing()


def _add_scenario(model: pyo.ConcreteModel, block: pyo.Block, scenario: Scenario) -> None:
    """Its own objective is deactivated, and serves where the scenario is solved alone."""
    structure = Superstructure(scenario)
    scales = Scales.of(structure.network)
    block.superstructure = structure
    add_operation(block, structure.network, scales)
    block.cost.deactivate()
    candidates = {candidate.id: candidate for candidate in scenario.network.candidates}
    families = {
        "loop_built": (_loop_rows(model, block), "The looped share of a pipe is that of the design"),
        "link_built": (_link_rows(model, block, candidates), "A candidate is closed or isolated unless it is built"),
        "units_built": (_unit_rows(model, block), "Only units that are built can run"),
        "limits_built": (_limit_rows(model, block, candidates), "A built candidate's limits hold at its nodes"),
    }
    for name, (rows, doc) in families.items():
        _add_rows(block, name, dict(rows), doc)


def _add_rows(block: pyo.Block, name: str, rows: Mapping[Any, Any], doc: str) -> None:
    """These are not recorded as built, so that the search of one scenario takes them as it does a user's."""
    constraint = pyo.Constraint(list(rows), rule=rows or None, doc=doc)
    block.add_component(name, constraint)
    block.scaling_factor.set_value(constraint, 1.0, expand=False)


def _loop_rows(model: pyo.Block, block: pyo.Block) -> Rows:
    """A whole loop that carries its own gas behind an open isolator has no part in its pipe's law."""
    structure = block.superstructure
    for loops in structure.loops.values():
        for loop in loops:
            name = loop.candidate.id
            apart = is_in(block, structure.isolators[name], "open") if name in structure.isolators else 0
            yield (
                (name,),
                block.loop_share[name] == loop.full_share * size_of(model, project_of(loop.candidate)) - apart,
            )


def _link_rows(model: pyo.Block, block: pyo.Block, candidates: Mapping[str, Arc]) -> Rows:
    structure = block.superstructure
    for name, valve in structure.isolators.items():
        project = project_of(candidates[name])
        is_open = is_in(block, valve, "open")
        size = size_of(model, project)
        yield (name, "isolator"), is_open <= size if project in model.length else is_open == size
    in_place: dict[tuple[str, str], Link] = {(link.noun, link.id): link for link in block.network.links}
    for name, link in structure.links.items():
        if link.modes != ("closed",):
            is_closed = is_in(block, in_place[link.noun, name], "closed")
            is_unbuilt = 1 - model.build[project_of(candidates[name])]
            yield (name, "closed"), is_closed >= is_unbuilt if "closed" in link.modes else is_closed == is_unbuilt


def _unit_rows(model: pyo.Block, block: pyo.Block) -> Rows:
    structure = block.superstructure
    for station in block.network.stations:
        added: list[Station] = structure.added_units.get(station.id, [])
        if not added or "active" not in station.modes:
            continue
        build = {candidate.id: model.build[project_of(candidate)] for candidate in added}
        for kind in sorted({str(candidate.type) for candidate in added} & set(station.types)):
            unbuilt = sum(new.units * (1 - build[new.id]) for new in added if new.type == kind)
            yield (station.id, kind, "count"), _running(block, station, kind) <= _available(station, kind) - unbuilt
        for configuration in station.configurations:
            for name in sorted(structure.needs[station.id, configuration.id]):
                yield (
                    (station.id, configuration.id, name),
                    block.configuration[station.id, configuration.id] <= build[name],
                )


def _running(block: pyo.Block, station: Station, kind: str) -> Value:
    """Return how many units of a type run."""
    if not station.configurations:
        return block.units[station.id]
    return sum(option.counts[kind] * block.configuration[station.id, option.id] for option in station.configurations)


def _available(station: Station, kind: str) -> int:
    return station.installed[kind] if station.configurations else station.units


def _limit_rows(model: pyo.Block, block: pyo.Block, candidates: Mapping[str, Arc]) -> Rows:
    for name, candidate in candidates.items():
        build = model.build[project_of(candidate)]
        for node, (low, high) in candidate.end_limits.items():
            pressure = block.pressure[node]
            if low > pressure.lb:
                yield (name, node, "min"), (pressure - (low - pressure.lb) * build) / low >= pressure.lb / low
            if high < pressure.ub:
                yield (name, node, "max"), (pressure + (pressure.ub - high) * build) / high <= pressure.ub / high
