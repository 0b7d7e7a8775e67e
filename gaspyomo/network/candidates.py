"""Candidates, which are arcs with a `build_cost`: their checks, those that unit costs give, and a network as built."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from gaspyomo.core.errors import InputError, abridged, suggestion, within
from gaspyomo.core.progress import logger
from gaspyomo.network.build_costs import NO_BUILD_COSTS
from gaspyomo.network.checks import too_steep
from gaspyomo.network.data import N, NetworkData, listed, with_listed
from gaspyomo.network.elements import ARC_TABLES, CANDIDATE_KEYS, TABLES, Arc, Node, Pipe, Station
from gaspyomo.network.gases import ROUGHNESS_MM, lacks_roughness
from gaspyomo.network.physics.configurations import MAX_CONFIGURATIONS, Configuration
from gaspyomo.network.rows import from_row, to_row

A = TypeVar("A", bound=Arc)
Sizes = Mapping[str, float]
"""A design: for each candidate that is built, the share of its length. It is 1 for all but loops of a free length."""

SAME_LENGTH = 1e-9  # relative


def projects(network: NetworkData) -> list[Arc]:
    """Return the candidates that are decided on, and not built with another."""
    return [candidate for candidate in network.candidates if candidate.built_with is None]


def project_of(candidate: Arc) -> str:
    """Return the id of the candidate whose decision holds for this one."""
    return candidate.built_with or candidate.id


def project_costs(network: NetworkData) -> dict[str, float]:
    """Return what each of the `projects` costs at its full length, with all that is built with it."""
    costs = {project.id: 0.0 for project in projects(network)}
    for candidate in network.candidates:
        costs[project_of(candidate)] += candidate.build_cost or 0.0
    return costs


def alternatives(network: NetworkData) -> dict[str, list[str]]:
    """Return, by a name, the sets of projects of which at most one is built. The loops of one pipe are such a set."""
    sets = defaultdict[str, list[str]](list)
    for project in projects(network):
        if project.choice is not None:
            sets[project.choice].append(project.id)
        if isinstance(project, Pipe) and project.loop_of is not None:
            sets[f"loop of {project.loop_of}"].append(project.id)
    return {name: members for name, members in sets.items() if len(members) > 1}


def has_candidates(network: NetworkData) -> bool:
    """Say if anything could be built: a candidate of its own, or one that its unit costs give."""
    return bool(network.candidates) or network.build_costs.makes_candidates


def require_candidates(network: N) -> N:
    """Return the network, or refuse a candidate that could not be built."""
    if not network.candidates:
        return network
    for name, count in Counter(candidate.id for candidate in network.candidates).items():
        if count > 1:
            raise InputError(f"{count} candidates have the id {name!r}")
    in_place: dict[str, Any] = {table: tuple(map(as_existing, listed(network, table))) for table in ARC_TABLES}
    with_listed(replace(network, decision_groups=()), in_place)
    nodes = {node.id: node for node in network.nodes}
    pipes = {pipe.id: pipe for pipe in network.pipes}
    stations = {station.id: station for station in network.stations}
    leaders = {project.id: project for project in projects(network)}
    for candidate in network.candidates:
        with within(f"{candidate.noun} {candidate.id!r}"):
            _narrow_ends(dict(nodes) if candidate.end_limits else nodes, candidate)
            if candidate.built_with is not None:
                _require_leader(candidate, leaders)
            if isinstance(candidate, Pipe):
                _require_route(candidate, nodes, pipes)
            if isinstance(candidate, Station) and candidate.adds_to is not None:
                _require_host(candidate, "adds_to", stations)
    return network


def _require_leader(candidate: Arc, leaders: Mapping[str, Arc]) -> None:
    name = str(candidate.built_with)
    if name not in leaders:
        raise InputError(f"'built_with' should name a candidate that has none itself; {suggestion(name, leaders)}")
    if any(getattr(arc, "length_min_km", None) is not None for arc in (candidate, leaders[name])):
        raise InputError("a loop of a free length is built by itself, and cannot have a part in 'built_with'")


def _require_route(candidate: Pipe, nodes: Mapping[str, Node], pipes: Mapping[str, Pipe]) -> None:
    if candidate.loop_of is None:
        heights = nodes[candidate.from_node].height, nodes[candidate.to_node].height
        if cause := too_steep(candidate.length_km, *heights):
            raise InputError(cause)
        return
    pipe = _require_host(candidate, "loop_of", pipes)
    if not (pipe.k and pipe.length_km and candidate.k and candidate.length_km):
        raise InputError("a loop and its pipe each need a length and a resistance")
    if candidate.length_km > pipe.length_km * (1 + SAME_LENGTH):
        raise InputError(f"it is longer than pipe {pipe.id!r}; for a route of its own, leave out 'loop_of'")


def _require_host(candidate: Arc, key: str, existing: Mapping[str, A]) -> A:
    """Return the arc that a candidate names by a key. The two have the same nodes, and a loop may begin at either."""
    name = getattr(candidate, key)
    if name not in existing:
        raise InputError(f"{key!r} names no {candidate.noun} that exists today; {suggestion(name, existing)}")
    host = existing[name]
    ends = host.from_node, host.to_node
    if (candidate.from_node, candidate.to_node) not in (ends, ends[::-1] if isinstance(host, Pipe) else ends):
        raise InputError(f"it should go from {ends[0]!r} to {ends[1]!r}, as {host.noun} {name!r} does")
    return host


def without_orphans(network: N) -> N:
    """Return the network without the candidates that were to join an arc which is gone."""
    known = {(arc.noun, arc.id) for arc in network.pipes + network.stations}

    def has_host(candidate: Arc) -> bool:
        host = getattr(candidate, "loop_of", None) or getattr(candidate, "adds_to", None)
        return host is None or (candidate.noun, host) in known

    kept = {candidate.id: candidate for candidate in network.candidates if has_host(candidate)}
    candidates = tuple(candidate for candidate in kept.values() if project_of(candidate) in kept)
    return network if candidates == network.candidates else replace(network, candidates=candidates)


def with_generated(network: N) -> N:
    """Return the network with the candidates that its unit costs give: loops for each pipe, and a unit a station."""
    costs = network.build_costs
    if not costs.makes_candidates:
        return network
    taken = {arc.id for table in ARC_TABLES for arc in listed(network, table)}
    made = [candidate for candidate in (*_loops(network), *_units(network)) if candidate.id not in taken]
    return replace(network, candidates=(*network.candidates, *made), build_costs=replace(costs, per_km=(), unit=None))


def _loops(network: NetworkData) -> Iterator[Pipe]:
    """A loop has the wall and the limits of its pipe."""
    for pipe in network.pipes:
        if not (pipe.k and pipe.length_km):
            continue
        for diameter, cost in network.build_costs.per_km:
            row = to_row(pipe) | dict.fromkeys(("k", "drag", "flow_min", "flow_max"))
            row |= {"id": f"{pipe.id} loop {diameter:.4g} mm", "diameter_mm": diameter}
            row |= {"build_cost": cost * pipe.length_km, "loop_of": pipe.id, "length_min_km": 0.0}
            if lacks_roughness(row):
                row["roughness_mm"] = ROUGHNESS_MM
            with within(f"the loop of pipe {pipe.id!r}"):
                yield from_row("pipes", row, network.gas)


def warn_of_unlooped(network: NetworkData) -> None:
    """Name the pipes to which a cost for each km gives no loop."""
    bare = [pipe.id for pipe in network.pipes if pipe.k and pipe.length_km is None and pipe.drag is None]
    if bare and network.build_costs.per_km:
        logger.warning("%s: pipes without a length get no loop (%s)", network.name, abridged(bare, 8))


def _units(network: NetworkData) -> Iterator[Station]:
    """Where a station's units differ, the new one may be of any of its types."""
    cost = network.build_costs.unit
    if cost is None:
        return
    for station in network.stations:
        stem = f"{station.id} new unit"
        is_choice = len(station.types) > 1
        for kind in station.types if "active" in station.modes else ():
            yield Station(
                id=f"{stem} {kind}" if is_choice else stem,
                from_node=station.from_node,
                to_node=station.to_node,
                type=kind,
                a=station.a,
                alpha=station.alpha,
                build_cost=cost,
                adds_to=station.id,
                choice=stem if is_choice else None,
            )


