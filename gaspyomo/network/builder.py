"""Make a network in Python: one call for each element, or from a networkx graph and back."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import networkx as nx

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import unparse
from gaspyomo.core.progress import logger
from gaspyomo.network.build_costs import to_build_costs
from gaspyomo.network.candidates import require_candidates
from gaspyomo.network.checks import balanced, steep_pipes, warn_if_implausible
from gaspyomo.network.data import Origin, listed, objective_keys, origin_of
from gaspyomo.network.elements import TABLES
from gaspyomo.network.gas_keys import gas_keys, to_gas, usual_gas
from gaspyomo.network.gases import ROUGHNESS_MM, lacks_roughness
from gaspyomo.network.money import with_usual_objective
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.physics.centrifugal import fit
from gaspyomo.network.rows import NOUNS, from_row, to_prices, to_row, typed_row

if TYPE_CHECKING:
    import pandas as pd


class NetworkBuilder:
    """Collects elements in any order; `build` returns the `Network`. Each call checks its own values.

    Pressures are in bar absolute, flows in kg/s and powers in kW. `**more` takes the other keys of the case file.

    Args:
        name: The network's.
        cost: "power" (at the shafts), "fuel" or "ratio".
        gas: Any of `gas_constant` (460 J/(kg K)), `temperature` (288.15 K) and `isentropic_exponent` (1.296); or a
            `composition`, which gives all but the temperature. z follows GERG-2008, unless there is a constant
            `compressibility` or another `z_law`. It takes the other keys of the case file too.
        p_min: The lower pressure limit of nodes that name none.
        p_max: The upper one.
        objective: "energy" (the `cost`), "money" or "curtailment". By default it is money where the drives' fuel or
            electricity has a price.
        prices: Any of `energy`, `fuel` and `electricity` (for each kWh), `co2` (for each tonne), and the `currency`.
            That of fuel is by the lower heating value, like the drives' heat rates.
        fuel_gas: Whether a station that burns gas, and names no `fuel_from`, takes it from its suction.
        build_costs: For `expand`, any of `per_km` (of a loop, by its inner diameter in mm), `unit`, `interest` and
            `lifetime` (years). An arc with a `build_cost` of its own is a candidate too.
    """

    def __init__(
        self,
        name: str = "network",
        *,
        cost: str = "power",
        gas: Mapping[str, Any] | None = None,
        p_min: float | None = None,
        p_max: float | None = None,
        objective: str | None = None,
        prices: Mapping[str, Any] | None = None,
        fuel_gas: bool = True,
        build_costs: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"the name should be text (found {brief(name)}); NetworkBuilder.of starts from a network")
        with within("gas"):
            given = typed_row(gas) if isinstance(gas, Mapping) else gas or {}
            self._gas = to_gas(usual_gas(given) | given if isinstance(given, dict) else given)
        self._name = name
        self._limits = {"p_min": p_min, "p_max": p_max}
        self._cost = cost
        self._objective = objective
        self._prices = to_prices(prices)
        self._fuel_gas = fuel_gas
        self._build_costs = to_build_costs(build_costs)
        self._tables: dict[str, dict[str, Any]] = {table: {} for table in NOUNS}

    @classmethod
    def of(cls, network: Network) -> "NetworkBuilder":
        """Return a builder that already holds a network's elements, to add more."""
        require_network(network)
        builder = cls(
            network.name,
            cost=network.cost,
            gas=gas_keys(network.gas),
            objective=network.objective if origin_of(network).names_objective else None,
            prices=unparse(network.prices),
            fuel_gas=network.fuel_gas,
            build_costs=network.build_costs.as_plain(),
        )
        builder._tables = {table: {element.id: element for element in listed(network, table)} for table in NOUNS}
        return builder

    def __repr__(self) -> str:
        counts = "".join(f" {table}={len(elements)}" for table, elements in self._tables.items() if elements)
        return f"<NetworkBuilder {self._name!r}{counts}>"

    def add_node(
        self,
        id: str,
        *,
        supply: float | None = None,
        p_min: float | None = None,
        p_max: float | None = None,
        **more: Any,
    ) -> None:
        """Add a node. `supply` is in kg/s, and negative for a demand; the limits are in bar absolute.

        `more`: `supply_min` and `supply_max` (kg/s) or an `energy` (MW) in place of `supply`, `height` (m), `x` and
        `y` for the map, a `price` for each kg, a demand's `priority`, and a storage's `working_volume` and `stock`
        (kg). An entry may have its own `composition`, or a `specific_gravity` and a `calorific_value` (MJ/m³), and a
        `temperature` (K). Limits on the gas are such as `hydrogen_max`, `wobbe_min` and `temperature_min`.
        """
        limits = {key: value for key, value in {"p_min": p_min, "p_max": p_max}.items() if value is not None}
        self._add("nodes", id, {"supply": supply, **self._limits, **limits, **more})

    def add_pipe(
        self,
        id: str,
        from_node: str,
        to_node: str,
        *,
        length_km: float | None = None,
        diameter_mm: float | None = None,
        roughness_mm: float | None = None,
        **more: Any,
    ) -> None:
        """Add a pipe by its length, inner diameter and roughness (0.012 mm by default). Gas may flow either way.

        `more`: `k` (bar²/(kg/s)²; 0 for no loss) in place of the dimensions, and `flow_min` and `flow_max` (kg/s).
        A resistor has no length, but a `drag` factor with its diameter, or a fixed `loss` (bar). A pipe may have a law
        of `friction` (Colebrook's by default) or a `friction_factor`, an `efficiency`, and a `velocity_max` (m/s).
        With a `build_cost` it is a candidate, which may be the `loop_of` a pipe, from a `length_min_km` on.
        """
        if roughness_mm is None and diameter_mm is not None and (length_km or more.get("drag") is None):
            roughness_mm = ROUGHNESS_MM if lacks_roughness(more) else None
        dimensions = {"length_km": length_km, "diameter_mm": diameter_mm, "roughness_mm": roughness_mm}
        self._add("pipes", id, {"from": from_node, "to": to_node, **dimensions, **more})

    def add_compressor(self, id: str, *, kind: str = "ratio", **keys: Any) -> None:
        """Add a type of compressor unit, for stations to name.

        With no map, give `ratio_max` and `efficiency` (0 to 1), and perhaps `ratio_min` and `power_max` (kW).
        For a map, `kind` is "cubic", "biquadratic" or "piston", with the keys of the case file in rpm, m³/s and kJ/kg.
        Its `drive` is "gas" or "electric", and may have a `drive_efficiency`. A turbine's `power_iso` (kW) is derated
        for each station's height and `ambient_temperature`.
        """
        self._add("compressor_types", id, {"kind": kind, **keys})

    def fit_compressor(self, id: str, points: Any, *, kind: str = "cubic", **more: Any) -> "pd.DataFrame":
        """Add a type of compressor unit whose map is fitted to measured points, which also set its limits.

        Args:
            id: For stations to name.
            points: A DataFrame or a dict with the columns `speed_rpm`, `flow_m3_s` (the volume at the inlet),
                `head_kj_kg` (adiabatic) and `efficiency` (0 to 1).
            kind: "cubic" follows the fan laws, so one speed line is enough if `speed_min` and `speed_max` are
                given. "biquadratic" needs three lines, each from surge to choke, and follows them more closely.
            more: Keys of the case file to add or to override, such as `power_max` (kW).

        Returns:
            The points with `head_error` and `efficiency_error`: by what share the map is above each.
        """
        with within(f"compressor type {brief(id)}"):
            keys, errors = fit(points, kind, str(id))
        self.add_compressor(id, kind=kind, **keys | more)
        return errors

    def add_station(
        self,
        id: str,
        from_node: str,
        to_node: str,
        *,
        type: str | None = None,
        units: int = 1,
        modes: str | Sequence[str] = "active",
        **more: Any,
    ) -> None:
        """Add a station of identical `units` in parallel, of a compressor `type`.

        `modes` are any of "active", "bypass" and "closed". `more`: `p_in_min` and `p_out_max` (bar), `flow_min` and
        `flow_max` (kg/s), `a` and `alpha` for the ratio cost, and the losses of the case file. For different units, or
        units in series, give `configurations` in place of `type`: `{"serial": [["small"], ["large"]]}`.
        `fuel_from` is the node from which its drives take gas, if that is not its suction. Each running unit may have a
        `temperature_max` (K) and a `unit_flow_min` (kg/s). A `drive` holds for all its units, and it may have its own
        `electricity_price` for each kWh. Its `fleet` gives each unit's type by the unit's name, for outages.
        A plan counts its units' `start_cost`, `up_time_min` and `down_time_min` (h).
        With a `build_cost` it is a candidate: a new station, or units that it `adds_to` one.
        """
        self._add(
            "stations", id, {"from": from_node, "to": to_node, "type": type, "units": units, "modes": modes, **more}
        )

    def add_regulator(self, id: str, from_node: str, to_node: str, **more: Any) -> None:
        """Add a control valve, which lowers the pressure.

        `more`: `modes`, `dp_min`, `dp_max`, `p_in_min` and `p_out_max` (bar), `ratio_min` and `ratio_max` (of
        outlet to inlet), `flow_min` and `flow_max` (kg/s), a set point `p_set` (bar), and the losses of the case file.
        """
        self._add("regulators", id, {"from": from_node, "to": to_node, **more})

    def add_valve(self, id: str, from_node: str, to_node: str, **more: Any) -> None:
        """Add a valve, which the solver opens or closes.

        `more`: `modes`, `dp_max` (bar, when closed), and `flow_min` and `flow_max` (kg/s).
        """
        self._add("valves", id, {"from": from_node, "to": to_node, **more})

    def add_decision_group(self, id: str, decisions: Mapping[str, Mapping[str, str]]) -> None:
        """Add an operator's rule: the only settings in which some stations, regulators and valves may be run.

        `decisions` is like `{"idle": {"cs1": "closed", "v1": "open"}, "boost": {"cs1": "active", "v1": "closed"}}`.
        Exactly one is chosen. A setting is a mode that the link has, or "open" for any but "closed"; "forward" or
        "backward" after it also holds the flow's direction.
        """
        self._add("decision_groups", id, {"decisions": decisions})

    def build(self) -> Network:
        """Return the network, or raise an InputError for a missing node or type, or supplies that do not balance."""
        tables: dict[str, Any] = {table: tuple(elements.values()) for table, elements in self._tables.items()}
        network = Network(
            name=self._name,
            gas=self._gas,
            cost=self._cost,
            objective="energy" if self._objective is None else self._objective,
            prices=self._prices,
            fuel_gas=self._fuel_gas,
            build_costs=self._build_costs,
            _origin=Origin(names_objective=self._objective is not None),
            **tables,
        )
        for name, cause in steep_pipes(network):
            raise InputError(f"{name}: {cause}")
        network = balanced(with_usual_objective(require_candidates(network)))
        warn_if_implausible(network)
        return network

    def _add(self, table: str, id: str, values: Mapping[str, Any]) -> None:
        with within(f"{NOUNS[table]} {brief(id)}"):
            element = from_row(table, typed_row({"id": id, **values}), self._gas)
            if self._tables[table].setdefault(element.id, element) != element:  # a cell may be run twice
                raise InputError("it was added before with other values; start a new builder, or use with_changes")


