"""Cost against throughput, up to the capacity."""

import numpy as np
from matplotlib.axes import Axes

from gaspyomo.base.errors import InputError
from gaspyomo.network.data import units_of
from gaspyomo.plot.canvas import BLUE, FAINT, GREY, ORANGE, RED, axes, frame, full_numbers, legend, short
from gaspyomo.results.result import Result

FEW = 20  # points, each of which gets its number of units


def throughput(result: Result, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw the least cost (kW) against the delivery (kg/s), with the nomination and the capacity.

    Args:
        result: From `capacity` with a `curve`.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not isinstance(result, Result) or (capacity := result.capacity) is None or not capacity._curve:
        raise InputError("expected a result from gaspyomo.capacity with a curve, such as curve=8")
    ax, curve = axes(ax, 8.0, 4.4), capacity.curve
    shown = units_of(result.network, units)
    flow, power, name = shown.of("delivery"), shown.of("cost"), shown.cost_name
    delivery, cost = flow(curve.index.to_numpy(float)), power(curve.cost.to_numpy(float))
    ax.plot(delivery, cost, "o-", color=BLUE, label=f"least {name}" + ", with the units that run" * (len(curve) <= FEW))
    for x, y, count in zip(delivery, cost, curve.units.to_numpy(float), strict=True) if len(curve) <= FEW else ():
        if np.isfinite(y):
            ax.annotate(
                f"{count:.0f}", (x, y), (-5, 6), textcoords="offset points", ha="right", fontsize=8.5, color=FAINT
            )
    if (lacking := np.isnan(cost)).any():
        ax.plot(delivery[lacking], np.zeros(lacking.sum()), "s", color=ORANGE, clip_on=False, label="no point found")
    if capacity.nominated:
        ax.axvline(
            flow(capacity.nominated), color=GREY, ls=":", label=f"nominated: {flow.text(capacity.nominated, ',.1f')}"
        )
    ax.axvline(flow(capacity.delivery), color=RED, ls="--", label=f"capacity: {flow.text(capacity.delivery, ',.1f')}")
    ax.set_ylim(0, 1.12 * max(np.nanmax(cost), power(1.0)))
    where = "all deliveries" if capacity.at is None else f"delivery at {short(capacity.at)}"
    frame(ax, f"{name.capitalize()} against throughput", f"{where} ({flow.name})", f"{name} ({power.name})")
    ax.xaxis.set_major_formatter("{x:,.9g}")
    full_numbers(ax)
    legend(ax)
    return ax