def piece_of(candidate: Arc, size: float) -> dict[str, Any]:
    """Return what is built of a candidate as a row: its kind, nodes, dimensions (km, mm) and investment."""
    row: dict[str, Any] = {"id": candidate.id, "kind": candidate.noun, "size": size}
    row |= {"from": candidate.from_node, "to": candidate.to_node, "investment": size * (candidate.build_cost or 0.0)}
    if isinstance(candidate, Pipe):
        row |= {"length_km": candidate.length_km and size * candidate.length_km, "diameter_mm": candidate.diameter_mm}
        row["kind"] = "loop" if candidate.loop_of else "pipe"
    if isinstance(candidate, Station):
        row["units"] = candidate.installed.total()
        row["kind"] = "station upgrade" if candidate.adds_to else "station"
    return row


def as_existing(arc: A) -> A:
    """Return an arc without what makes it a candidate."""
    if arc.build_cost is None:
        return arc
    keys: dict[str, Any] = {key: None for key in CANDIDATE_KEYS if hasattr(arc, key)}
    return replace(arc, **keys)


def looped_share(candidate: Pipe, pipe: Pipe) -> float:
    """Return the share of a pipe beside which a candidate between the same nodes lies, at its full length."""
    if candidate.loop_of is None:
        return 1.0
    share = (candidate.length_km or 0.0) / (pipe.length_km or 1.0)
    return 1.0 if share >= 1 - SAME_LENGTH else share


