"""A comparison of solvers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from gaspyomo.base.errors import InputError
from gaspyomo.plot.canvas import BLUE, GREY, LIGHT, LITERAL, ORANGE, axes, frame, legend, short

BEST = 1e-4  # a gap that counts as none


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each solver's time (s), and write beside it how far its cost is above the best (%).

    Args:
        table: From `compare`.
        ax: Where to draw.
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not {"status", "gap", "seconds"} <= set(table.columns):
        raise InputError("expected the table that gaspyomo.compare returns")
    table = table.set_index("solver") if "solver" in table.columns else table  # as read from its CSV file
    seconds, gap = table.seconds.to_numpy(float).clip(1e-3), table.gap.to_numpy(float)
    ax, rows, ran = axes(ax, 7.0, 1.6 + 0.4 * len(table)), np.arange(len(table)), np.isfinite(seconds)
    left, right = (seconds[ran].min() / 3, seconds[ran].max() * 3) if ran.any() else (0.1, 10.0)
    ax.set(xscale="log", xlim=(min(left, right / 30), right), ylim=(len(table) - 0.4, -0.6))
    ax.hlines(rows[ran], ax.get_xlim()[0], seconds[ran], color=LIGHT, lw=5)
    kinds = (
        (gap <= BEST, "o", BLUE, "within 0.01 % of the best"),
        (gap > BEST, "s", ORANGE, "worse"),
        (np.isnan(gap), "X", GREY, "no point"),
    )
    for chosen, marker, colour, label in kinds:
        if (chosen & ran).any():
            ax.plot(seconds[chosen], rows[chosen], marker, color=colour, ms=9, label=label)
    ax.set_yticks(rows, [short(str(name)) for name in table.index], **LITERAL)
    verdicts = ax.secondary_yaxis("right")
    verdicts.set_ticks(
        rows, [_verdict(status, share) for status, share in zip(table.status, gap, strict=True)], **LITERAL
    )
    verdicts.set_ylabel("gap to the best (%)")
    verdicts.spines["right"].set_visible(False)
    for side in (ax, verdicts):
        side.tick_params(axis="y", length=0)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    frame(ax, "Solvers compared", "time (s)", "")
    ax.grid(False, axis="y")
    legend(ax)
    return ax


def _verdict(status: Any, gap: float) -> str:
    if np.isnan(gap):
        return "no point" if status == "unknown" else short(str(status))
    return f"{100 * gap:.2f} %" + (", proven" if status == "optimal" else "")
