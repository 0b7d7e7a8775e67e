"""Marks on a network's map for what a diagnosis names, and for limits that are broken or bind."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gaspyomo.base.measures.shown import Units, significant
from gaspyomo.network.network import Network
from gaspyomo.plot.canvas import RED, short
from gaspyomo.plot.labels import Label
from gaspyomo.plot.sketch import Sketch
from gaspyomo.results.changes import Change, measures_of
from gaspyomo.results.diagnosis import Diagnosis, bottlenecks
from gaspyomo.results.result import Result

BLUE = "#0060a0"
REMEDIES, CHANGES = 3, 3  # that are marked, and of each the largest


def mark(
    ax: Axes, network: Network, diagnosis: Diagnosis, sketch: Sketch, units: Units
) -> tuple[list[Artist], list[Label]]:
    """Draw the marks, and return their legend's entries and their labels."""
    spots, (proven, ranked) = _spots(network, sketch), bottlenecks(diagnosis)
    ranks = sorted({rank for rank, _ in ranked})[:REMEDIES]
    shown = [(rank, change) for rank in ranks for change in [c for r, c in ranked if r == rank][:CHANGES]]
    labels = [
        Label(f"{rank}: {_brief(each, units)}", spots[each[:2]], BLUE, 9, 15)
        for rank, each in shown
        if each[:2] in spots
    ]
    keys = _ring(
        ax, spots, proven, "named by the proof" if diagnosis._seeks_remedies else "where it fails", RED, "s", 23
    )
    return keys + _ring(ax, spots, [change[:2] for _, change in shown], "changed by a remedy", BLUE, "o", 18), labels


def mark_limits(ax: Axes, network: Network, result: Result, sketch: Sketch) -> tuple[list[Artist], list[Label]]:
    """Likewise, for the limits that a simulation breaks or that hold a capacity back. The first few get a label."""
    rows, spots = result.capacity._limits if result.capacity else result._violations, _spots(network, sketch)
    named = {(f"{row.get('kind')}s", row["element"]): str(row["limit"]) for row in reversed(rows)}
    first = [
        place for place in dict.fromkeys((f"{row.get('kind')}s", row["element"]) for row in rows) if place in spots
    ]
    labels = [Label(short(named[place]), spots[place], RED, 9, 15) for place in first[: REMEDIES * CHANGES]]
    return _ring(ax, spots, first, "limits the delivery" if result.capacity else "breaks a limit", RED, "s", 20), labels


def _spots(network: Network, sketch: Sketch) -> dict[tuple[str, str], Any]:
    spots = {("nodes", node.id): tuple(place) for node, place in zip(network.nodes, sketch.places, strict=True)}
    arcs = zip(network.links + network.pipes, sketch.corners[:, 1], strict=True)
    return spots | {(f"{arc.noun}s", arc.id): tuple(place) for arc, place in arcs}


def _ring(ax: Axes, spots: dict[Any, Any], places: Any, name: str, colour: str, marker: str, size: int) -> list[Artist]:
    if not (points := [spots[place] for place in places if place in spots]):
        return []
    style: dict[str, Any] = {"mfc": "none", "mec": colour, "label": name}
    ax.plot(*np.transpose(points), marker, ms=size, mew=1.8, zorder=7, gid=name, **style)
    return [Line2D([], [], ls="", marker=marker, ms=10, mew=1.5, **style)]


def _brief(change: Change, units: Units) -> str:
    _, _, key, old, new = change
    if key == "modes":
        return str(new[-1])
    step = measures_of(key, units)[1]
    if key.startswith("supply"):
        return f"{'+' * (abs(new) > abs(old))}{significant(step(abs(new) - abs(old)), 3)} {step.name}"
    return f"{key.removeprefix('extra_')} {'+' * (new > old)}{significant(step(new - old), 5)} {step.name}".strip()
