"""Set points: read them, take them from an earlier result, and turn them into modes, unit counts and targets.

What they leave open is filled in as an operator would.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gaspyomo.core.display import ASSUMED, counted, printable
from gaspyomo.core.errors import InputError, abridged, brief, suggestion, within
from gaspyomo.core.files import suffix_of
from gaspyomo.core.progress import logger
from gaspyomo.io.results.reading import read_unchecked
from gaspyomo.io.results.result import Result
from gaspyomo.io.results.set_points import set_points_of
from gaspyomo.io.set_points import set_points_from_dict, set_points_from_table
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, Problem
from gaspyomo.network.data import decisions_of
from gaspyomo.network.elements import TARGETS, Link, Station
from gaspyomo.network.network import Network
from gaspyomo.network.outages import SET_POINT_TABLES, SetPointValues, holding_set_points
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.solvers.adapter.column_groups import mode_names
from gaspyomo.studies.simulation.newton import Controls, Target


def modes_of(network: Network, *, quietly: bool = False) -> list[str]:
    """Return each link's mode. A valve that nothing is said of is open; a station or a regulator has to be named."""
    links = network.links
    ruled: dict[int, list[Any]] = {}
    for decisions in decisions_of(network).values():
        if len(decisions) == 1:
            for number, setting in next(iter(decisions.values())).items():
                ruled.setdefault(number, []).append(setting)
    allowed = [
        [mode for mode in link.modes if all(setting.admits(mode) for setting in ruled.get(number, ()))]
        or list(link.modes)
        for number, link in enumerate(links)
    ]
    chosen = [_mode(link, modes) for link, modes in zip(links, allowed, strict=True)]
    unsaid = [link for link, mode in zip(links, chosen, strict=True) if mode is None]
    if controls := [f"{link.noun} {link.id!r}" for link in unsaid if link.noun != "valve"]:
        raise InputError(f"too few set points: give a mode, or a p_out, ratio or flow, to {abridged(controls, 8)}")
    if unsaid and not quietly:
        logger.warning(
            "%s",
            printable(f"valves without a set mode are open ({abridged([valve.id for valve in unsaid], 8)})"),
            extra=ASSUMED,
        )
    return [mode or "open" for mode in chosen]


def _mode(link: Link, allowed: list[str]) -> str | None:
    units = getattr(link, "set_units", None)
    configuration = getattr(link, "set_configuration", None)
    if link.set_mode is not None:
        mode = mode_names(link)[1] if link.set_mode in ("open", "bypass") else link.set_mode
        with within(f"{link.noun} {link.id!r}"):
            if mode == "active" and (link.noun == "valve" or units == 0):
                raise InputError("it can be open or closed" if units is None else "it is active, but runs no unit")
            if mode != "active" and units:
                raise InputError(f"its mode is {mode}, but it runs {counted(units, 'unit')}")
        return mode
    if units == 0:
        return "closed" if "closed" in allowed and "bypass" not in allowed else "bypass"
    if units or configuration or any(getattr(link, key, None) is not None for key in TARGETS):
        return "active"
    if len(allowed) == 1:
        return allowed[0]
    if link.noun != "valve" and "active" not in allowed:
        return "bypass"
    return "active" if getattr(link, "p_set", None) is not None else None


def mode_numbers(network: Network, modes: list[str]) -> Array:
    """Return the links' modes as a `Point` has them."""
    return np.array([mode_names(link).index(mode) for link, mode in zip(network.links, modes, strict=True)], dtype=int)


def allowing(network: Network, modes: list[str]) -> Network:
    """Return the network to simulate: with these modes among its links' own, and with no delivery to cut."""
    if network.objective == "curtailment":
        network = replace(network, objective="energy")
    pairs = zip(network.links, modes, strict=True)
    links = [link if mode in link.modes else replace(link, modes=(*link.modes, mode)) for link, mode in pairs]
    tables: dict[str, Any] = {
        table: tuple(link for link in links if f"{link.noun}s" == table) for table in SET_POINT_TABLES[1:]
    }
    return network if tuple(links) == network.links else replace(network, **tables)


