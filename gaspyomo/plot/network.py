"""The map of a network."""

import re
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from gaspyomo.base.display import amount
from gaspyomo.base.measures.shown import significant
from gaspyomo.plot.bottlenecks import mark, mark_limits
from gaspyomo.plot.canvas import DARK, FAINT, GREY, LITERAL, LONGEST_TITLE, RED, axes, legend, short
from gaspyomo.plot.data import PlotData, Source
from gaspyomo.plot.labels import Label, add_labels
from gaspyomo.plot.sketch import Sketch
from gaspyomo.reduced.problem import Array
from gaspyomo.results.words import facts

NODES = {1: ("source", "^", 10), -1: ("delivery", "s", 7), 0: ("", "o", 5.5)}  # by the supply's sign; size in points
LINKS = {"station": ("o", "X", 10), "regulator": ("D", "P", 7.5), "valve": ("p", "x", 8)}  # marker, when closed, size
FILLS = {"active": (RED, DARK), "closed": (DARK, DARK), "": ("#f2c3a0", RED)}  # and the edge; any other is hollow
LARGEST = {-1: 5, 1: 3}  # deliveries and sources, which are named before all else
NAMED = 12  # links on a large map


def network_map(source: Source, *, ax: Axes | None = None, labels: bool = True, units: str | None = None) -> Axes:
    """Draw the network: pressure (bar) as colour, flow (kg/s) as width and arrows, and stations by mode.

    Args:
        source: A result or a solved model; or a network, which is drawn without values. A diagnosis, or a
            result that has one, gets its bottlenecks marked. Nodes are at their `x` and `y`, or are laid out.
        ax: Where to draw.
        labels: Write the ids that fit. Above 50 nodes, only the dearest stations and the largest flows get one.
        units: Others than ours, as for `Result.table`.
    """
    shown = PlotData.of(source, units)
    sketch, network = Sketch.of(shown.network), shown.network
    ax, named = axes(ax, *sketch.inches), _named(shown, sketch) if labels else []
    bar = shown.units["bar"]
    pressure = bar(np.array([shown.value(node, "pressure") for node in network.nodes], dtype=float))
    colours = np.tile([0.55, 0.55, 0.55, 1.0], (len(pressure), 1)), np.tile([0.7, 0.7, 0.7, 1.0], (len(sketch.ends), 1))
    if np.isfinite(pressure).any():
        scale = ScalarMappable(Normalize(np.nanmin(pressure) - 0.05, np.nanmax(pressure) + 0.05), "viridis")
        ax.figure.colorbar(scale, ax=ax, label=f"pressure ({bar.name})", shrink=0.8, fraction=0.04, aspect=30, pad=0.01)
        colours[0][:] = scale.to_rgba(pressure)
        colours[1][sketch.is_pipe] = scale.to_rgba(pressure[sketch.ends].mean(axis=1))[sketch.is_pipe]
    keys = _nodes(ax, shown, sketch, colours[0]) + _links(ax, shown, sketch, named)
    keys += _arcs(ax, shown, sketch, colours[1])
    marks, advice = mark(ax, network, shown.diagnosis, sketch, shown.units) if shown.diagnosis else ([], [])
    marks, advice = mark_limits(ax, network, shown.result, sketch) if shown.result else (marks, advice)
    if labels:
        _names(ax, shown, sketch, named, advice)
    outcome = _outcome(shown)
    title = short(network.name, LONGEST_TITLE // 2) + (f": {outcome}" if outcome else "")
    ax.set_title(title, loc="left", fontsize=11, **LITERAL)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.05, 0.08)
    ax.set_axis_off()
    legend(ax, keys + marks, drop=4)
    return ax


def _named(shown: PlotData, sketch: Sketch) -> list[int]:
    """Return the links that get a label, the dearest first."""
    costs = [shown.value(link, "cost", 0.0) for link in shown.network.links]
    order = sorted(range(len(costs)), key=lambda number: -costs[number])
    return (
        order if sketch.is_small or len(order) <= NAMED else [number for number in order[:NAMED] if costs[number] > 0]
    )


