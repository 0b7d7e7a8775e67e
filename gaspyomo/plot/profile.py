"""The pressure along a route."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gaspyomo.base.errors import InputError
from gaspyomo.network.elements import Pipe
from gaspyomo.plot.canvas import BLUE, DARK, FAINT, GREY, RED, axes, frame, legend, short
from gaspyomo.plot.data import PlotData, Source
from gaspyomo.plot.labels import Label, add_labels
from gaspyomo.plot.route import find_route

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
    lengths = np.array(
        [(arc.length_km if arc.k else 0.0) if isinstance(arc, Pipe) else 0.0 for arc in arcs], dtype=float
    )
    measured = lengths.sum() > 0  # False with a NaN
    bar, km = shown.units["bar"], shown.units["km"]
    x = np.append(0.0, np.cumsum(km(lengths) if measured else np.ones(len(arcs))))
    ax, share, labels = axes(ax, 8.0, 4.2), np.linspace(0, 1, 17), []
    curves: dict[str, list[np.ndarray]] = {}
    for i, arc in enumerate(arcs):
        mode = shown.value(arc, "mode", "active")
        kind = arc.noun if mode == "active" else mode if mode == "closed" else "open or bypassed"
        y = np.interp(share, (0, 1), pressure[i : i + 2])
        if kind == "pipe":
            y = shown.network.gas.pressure_of(
                np.interp(share, (0, 1), shown.network.gas.potential(pressure[i : i + 2]))
            )
        curves.setdefault(kind, []).append(np.stack([np.interp(share, (0, 1), x[i : i + 2]), bar(y)], axis=1))
        labels += [] if kind == "pipe" else [Label(arc.id, tuple(curves[kind][-1][8]), way=(1, 0))]
    for kind, (colour, dashes, width) in STYLES.items():
        if kind in curves:
            joined = np.vstack([part for curve in curves[kind] for part in (curve, np.full((1, 2), np.nan))])
            ax.plot(*joined.T, color=colour, ls=dashes, lw=width, label=kind, solid_capstyle="butt")
    pressure, low, high = bar(pressure), bar(low), bar(high)
    size = float(np.clip(36 / len(x) ** 0.5, 3, 7))
    ax.plot(x, pressure, "o", color=BLUE, ms=0.65 * size, zorder=4, gid="pressure")
    ax.plot(x, high, "v", color=GREY, mfc="white", ms=size, label="upper limit")
    ax.plot(x, low, "^", color=GREY, ms=size, label="lower limit")
    ax.vlines(x, low, high, color="#d0d0d0", lw=0.7, zorder=1)
    labels += [Label(names[i], (x[i], pressure[i]), reach=5) for i in dict.fromkeys((len(names) - 1, 0))]
    if len(names) <= NAMED:
        labels += [Label(name, (x[i], pressure[i]), FAINT, 7.0) for i, name in enumerate(names[1:-1], start=1)]
    limits = np.vstack([np.stack([x, y], axis=1) for y in (pressure, low, high)])
    add_labels(ax, labels, limits, lines=np.vstack([curve for each in curves.values() for curve in each] or [limits]))
    ax.margins(0.05, 0.1)
    if not measured:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"Pressure from {short(names[0])} to {short(names[-1])}"
    frame(ax, title, f"distance ({km.name})" if measured else "distance (number of arcs)", f"pressure ({bar.name})")
    legend(ax)
    return ax
