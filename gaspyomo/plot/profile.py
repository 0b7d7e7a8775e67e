"""The pressure along a route that follows the gas."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.network.elements import Arc, Pipe
from gaspyomo.plot.canvas import (
    BLUE,
    DARK,
    FAINT,
    GREY,
    RED,
    Label,
    PlotData,
    Source,
    add_labels,
    axes,
    frame,
    legend,
    short,
)

FLOWING = 1e-4  # kg/s
UPSTREAM, CLOSED = 1e3, 1e6  # what such a step counts as, where one with the flow counts 1


def find_route(shown: PlotData, stops: Any) -> tuple[list[str], list[Arc]]:
    """Return the nodes and the arcs between them: through the stops, or else on the main route."""
    graph = _graph(shown)
    stops = main_routes(shown)[0] if stops is None else stops
    listed = [str(stop) for stop in stops] if isinstance(stops, Iterable) and not isinstance(stops, str) else []
    if len(listed) < 2:
        raise InputError(f"the route should be a list of two or more node ids (found {brief(stops)})")
    for stop in listed:
        if stop not in graph:
            raise InputError(f"the route has the unknown node {stop!r}; {suggestion(stop, graph)}")
    route = listed[:1]
    for start, end in pairwise(listed):
        try:
            route += [end] if graph.has_edge(start, end) else nx.dijkstra_path(graph, start, end)[1:]
        except nx.NetworkXNoPath:
            raise InputError(f"no route leads from node {start!r} to node {end!r}") from None
    return route, [graph[start][end]["arc"] for start, end in pairwise(route)]


def main_routes(shown: PlotData) -> tuple[list[str], list[str]]:
    """Return the ways to the largest delivery and to the farthest node, each from the largest source that feeds it."""
    graph = _graph(shown)
    first = shown.network.nodes[0].id
    sources, deliveries = ([name for name, _ in shown.largest(sign)] or [first] for sign in (1, -1))
    reach = nx.single_source_dijkstra_path_length(graph, sources[0])
    farthest = [sources[0], max(reach, key=lambda name: (reach[name] < UPSTREAM, reach[name]))]
    flows = dict(shown.largest(-1))
    ties = [name for name in deliveries if flows.get(name, 0.0) >= (1 - 1e-6) * flows.get(deliveries[0], 0.0)]
    end = max(ties, key=lambda name: reach.get(name, 0) % UPSTREAM)
    flowing = nx.subgraph_view(graph, filter_edge=lambda tail, head: graph[tail][head]["weight"] == 1)
    feeding = nx.ancestors(flowing, end)
    source = next((name for name in sources if name in feeding), None)
    if source is None:
        return farthest, farthest
    return nx.dijkstra_path(flowing, source, end, lambda tail, head, arc: -1 / arc["rank"][1]), farthest


def _graph(shown: PlotData) -> nx.DiGraph:
    """Of parallel arcs, the one that carries the most stands for all."""
    network = shown.network
    graph = nx.empty_graph([node.id for node in network.nodes], nx.DiGraph)
    for arc in network.pipes + network.links:
        flow = shown.value(arc, "flow", 0.0)
        closed = shown.value(arc, "mode", "") == "closed"
        for tail, head, carried in ((arc.from_node, arc.to_node, flow), (arc.to_node, arc.from_node, -flow)):
            weight = 1 if carried > FLOWING else UPSTREAM
            if closed:
                weight = CLOSED
            if not graph.has_edge(tail, head) or (weight, -carried) < graph[tail][head]["rank"]:
                graph.add_edge(tail, head, weight=weight, arc=arc, rank=(weight, -carried))
    return graph


STYLES = {
    "pipe": (BLUE, "-", 2),
    "station": (RED, "-", 3.5),
    "regulator": (DARK, "--", 2),
    "open or bypassed": (GREY, "-", 2),
    "closed": (GREY, ":", 2),
}
NAMED = 30  # nodes


def pressure_profile(
    source: Source, route: Sequence[str] | None = None, *, ax: Axes | None = None, units: str | None = None
) -> Axes:
    """Draw the pressure (bar) along a route, with each node's limits.

    The distance is in km if all pipes on the route have a `length_km`; otherwise each arc counts as one.

    Args:
        source: A result or a solved model.
        route: Two or more node ids. Between them it follows the flow where it can. By default, the main route:
            along the largest flows to the largest delivery, from the largest source that feeds it.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    shown = PlotData.of(source, units)
    if shown.result is None:
        raise InputError("a pressure profile needs a point: a result that has one, or a solved model")
    names, arcs = find_route(shown, route)
    by_id = {node.id: node for node in shown.network.nodes}
    pressure, low, high = (
        np.array([shown.value(by_id[name], key, getattr(by_id[name], key, np.nan)) for name in names])
        for key in ("pressure", "p_min", "p_max")
    )
    lengths = np.array([arc.length_km if isinstance(arc, Pipe) and arc.k else 0.0 for arc in arcs], dtype=float)
    measured = lengths.sum() > 0  # False with a NaN
    bar = shown.units["bar"]
    km = shown.units["km"]
    x = np.append(0.0, np.cumsum(km(lengths) if measured else np.ones(len(arcs))))
    ax = axes(ax, 8.0, 4.2)
    share = np.linspace(0, 1, 17)
    labels = []
    curves: dict[str, list[np.ndarray]] = {}
    for i, arc in enumerate(arcs):
        mode = shown.value(arc, "mode", "active")
        kind = {"active": arc.noun, "closed": "closed"}.get(mode, "open or bypassed")
        y = np.interp(share, (0, 1), pressure[i : i + 2])
        if kind == "pipe":
            y = shown.network.gas.pressure_of(
                np.interp(share, (0, 1), shown.network.gas.potential(pressure[i : i + 2]))
            )
        curves.setdefault(kind, []).append(np.stack([np.interp(share, (0, 1), x[i : i + 2]), bar(y)], axis=1))
        if kind != "pipe":
            labels.append(Label(arc.id, tuple(curves[kind][-1][8]), side=(1, 0)))
    for kind, (colour, dashes, width) in STYLES.items():
        if kind in curves:
            joined = np.vstack([part for curve in curves[kind] for part in (curve, np.full((1, 2), np.nan))])
            ax.plot(*joined.T, color=colour, ls=dashes, lw=width, label=kind, solid_capstyle="butt")
    pressure = bar(pressure)
    low = bar(low)
    high = bar(high)
    size = float(np.clip(36 / len(x) ** 0.5, 3, 7))
    ax.plot(x, pressure, "o", color=BLUE, ms=0.65 * size, zorder=4, gid="pressure")
    ax.plot(x, high, "v", color=GREY, mfc="white", ms=size, label="upper limit")
    ax.plot(x, low, "^", color=GREY, ms=size, label="lower limit")
    ax.vlines(x, low, high, color="#d0d0d0", lw=0.7, zorder=1)
    labels += [Label(names[i], (x[i], pressure[i]), reach=5) for i in dict.fromkeys((len(names) - 1, 0))]
    if len(names) <= NAMED:
        labels += [Label(name, (x[i], pressure[i]), FAINT, 7.0) for i, name in enumerate(names[1:-1], start=1)]
    limits = np.vstack([np.stack([x, y], axis=1) for y in (pressure, low, high)])
    add_labels(
        ax, labels, limits, lines=np.vstack([curve for of_kind in curves.values() for curve in of_kind] or [limits])
    )
    ax.margins(0.05, 0.1)
    if not measured:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"Pressure from {short(names[0])} to {short(names[-1])}"
    frame(ax, title, f"distance ({km.name})" if measured else "distance (number of arcs)", f"pressure ({bar.name})")
    legend(ax)
    return ax
