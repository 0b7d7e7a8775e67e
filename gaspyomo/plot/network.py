"""The map of a network, with marks for what is to be built, what a diagnosis names, and limits that bind.

`yard_map` is a close-up of one decision group's links, which on the map of a large network are a single spot.
"""

import re
from dataclasses import replace
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from gaspyomo.core.display import amount, counted
from gaspyomo.io.results.changes import CANDIDATES, Change, change_units
from gaspyomo.io.results.design import Design
from gaspyomo.io.results.diagnosis import Diagnosis, bottlenecks
from gaspyomo.io.results.pieces import money_text
from gaspyomo.io.results.result import Result, rows
from gaspyomo.io.results.tables import Row
from gaspyomo.kernels.arrays import Array
from gaspyomo.network.candidates import with_generated
from gaspyomo.network.data import decisions_of, own_worths
from gaspyomo.network.gases import with_fuel_gas
from gaspyomo.network.network import Network
from gaspyomo.network.unit_systems import Units, significant
from gaspyomo.plot.canvas import (
    DARK,
    FAINT,
    GREY,
    LITERAL,
    LONGEST_TITLE,
    RED,
    Label,
    PlotData,
    Source,
    add_labels,
    axes,
    legend,
    short,
)
from gaspyomo.plot.colouring import Colouring
from gaspyomo.plot.positions import Sketch

NEW, NEW_TEXT = "#f4b6d9", "#a3256f"
NOUNS_OF_PIECES = {"loop": "pipe", "station upgrade": "station"}
REMEDY_BLUE = "#0060a0"
REMEDIES, CHANGES = 3, 3  # that are marked, and of each the largest


def mark(
    ax: Axes, network: Network, diagnosis: Diagnosis, sketch: Sketch, units: Units
) -> tuple[list[Artist], list[Label]]:
    """Draw the marks, and return their legend's entries and their labels."""
    spots = _spots(network, sketch)
    spots |= _candidate_spots(network, spots)
    proven, ranked = bottlenecks(diagnosis)
    ranks = sorted({rank for rank, _ in ranked})[:REMEDIES]
    shown = [
        (rank, change)
        for rank in ranks
        for change in [other for other_rank, other in ranked if other_rank == rank][:CHANGES]
    ]
    labels = [
        Label(f"{rank}: {_brief(network, change, units)}", spots[change[:2]], REMEDY_BLUE, 9, 15)
        for rank, change in shown
        if change[:2] in spots
    ]
    keys = _ring(
        ax, spots, proven, "named by the proof" if diagnosis._seeks_remedies else "where it fails", RED, "s", 23
    )
    return keys + _ring(
        ax, spots, [change[:2] for _, change in shown], "changed by a remedy", REMEDY_BLUE, "o", 18
    ), labels


def mark_limits(ax: Axes, network: Network, result: Result, sketch: Sketch) -> tuple[list[Artist], list[Label]]:
    """Likewise, for the limits that a simulation breaks or that hold a capacity back. The first few get a label."""
    rows = result.capacity._limits if result.capacity else result._violations
    spots = _spots(network, sketch)
    named = {(f"{row.get('kind')}s", row["element"]): str(row["limit"]) for row in reversed(rows)}
    first = [
        place for place in dict.fromkeys((f"{row.get('kind')}s", row["element"]) for row in rows) if place in spots
    ]
    labels = [Label(short(named[place]), spots[place], RED, 9, 15) for place in first[: REMEDIES * CHANGES]]
    return _ring(ax, spots, first, "limits the delivery" if result.capacity else "breaks a limit", RED, "s", 20), labels