def tie_in_id(pipe: str) -> str:
    """Return the id of the node at which a partial loop joins its pipe."""
    return f"{pipe} tie-in"


def looped_id(pipe: str) -> str:
    """Return the id of the section beside a partial loop. The rest keeps the pipe's id, since all its gas passes it."""
    return f"{pipe} looped"


def as_built(network: N, sizes: Sizes) -> N:
    """Return the network with the candidates of a design in place, and with no other candidates."""
    tables: dict[str, dict[str, Any]] = {
        table: {element.id: element for element in getattr(network, table)} for table in TABLES
    }
    for candidate in network.candidates:
        size = sizes.get(project_of(candidate))
        if not size:
            continue
        with within(f"{candidate.noun} {candidate.id!r}"):
            _narrow_ends(tables["nodes"], candidate)
            if isinstance(candidate, Station) and candidate.adds_to is not None:
                tables["stations"][candidate.adds_to] = with_units(tables["stations"][candidate.adds_to], candidate)
            elif isinstance(candidate, Pipe) and candidate.loop_of is not None:
                _add_loop(tables["nodes"], tables["pipes"], candidate, size)
            else:
                tables[f"{candidate.noun}s"][candidate.id] = as_existing(candidate)
    fields: dict[str, Any] = {table: tuple(elements.values()) for table, elements in tables.items()}
    return replace(network, candidates=(), build_costs=NO_BUILD_COSTS, **fields)


def _narrow_ends(nodes: dict[str, Node], candidate: Arc) -> None:
    for name, (low, high) in candidate.end_limits.items():
        node = nodes[name]
        if low > node.p_max or high < node.p_min:
            raise InputError(f"its limits leave no pressure for node {name!r}")
        nodes[name] = replace(node, p_min=max(node.p_min, low), p_max=min(node.p_max, high))


def _add_loop(nodes: dict[str, Node], pipes: dict[str, Pipe], candidate: Pipe, size: float) -> None:
    """Lay a loop from its `from_node` on. If it ends before its pipe does, that is cut at a new node."""
    pipe = pipes[str(candidate.loop_of)]
    loop = as_existing(candidate).section(size)
    share = size * looped_share(candidate, pipe)
    if share >= 1 - SAME_LENGTH:
        pipes[loop.id] = loop
        return
    tie_in = _node_between(nodes[loop.from_node], nodes[loop.to_node], share, tie_in_id(pipe.id))
    if tie_in.id in nodes or looped_id(pipe.id) in pipes:
        raise InputError(f"it needs the ids {tie_in.id!r} and {looped_id(pipe.id)!r}, and one is taken; rename that")
    nodes[tie_in.id] = tie_in
    near: dict[str, Any] = {"from_node": tie_in.id}
    far: dict[str, Any] = {"to_node": tie_in.id}
    if loop.from_node != pipe.from_node:
        near, far = far, near
    pipes[pipe.id] = replace(pipe.section(1 - share), **near)
    pipes[looped_id(pipe.id)] = replace(pipe.section(share), id=looped_id(pipe.id), **far)
    pipes[loop.id] = replace(loop, to_node=tie_in.id)


def _node_between(start: Node, end: Node, share: float, name: str) -> Node:
    place: dict[str, Any] = {}
    for key in ("height", "x", "y"):
        first, last = getattr(start, key), getattr(end, key)
        if first is not None and last is not None:
            place[key] = first + share * (last - first)
    return Node(id=name, p_min=min(start.p_min, end.p_min), p_max=max(start.p_max, end.p_max), **place)


def with_units(station: Station, added: Station) -> Station:
    """Return a station with a candidate's units. They can run alone, or beside any that run in one stage."""
    kind = str(added.type)
    fleet = station.fleet
    if fleet:
        names = [added.id] if added.units == 1 else [f"{added.id}/{number + 1}" for number in range(added.units)]
        fleet += tuple((name, kind) for name in names)
    if station.type == kind:
        return replace(station, units=station.units + added.units, fleet=fleet)
    configurations = list(station.configurations or _side_by_side(str(station.type), station.units))
    beside = [configuration for configuration in configurations if len(configuration.stages) == 1]
    for name, stages in _side_by_side(kind, added.units, added.id):
        configurations.append(Configuration(name, stages))
        configurations += [Configuration(f"{old.id} + {name}", (old.stages[0] + stages[0],)) for old in beside]
    if len(configurations) > MAX_CONFIGURATIONS:
        raise InputError(f"station {station.id!r} would have over {MAX_CONFIGURATIONS} configurations with it")
    return replace(station, type=None, units=1, configurations=tuple(configurations), fleet=fleet, set_units=None)


def _side_by_side(kind: str, units: int, name: str | None = None) -> Iterable[Configuration]:
    counts = range(1, units + 1)
    return (Configuration(f"{count} × {name or kind}", ((kind,) * count,)) for count in counts)
