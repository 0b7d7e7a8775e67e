"""What all pictures share: their data, the axes, the colours, users' text that is no formula, and labels.

Labels are placed at each draw, when the size of the axes is known, so that they do not overlap.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, offset_copy

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError
from gaspyomo.io.results.design import Design, peak_scenario
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.gases import gas_of
from gaspyomo.io.results.result import Result, rows
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import FlowingGas
from gaspyomo.network.unit_systems import OURS, Units
from gaspyomo.solvers.adapter.columns import is_model
from gaspyomo.solvers.result import result_of

# Okabe and Ito's colours, which survive colour blindness. Nothing is told apart by colour alone.
BLUE, SKY, GREEN, ORANGE, RED, PINK = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
DARK, FAINT, GREY, LIGHT = "#333333", "#6b6b6b", "#8c8c8c", "#e6e6e6"
STYLES = (BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (RED, "v"), (SKY, "P"), (DARK, "X"), (GREY, "*")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME, LONGEST_TITLE = 28, 72


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.2) -> Axes:
    """Return `ax`, or the axes of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot  # it picks a backend, which a report does not need

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax should be one of matplotlib's Axes, found {type(ax).__name__}")
    return ax


def short(text: str, longest: int = LONGEST_NAME) -> str:
    """Return a user's text to fit a picture. Ids often differ only at the end, so the middle goes."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"


def frame(ax: Axes, title: str, x: str, y: str) -> None:
    """Give a chart its title, axis labels and grid."""
    ax.set_title(short(title, LONGEST_TITLE), loc="left", fontsize=11, **LITERAL)
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=LIGHT, linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: Axes, handles: Sequence[Artist] | None = None, drop: float = 36) -> None:
    """Put the key `drop` points under the axes, where it covers nothing, in as few rows as fit."""
    keys = ax.get_legend_handles_labels()[0] if handles is None else handles
    if not keys:
        return
    points = np.array([33 + 4.7 * len(str(key.get_label())) for key in keys])  # about each entry's width
    room = 1.1 * 72 * ax.bbox.width / ax.figure.dpi
    counts = [math.ceil(len(keys) / rows) for rows in range(1, len(keys) + 1)]
    columns = next((count for count in counts if sum(part.max() for part in np.array_split(points, count)) <= room), 1)
    below = offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(handles=keys, ncols=columns, frameon=False, fontsize=8.5, borderaxespad=0, columnspacing=1.0, **place)


def full_numbers(ax: Axes) -> None:
    """Write the y axis out in full, with no offset in a corner."""
    low, high = ax.get_ylim()
    decimals = min(max(1 - math.floor(math.log10(max(abs(high - low), 1e-9) / 2)), 0), 6) if high - low < 20 else 0
    ax.yaxis.set_major_formatter(f"{{x:,.{decimals}f}}")


Source: TypeAlias = Network | Result | Diagnosis | Design | pyo.Block


class PlotData(NamedTuple):
    """What a picture is of: a network, and perhaps a point, a diagnosis or a design."""

    network: Network
    result: Result | None  # only with a point
    diagnosis: Diagnosis | None = None
    units: Units = OURS
    design: Design | None = None  # the network and the point are then those of its peak, as built

    @classmethod
    def of(cls, source: Source, units: str | Units | None = None) -> "PlotData":
        """Take a network, a result, a diagnosis, a design, or a model that holds a feasible point."""
        if isinstance(source, Design):
            if source.network is None:
                raise InputError("this design has no network; read it with gaspyomo.read_design(path, network)")
            peak = source.scenarios[peak_scenario(source)] if source.scenarios else source.network
            return cls.of(peak, units)._replace(design=source)
        if isinstance(source, Network):
            return cls(source, None, None, units_of(source, units))
        if isinstance(source, Diagnosis):
            source = Result(status="unknown", network=source.network, diagnosis=source)
        if is_model(source):
            source = result_of(source)
        if not isinstance(source, Result):
            raise InputError(f"expected a result, a solved model or a network, found {type(source).__name__}")
        if source.network is None:
            ways = "read it with gaspyomo.read_result(path, network) or, of several, take gaspyomo.result_of(block)"
            raise InputError(f"this result has no network; {ways}")
        return cls(
            source.network,
            None if source.objective is None else source,
            source.diagnosis,
            units_of(source.network, units),
        )

    def largest(self, sign: int) -> list[tuple[str, float]]:
        """Return the sources (1) or the deliveries (-1) with their kg/s, the largest first."""
        flows = (
            (node.id, sign * self.value(node, "supply", sum(node.supply_range) / 2)) for node in self.network.nodes
        )
        return sorted((flow for flow in flows if flow[1] > 1e-6), key=lambda flow: -flow[1])

    def gas_at(self, node: str) -> FlowingGas:
        """Return the gas that leaves a node at the point."""
        return gas_of(self.network, rows(self.result, "nodes").get(node, {}) if self.result else {})

    def value(self, element: Any, key: str, default: Any = float("nan")) -> Any:
        """Return one of an element's values at the point."""
        value = rows(self.result, f"{element.noun}s").get(element.id, {}).get(key) if self.result else None
        return default if value is None else value


