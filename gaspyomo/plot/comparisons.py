"""Pictures of a comparison of solvers: on one network, and over a family."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.kernels.arrays import Array
from gaspyomo.plot.canvas import BLUE, DARK, GREY, LIGHT, LITERAL, ORANGE, STYLES, axes, frame, legend, short
from gaspyomo.studies.comparison.scores import KEYS, TARGET, Trace, Yardstick, runs_of, score

DASHES = "-", "--", "-.", ":"
MEASURES = {"time_to_target": "time to {target}", "seconds": "time to stop", "primal_integral": "primal integral"}
LEAST_GAP = 0.01  # per cent; the axis of gaps is linear below this


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each run's time (s), and write beside it how far its cost is above the best (%).

    Args:
        table: From `compare`.
        ax: Where to draw.
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not {"status", "gap", "seconds"} <= set(table.columns):
        raise InputError("expected the table that gaspyomo.compare returns")
    keys = [key for key in KEYS if key in table.columns]
    table = table.set_index(keys) if keys else table  # as read from its CSV file
    labels = table.index.to_frame().astype(str)
    telling = [key for key in labels if labels[key].nunique() > 1 or key not in ("network", "seed")]
    names = [", ".join(row) for row in labels[telling].itertuples(index=False)]
    seconds = table.seconds.to_numpy(float).clip(1e-3)
    gap = table.gap.to_numpy(float)
    ax = axes(ax, 7.0, 1.6 + 0.4 * len(table))
    rows = np.arange(len(table))
    ran = np.isfinite(seconds)
    left, right = (seconds[ran].min() / 3, seconds[ran].max() * 3) if ran.any() else (0.1, 10.0)
    ax.set(xscale="log", xlim=(min(left, right / 30), right), ylim=(len(table) - 0.4, -0.6))
    ax.hlines(rows[ran], ax.get_xlim()[0], seconds[ran], color=LIGHT, lw=5)
    kinds = (
        (gap <= TARGET, "o", BLUE, "within 0.01 % of the best"),
        (gap > TARGET, "s", ORANGE, "worse"),
        (np.isnan(gap), "X", GREY, "no point"),
    )
    for chosen, marker, colour, label in kinds:
        if (chosen & ran).any():
            ax.plot(seconds[chosen], rows[chosen], marker, color=colour, ms=9, label=label)
    ax.set_yticks(rows, [short(name) for name in names], **LITERAL)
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


def performance_profile(
    table: pd.DataFrame, measure: str = "time_to_target", *, target: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw Dolan and Moré's profile: the share of instances on which each solver is within a factor of the best.

    An instance is a network with a seed. A run that does not reach the target has no time, and so is within no factor.

    Args:
        table: From `compare`.
        measure: "time_to_target", "seconds" or "primal_integral". The last counts for every run.
        target: As for `score`.
        ax: Where to draw.
    """
    if measure not in MEASURES:
        raise InputError(f"unknown measure {measure!r}; {suggestion(str(measure), MEASURES)}")
    runs, goal = _scored(table, target)
    values = runs[measure] if measure == "primal_integral" else runs[measure].where(runs.time_to_target.notna())
    ratios = values / values.groupby([runs.network, runs.seed]).transform("min")
    ax = axes(ax)
    _shares(ax, runs, ratios, 1.0, 1.5 * np.nanmax([1.5, *ratios]))
    title = f"Performance profile: {MEASURES[measure].format(target=goal)}"
    frame(ax, title, "ratio to the best solver (factor)", "share of the instances (%)")
    legend(ax)
    return ax


