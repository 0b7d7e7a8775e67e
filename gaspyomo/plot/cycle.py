"""The cost as flow is pushed round a cycle."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from matplotlib.axes import Axes

from gaspyomo.base.display import cycle_name
from gaspyomo.base.errors import InputError
from gaspyomo.network.data import units_of
from gaspyomo.plot.canvas import BLUE, DARK, GREEN, GREY, ORANGE, PINK, RED, SKY, axes, frame, full_numbers, legend
from gaspyomo.studies.cycle_cost import push_round
from gaspyomo.view.layout import gas_block
from gaspyomo.view.objective import cost_unit

STYLES = (BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (SKY, "v"), (DARK, "P")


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
    push, ax = push_round(model, cycle, points), axes(ax)
    shown = units_of(gas_block(model).network, units)
    flow, power = shown["kg/s"], shown.of("cost", cost_unit(model))
    push = push._replace(step=flow(push.step), cost=power(push.cost))
    found = np.isfinite(push.cost)
    ax.plot(push.step, push.cost, color=GREY, lw=1, gid="cost")
    for number, count in enumerate(np.unique(push.units[found].round())):
        (colour, marker), own = STYLES[number % len(STYLES)], push.units.round() == count
        ax.plot(push.step[own], push.cost[own], marker, color=colour, ms=5, label=f"{count:.0f} units in all")
    ax.plot(0, push.cost[push.step == 0], "*", color=RED, mec="white", mew=0.6, ms=16, label="the model's point")
    if not found.all():
        bottom = np.full((~found).sum(), 0.02)
        ax.plot(push.step[~found], bottom, "x", color=GREY, transform=ax.get_xaxis_transform(), label="no point found")
    ax.update_datalim([(step, np.nanmin(push.cost)) for step in push.step[[0, -1]]])
    ax.margins(0.04, 0.1)
    quantity = f"{shown.label('cost', cost_unit(model))} ({power.name})" if power.name else "objective (its own unit)"
    frame(ax, f"Cycle {cycle_name(push.cycle.items())}", f"flow pushed round the cycle ({flow.name})", quantity)
    full_numbers(ax)
    legend(ax)
    return ax