def mark_new(ax: Axes, shown: PlotData, design: Design, sketch: Sketch) -> tuple[list[Artist], list[Label]]:
    """Likewise, for what a design builds, or what its proof names. The costliest pieces get a label."""
    network = shown.network
    spots = _spots(network, sketch)
    arcs = {(arc.noun, arc.id): number for number, arc in enumerate(network.links + network.pipes)}
    hosts = {(station.from_node, station.to_node): station.id for station in network.stations}
    lines = []
    rings = []
    labels = []
    for piece in sorted(design._pieces, key=lambda piece: -piece["investment"]):
        noun = NOUNS_OF_PIECES.get(piece["kind"], piece["kind"])
        name = piece["id"] if (noun, piece["id"]) in arcs else hosts.get((piece["from"], piece["to"]), "")
        if (noun, name) not in arcs:
            continue
        if noun == "pipe":
            lines.append(sketch.corners[arcs[noun, name]])
        else:
            rings.append((f"{noun}s", name))
        labels.append(Label(_size_text(piece, shown.units), spots[f"{noun}s", name], NEW_TEXT, 9, 13, reach=3))
    keys = _ring(ax, spots, design._places, "named by the proof", RED, "s", 23)
    if lines:
        width = 13 * sketch.size**0.4
        style: dict[str, Any] = {"colors": NEW, "capstyle": "round", "zorder": 1, "gid": "new pipes"}
        ax.add_collection(LineCollection(lines, linewidths=width, **style))
        keys.append(Line2D([], [], color=NEW, lw=8, label="new pipe"))
    return keys + _ring(ax, spots, rings, "new or extended", NEW_TEXT, "o", 20), labels[: REMEDIES * CHANGES]


def _size_text(piece: Row, units: Units) -> str:
    if piece.get("units"):
        return f"+{counted(piece['units'], 'unit')}"
    sizes = [(units.of(key), piece[key]) for key in ("length_km", "diameter_mm") if piece.get(key)]
    return ", ".join(amount(significant(unit(size), 3), unit.name) for unit, size in sizes) or str(piece["id"])


def _spots(network: Network, sketch: Sketch) -> dict[tuple[str, str], Any]:
    spots = {("nodes", node.id): tuple(place) for node, place in zip(network.nodes, sketch.places, strict=True)}
    arcs = zip(network.links + network.pipes, sketch.corners[:, 1], strict=True)
    return spots | {(f"{arc.noun}s", arc.id): tuple(place) for arc, place in arcs}


def _candidate_spots(network: Network, spots: dict[tuple[str, str], Any]) -> dict[tuple[str, str], Any]:
    """Return the middle between each candidate's nodes."""
    return {
        (CANDIDATES, arc.id): tuple(np.mean([spots["nodes", arc.from_node], spots["nodes", arc.to_node]], axis=0))
        for arc in with_generated(network).candidates
    }


def _ring(ax: Axes, spots: dict[Any, Any], places: Any, name: str, colour: str, marker: str, size: int) -> list[Artist]:
    points = [spots[place] for place in places if place in spots]
    if not points:
        return []
    style: dict[str, Any] = {"mfc": "none", "mec": colour, "label": name}
    ax.plot(*np.transpose(points), marker, ms=size, mew=1.8, zorder=7, gid=name, **style)
    return [Line2D([], [], ls="", marker=marker, ms=10, mew=1.5, **style)]


def _brief(network: Network, change: Change, units: Units) -> str:
    table, name, key, old, new = change
    if table == CANDIDATES:
        return "build"
    if key == "modes":
        return str(new[-1])
    step = change_units(key, units.of_gas(own_worths(network, name) if table == "nodes" else None, key))[1]
    if key.startswith("supply"):
        change_of_amount = abs(new) - abs(old)
        return f"{'+' if change_of_amount > 0 else ''}{significant(step(change_of_amount), 3)} {step.name}"
    sign = "+" if new > old else ""
    return f"{key.removeprefix('extra_')} {sign}{significant(step(new - old), 5)} {step.name}".strip()


NODES = {1: ("source", "^", 10), -1: ("delivery", "s", 7), 0: ("", "o", 5.5)}  # by the supply's sign; size in points
LINKS = {"station": ("o", "X", 10), "regulator": ("D", "P", 7.5), "valve": ("p", "x", 8)}  # marker, when closed, size
FILLS = {"active": (RED, DARK), "closed": (DARK, DARK), "": ("#f2c3a0", RED)}  # and the edge; any other is hollow
LARGEST = {-1: 5, 1: 3}  # deliveries and sources, which are named before all else
NAMED = 12  # links on a large map


