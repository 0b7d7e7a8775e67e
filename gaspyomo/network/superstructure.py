"""One scenario of an expansion, and its superstructure: a network that can be run as that of any design.

- A candidate beside a pipe is a `Loop` in that pipe's law.
- A new station can be closed.
- New units stand in their station.
- Any other candidate lies behind an isolating valve.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from gaspyomo.network.build_costs import NO_BUILD_COSTS
from gaspyomo.network.candidates import Sizes, as_built, as_existing, looped_share, with_units
from gaspyomo.network.elements import ARC_TABLES, Arc, Link, Node, Pipe, Station, Valve
from gaspyomo.network.loops import Loop
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, out_of_service

USUAL_PRESSURE = 0.85  # of the most that is allowed, in a pipe that needs a loop
NO_FLOW_LIMITS: dict[str, Any] = {"flow_min": None, "flow_max": None}


@dataclass(frozen=True)
class Scenario:
    """A nomination that a design has to serve.

    Attributes:
        network: With its candidates.
        outage: What is out of service once the design is built.
        hours: Of each year, for its running cost.
        only_with: The project of which a part is out of service, if one is. A design without it has no such scenario.
    """

    network: Network
    outage: tuple[Place, ...] = ()
    hours: float = 0.0
    only_with: str | None = None

    def applies_to(self, sizes: Sizes) -> bool:
        """Say if a design has this scenario."""
        return self.only_with is None or self.only_with in sizes

    @property
    def demand(self) -> float:
        """The kg/s that have to be delivered."""
        return -sum(min(node.supply_range[1], 0.0) for node in self.network.nodes)

    def as_built(self, sizes: Sizes) -> Network:
        """Return its network for a design."""
        return out_of_service(as_built(self.network, sizes), self.outage)


class Superstructure:
    """A scenario with all its candidates in place.

    Attributes:
        network: It has no candidates.
        candidates: The scenario's.
        loops: By the id of their pipe. At most one of each is built.
        isolators: By a candidate's id, the valve that is open if it is built, at its whole length.
        links: By a candidate's id, a station, regulator or valve as it is once built. Here it can be closed too.
        added_units: By a station's id, the candidates that add to it.
        needs: By a station's id and that of a configuration, the candidates whose units run in it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.candidates = scenario.network.candidates
        self.loops = defaultdict[str, list[Loop]](list)
        self.isolators: dict[str, Valve] = {}
        self.links: dict[str, Link] = {}
        self.added_units = defaultdict[str, list[Station]](list)
        self.needs = defaultdict[tuple[str, str], set[str]](set)
        self._scenario = scenario
        self._nodes = {node.id: node for node in scenario.network.nodes}
        self._supply = sum(max(-node.supply_range[0], 0.0) for node in scenario.network.nodes)
        network = out_of_service(self._with_links(), scenario.outage)
        self._tables = {table: {arc.id: arc for arc in getattr(network, table)} for table in ARC_TABLES}
        self._by_ends = defaultdict[frozenset[str], list[Pipe]](list)  # the pipes that no candidate is the loop of
        named = {getattr(candidate, "loop_of", None) for candidate in scenario.network.candidates}
        for pipe in network.pipes:
            if pipe.k and pipe.id not in named:
                self._by_ends[frozenset((pipe.from_node, pipe.to_node))].append(pipe)
        for candidate in scenario.network.candidates:
            if isinstance(candidate, Pipe) and ("pipes", candidate.id) not in scenario.outage:
                self._add_pipe(candidate)
            elif isinstance(candidate, Link) and getattr(candidate, "adds_to", None) is None:
                self._add_link(self._tables[f"{candidate.noun}s"][candidate.id])
        self._let_stations_stop()
        self._free_looped_pipes()
        tables: dict[str, Any] = {table: tuple(arcs.values()) for table, arcs in self._tables.items()}
        self.network = replace(network, nodes=tuple(self._nodes.values()), **tables)

    def _with_links(self) -> Network:
        """Return the network with the new links and units, of which the outage may take some."""
        network = self._scenario.network
        tables = {table: {link.id: link for link in getattr(network, table)} for table in ARC_TABLES[1:]}
        for candidate in network.candidates:
            if isinstance(candidate, Station) and candidate.adds_to is not None:
                tables["stations"][candidate.adds_to] = self._extended(tables["stations"][candidate.adds_to], candidate)
            elif isinstance(candidate, Link):
                tables[f"{candidate.noun}s"][candidate.id] = as_existing(candidate)
        fields: dict[str, Any] = {table: tuple(links.values()) for table, links in tables.items()}
        return replace(network, candidates=(), build_costs=NO_BUILD_COSTS, **fields)

    def _extended(self, station: Station, added: Station) -> Station:
        """A new configuration's id is that of an earlier one, or of none, and then that of the new units."""
        extended = with_units(station, added)
        self.added_units[station.id].append(added)
        for configuration in extended.configurations[len(station.configurations) :]:
            earlier = configuration.id.removesuffix(added.id).rpartition(" + ")[0]
            if configuration.id.endswith(f" × {added.id}"):
                self.needs[station.id, configuration.id] = {added.id} | self.needs[station.id, earlier]
        return extended

    def _add_pipe(self, candidate: Pipe) -> None:
        """A loop's law has one flow for both pipes. Where either's own flow is limited, a whole loop is a pipe too."""
        pipe = self._host(candidate)
        is_whole = candidate.loop_of is None or looped_share(candidate, self._original(candidate.loop_of)) == 1
        may_be_partial = not is_whole or candidate.length_min_km is not None
        is_limited = pipe is not None and (self._is_limited(pipe, 0.0) or self._is_limited(candidate, None))
        if pipe is not None and (may_be_partial or not is_limited):
            start, end = self._nodes[pipe.from_node], self._nodes[pipe.to_node]
            pressure = USUAL_PRESSURE * min(start.p_max, end.p_max)
            loop = Loop(candidate, pipe, self._scenario.network.gas, end.height - start.height, pressure)
            self.loops[pipe.id].append(loop)
        if is_whole and (pipe is None or is_limited):
            self._isolate(as_existing(candidate))

    def _original(self, name: str) -> Pipe:
        return next(pipe for pipe in self._scenario.network.pipes if pipe.id == name)

    def _host(self, candidate: Pipe) -> Pipe | None:
        """Return the pipe in whose law a candidate can stand. All that stand in one law exclude each other."""
        if candidate.loop_of is not None:
            return self._tables["pipes"].get(candidate.loop_of)
        if not candidate.k or candidate.built_with is not None:
            return None
        for pipe in self._by_ends[frozenset((candidate.from_node, candidate.to_node))]:
            choices = (loop.candidate.choice for loop in self.loops.get(pipe.id, ()))
            if all(choice is not None and choice == candidate.choice for choice in choices):
                return pipe
        return None

    def _is_limited(self, pipe: Pipe, harmless: float | None) -> bool:
        """A limit beyond the whole supply, or beyond what the pressures can drive, is left to the check as built."""
        limits = (limit for limit in (pipe.flow_min, pipe.flow_max) if limit not in (None, harmless))
        p_max = max(self._nodes[pipe.from_node].p_max, self._nodes[pipe.to_node].p_max)
        most = min(self._supply, p_max / math.sqrt(pipe.k))
        return pipe.velocity_max is not None or any(abs(limit or 0.0) < most for limit in limits)

    def _free_looped_pipes(self) -> None:
        """Such a pipe's flow is that of its loop too, so only the limit on its direction still holds."""
        for name in self.loops:
            pipe = self._tables["pipes"][name]
            if not self._is_limited(pipe, 0.0):
                self._tables["pipes"][name] = replace(
                    pipe, **{key: None for key in NO_FLOW_LIMITS if getattr(pipe, key)}
                )

    def _add_link(self, link: Link) -> None:
        """A closed regulator or valve still limits its pressures, so it is isolated too."""
        self.links[link.id] = link
        closable = _closable(link)
        if isinstance(link, Station):
            self._tables["stations"][link.id] = closable
        else:
            self._isolate(closable)

    def _isolate(self, arc: Arc) -> None:
        """The valve stands at a pipe's higher end, where its still gas needs no more than the other end's limit."""
        start, end = self._nodes[arc.from_node], self._nodes[arc.to_node]
        is_at_start = isinstance(arc, Pipe) and start.height > end.height
        outer = start if is_at_start else end
        name = f"{arc.id} isolator"
        self._nodes[name] = Node(id=name, p_min=0.0, p_max=max(start.p_max, end.p_max), height=outer.height)
        inner: dict[str, Any] = {"from_node": name} if is_at_start else {"to_node": name}
        ends: dict[str, Any] = {"from_node": outer.id, "to_node": name}
        if not is_at_start:
            ends = {"from_node": name, "to_node": outer.id}
        if isinstance(arc, Pipe):  # its limits hold only while it is open, as a valve's do
            ends |= {key: getattr(arc, key) for key in NO_FLOW_LIMITS}
            inner |= NO_FLOW_LIMITS
        self.isolators[arc.id] = self._tables["valves"][name] = Valve(id=name, **ends)
        self._tables[f"{arc.noun}s"][arc.id] = replace(arc, **inner)

    def _let_stations_stop(self) -> None:
        """Where the outage takes all of today's units, a station without the new ones is closed."""
        today = out_of_service(self._scenario.network, self._scenario.outage)
        for station in today.stations:
            if station.id in self.added_units and station.modes == ("closed",):
                self._tables["stations"][station.id] = _closable(self._tables["stations"][station.id])


def _closable(link: Any) -> Any:
    return link if "closed" in link.modes else replace(link, modes=(*link.modes, "closed"))