def _nodes(ax: Axes, shown: PlotData, sketch: Sketch, colours: Array) -> list[Artist]:
    supply = [shown.value(node, "supply", sum(node.supply_range)) for node in shown.network.nodes]
    signs, keys = np.sign(np.round(supply, 5)), list[Artist]()
    for sign, (name, marker, size) in NODES.items():
        if (own := signs == sign).any():
            style = {"c": colours[own], "edgecolors": DARK, "linewidths": 0.6 * sketch.size**2, "zorder": 4}
            shrunk = sketch.size**0.5 if sign > 0 and own.sum() <= 2 * NAMED else sketch.size  # few, so worth finding
            _dots(ax, sketch.places[own], size * shrunk, marker, style | {"gid": name or "junction"})
            keys += [_key(name, marker, size, GREY, DARK)] if name else []
    return keys


def _links(ax: Axes, shown: PlotData, sketch: Sketch, named: list[int]) -> list[Artist]:
    groups: dict[tuple[str, str], list[int]] = {}
    for number, link in enumerate(shown.network.links):
        groups.setdefault((link.noun, shown.value(link, "mode", "")), []).append(number)
    stations = len(shown.network.stations)
    keys, large = list[Artist](), [*named, *range(stations if stations <= NAMED else 0)]
    for (noun, mode), own in sorted(groups.items(), key=lambda item: (item[0][0] != "station", item[0])):
        marker, size, (fill, edge) = LINKS[noun][mode == "closed"], LINKS[noun][2], FILLS.get(mode, ("white", RED))
        name, sizes = f"{noun}, {mode}" if mode else noun, np.where(np.isin(own, large), sketch.size**0.3, sketch.size)
        style = {"c": fill, "linewidths": sizes**1.5, "zorder": 6 if mode == "active" else 5, "gid": name}
        _dots(ax, sketch.corners[own, 1], size * sizes, marker, style | ({} if marker == "x" else {"edgecolors": edge}))
        keys.append(_key(name, str(marker), size, fill, edge))
    return keys


def _arcs(ax: Axes, shown: PlotData, sketch: Sketch, colours: Array) -> list[Artist]:
    arcs = shown.network.links + shown.network.pipes
    flow = np.array([shown.value(arc, "flow", 0.0) for arc in arcs], dtype=float)
    most = np.abs(flow).max(initial=1e-3)

    def width(own: Any) -> Any:
        return ((0.9 if shown.result else 1.6) + 6 * np.abs(own) / most) * sketch.size**0.5

    closed = np.array([shown.value(arc, "mode", "") == "closed" for arc in arcs], dtype=bool)
    styles: list[dict[str, Any]] = [{"capstyle": "round", "gid": "arcs"}, {"linestyles": ":"}]
    for own, style in zip((~closed, closed), styles, strict=True):
        if own.any():
            ax.add_collection(
                LineCollection(list(sketch.corners[own]), linewidths=width(flow[own]), colors=colours[own], **style)
            )
    # Without a point, the arrows show which way stations and regulators work.
    spots, ways = sketch.arrows(
        flow if shown.result else np.array([a.noun in ("station", "regulator") for a in arcs]) * 1.0
    )
    if len(spots):
        inches = 0.12 * sketch.size**0.35
        size: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 1 / inches, "width": inches / 5}
        head: dict[str, Any] = {
            "headwidth": 3.5,
            "headlength": 5,
            "headaxislength": 5,
            "pivot": "mid",
            "gid": "arrows",
        }
        ax.quiver(*spots.T, *ways.T, color="white", edgecolor=DARK, linewidth=0.6, zorder=3, **size, **head)
    unit = shown.units["kg/s"]
    amounts = [float(f"{share * unit(most):.1g}") for share in (0.15, 0.8)] if most > 1e-3 else []
    return [
        Line2D([], [], color=GREY, lw=width(unit.size * own), label=amount(significant(own, 1), unit.name))
        for own in amounts
    ]


def _names(ax: Axes, shown: PlotData, sketch: Sketch, named: list[int], first: list[Label]) -> None:
    network, middles = shown.network, sketch.corners[~sketch.is_pipe, 1]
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
    """Return the money or the power of a result, or the status of a diagnosis."""
    if shown.result is None:
        return shown.diagnosis.status if shown.diagnosis else None
    head = dict(facts(shown.result, shown.units))
    text = head.get("cost", "") if shown.result.unit != "kW" else head.get(shown.units.cost_name, "")
    return re.sub(r", so.*| \(.*", "", text)