def network_map(
    source: Source, *, colour: str = "pressure", ax: Axes | None = None, labels: bool = True, units: str | None = None
) -> Axes:
    """Draw the network: pressure (bar) as colour, flow (kg/s) as width and arrows, and stations by mode.

    Args:
        source: A result or a solved model; or a network, which is drawn without values. A diagnosis, or a
            result that has one, gets its bottlenecks marked. A design is drawn as built, at its
            highest demand, with the new parts marked. Nodes are at their `x` and `y`, or are laid out.
        colour: Another column of the nodes to colour by, such as "hydrogen", "wobbe", "calorific_value" or
            "temperature"; or an entry's id, for the share of the gas that comes from there.
        ax: Where to draw.
        labels: Write the ids that fit. Above 50 nodes, only the costliest stations and the largest flows get one.
        units: Others than ours, as for `Result.table`.
    """
    shown = PlotData.of(source, units)
    colouring = Colouring.of(shown, colour)
    sketch = Sketch.of(shown.network)
    network = shown.network
    ax = axes(ax, *sketch.inches)
    named = _named(shown, sketch) if labels else []
    colours = _colours(ax, shown, sketch, colouring)
    keys = _nodes(ax, shown, sketch, colours[0]) + _links(ax, shown, sketch, named)
    keys += _arcs(ax, shown, sketch, colours[1])
    marks, advice = mark(ax, network, shown.diagnosis, sketch, shown.units) if shown.diagnosis else ([], [])
    marks, advice = mark_limits(ax, network, shown.result, sketch) if shown.result else (marks, advice)
    marks, advice = mark_new(ax, shown, shown.design, sketch) if shown.design else (marks, advice)
    if labels:
        _names(ax, shown, sketch, named, advice)
    outcome = _outcome(shown)
    name = shown.design.network.name if shown.design and shown.design.network else network.name
    title = short(name, LONGEST_TITLE // 2) + (f": {outcome}" if outcome else "")
    ax.set_title(title, loc="left", fontsize=11, **LITERAL)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.05, 0.08)
    ax.set_axis_off()
    legend(ax, keys + marks, drop=4)
    return ax


def _colours(ax: Axes, shown: PlotData, sketch: Sketch, colouring: Colouring) -> tuple[Array, Array]:
    """Draw the scale, and return the colours of the nodes and of the arcs. Without values they are grey."""
    values = colouring.values
    nodes = np.tile([0.55, 0.55, 0.55, 1.0], (len(values), 1))
    arcs = np.tile([0.7, 0.7, 0.7, 1.0], (len(sketch.ends), 1))
    if np.isfinite(values).any():
        limits = Normalize(np.nanmin(values) - colouring.margin, np.nanmax(values) + colouring.margin)
        scale = ScalarMappable(limits, "viridis")
        bar = ax.figure.colorbar(scale, ax=ax, shrink=0.8, fraction=0.04, aspect=30, pad=0.01)
        bar.set_label(colouring.label, **LITERAL)
        nodes[:] = scale.to_rgba(values)
        arcs[sketch.is_pipe] = scale.to_rgba(colouring.along(sketch.ends, _flows(shown)))[sketch.is_pipe]
    return nodes, arcs


def _flows(shown: PlotData) -> Array:
    return np.array([shown.value(arc, "flow", 0.0) for arc in shown.network.links + shown.network.pipes], dtype=float)


def _named(shown: PlotData, sketch: Sketch) -> list[int]:
    """Return the links that get a label, the costliest first."""
    costs = [shown.value(link, "cost", 0.0) for link in shown.network.links]
    order = sorted(range(len(costs)), key=lambda number: -costs[number])
    return (
        order if sketch.is_small or len(order) <= NAMED else [number for number in order[:NAMED] if costs[number] > 0]
    )


def _nodes(ax: Axes, shown: PlotData, sketch: Sketch, colours: Array) -> list[Artist]:
    supply = [shown.value(node, "supply", sum(node.supply_range)) for node in shown.network.nodes]
    signs = np.sign(np.round(supply, 5))
    keys: list[Artist] = []
    for sign, (name, marker, size) in NODES.items():
        chosen = signs == sign
        if chosen.any():
            style = {"c": colours[chosen], "edgecolors": DARK, "linewidths": 0.6 * sketch.size**2, "zorder": 4}
            are_few_sources = sign > 0 and chosen.sum() <= 2 * NAMED  # so they are worth finding
            shrunk = sketch.size**0.5 if are_few_sources else sketch.size
            _dots(ax, sketch.places[chosen], size * shrunk, marker, style | {"gid": name or "junction"})
            if name:
                keys.append(_key(name, marker, size, GREY, DARK))
    return keys


