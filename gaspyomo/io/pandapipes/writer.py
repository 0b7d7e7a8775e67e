"""A solved point as a pandapipes network.

A simulation needs as many set points as it has unknowns. Compressors get their ratio, regulators their outlet
pressure, and each part that is left one ext_grid. An arc that would fix a pressure twice gets its flow instead. So does
one station on each cycle: with ratios all round, pandapipes often ends at reversed flows or negative pressures.
"""

import math
from dataclasses import replace
from typing import Any

import networkx as nx

from gaspyomo.core.errors import InputError
from gaspyomo.io.notes import note, reporting
from gaspyomo.io.pandapipes.library import air_pressure, fluid_of, pandapipes
from gaspyomo.io.pipes import dimensions
from gaspyomo.io.results.gases import pipe_lightness
from gaspyomo.io.results.result import Result, rows
from gaspyomo.network.checks import burners
from gaspyomo.network.data import varying
from gaspyomo.network.elements import Arc, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.friction import equivalent_roughness, reynolds_per_flow
from gaspyomo.network.steady_gas import with_steady_gas

IDLE = 1e-6  # kg/s
BORE_MM = 1000.0  # of what has no diameter and no loss
SECTION_RISE = 50.0  # m; pandapipes takes the mean density over a section


def to_pandapipes(result: Result, fluid: str | None = None) -> Any:
    """Return a pandapipes network that simulates a result's point: run `pandapipes.pipeflow(net, max_iter_hyd=100)`.

    Elements carry our ids as their `name`. pandapipes' pressures are gauge (bar), and its flows are in kg/s.

    Args:
        result: A result with a point and its network.
        fluid: The name of one of pandapipes' gases, such as "hgas". By default the network's own, with its z.
    """
    if not isinstance(result, Result) or result.network is None or result.objective is None:
        raise InputError("expected a result with a point and its network")
    library = pandapipes()
    gas = result.network.gas
    pressures = [row["pressure"] for row in rows(result, "nodes").values()]
    try:
        net = library.create_empty_network(result.network.name, fluid or fluid_of(gas, pressures))
    except AttributeError:
        raise InputError(f"pandapipes has no fluid {fluid!r}; its gases include hgas, lgas and methane") from None
    with reporting("pandapipes"):
        _NetWriter(net, _of_one_gas(result.network, result), result).fill()
    return net


def _of_one_gas(network: Network, result: Result) -> Network:
    """pandapipes has one fluid, so each pipe gets the length at which that loses as much as the pipe's own gas."""
    if not varying(network):
        return network
    note("pandapipes gets one gas at one temperature, in pipes whose lengths make up for the gas that each carries")
    lightness = pipe_lightness(network, result._tables)
    pipes = []
    for pipe in network.pipes:
        keys = {key: getattr(pipe, key) for key in ("k", "length_km", "drag")}
        pipes.append(
            replace(pipe, **{key: value * lightness.get(pipe.id, 1.0) for key, value in keys.items() if value})
        )
    return replace(with_steady_gas(network, {}), pipes=tuple(pipes))


