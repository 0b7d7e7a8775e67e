"""Pictures of the search: its convergence, and the cost of pushing flow round a cycle."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gaspyomo.core.display import cycle_name
from gaspyomo.core.errors import InputError
from gaspyomo.io.results.result import Result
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
    STYLES,
    axes,
    frame,
    full_numbers,
    legend,
    short,
)
from gaspyomo.solvers.adapter.columns import gas_block, is_model
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.studies.topology import push_round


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
    if not is_model(model):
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