def _links(ax: Axes, shown: PlotData, sketch: Sketch, named: list[int]) -> list[Artist]:
    groups: dict[tuple[str, str], list[int]] = {}
    for number, link in enumerate(shown.network.links):
        groups.setdefault((link.noun, shown.value(link, "mode", "")), []).append(number)
    stations = len(shown.network.stations)
    keys: list[Artist] = []
    large = [*named, *range(stations if stations <= NAMED else 0)]
    for (noun, mode), numbers in sorted(groups.items(), key=lambda item: (item[0][0] != "station", item[0])):
        marker = LINKS[noun][mode == "closed"]
        size = LINKS[noun][2]
        fill, edge = FILLS.get(mode, ("white", RED))
        name = f"{noun}, {mode}" if mode else noun
        sizes = np.where(np.isin(numbers, large), sketch.size**0.3, sketch.size)
        style = {"c": fill, "linewidths": sizes**1.5, "zorder": 6 if mode == "active" else 5, "gid": name}
        _dots(
            ax,
            sketch.corners[numbers, 1],
            size * sizes,
            marker,
            style | ({} if marker == "x" else {"edgecolors": edge}),
        )
        keys.append(_key(name, str(marker), size, fill, edge))
    return keys


def _arcs(ax: Axes, shown: PlotData, sketch: Sketch, colours: Array) -> list[Artist]:
    arcs = shown.network.links + shown.network.pipes
    flow = _flows(shown)
    largest = np.abs(flow).max(initial=1e-3)

    def width(flows: Any) -> Any:
        return ((0.9 if shown.result else 1.6) + 6 * np.abs(flows) / largest) * sketch.size**0.5

    closed = np.array([shown.value(arc, "mode", "") == "closed" for arc in arcs], dtype=bool)
    styles: list[dict[str, Any]] = [{"capstyle": "round", "gid": "arcs"}, {"linestyles": ":"}]
    for chosen, style in zip((~closed, closed), styles, strict=True):
        if chosen.any():
            ax.add_collection(
                LineCollection(
                    list(sketch.corners[chosen]), linewidths=width(flow[chosen]), colors=colours[chosen], **style
                )
            )
    # Without a point, the arrows show which way stations and regulators work.
    spots, directions = sketch.arrows(
        flow if shown.result else np.array([arc.noun in ("station", "regulator") for arc in arcs]) * 1.0
    )
    if len(spots):
        inches = 0.12 * sketch.size**0.35
        size: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 1 / inches, "width": inches / 5}
        head: dict[str, Any] = {"headwidth": 3.5, "headlength": 5, "headaxislength": 5, "pivot": "mid", "gid": "arrows"}
        ax.quiver(*spots.T, *directions.T, color="white", edgecolor=DARK, linewidth=0.6, zorder=3, **size, **head)
    unit = shown.units["kg/s"]
    amounts = [float(f"{share * unit(largest):.1g}") for share in (0.15, 0.8)] if largest > 1e-3 else []
    return [
        Line2D([], [], color=GREY, lw=width(unit.size * value), label=amount(significant(value, 1), unit.name))
        for value in amounts
    ]


def _names(ax: Axes, shown: PlotData, sketch: Sketch, named: list[int], first: list[Label]) -> None:
    network = shown.network
    middles = sketch.corners[~sketch.is_pipe, 1]
    links = network.links
    places = {node.id: tuple(place) for node, place in zip(network.nodes, sketch.places, strict=True)}
    largest = [name for sign, count in LARGEST.items() for name, _ in shown.largest(sign)[:count]]
    labels = first + [Label(name, places[name], size=8.0, gap=7.0, reach=5) for name in largest]
    labels += [Label(links[i].id, tuple(middles[i]), size=8.5, gap=7.5, reach=3) for i in named]
    if sketch.is_small:
        labels += [Label(name, place, FAINT, 7.0, 6.5) for name, place in places.items() if name not in largest]
    symbols = np.vstack([middles, sketch.places]) if sketch.is_small else middles[named]
    add_labels(ax, labels, symbols, radius=4, lines=sketch.traces())


