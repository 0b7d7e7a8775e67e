"""The scenarios that a design has to serve, from the arguments of `expand`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.io.scenarios import joined_name, outage_name, parts_of, scenarios
from gaspyomo.io.scenarios.recipes import Hours, Outage, prepared
from gaspyomo.io.unit_costs import with_unit_costs
from gaspyomo.model.expansion import counts_running_cost
from gaspyomo.network.build_costs import HOURS_A_YEAR
from gaspyomo.network.candidates import as_built, has_candidates, project_of, warn_of_unlooped, with_generated
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.outages import UNITS_TABLE, Place, places_named
from gaspyomo.network.superstructure import Scenario

BASE = "base"
LEAP_YEAR = HOURS_A_YEAR + 24
NO_CANDIDATES = (
    "there is nothing to build; give some pipes or stations a build_cost, "
    "or give a cost for each km of pipe and for a compressor unit"
)


class Brief(NamedTuple):
    """What a design is asked to do.

    Attributes:
        network: The case with its unit costs, and before any candidates are made from those.
        scenarios: By name. The networks have all candidates.
        notes: What was assumed.
    """

    network: Network
    scenarios: dict[str, Scenario]
    notes: tuple[str, ...] = ()


def brief_of(source: Any, table: Any, demand: Any, outages: Any, hours: Any, costs: Any) -> Brief:
    """Return the brief for the arguments of `expand`."""
    if not isinstance(source, Network | Mapping):
        raise InputError(f"expected a network, a dict of networks or an expansion model, found {type(source).__name__}")
    if table is not None or demand is not None:
        source = scenarios(source, table, demand=demand)
    base, recipes = parts_of({"": source} if isinstance(source, Network) else source)
    if not recipes:
        raise InputError("the dict of scenarios is empty")
    stated: dict[str, float] = {}
    nominations = {}
    for name, load in recipes.items():
        recipe = load()
        with within(f"scenario {name or BASE!r}"):
            network = prepared(base, tuple(step for step in recipe if not isinstance(step, Outage)))
        outage = tuple(place for step in recipe if isinstance(step, Outage) for place in step.places)
        nominations[name] = Scenario(network, outage)
        stated.update((name, step.hours) for step in recipe if isinstance(step, Hours))
    case = base if isinstance(base, Network) else next(iter(nominations.values())).network
    case = with_unit_costs(case, costs)
    if not has_candidates(case):
        raise InputError(NO_CANDIDATES)
    warn_of_unlooped(case)
    nominations = _with_candidates(nominations, case, has_other_costs=costs is not None)
    notes = []
    if counts_running_cost(case):
        lasting = _hours(nominations, stated if hours is None else hours)
        nominations = {name: replace(scenario, hours=lasting.get(name, 0.0)) for name, scenario in nominations.items()}
        notes = list(_assumptions(case, {} if stated or hours is not None else lasting))
    elif hours is not None:
        raise InputError(
            "hours are for running costs, which count where the objective is money; give the drives prices"
        )
    return Brief(case, dict(_with_outages(nominations, outages)), tuple(notes))


def _with_candidates(
    nominations: Mapping[str, Scenario], case: Network, *, has_other_costs: bool
) -> dict[str, Scenario]:
    """A design has to deliver all, so none may cut its deliveries."""
    completed = {}
    for name, scenario in nominations.items():
        network = scenario.network
        if has_other_costs:
            prices = replace(network.prices, currency=case.prices.currency)
            network = replace(network, build_costs=case.build_costs, prices=prices)
        if network.objective == "curtailment":
            network = network.with_changes(objective="energy")
        completed[name] = replace(scenario, network=with_generated(network))
    first, *others = completed
    for name in others:
        if _design_terms(completed[name].network) != _design_terms(completed[first].network):
            raise InputError(f"the scenarios {first!r} and {name!r} should have the same candidates and objective")
    return completed


def _design_terms(network: Network) -> tuple[Any, ...]:
    return network.objective, {(arc.id, arc.from_node, arc.to_node, arc.build_cost) for arc in network.candidates}


def _hours(nominations: Mapping[str, Scenario], given: Any) -> dict[str, float]:
    """Return the hours by name. Without any, the scenarios with all in service share a year."""
    if isinstance(given, Mapping) and not given:
        usual = [name for name, scenario in nominations.items() if not scenario.outage] or list(nominations)
        return dict.fromkeys(usual, HOURS_A_YEAR / len(usual))
    with within("hours"):
        if hasattr(given, "items"):
            hours = {"" if name == BASE and "" in nominations else name: value for name, value in given.items()}
        else:
            values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            if len(values) != len(nominations):
                raise InputError(f"expected {len(nominations)}, one for each nomination, and found {len(values)}")
            hours = dict(zip(nominations, values, strict=True))
        for name, value in hours.items():
            if name not in nominations:
                raise InputError(f"there is no scenario {name!r}; {suggestion(str(name), nominations)}")
            if not (is_real_number(value) and value >= 0):
                raise InputError(f"they should be numbers, 0 or more (found {brief(value)})")
        if math.fsum(hours.values()) > LEAP_YEAR:
            raise InputError(f"they add up to {math.fsum(hours.values()):,.0f}, and a year has {HOURS_A_YEAR:,.0f}")
    return {name: float(value) for name, value in hours.items()}


def _assumptions(case: Network, shared_hours: Mapping[str, float]) -> Iterator[str]:
    costs = case.build_costs
    if costs.interest is None or costs.lifetime is None:
        interest, lifetime = costs.terms
        yield f"the investment is paid off over {lifetime:g} years at {100 * interest:g} %; set lifetime and interest"
    if len(shared_hours) > 1:
        each = HOURS_A_YEAR / len(shared_hours)
        yield f"each of {len(shared_hours):,} scenarios lasts {each:,.0f} hours a year; give their hours"


def _with_outages(nominations: Mapping[str, Scenario], outages: Any) -> Iterator[tuple[str, Scenario]]:
    """Yield each nomination with each outage. An outage lasts no time."""
    if outages is None:
        yield from ((name or BASE, scenario) for name, scenario in nominations.items())
        return
    names = list(outages) if isinstance(outages, Iterable) and not isinstance(outages, str) else [outages]
    network = next(iter(nominations.values())).network
    with within("outages"):
        places: dict[Place, str | None] = dict.fromkeys(places_named(network, names))
    places |= {place: project for place, project in _new_places(network, names) if place not in places}
    yield from ((joined_name(name, outage_name(None)), scenario) for name, scenario in nominations.items())
    for place, project in places.items():
        for name, scenario in nominations.items():
            outage = replace(scenario, outage=(*scenario.outage, place), hours=0.0, only_with=project)
            yield joined_name(name, outage_name(place)), outage


def _new_places(network: Network, names: list[Any]) -> Iterator[tuple[Place, str]]:
    """Yield what can fail too once it is built, if whole tables are named, each with its project."""
    for candidate in network.candidates:
        project = project_of(candidate)
        table = f"{candidate.noun}s"
        if table in names and getattr(candidate, "adds_to", None) is None:
            yield (table, candidate.id), project
        if UNITS_TABLE in names and isinstance(candidate, Station):
            yield from ((place, project) for place in places_named(as_built(network, {project: 1.0}), UNITS_TABLE))