ARCS = {kind.noun: table for table, kind in TABLES.items() if table != "nodes"}
BUILDER_KEYS = "name", "cost", "gas", "p_min", "p_max", "objective", "prices", "fuel_gas", "build_costs"
LISTS = "compressor_types", "decision_groups"


def to_networkx(network: Network) -> nx.MultiDiGraph:
    """Return a directed multigraph whose attributes are the keys of the case file (bar absolute, kg/s, kW).

    An edge also has its `kind`: "pipe", "station", "regulator" or "valve". The graph itself has `name`, `cost`,
    `gas`, `fuel_gas`, `objective`, `compressor_types`, any `decision_groups` and `prices`, and the arcs' `order`. So
    `from_networkx` returns an equal network.
    """
    require_network(network)
    arcs = network.pipes + network.links + network.candidates
    types = [to_row(unit) for unit in network.compressor_types]
    graph = nx.MultiDiGraph(name=network.name, cost=network.cost, gas=gas_keys(network.gas), compressor_types=types)
    graph.graph |= objective_keys(network) | {"fuel_gas": network.fuel_gas}
    if network.decision_groups:
        graph.graph["decision_groups"] = [to_row(group) for group in network.decision_groups]
    graph.graph["order"] = [[arc.noun, arc.id] for arc in arcs]
    graph.add_nodes_from((node.id, _without(to_row(node), "id")) for node in network.nodes)
    for arc in arcs:
        ends = arc.from_node, arc.to_node
        key = (arc.noun, arc.id) if graph.has_edge(*ends, arc.id) else arc.id  # ids are unique only in their table
        graph.add_edges_from([(*ends, key, {"kind": arc.noun, **_without(to_row(arc), "from", "to")})])
    return graph


