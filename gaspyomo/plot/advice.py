"""What to change at each station, and what that saves."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from gaspyomo.base.display import counted, printable
from gaspyomo.base.errors import InputError
from gaspyomo.network.data import units_of
from gaspyomo.plot.canvas import BLUE, GREY, LIGHT, LITERAL, axes, frame, legend, short
from gaspyomo.results.result import Result
from gaspyomo.results.saving import advice_in, total
from gaspyomo.results.tables import Row

WHOLE = "z,.0f"
MOST_ROWS, LINE = 20, 58  # stations, and letters of advice on a line


def changes(result: Result, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw each station's cost (kW) today and at best, and write beside it what to change.

    Args:
        result: From `saving`. Of many stations, those whose cost changes most are shown.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    if not isinstance(result, Result) or result.saving is None:
        raise InputError("expected a result from gaspyomo.saving that has a point")
    shown, cost = shown_changes(result), total(result.saving, "cost")
    unit = (own := units_of(result.network, units)).of("cost")
    today, best = (
        unit(np.array([row.get(key) for row in shown], dtype=float)) for key in ("today's cost", "best cost")
    )
    ax, rows = axes(ax, *inches(result)), np.arange(len(shown))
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
        label=f"today: {unit.text(cost['today'], WHOLE)}",
    )
    ax.plot(best, rows, "D", color=BLUE, ms=6, clip_on=False, label=f"best: {unit.text(cost['best'], WHOLE)}")
    ax.set(xlim=(0, 1.05 * np.nanmax([*today, *best, unit(1.0)])), ylim=(max(len(shown), 1) - 0.4, -0.6))
    ax.set_yticks(rows, [short(row["id"]) for row in shown], **LITERAL)
    advice = ax.secondary_yaxis("right")
    texts = [
        "\n".join(textwrap.wrap(printable(advice_in(row, own)), LINE, max_lines=2, placeholder=" …")) for row in shown
    ]
    advice.set_ticks(rows, texts, fontsize=8.5, **LITERAL)
    advice.spines["right"].set_visible(False)
    for side in (ax, advice):
        side.tick_params(axis="y", length=0)
    ax.xaxis.set_major_formatter("{x:,.9g}")
    rest = len(result.saving._changes) - len(shown)
    frame(
        ax,
        f"What to change, to save {unit.text(cost['saving'], WHOLE)}" + f" (and {counted(rest, 'other')})" * bool(rest),
        f"{own.cost_name} ({unit.name})",
        "",
    )
    ax.grid(False, axis="y")
    legend(ax)
    return ax


def shown_changes(result: Result) -> list[Row]:
    """Return the rows that the picture has, in the network's order."""
    rows = result.saving._changes if result.saving else ()
    largest = sorted(range(len(rows)), key=lambda at: -abs(rows[at].get("cost saved") or 0.0))[:MOST_ROWS]
    return [rows[at] for at in sorted(largest)]


def inches(result: Result) -> tuple[float, float]:
    """Return a size that holds all of them."""
    return 10.5, 1.7 + 0.38 * max(len(shown_changes(result)), 2)
