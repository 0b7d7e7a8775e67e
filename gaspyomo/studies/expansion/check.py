"""Check a saved design against the Pyomo models of its scenarios, on the network as built."""

import math
from collections.abc import Iterator

from gaspyomo.core.errors import InputError, abridged, within
from gaspyomo.io.results.design import Design, sizes_of
from gaspyomo.model.expansion import free_lengths
from gaspyomo.network.candidates import SAME_LENGTH, Sizes, alternatives, project_costs, project_of
from gaspyomo.network.network import Network
from gaspyomo.network.unit_systems import Units
from gaspyomo.solvers.check import TOLERANCE, check
from gaspyomo.studies.expansion.scenarios import Brief


def check_design(brief: Brief, design: Design, units: Units) -> list[str]:
    """Return what is wrong with a design, in these units.

    Raises:
        InputError: It has a scenario that the brief does not.
    """
    if unknown := [repr(name) for name in design.scenarios if name not in brief.scenarios]:
        raise InputError(f"it has other scenarios ({abridged(unknown)}); give the --scenarios, --demand and --outages")
    sizes = sizes_of(design)
    network = next(iter(brief.scenarios.values())).network
    faults = list(_broken_rules(network, sizes))
    running = 0.0
    for name, scenario in brief.scenarios.items():
        if not scenario.applies_to(sizes):
            continue
        if name not in design.scenarios:
            faults.append(f"scenario {name!r}: the design has no point for it")
            continue
        with within(f"scenario {name!r}"):
            broken, cost = check(scenario.as_built(sizes), design.scenarios[name], units)
        faults += [f"scenario {name!r}: {fault}" for fault in broken]
        running += design._hours.get(name, 0.0) * cost
    investment = math.fsum(cost * sizes.get(name, 0.0) for name, cost in project_costs(network).items())
    objective = investment if design.running_cost is None else network.build_costs.annuity * investment + running
    if faults:
        return faults
    for key, true in ("investment", investment), ("objective", objective):
        if not math.isclose(getattr(design, key) or 0.0, true, rel_tol=TOLERANCE):
            faults.append(f"{key}: the design says {getattr(design, key)}, but it comes to {true:.9g}")
    return faults


def _broken_rules(network: Network, sizes: Sizes) -> Iterator[str]:
    for members in alternatives(network).values():
        if len(built := [repr(name) for name in members if name in sizes]) > 1:
            yield f"only one of {abridged(built)} can be built"
    lengths = free_lengths(network)
    for candidate in network.candidates:
        if (candidate.id in sizes) != (project_of(candidate) in sizes):
            yield f"{candidate.id!r} is built together with {project_of(candidate)!r}, or not at all"
        shortest, longest = lengths.get(candidate.id, (1.0, 1.0))
        if sizes.get(candidate.id, 1.0) < shortest / longest - SAME_LENGTH:
            yield f"{candidate.id!r} cannot be built as short as it is"
