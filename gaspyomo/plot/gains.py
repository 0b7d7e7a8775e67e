"""How the best cost fell during a solve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gaspyomo.base.errors import InputError
from gaspyomo.network.data import units_of
from gaspyomo.plot.canvas import (
    BLUE,
    DARK,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    axes,
    frame,
    full_numbers,
    legend,
    short,
)
from gaspyomo.results.data import timed_gains
from gaspyomo.results.result import Result

STYLES = (BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (RED, "v"), (SKY, "P"), (DARK, "X"), (GREY, "*")


def convergence(result: Result, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw the best cost (kW) over time (s), each gain marked by the stage of the search that found it.

    Args:
        result: Of `solve`. A result that was read from a file has no times, and its gains are counted instead.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a result from gaspyomo.solve, found {type(result).__name__}")
    if result.objective is None:
        raise InputError(f"this result holds no point; its status is {result.status}")
    history, gains = result.history, timed_gains(result)
    if timed := bool(gains) or history.empty:
        x, cost = np.array(gains or [(result.seconds, result.objective)]).T
    else:
        x, cost = np.arange(1, len(history) + 1), history.cost.to_numpy(float)
    shown = units_of(result.network, units)
    unit, name = shown.of("cost", result.unit), shown.label("cost", result.unit)
    cost = unit(cost)
    stages = history.stage.astype(str).to_numpy() if len(history) == len(x) else np.full(len(x), "new best point")
    ax, end = axes(ax), max(result.seconds, x[-1]) if timed else x[-1]
    ax.step([*x, end], [*cost, cost[-1]], where="post", color=GREY, lw=1.2)
    for number, stage in enumerate(dict.fromkeys(stages)):
        (colour, marker), own = STYLES[number % len(STYLES)], stages == stage
        ax.plot(x[own], cost[own], marker, color=colour, mec="white", mew=0.5, ms=7, label=short(stage))
    if result.bound is not None:
        ax.axhline(unit(result.bound), color=DARK, ls="--", lw=1, label="proven bound")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=not timed))
    title = "Convergence" + (f" on {short(result.network.name)}" if result.network else "")
    quantity = f"best {name} ({short(unit.name)})" if result.unit else "best objective (its own unit)"
    frame(ax, title, "time (s)" if timed else "new best point (number)", quantity)
    full_numbers(ax)
    legend(ax)
    return ax