class _NetWriter:
    def __init__(self, net: Any, network: Network, result: Result) -> None:
        self._net = net
        self._network = network
        self._result = result
        self._library = pandapipes()
        self._nodes = {node.id: node for node in network.nodes}
        self._values = rows(result, "nodes")
        self._index = {name: number for number, name in enumerate(self._nodes)}
        self._gauge = {
            name: self._values[name]["pressure"] - air_pressure(node.height) for name, node in self._nodes.items()
        }
        self._zones = nx.utils.UnionFind(self._nodes)  # in which one pressure sets all others

    def fill(self) -> None:
        for node in self._network.nodes:
            place = None if node.x is None or node.y is None else (node.x, node.y)
            temperature = self._network.gas.temperature
            self._library.create_junction(
                self._net, self._gauge[node.id], temperature, node.height, node.id, geodata=place
            )
        rigid = nx.utils.UnionFind(self._nodes)
        controls: list[Arc] = []
        arcs = self._network.pipes + self._network.links
        for arc in sorted(arcs, key=lambda arc: self._state(arc).get("mode") == "active"):
            mode = self._state(arc).get("mode")
            ends = (arc.from_node, arc.to_node)
            is_control = getattr(arc, "loss", None) or mode == "active"
            tied = self._zones if mode == "active" else rigid
            if mode == "closed" or (is_control and abs(self._state(arc)["flow"]) < IDLE):
                self._valve(arc, opened=False)
            elif is_control and not isinstance(arc, Station):
                controls.append(arc)
            elif isinstance(arc, Pipe) and arc.k:
                self._pipe(arc)
                self._zones.union(*ends)
            elif tied[ends[0]] == tied[ends[1]]:
                self._flow_control(arc)
            else:
                rigid.union(*ends)
                self._zones.union(*ends)
                if mode == "active":
                    self._compressor(arc)
                else:
                    self._valve(arc, opened=True)
        self._add_supplies(self._add_controls(controls))

    def _state(self, arc: Arc) -> dict[str, Any]:
        return rows(self._result, f"{arc.noun}s")[arc.id]

    def _ends(self, arc: Arc) -> tuple[Any, int, int]:
        return self._net, self._index[arc.from_node], self._index[arc.to_node]

    def _pipe(self, pipe: Pipe) -> None:
        rise = abs(self._nodes[pipe.to_node].height - self._nodes[pipe.from_node].height)
        if pipe.diameter_mm and not pipe.length_km:
            self._valve(pipe, opened=True, diameter=pipe.diameter_mm, drag=pipe.drag or 0.0)
            return
        keys = {"length_km": pipe.length_km, "inner_diameter_mm": pipe.diameter_mm, "k_mm": pipe.roughness_mm}
        if not pipe.diameter_mm:
            note("a pipe that has only a k gets dimensions that give it", pipe.id)
            length, diameter, friction = dimensions(pipe, self._network.gas)
            roughness = equivalent_roughness(diameter, friction)
            keys = {"length_km": length / 1000, "inner_diameter_mm": 1000 * diameter, "k_mm": 1000 * roughness}
        elif pipe.friction not in (None, "nikuradse") or pipe.friction_factor or pipe.efficiency:
            note("a pipe with a friction of its own gets the roughness that loses as much at its flow", pipe.id)
            keys["k_mm"] = self._roughness(pipe, pipe.diameter_mm / 1000)
        keys |= {
            "loss_coefficient": pipe.drag or 0.0,
            "sections": 1 if pipe.drag else math.ceil(rise / SECTION_RISE) or 1,
        }
        self._library.create_pipe_from_parameters(*self._ends(pipe), name=pipe.id, **keys)

    def _roughness(self, pipe: Pipe, diameter: float) -> float:
        """pandapipes adds 64/Re to Nikuradse's friction factor."""
        gas = self._network.gas
        flow = abs(self._state(pipe)["flow"]) + IDLE
        friction = pipe.friction_in(gas)
        k = pipe.k * (friction.size(flow) / flow if friction else 1.0)
        factor = (k - gas.drag_k(pipe.drag or 0.0, diameter)) / gas.pipe_k(
            1000 * (pipe.length_km or 0.0), diameter, 1.0
        )
        factor -= 64 / (reynolds_per_flow(gas, diameter) * flow)
        return 1000 * equivalent_roughness(diameter, min(max(factor, 1e-3), 0.1))

    def _valve(self, arc: Arc, opened: bool, diameter: float = BORE_MM, drag: float = 0.0) -> None:
        keys = {"inner_diameter_mm": diameter, "opened": opened, "loss_coefficient": drag, "name": arc.id}
        self._library.create_valve(*self._ends(arc), "ju", **keys)

    def _compressor(self, station: Arc) -> None:
        ratio = self._values[station.to_node]["pressure"] / self._values[station.from_node]["pressure"]
        self._library.create_compressor(*self._ends(station), ratio, name=station.id)

    def _flow_control(self, arc: Arc) -> None:
        note("an arc that closes a cycle is a flow control", arc.id)
        self._library.create_flow_control(*self._ends(arc), self._state(arc)["flow"], name=arc.id)

    def _add_controls(self, controls: list[Arc]) -> set[str]:
        """Return the nodes that need an ext_grid."""
        directions = nx.MultiDiGraph()
        by_supply = sorted(self._nodes, key=lambda name: self._values[name]["supply"])
        largest = {self._zones[name]: name for name in by_supply}
        directions.add_nodes_from(largest)
        for arc in controls:
            tail, head = (arc.from_node, arc.to_node)[:: 1 if self._state(arc)["flow"] > 0 else -1]
            directions.add_edge(self._zones[tail], self._zones[head], arc=arc, ends=(tail, head))
        roots = set()
        reached = set()
        setting = set()
        for zone in sorted(largest, key=directions.in_degree):
            if zone not in reached:
                roots.add(largest[zone])
                reached.add(zone)
                for edge in nx.edge_bfs(directions, zone):
                    if edge[1] not in reached:
                        reached.add(edge[1])
                        arc = directions.edges[edge]["arc"]
                        setting.add(arc)
                        tail, head = directions.edges[edge]["ends"]
                        ends = self._index[tail], self._index[head], self._index[head], self._gauge[head]
                        self._library.create_pressure_control(
                            self._net, *ends, name=arc.id, check_controllability=False
                        )
        for arc in controls:
            if arc not in setting:
                self._flow_control(arc)
        return roots

    def _add_supplies(self, roots: set[str]) -> None:
        for station in burners(self._network):
            if burnt := self._state(station).get("fuel_gas"):
                self._library.create_sink(
                    self._net, self._index[str(station.fuel_from)], burnt, name=f"{station.id} fuel"
                )
        for name, number in self._index.items():
            if name in roots:
                self._library.create_ext_grid(
                    self._net, number, self._gauge[name], self._network.gas.temperature, name=name
                )
            elif supply := self._values[name]["supply"]:
                create = self._library.create_source if supply > 0 else self._library.create_sink
                create(self._net, number, abs(supply), name=name)
