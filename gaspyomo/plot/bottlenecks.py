"""Marks on a network's map for what a diagnosis names."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gaspyomo.base.display import UNITS
from gaspyomo.network.network import Network
from gaspyomo.plot.canvas import RED
from gaspyomo.plot.labels import Label
from gaspyomo.plot.sketch import Sketch
from gaspyomo.results.changes import Change
from gaspyomo.results.diagnosis import Diagnosis, bottlenecks

BLUE = "#0060a0"
REMEDIES, CHANGES = 3, 3  # that are marked, and of each the largest


def mark(ax: Axes, network: Network, diagnosis: Diagnosis, sketch: Sketch) -> tuple[list[Artist], list[Label]]:
    """Draw the marks, and return their legend's entries and their labels."""
    spots = {("nodes", node.id): tuple(place) for node, place in zip(network.nodes, sketch.places, strict=True)}
    arcs = zip(network.links + network.pipes, sketch.corners[:, 1], strict=True)
    spots |= {(f"{arc.noun}s", arc.id): tuple(place) for arc, place in arcs}
    proven, ranked = bottlenecks(diagnosis)
    ranks = sorted({rank for rank, _ in ranked})[:REMEDIES]
    shown = [(rank, change) for rank in ranks for change in [c for r, c in ranked if r == rank][:CHANGES]]
    labels = [
        Label(f"{rank}: {_brief(each)}", spots[each[:2]], BLUE, 9, 15) for rank, each in shown if each[:2] in spots
    ]
    keys = list[Artist]()
    groups: list[tuple[str, Any, str, str, int]] = [
        ("named by the proof", proven, RED, "s", 23),
        ("changed by a remedy", [change[:2] for _, change in shown], BLUE, "o", 18),
    ]
    for name, places, colour, marker, size in groups:
        if points := [spots[place] for place in places if place in spots]:
            style: dict[str, Any] = {"mfc": "none", "mec": colour, "label": name}
            ax.plot(*np.transpose(points), marker, ms=size, mew=1.8, zorder=7, gid=name, **style)
            keys.append(Line2D([], [], ls="", marker=marker, ms=10, mew=1.5, **style))
    return keys, labels


def _brief(change: Change) -> str:
    _, _, key, old, new = change
    if key == "modes":
        return str(new[-1])
    if key.startswith("supply"):
        return f"{abs(new) - abs(old):+.3g} kg/s"
    name, unit = {"recycle": (key, "kg/s"), "extra_power": ("power", "kW")}.get(key, (key, UNITS.get(key, "")))
    return f"{name} {new - old:+,.5g} {unit}".strip()