SIDES = (0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)
ACROSS = {-1: "right", 0: "center", 1: "left"}
UP = {-1: "top", 0: "center", 1: "bottom"}
BACKING = {"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.75, "linewidth": 0}


class Label(NamedTuple):
    """A text to write beside a place, if there is room."""

    text: str
    place: tuple[float, float]  # in data coordinates
    colour: str = DARK
    size: float = 8.0  # points
    gap: float = 6.0
    side: tuple[int, int] = SIDES[0]  # the side to try first
    reach: int = 1  # up to so many gaps away, with a line to its place


def add_labels(ax: Axes, labels: Sequence[Label], symbols: Any = (), radius: float = 3.0, lines: Any = ()) -> None:
    """Write the labels that fit, the first ones first.

    They keep clear of each other and of `symbols` of this radius, and cover as few points of `lines` as they can.
    """
    texts = []
    for label in labels:
        text = ax.annotate(
            short(label.text), label.place, (0, 0), textcoords="offset points", color=label.colour, size=label.size
        )
        text.set(zorder=10, in_layout=False, bbox=BACKING, **LITERAL)
        texts.append((text, label))
    ax.add_artist(_Placer(ax, texts, np.reshape(symbols, (-1, 2)), radius, np.reshape(lines, (-1, 2))))


class _Placer(Artist):
    """It comes before the labels, and moves or hides them. It only draws the lines to those that are far off."""

    def __init__(
        self, ax: Axes, texts: list[tuple[Annotation, Label]], symbols: Any, radius: float, lines: Any
    ) -> None:
        super().__init__()
        self._ax = ax
        self._texts = texts
        self._symbols = symbols
        self._radius = radius
        self._lines = lines
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        room = self._ax.bbox
        point = renderer.points_to_pixels(1.0)
        taken = self._boxes(self._symbols, self._radius * point)
        lines = self._boxes(self._lines, 2 * point)
        for text, label in self._texts:
            text.set_visible(True)
            free: list[tuple[int, int, tuple[int, int], float, Bbox]] = []
            for steps, side in itertools.product(range(1, label.reach + 1), dict.fromkeys((label.side, *SIDES))):
                if free and steps * label.gap > free[0][3]:
                    break
                box = _moved(text, side, steps * label.gap).get_window_extent(renderer)
                if room.contains(*box.min) and room.contains(*box.max) and not _overlaps(box, taken):
                    free.append((_overlaps(box, lines), len(free), side, steps * label.gap, box))
                    if not free[-1][0]:
                        break
            if free:
                *_, side, gap, box = min(free)
                _moved(text, side, gap)
                if gap > label.gap:
                    spot = self._ax.transData.transform(label.place)
                    step = np.array(side) / np.hypot(*side) * point
                    Line2D(
                        *np.transpose([spot + 4 * step, spot + gap * step]), color=GREY, lw=0.5, figure=self.figure
                    ).draw(renderer)
                taken = np.vstack([taken, box.padded(1.5 * point).extents])
            text.set_visible(bool(free))

    def _boxes(self, places: Any, radius: float) -> Any:
        centres = self._ax.transData.transform(places)
        return np.hstack([centres - radius, centres + radius])


def _moved(text: Annotation, side: tuple[int, int], gap: float) -> Annotation:
    reach = gap / np.hypot(*side)
    text.set(position=(side[0] * reach, side[1] * reach), ha=ACROSS[side[0]], va=UP[side[1]])
    return text


def _overlaps(box: Bbox, others: Any) -> int:
    return int(((others[:, :2] < box.max) & (box.min < others[:, 2:])).all(axis=1).sum())
