"""Pictures of studies: the cost by scenario, what to change for a saving, and the cost against the throughput."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gaspyomo.core.display import counted, printable
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.io.results.result import Result, delivery_units
from gaspyomo.io.results.saving import advice_in, saving_total
from gaspyomo.io.results.tables import Row
from gaspyomo.io.scenarios.folder import unit_in
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.plot.canvas import (
    BLUE,
    FAINT,
    GREY,
    LIGHT,
    LITERAL,
    ORANGE,
    PINK,
    RED,
    axes,
    frame,
    full_numbers,
    legend,
    short,
)

ALL_NAMED, SOME_NAMED, FEW = 40, 8, 100  # scenarios
STRIPS = (  # under the costs: label, statuses, marker, colour
    ("infeasible", ("infeasible",), "X", RED),
    ("no point found", ("unknown",), "s", ORANGE),
    ("not solved", ("unreadable", "crashed", "overran", "pending"), "D", GREY),
)
STRIP_HEIGHT = 0.07  # of the range of the costs
FLOWS = "demand", "capacity"


def scenarios(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    units: str | None = None,
    network: Network | None = None,
) -> Axes:
    """Draw each scenario's cost (kW), with those that have none in strips below.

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
    shown = units_of(network, units)
    name = short(x or "")
    power = shown.of("cost", unit_in(table))
    if x in FLOWS:
        along = shown["kg/s"](along)
        name = f"{x} ({shown['kg/s'].name})"
    ax = axes(ax, 8.0, 4.6)
    cost = power(table.objective.to_numpy(float))
    solved = np.isfinite(cost)
    size = 6 if len(table) <= FEW else 2.5
    low, high = (cost[solved].min(), cost[solved].max()) if solved.any() else (0.0, 0.0)
    span = max(high - low, 1e-3 * abs(high), power(1.0))
    is_broken = (table.status == "violated").to_numpy()
    for label, chosen, marker, colour in (
        ("feasible", solved & ~is_broken, "o", BLUE),
        ("breaks limits", is_broken, "^", PINK),
    ):
        if chosen.any():
            ax.plot(along[chosen], cost[chosen], marker, color=colour, ms=size, label=f"{label}: {chosen.sum():,}")
    floor = low - 0.04 * span
    level = floor
    for label, statuses, marker, colour in STRIPS:
        chosen = table.status.isin(statuses).to_numpy()
        if chosen.any():
            level -= STRIP_HEIGHT * span
            heights = np.full(chosen.sum(), level + 0.2 * STRIP_HEIGHT * span)
            ax.plot(along[chosen], heights, marker, color=colour, ms=max(size, 6), label=f"{label}: {chosen.sum():,}")
    bottom = level - 0.5 * STRIP_HEIGHT * span if level < floor else level
    top = low + 1.05 * span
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
    ticks = np.arange(count) if count <= ALL_NAMED else np.linspace(0, count - 1, SOME_NAMED).round().astype(int)
    texts = [short(str(names[i])) for i in ticks]
    longest = max(map(len, texts))
    slanted = len(ticks) * (longest + 2) > 100
    ax.set_xticks(ticks, texts, fontsize=8, **LITERAL)
    if slanted:
        for text in ax.get_xticklabels():
            text.set(rotation=50, horizontalalignment="right", rotation_mode="anchor")
    return 20 + 3.7 * longest if slanted else 20


NO_DECIMALS = "z,.0f"
MAX_ROWS, LINE = 20, 58  # stations, and letters of advice on a line


def changes(result: Result, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw each station's cost (kW) today and at best, and write beside it what to change.

    Args:
        result: From `saving`. Of many stations, those whose cost changes most are shown.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not isinstance(result, Result) or result.saving is None:
        raise InputError("expected a result from gaspyomo.saving that has a point")
    shown = shown_changes(result)
    cost = saving_total(result.saving, "cost")
    display = units_of(result.network, units)
    unit = display.of("cost")
    today = unit(np.array([row.get("today's cost") for row in shown], dtype=float))
    best = unit(np.array([row.get("best cost") for row in shown], dtype=float))
    ax = axes(ax, *inches(result))
    rows = np.arange(len(shown))
    ax.hlines(rows, today, best, color=LIGHT, lw=5)
    ax.plot(
        today,
        rows,
        "o",
        color=GREY,
        mfc="white",
        mew=1.6,
        ms=9,
        clip_on=False,
        label=f"today: {unit.text(cost['today'], NO_DECIMALS)}",
    )
    ax.plot(best, rows, "D", color=BLUE, ms=6, clip_on=False, label=f"best: {unit.text(cost['best'], NO_DECIMALS)}")
    ax.set(xlim=(0, 1.05 * np.nanmax([*today, *best, unit(1.0)])), ylim=(max(len(shown), 1) - 0.4, -0.6))
    ax.set_yticks(rows, [short(row["id"]) for row in shown], **LITERAL)
    advice = ax.secondary_yaxis("right")
    texts = [
        "\n".join(textwrap.wrap(printable(advice_in(row, display)), LINE, max_lines=2, placeholder=" …"))
        for row in shown
    ]
    advice.set_ticks(rows, texts, fontsize=8.5, **LITERAL)
    advice.spines["right"].set_visible(False)
    for side in (ax, advice):
        side.tick_params(axis="y", length=0)
    ax.xaxis.set_major_formatter("{x:,.9g}")
    rest = len(result.saving._changes) - len(shown)
    frame(
        ax,
        f"What to change, to save {unit.text(cost['saving'], NO_DECIMALS)}"
        + (f" (and {counted(rest, 'other')})" if rest else ""),
        f"{display.cost_name} ({unit.name})",
        "",
    )
    ax.grid(False, axis="y")
    legend(ax)
    return ax


def shown_changes(result: Result) -> list[Row]:
    """Return the rows that the picture has, in the network's order."""
    rows = result.saving._changes if result.saving else ()
    largest = sorted(range(len(rows)), key=lambda index: -abs(rows[index].get("cost saved") or 0.0))[:MAX_ROWS]
    return [rows[index] for index in sorted(largest)]


def inches(result: Result) -> tuple[float, float]:
    """Return a size that holds all of them."""
    return 10.5, 1.7 + 0.38 * max(len(shown_changes(result)), 2)


FEW_POINTS = 20  # points, each of which gets its number of units


def throughput(result: Result, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw the least cost (kW) against the delivery (kg/s), with the nomination and the capacity.

    Args:
        result: From `capacity` with a `curve`.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not isinstance(result, Result) or (capacity := result.capacity) is None or not capacity._curve:
        raise InputError("expected a result from gaspyomo.capacity with a curve, such as curve=8")
    ax = axes(ax, 8.0, 4.4)
    curve = capacity.curve
    shown = delivery_units(result, units_of(result.network, units))
    flow = shown.of("delivery")
    power = shown.of("cost")
    name = shown.cost_name
    delivery = flow(curve.index.to_numpy(float))
    cost = power(curve.cost.to_numpy(float))
    ax.plot(
        delivery,
        cost,
        "o-",
        color=BLUE,
        label=f"least {name}" + (", with the units that run" if len(curve) <= FEW_POINTS else ""),
    )
    if len(curve) <= FEW_POINTS:
        for x, y, count in zip(delivery, cost, curve.units.to_numpy(float), strict=True):
            if np.isfinite(y):
                ax.annotate(
                    f"{count:.0f}", (x, y), (-5, 6), textcoords="offset points", ha="right", fontsize=8.5, color=FAINT
                )
    lacking = np.isnan(cost)
    if lacking.any():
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
