"""What all pictures share: the axes, the colours, and users' text that is no formula."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError

# Okabe and Ito's colours, which survive colour blindness. Nothing is told apart by colour alone.
BLUE, SKY, GREEN, ORANGE, RED, PINK = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
DARK, FAINT, GREY, LIGHT = "#333333", "#6b6b6b", "#8c8c8c", "#e6e6e6"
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
    if not (keys := ax.get_legend_handles_labels()[0] if handles is None else handles):
        return
    points = np.array([33 + 4.7 * len(str(key.get_label())) for key in keys])  # about each entry's width
    room = 1.1 * 72 * ax.bbox.width / ax.figure.dpi
    counts = [math.ceil(len(keys) / rows) for rows in range(1, len(keys) + 1)]
    columns = next((n for n in counts if sum(part.max() for part in np.array_split(points, n)) <= room), 1)
    below = offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(handles=keys, ncols=columns, frameon=False, fontsize=8.5, borderaxespad=0, columnspacing=1.0, **place)


def full_numbers(ax: Axes) -> None:
    """Write the y axis out in full, with no offset in a corner."""
    low, high = ax.get_ylim()
    decimals = min(max(1 - math.floor(math.log10(max(abs(high - low), 1e-9) / 2)), 0), 6) if high - low < 20 else 0
    ax.yaxis.set_major_formatter(f"{{x:,.{decimals}f}}")
