"""Pictures of the search: its convergence, a comparison of solvers, and the cost of pushing flow round a cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from gaspyomo.core.display import cycle_name
from gaspyomo.core.errors import InputError
from gaspyomo.io.results.result import Result
from gaspyomo.network.data import units_of
from gaspyomo.plot.canvas import (
    BLUE,
    DARK,
    GREEN,
    GREY,
    LIGHT,
    LITERAL,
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
from gaspyomo.solvers.adapter.columns import gas_block
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.studies.topology import push_round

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
    history = result.history
    gains = result._gains
    if timed := bool(gains) or history.empty:
        x, cost = np.array(gains or [(result.seconds, result.objective)]).T
    else:
        x = np.arange(1, len(history) + 1)
        cost = history.cost.to_numpy(float)
    shown = units_of(result.network, units)
    unit = shown.of("cost", result.unit)
    name = shown.label("cost", result.unit)
    cost = unit(cost)
    stages = history.stage.astype(str).to_numpy() if len(history) == len(x) else np.full(len(x), "new best point")
    ax = axes(ax)
    end = max(result.seconds, x[-1]) if timed else x[-1]
    ax.step([*x, end], [*cost, cost[-1]], where="post", color=GREY, lw=1.2)
    for number, stage in enumerate(dict.fromkeys(stages)):
        colour, marker = STYLES[number % len(STYLES)]
        chosen = stages == stage
        ax.plot(x[chosen], cost[chosen], marker, color=colour, mec="white", mew=0.5, ms=7, label=short(stage))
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
    seconds = table.seconds.to_numpy(float).clip(1e-3)
    gap = table.gap.to_numpy(float)
    ax = axes(ax, 7.0, 1.6 + 0.4 * len(table))
    rows = np.arange(len(table))
    ran = np.isfinite(seconds)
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


CYCLE_STYLES = (BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (SKY, "v"), (DARK, "P")


def cycle_cost(
    model: pyo.Block,
    cycle: int | str | Mapping[str, int] | None = None,
    *,
    points: int = 31,
    ax: Axes | None = None,
    units: str | None = None,
) -> Axes:
    """Draw the cost (kW) as flow (kg/s) is pushed round one cycle, from the point that a model holds.

    At each step the DP chooses pressures and unit counts anew, and the point is verified. Modes are held, and in
    a large network so is all that lies far from the cycle. The model is unchanged.

    Args:
        model: A solved model, with any changes.
        cycle: One of `topology(network).cycles`, its number, or the id of a station on it. By default the
            shortest whose stations all run.
        points: About how many steps to try.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not hasattr(model, "block_data_objects"):
        kind = type(model).__name__
        raise InputError(f"expected a solved model, found {kind}; warm_start(model, result) puts a result on one")
    push = push_round(model, cycle, points)
    ax = axes(ax)
    shown = units_of(gas_block(model).network, units)
    flow = shown["kg/s"]
    power = shown.of("cost", cost_unit(model))
    push = push._replace(step=flow(push.step), cost=power(push.cost))
    has_point = np.isfinite(push.cost)
    ax.plot(push.step, push.cost, color=GREY, lw=1, gid="cost")
    for number, count in enumerate(np.unique(push.units[has_point].round())):
        colour, marker = CYCLE_STYLES[number % len(CYCLE_STYLES)]
        chosen = push.units.round() == count
        ax.plot(push.step[chosen], push.cost[chosen], marker, color=colour, ms=5, label=f"{count:.0f} units in all")
    ax.plot(0, push.cost[push.step == 0], "*", color=RED, mec="white", mew=0.6, ms=16, label="the model's point")
    if not has_point.all():
        bottom = np.full((~has_point).sum(), 0.02)
        ax.plot(
            push.step[~has_point], bottom, "x", color=GREY, transform=ax.get_xaxis_transform(), label="no point found"
        )
    ax.update_datalim([(step, np.nanmin(push.cost)) for step in push.step[[0, -1]]])
    ax.margins(0.04, 0.1)
    quantity = f"{shown.label('cost', cost_unit(model))} ({power.name})" if power.name else "objective (its own unit)"
    frame(ax, f"Cycle {cycle_name(push.cycle.items())}", f"flow pushed round the cycle ({flow.name})", quantity)
    full_numbers(ax)
    legend(ax)
    return ax