def choices_of(station: Station) -> list[int]:
    """Return the `Point.units` that a running station's set points leave."""
    with within(f"station {station.id!r}"):
        names = [configuration.id for configuration in station.configurations]
        count = station.set_units
        name = station.set_configuration
        if name is not None and name not in names:
            raise InputError(f"it has no configuration {name!r}; {suggestion(name, names)}")
        options = enumerate(station.configurations, start=1)
        choices = [number for number, option in options if name in (None, option.id) and count in (None, option.units)]
        choices = choices if names else [units for units in range(1, station.units + 1) if count in (None, units)]
        if not choices:
            has = f"it has {counted(station.units, 'unit')}" if not names else "no such configuration runs that many"
            raise InputError(f"it cannot run {counted(count or 0, 'unit')}; {has}")
        return choices


def controls_of(problem: Problem, mode: Array) -> Controls:
    """Return the set points. A limit with only one value stands in for one that is missing."""
    network = problem.network
    targets: list[Target] = []
    machines = {}
    supply = np.where(problem.flexible, np.nan, problem.supply_min)
    for number, node in enumerate(network.nodes):
        if node.set_supply is not None and problem.flexible[number]:
            supply[number] = node.set_supply
        elif node.set_supply is not None and not math.isclose(
            node.set_supply, supply[number], rel_tol=1e-3, abs_tol=1e-6
        ):
            cause = f"its supply is set to {node.set_supply:.6g} kg/s, but the case fixes it at {supply[number]:.6g}"
            raise InputError(f"too many set points for node {node.id!r}: {cause}; change the case, or give it a range")
        if node.set_pressure is not None:
            targets.append(Target("pressure", number, node.set_pressure))
        elif problem.p_min[number] == problem.p_max[number]:
            targets.append(Target("pressure", number, float(problem.p_max[number]), optional=True))
    for number, link in enumerate(network.links):
        if mode[number] != ACTIVE:
            continue
        given = {key[4:]: value for key in TARGETS if (value := getattr(link, key, None)) is not None}
        if len(given) > 1:
            cause = f"too many set points for {link.noun} {link.id!r}"
            raise InputError(f"{cause}: it can hold only one of its {' and '.join(given)}")
        if isinstance(link, Station) and "speed" in given:
            with within(f"station {link.id!r}"):
                machines[number] = _at_one_speed(network, link, choices_of(link))
        held = given or _only_value(problem, number)
        targets += [Target(key, number, value, optional=not given) for key, value in held.items()]
    return Controls(mode, supply, tuple(targets), machines)


def _at_one_speed(network: Network, station: Station, choices: list[int]) -> tuple[Compressor, int]:
    if len(choices) > 1:
        raise InputError(f"a speed needs the running {'configuration' if station.configurations else 'units'} too")
    unit = network.compressor(station)
    count = choices[0]
    if station.configurations:
        machine, *others = station.configurations[count - 1].machines
        if others:
            raise InputError("its running units differ, so one speed cannot serve; give a p_out, ratio or flow")
        unit = network.compressor(station, machine.type)
        count = machine.units
    if unit.box(network.gas).speed is None:
        raise InputError("its units have no map, and so no speed; give a p_out, ratio or flow")
    return unit, count


def _only_value(problem: Problem, number: int) -> dict[str, float]:
    link = problem.network.links[number]
    p_set = getattr(link, "p_set", None)
    if p_set is not None:
        return {"p_out": p_set}
    limited: Any = link
    if isinstance(link, Station):
        is_plain = not link.configurations and not any(map(any, link.losses(problem.network.gas)))
        limited = problem.network.compressor(link) if is_plain else None
    ratio = getattr(limited, "ratio_min", None)
    if ratio is not None and ratio == limited.ratio_max:
        return {"ratio": ratio}
    return {"flow": float(problem.flow_max[number])} if problem.flow_min[number] == problem.flow_max[number] else {}


def with_set_points(network: Network, source: Any, encoding: str | None = None) -> Network:
    """Return the network with these set points on its elements."""
    if source is None:
        return network
    values, alone = read_set_points(network, source, encoding)
    with within(source if isinstance(source, str | os.PathLike) else "the set points"):
        return holding_set_points(network, values, alone=alone)


def read_set_points(network: Network, source: Any, encoding: str | None = None) -> tuple[SetPointValues, bool]:
    """Return the set points, and whether they take the place of all others, as those of an earlier result do."""
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Result) or (is_path and suffix_of(source) == ".json"):
        result = read_unchecked(Path(source)) if is_path else source
        with within(source if is_path else "the set points"):
            return set_points_of(result, network), True
    if is_path or hasattr(source, "columns"):
        return set_points_from_table(source, network, encoding), False
    if not isinstance(source, Mapping):
        raise InputError(f"the set points should be a dict, a table, a result or a file (found {brief(source)})")
    return set_points_from_dict(source, network), False