def time_to_target(table: pd.DataFrame, *, target: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the share of each solver's runs that have reached the target, over time (s).

    Args:
        table: From `compare`.
        target: As for `score`.
        ax: Where to draw.
    """
    runs, goal = _scored(table, target)
    ax = axes(ax)
    _shares(ax, runs, runs.time_to_target, *_time_range(runs))
    frame(ax, f"Time to {goal}", "time (s)", "share of the runs (%)")
    legend(ax)
    return ax


def cost_against_time(table: pd.DataFrame, network: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw how far each solver's best point is above the best known one (%), over time (s).

    Args:
        table: From `compare`.
        network: One of its networks, to draw each run until it stops. By default all: a line is then the median of a
            solver's runs, from when half of them have a point.
        ax: Where to draw.
    """
    runs, _ = _scored(table, None)
    if network is not None and network not in set(runs.network):
        raise InputError(f"the table has no network {network!r}; {suggestion(str(network), runs.network.unique())}")
    runs = runs if network is None else runs[runs.network == network]
    is_one = runs.network.nunique() == 1
    first, last = _time_range(runs)
    ax = axes(ax)
    for own, style in _by_solver(runs):
        groups = [own.iloc[[row]] for row in range(len(own))] if is_one else [own]
        for group in groups:
            end = group.seconds.max() if is_one else last
            times = np.unique([end, *(when for trace in group.trace for when, _ in trace)])
            gaps = np.median([_gaps_at(times, trace, Yardstick.of(run)) for trace, run in _each_run(group)], axis=0)
            gaps[np.isinf(gaps)] = np.nan
            ax.step(times, 100 * gaps, where="post", markevery=[-1], **style)
            style = style | {"label": None}
    ax.set_yscale("symlog", linthresh=LEAST_GAP, linscale=0.6)
    ax.set_ylim(-LEAST_GAP / 4, max(2 * np.nan_to_num(ax.dataLim.y1, neginf=0.0), 1.0))
    ax.yaxis.set_major_formatter("{x:g}")
    _log_x(ax, first, last)
    name = runs.network.iloc[0]
    subject = f" on {short(name)}" if name else ""
    if not is_one:
        subject = f": the median of {runs.network.nunique()} networks"
    frame(ax, f"Cost against time{subject}", "time (s)", "gap to the best (%)")
    legend(ax)
    return ax


def primal_integral(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each run's primal integral (s), and each solver's mean. Lower is better.

    Args:
        table: From `compare`.
        ax: Where to draw.
    """
    runs, _ = _scored(table, None)
    solvers = list(_by_solver(runs))
    ax = axes(ax, 7.0, 1.8 + 0.45 * len(solvers))
    for row, (own, style) in enumerate(solvers):
        heights = row + np.linspace(-0.25, 0.25, len(own) + 2)[1:-1]
        ax.plot(own.primal_integral, heights, style["marker"], color=style["color"], ms=5, alpha=0.7)
    means = [own.primal_integral.mean() for own, _ in solvers]
    ax.plot(means, range(len(solvers)), "|", color=DARK, ms=22, mew=2, label="mean")
    ax.set_yticks(range(len(solvers)), [short(own.solver.iloc[0]) for own, _ in solvers], **LITERAL)
    ax.set_ylim(len(solvers) - 0.5, -0.5)
    _log_x(ax, *_range_of(runs.primal_integral))
    frame(ax, "Primal integral of each run", "area under the primal gap (s)", "")
    ax.grid(False, axis="y")
    legend(ax)
    return ax


def _scored(table: pd.DataFrame, target: float | None) -> tuple[pd.DataFrame, str]:
    """Return the runs with their measures, and the target in words."""
    scored = score(table, target=target)
    return runs_of(scored), f"{100 * scored.attrs['target']:g} % of the best cost"


def _by_solver(runs: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Yield each solver's runs, and how to draw them."""
    for (label, own), (colour, marker), dashes in zip(runs.groupby("solver", sort=False), cycle(STYLES), cycle(DASHES)):
        name = short(str(label)) + ("" if own.objective.notna().any() else " (no point)")
        # Matplotlib leaves a label out of the legend if it begins with an underscore, and reads $ as mathematics.
        name = (" " if name.startswith("_") else "") + name.replace("$", r"\$")
        yield own, {"color": colour, "marker": marker, "ls": dashes, "lw": 1.8, "ms": 6, "label": name}


def _each_run(runs: pd.DataFrame) -> Iterator[tuple[Trace, pd.DataFrame]]:
    return ((trace, runs.iloc[[row]]) for row, trace in enumerate(runs.trace))


def _gaps_at(times: Array, trace: Trace, yardstick: Yardstick) -> Array:
    """Return a run's gap at these times, which is infinite before its first point."""
    gaps = np.array([np.inf, *(yardstick.gap(objective) for _, objective in trace)])
    return gaps[np.searchsorted([when for when, _ in trace], times, side="right")]


def _shares(ax: Axes, runs: pd.DataFrame, values: pd.Series, first: float, last: float) -> None:
    """Draw for each solver the share of its runs whose value is at most x."""
    for own, style in _by_solver(runs):
        reached = np.sort(values[own.index].dropna())
        x = np.unique([first, *reached, last])
        shares = 100 * np.searchsorted(reached, x, side="right") / len(own)
        ax.step(x, shares, where="post", markevery=[-1], clip_on=False, **style)
    ax.set_ylim(-2, 102)
    _log_x(ax, first, last)


def _time_range(runs: pd.DataFrame) -> tuple[float, float]:
    return _range_of(pd.Series([*runs.seconds, *(when for trace in runs.trace for when, _ in trace)]))


def _range_of(values: pd.Series) -> tuple[float, float]:
    positive = values[values > 0]
    return (positive.min() / 1.5, positive.max() * 1.5) if len(positive) else (0.1, 10.0)


def _log_x(ax: Axes, left: float, right: float) -> None:
    ax.set(xscale="log", xlim=(left, right))
    ax.xaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if right < 1000 * left else (1.0,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
