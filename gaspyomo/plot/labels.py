"""Labels that do not overlap. They are placed at each draw, when the size of the axes is known."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from gaspyomo.plot.canvas import DARK, GREY, LITERAL, short

WAYS = (0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)
ACROSS, UP = {-1: "right", 0: "center", 1: "left"}, {-1: "top", 0: "center", 1: "bottom"}
BACKING = {"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.75, "linewidth": 0}


class Label(NamedTuple):
    text: str
    place: tuple[float, float]  # in data coordinates
    colour: str = DARK
    size: float = 8.0  # points
    gap: float = 6.0
    way: tuple[int, int] = WAYS[0]  # the side to try first
    reach: int = 1  # up to so many gaps away, with a line to its place


def add_labels(ax: Axes, labels: Sequence[Label], symbols: Any = (), radius: float = 3.0, lines: Any = ()) -> None:
    """Write the labels that fit, the first ones first.

    They keep clear of each other and of `symbols` of this radius, and cover as few points of `lines` as they can.
    """
    texts = []
    for label in labels:
        text = ax.annotate(
            short(label.text),
            label.place,
            (0, 0),
            textcoords="offset points",
            color=label.colour,
            size=label.size,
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
        self._ax, self._texts, self._symbols, self._radius, self._lines = ax, texts, symbols, radius, lines
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        room, point = self._ax.bbox, renderer.points_to_pixels(1.0)
        taken, lines = self._boxes(self._symbols, self._radius * point), self._boxes(self._lines, 2 * point)
        for text, label in self._texts:
            text.set_visible(True)
            free: list[tuple[int, int, tuple[int, int], float, Bbox]] = []
            for steps, way in itertools.product(range(1, label.reach + 1), dict.fromkeys((label.way, *WAYS))):
                if free and steps * label.gap > free[0][3]:
                    break
                box = _moved(text, way, steps * label.gap).get_window_extent(renderer)
                if room.contains(*box.min) and room.contains(*box.max) and not _overlaps(box, taken):
                    free.append((_overlaps(box, lines), len(free), way, steps * label.gap, box))
                    if not free[-1][0]:
                        break
            if free:
                *_, way, gap, box = min(free)
                _moved(text, way, gap)
                if gap > label.gap:
                    spot, step = self._ax.transData.transform(label.place), np.array(way) / np.hypot(*way) * point
                    Line2D(
                        *np.transpose([spot + 4 * step, spot + gap * step]), color=GREY, lw=0.5, figure=self.figure
                    ).draw(renderer)
                taken = np.vstack([taken, box.padded(1.5 * point).extents])
            text.set_visible(bool(free))

    def _boxes(self, places: Any, radius: float) -> Any:
        centres = self._ax.transData.transform(places)
        return np.hstack([centres - radius, centres + radius])


def _moved(text: Annotation, way: tuple[int, int], gap: float) -> Annotation:
    reach = gap / np.hypot(*way)
    text.set(position=(way[0] * reach, way[1] * reach), ha=ACROSS[way[0]], va=UP[way[1]])
    return text


def _overlaps(box: Bbox, others: Any) -> int:
    return int(((others[:, :2] < box.max) & (box.min < others[:, 2:])).all(axis=1).sum())