def from_networkx(graph: nx.Graph) -> Network:
    """Return the network that a graph describes, in bar absolute, kg/s and kW.

    The attributes of the graph, its nodes and its edges are the arguments of `NetworkBuilder` and its `add_` methods.
    An edge is a pipe unless its `kind` says otherwise, and gets an `id` if it has none. The graph's
    `compressor_types` and `decision_groups` are lists of dicts. In an undirected graph, a station or a regulator names
    its inlet as `from`. A node's `pos` serves as `x` and `y`. Other attributes are passed over with a warning.
    """
    if not isinstance(graph, nx.Graph):
        raise InputError(f"expected a networkx graph, found {type(graph).__name__}")
    builder = NetworkBuilder(**{key: graph.graph[key] for key in BUILDER_KEYS if key in graph.graph})
    unused: set[str] = set()
    unused |= {f"{key!r} of the graph" for key in graph.graph if key not in (*BUILDER_KEYS, *LISTS, "order")}
    for row in graph.graph.get("decision_groups", ()):
        if not isinstance(row, Mapping) or row.keys() != {"id", "decisions"}:
            raise InputError(f"decision_groups should be a list of dicts of id and decisions (found {brief(row)})")
        builder.add_decision_group(**row)
    for row in graph.graph.get("compressor_types", ()):
        if not isinstance(row, Mapping) or "id" not in row:
            raise InputError(f"compressor_types should be a list of dicts, each with an id (found {brief(row)})")
        builder.add_compressor(**row)
    if len(set(map(str, graph))) < len(graph):
        raise InputError("two nodes have the same id as text, such as 1 and '1'")
    for name, values in graph.nodes(data=True):
        place = dict(zip("xy", values["pos"], strict=False)) if hasattr(values.get("pos"), "__len__") else {}
        builder.add_node(str(name), **_known("nodes", place | _without(values, "pos"), unused))
    for kind, name, tail, head, values in _arcs(graph):
        getattr(builder, f"add_{kind}")(name, tail, head, **_known(ARCS[kind], values, unused))
    if unused:
        logger.warning("these attributes are no keys of a network, and were passed over: %s", ", ".join(sorted(unused)))
    return builder.build()


