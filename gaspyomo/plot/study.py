"""Cost and feasibility over the scenarios of a study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.io.scenarios.outcomes import unit_in
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.plot.canvas import BLUE, GREY, LITERAL, ORANGE, PINK, RED, axes, frame, full_numbers, legend, short

ALL_NAMED, SOME_NAMED, FEW = 40, 8, 100  # scenarios
LANES = (  # under the costs: label, statuses, marker, colour
    ("infeasible", ("infeasible",), "X", RED),
    ("no point found", ("unknown",), "s", ORANGE),
    ("not solved", ("unreadable", "crashed", "overran", "pending"), "D", GREY),
)
LANE = 0.07  # of the range of the costs
FLOWS = "demand", "capacity"


def scenarios(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    units: str | None = None,
    network: Network | None = None,
) -> Axes:
    """Draw each scenario's cost (kW), with those that have none in lanes below.

    Args:
        table: From `solve_many`, or its `summary.csv` as pandas reads it.
        x: A column to draw against, such as "demand". By default the scenarios, in their order.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
        network: The one of the study, which "input" and a flow in other units need.
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not {"status", "objective"} <= set(table.columns):
        raise InputError("expected the table that gaspyomo.solve_many returns")
    table = table.set_index("scenario") if "scenario" in table.columns else table
    usable = [str(name) for name in table.select_dtypes(["number", "datetime"]).columns]
    if x is not None and x not in usable:
        raise InputError(f"there is no column of numbers {x!r}; {suggestion(str(x), usable)}")
    along = pd.Series(np.arange(len(table)), table.index) if x is None else table[x]
    along = (along.astype(float) if pd.api.types.is_numeric_dtype(along) else along).to_numpy()
    shown, name = units_of(network, units), short(x or "")
    power = shown.of("cost", unit_in(table))
    if x in FLOWS:
        along, name = shown["kg/s"](along), f"{x} ({shown['kg/s'].name})"
    ax, cost = axes(ax, 8.0, 4.6), power(table.objective.to_numpy(float))
    solved, size = np.isfinite(cost), 6 if len(table) <= FEW else 2.5
    low, high = (cost[solved].min(), cost[solved].max()) if solved.any() else (0.0, 0.0)
    span = max(high - low, 1e-3 * abs(high), power(1.0))
    is_broken = (table.status == "violated").to_numpy()
    for label, own, marker, colour in (
        ("feasible", solved & ~is_broken, "o", BLUE),
        ("breaks limits", is_broken, "^", PINK),
    ):
        if own.any():
            ax.plot(along[own], cost[own], marker, color=colour, ms=size, label=f"{label}: {own.sum():,}")
    floor = low - 0.04 * span
    level = floor
    for label, statuses, marker, colour in LANES:
        if (chosen := table.status.isin(statuses).to_numpy()).any():
            level -= LANE * span
            lane = np.full(chosen.sum(), level + 0.2 * LANE * span)
            ax.plot(along[chosen], lane, marker, color=colour, ms=max(size, 6), label=f"{label}: {chosen.sum():,}")
    bottom, top = level - 0.5 * LANE * span * (level < floor), low + 1.05 * span
    ax.set_ylim(floor, top)
    full_numbers(ax)
    ax.set_yticks([tick for tick in ax.get_yticks() if floor <= tick <= top and solved.any()])
    ax.set_ylim(bottom, top)
    ax.axhspan(bottom, floor, color="#f3f3f3", lw=0, zorder=0)
    cost_name = shown.label("cost", unit_in(table))
    quantity = f"{cost_name} ({short(power.name)})" if power.name else "objective (its own unit)"
    frame(ax, f"{cost_name.capitalize()} and feasibility by scenario", "time (s)" if x == "seconds" else name, quantity)
    legend(ax, drop=36 if x is not None else _name_ticks(ax, table.index))
    return ax


def _name_ticks(ax: Axes, names: Any) -> float:
    """Name the scenarios, or some of them, and return the points that this takes."""
    count = len(names)
    at = np.arange(count) if count <= ALL_NAMED else np.linspace(0, count - 1, SOME_NAMED).round().astype(int)
    texts = [short(str(names[i])) for i in at]
    longest = max(map(len, texts))
    slanted = len(at) * (longest + 2) > 100
    ax.set_xticks(at, texts, fontsize=8, **LITERAL)
    for text in ax.get_xticklabels() if slanted else ():
        text.set(rotation=50, horizontalalignment="right", rotation_mode="anchor")
    return 20 + 3.7 * longest * slanted