def _dots(ax: Axes, places: Array, size: Any, marker: Any, style: dict[str, Any]) -> None:
    ax.scatter(places[:, 0], places[:, 1], size**2, marker=marker, **style)


def _key(label: str, marker: Any, size: Any, fill: str, edge: str) -> Line2D:
    return Line2D([], [], ls="", marker=marker, ms=0.85 * size, mfc=fill, mec=edge, mew=0.8, label=label)


def _outcome(shown: PlotData) -> str | None:
    """Return the money or the power of a result, the status of a diagnosis, or what a design costs."""
    if shown.design is not None:
        investment = shown.design.investment
        return shown.design.status if investment is None else f"build for {money_text(investment, shown.design.unit)}"
    if shown.result is None:
        return shown.diagnosis.status if shown.diagnosis else None
    head = dict(shown.result.facts(shown.units))
    text = head.get("cost", "") if shown.result.unit != "kW" else head.get(shown.units.cost_name, "")
    return re.sub(r", so.*| \(.*", "", text)


REACH = 3  # pipes: links that are joined by no more are drawn with them
FEW_LINKS, MAX_LINKS = 3, 40


def yards(network: Network) -> list[str]:
    """Return the groups that are worth a picture, the largest first."""
    sizes = {
        name: len(set().union(*decisions.values()))
        for name, decisions in decisions_of(network).items()
        if len(decisions) > 1
    }
    return sorted(
        (name for name, size in sizes.items() if FEW_LINKS <= size <= MAX_LINKS), key=lambda name: -sizes[name]
    )


def yard_map(result: Result, group: str, *, ax: Axes | None = None) -> Axes:
    """Draw a group's links as a diagram, and not to scale."""
    ax = network_map(replace(result, network=_yard(PlotData.of(result).network, group)), ax=ax)
    chosen = rows(result, "decisions").get(group, {}).get("decision")
    ax.set_title(f"Group {short(group)}" + (f": {short(chosen)}" if chosen else ""), loc="left", fontsize=11, **LITERAL)
    return ax


def _yard(network: Network, group: str) -> Network:
    """Return the group's links and the pipes between them. Nodes that short pipes join are one."""
    network = with_fuel_gas(network, is_taken=False)  # its node may lie outside the yard
    links = [network.links[number] for number in sorted(set().union(*decisions_of(network)[group].values()))]
    places = nx.utils.UnionFind()
    graph = nx.Graph()
    apart = [(link.from_node, link.to_node) for link in links]
    for pipe in network.pipes:
        if not pipe.k and not pipe.loss:
            ends = {places[pipe.from_node], places[pipe.to_node]}
            if not any(ends == {places[tail], places[head]} for tail, head in apart):
                places.union(*ends)

    def moved(arc: Any) -> Any:
        return replace(arc, from_node=places[arc.from_node], to_node=places[arc.to_node])

    for pipe in network.pipes:
        if places[pipe.from_node] != places[pipe.to_node]:
            graph.add_edge(places[pipe.from_node], places[pipe.to_node], pipe=pipe)
    kept = {places[node] for ends in apart for node in ends}
    near = {node: nx.single_source_shortest_path(graph, node, REACH) for node in kept if node in graph}
    kept.update(node for first, second in combinations(sorted(near), 2) for node in near[first].get(second, ()))
    tables: dict[str, Any] = {
        f"{noun}s": tuple(moved(link) for link in links if link.noun == noun)
        for noun in ("station", "regulator", "valve")
    }
    pipes = (pipe for tail, head, pipe in graph.edges(data="pipe") if tail in kept and head in kept)
    nodes = tuple(replace(node, x=None, y=None) for node in network.nodes if node.id in kept)
    return replace(network, nodes=nodes, pipes=tuple(map(moved, pipes)), decision_groups=(), candidates=(), **tables)