def _arcs(graph: nx.Graph) -> list[tuple[str, Any, str, str, dict[str, Any]]]:
    """Return the kind, id, ends and other attributes of each edge."""
    edges = (
        graph.edges(keys=True, data=True) if graph.is_multigraph() else ((a, b, 0, d) for a, b, d in graph.edges.data())
    )
    arcs = []
    taken = {str(name) for *_, name in graph.edges.data("id")}
    for first, second, key, values in edges:
        ends = [str(first), str(second)]
        kind = values.get("kind", "pipe")
        with within(f"the edge from {ends[0]!r} to {ends[1]!r}"):
            if not isinstance(kind, str) or kind not in ARCS:
                raise InputError(f"unknown kind {brief(kind)}; {suggestion(str(kind), ARCS)}")
            if "from" in values and str(values["from"]) not in ends:
                raise InputError(f"'from' should be one of its ends (found {brief(values['from'])})")
            if kind in ("station", "regulator") and not graph.is_directed() and "from" not in values:
                raise InputError(f"a {kind} has a direction; use a directed graph, or name its inlet as 'from'")
        tail, head = ends if str(values.get("from", ends[0])) == ends[0] else ends[::-1]
        name = values.get("id")
        if name is None:
            stem = key if isinstance(key, str) else f"{tail}-{head}"
            candidates = chain([stem], (f"{stem} ({number})" for number in count(2)))
            name = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(name)
        arcs.append((kind, name, tail, head, _without(values, "kind", "id", "from", "to")))
    for (kind, name), times in Counter((arc[0], str(arc[1])) for arc in arcs).items():
        if times > 1:
            raise InputError(f"{kind} {name!r}: {times} edges have this id")
    order = {tuple(arc): position for position, arc in enumerate(graph.graph.get("order", ()))}
    return sorted(arcs, key=lambda arc: order.get((arc[0], str(arc[1])), len(order)))


def _known(table: str, values: Mapping[str, Any], unused: set[str]) -> dict[str, Any]:
    keys = {field.name for field in dataclasses.fields(TABLES[table])} - {"id", "from_node", "to_node"}
    unused.update(f"{key!r} of {table}" for key in values if key not in keys)
    return {key: value for key, value in values.items() if key in keys}


def _without(values: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}
