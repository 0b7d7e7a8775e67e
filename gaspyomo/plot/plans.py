"""A plan over time: its line pack, its pressures against their limits, and which units run."""

import math
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.io.results.plan import Plan, series, timestamp, total
from gaspyomo.network.data import units_of
from gaspyomo.network.profile import DAILY, moment
from gaspyomo.plot import canvas
from gaspyomo.plot.canvas import BLUE, DARK, GREEN, GREY, LIGHT, LITERAL, ORANGE, PINK, RED, SKY, frame, legend, short

COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
MARKERS = "osD^vP"
FEW_NODES, MAX_LINKS = 4, 40
IDLE = {"bypass": (LIGHT, "///"), "open": (LIGHT, "///"), "closed": ("white", "")}


def line_pack(plan: Plan, *, ax: Axes | None = None, units: str | None = None) -> Axes:
    """Draw the gas in all pipes (kg) and, on a second axis, the whole supply and delivery (kg/s).

    Args:
        plan: From `plan` or `read_plan`.
        ax: Where to draw.
        units: Others than ours, as for `Plan.table`.
    """
    ax = _axes(plan, ax, 4.2)
    shown = units_of(plan.network, units)
    mass = shown.of("line_pack")
    flow = shown.of("supply")
    flows = ax.twinx()
    lines = ax.plot(plan.times, mass(total(plan, "pipes", "line_pack")), color=BLUE, lw=2.4, label="line pack")
    if today := _other_day(plan):
        lines += ax.plot(
            today.times, mass(total(today, "pipes", "line_pack")), color=GREY, lw=1.6, label="as scheduled"
        )
    lines += flows.plot(plan.times, flow(total(plan, "nodes", "supply", low=0)), "--", color=GREEN, label="supply")
    lines += flows.plot(plan.times, flow(-total(plan, "nodes", "supply", high=0)), ":", color=RED, label="delivery")
    _frame(ax, plan, "Line pack", f"line pack ({mass.name})")
    flows.set_ylabel(f"supply and delivery ({flow.name})", **LITERAL)
    flows.spines[["top", "left", "bottom"]].set_visible(False)
    flows.set_ylim(0, 1.08 * flows.get_ylim()[1])
    for axis in (ax, flows):
        canvas.full_numbers(axis)
    legend(ax, lines)
    return ax


def pressures(
    plan: Plan, nodes: str | Iterable[str] | None = None, *, ax: Axes | None = None, units: str | None = None
) -> Axes:
    """Draw some nodes' pressures (bar), each with the limits that it comes near.

    Args:
        plan: From `plan` or `read_plan`.
        nodes: Their ids. By default the few that break a limit, or come nearest to one.
        ax: Where to draw.
        units: Others than ours, as for `Plan.table`.
    """
    ax = _axes(plan, ax, 4.6)
    bar = units_of(plan.network, units).of("pressure")
    known = {name: np.array(values, dtype=float) for name, values in series(plan, "nodes", "pressure").items()}
    limits = [
        {name: np.array(values, dtype=float) for name, values in series(plan, "nodes", key).items()}
        for key in ("p_min", "p_max")
    ]
    rooms = [
        {name: np.nan_to_num(np.abs(known[name] - values), nan=1e9).min() for name, values in side.items()}
        for side in limits
    ]
    nodes = [nodes] if isinstance(nodes, str) else nodes
    today = _other_day(plan)
    broken = [row["element"] for row in (today or plan)._violations if row["limit"] in ("p_min", "p_max")]
    usual = dict.fromkeys([*(name for name in broken if name in known), *_nearest(known, rooms)])
    names = list(usual)[:FEW_NODES] if nodes is None else list(map(str, nodes))
    for name in names:
        if name not in known:
            raise InputError(f"there is no node {name!r}; {suggestion(name, known)}")
    lines: list[Line2D] = []
    reach = max(np.ptp([0.0, *(known[name].max() - known[names[0]].min() for name in names)]) / 2, 3.0)
    for number, name in enumerate(names):
        colour = COLOURS[number % len(COLOURS)]
        marker = MARKERS[(number + number // len(MARKERS)) % len(MARKERS)]
        style = {"color": colour, "marker": marker, "markevery": (0.025 * number, 0.15), "markersize": 4.5}
        lines += ax.plot(plan.times, bar(known[name]), label=short(name).replace("$", r"\$"), **style)  # type: ignore[arg-type]
        if today:
            ax.plot(today.times, bar(np.array(series(today, "nodes", "pressure")[name])), "-.", color=colour, lw=1.1)
        for side, room, dashes in zip(limits, rooms, ("--", ":"), strict=True):
            if room.get(name, np.inf) <= reach:
                ax.plot(plan.times, bar(side[name]), dashes, color=colour, lw=1.1)
    _frame(ax, plan, "Pressures against their limits", f"pressure ({bar.name})")
    canvas.full_numbers(ax)
    legend(
        ax,
        [
            *lines,
            *([Line2D([], [], ls="-.", color=GREY, label="as scheduled")] if today else []),
            *(Line2D([], [], ls=dashes, color=GREY, label=key) for dashes, key in (("--", "p_min"), (":", "p_max"))),
        ],
    )
    return ax


def _other_day(plan: Plan) -> Plan | None:
    """Return the simulated day that a plan is compared with, unless it is that day itself."""
    return plan.today if plan.today and plan.today.times and not plan.is_simulation else None


def _nearest(known: dict[str, np.ndarray], rooms: list[dict[str, float]]) -> list[str]:
    """Take turns between the two limits, and pass over a node whose line would hide another's."""
    moving = [name for name, pressure in known.items() if np.ptp(pressure) > 1e-2] or list(known)
    orders = [sorted(moving, key=lambda name: room.get(name, np.inf)) for room in rooms]
    nearest: list[str] = []
    for name in (name for pair in zip(*orders, strict=True) for name in pair):
        if len(nearest) < FEW_NODES and all(np.abs(known[name] - known[other]).max() > 0.3 for other in nearest):
            nearest.append(name)
    return nearest


def running_units(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw a bar for each station with its running units or else its mode, and one for any other link that switches.

    Args:
        plan: From `plan` or `read_plan`.
        ax: Where to draw.
    """
    rows = bars(plan)
    ax = _axes(plan, ax, 1.7 + 0.3 * len(rows))
    hours = np.array(plan.times)
    edges = np.concatenate([hours[:1], (hours[1:] + hours[:-1]) / 2, hours[-1:]])
    seen: dict[str, Patch] = {}
    max_units = max([state for _, states in rows for state in states if not isinstance(state, str)], default=1)
    for row, (_, states) in enumerate(rows):
        index = 0
        for state, group in groupby(states):
            left = edges[index]
            index += len(list(group))
            right = edges[index]
            colour, hatch = IDLE.get(str(state), (BLUE, ""))
            shade = 1.0 if isinstance(state, str) else 0.2 + 0.4 * state / max_units
            look = {"facecolor": (colour, shade), "hatch": hatch, "edgecolor": GREY, "linewidth": 0.6}
            ax.barh(row, right - left, 0.72, left, **look)  # type: ignore[arg-type]
            label = state if isinstance(state, str) else "units that run"
            seen.setdefault(label, Patch(label=label, **look))  # type: ignore[arg-type]
            if not isinstance(state, str) and right - left > 0.015 * np.ptp(hours):
                ax.text(
                    (left + right) / 2, row, f"{state:g}", ha="center", va="center_baseline", fontsize=9, color=DARK
                )
    ax.set_yticks(range(len(rows)), [short(name) for name, _ in rows], **LITERAL)
    ax.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    _frame(ax, plan, "Which units run" if rows else "There are no stations", "")
    ax.grid(visible=False, axis="y")
    legend(ax, list(seen.values()))
    return ax


def bars(plan: Plan) -> list[tuple[str, list[int | str]]]:
    """Return each link's count or mode by time. Of too many, those that switch come first, and then those that run."""
    links = []
    counts = series(_required(plan), "stations", "units")
    for table in ("stations", "regulators", "valves"):
        for name, modes in series(plan, table, "mode").items():
            if table == "stations":
                links.append((name, [count or mode for count, mode in zip(counts[name], modes, strict=True)]))
            elif len(set(modes)) > 1:
                links.append((name, modes))
    kept = sorted(links, key=lambda row: (len(set(row[1])) < 2, isinstance(row[1][0], str)))[:MAX_LINKS]
    return [row for row in links if row in kept]


def _required(plan: Plan) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan from gaspyomo.plan, found {type(plan).__name__}")
    if not plan.times:
        raise InputError(f"there is no plan to draw; its status is {plan.status}")
    return plan


def _axes(plan: Plan, ax: Axes | None, height: float) -> Axes:
    _required(plan)
    return canvas.axes(ax, 8.5, height)


def _frame(ax: Axes, plan: Plan, title: str, label: str) -> None:
    began = timestamp(plan, plan.times[0])
    unit = "h" if plan._clock is None else "hh:mm"
    frame(ax, title, f"time (from {began:%Y-%m-%d})" if began else f"time ({unit})", label)
    ax.set_xlim(plan.times[0], plan.times[-1])
    span = plan.times[-1] - plan.times[0]
    steps: list[float] = [1, 2, 3, 6] if span > 5 else [1, 2, 5]
    if span > 60:  # ticks at half and whole days
        steps = [1.2, 2.4, 4.8, 9.6]
    ax.xaxis.set_major_locator(MaxNLocator(10, steps=steps))
    if plan._clock is not None:
        _tick_by_clock(ax, plan, span)


def _tick_by_clock(ax: Axes, plan: Plan, span: float) -> None:
    """Put the ticks at round times of day, or over several days at midnight."""
    step = next((hours for hours in (0.25, 0.5, 1, 2, 3, 6, 12) if span / hours <= 8), 24 * math.ceil(span / 192))
    zero = moment(plan._clock, 0.0) or datetime.min
    offset = zero.hour + zero.minute / 60
    ticks = (
        np.arange(math.ceil((plan.times[0] + offset) / step), (plan.times[-1] + offset) / step + 1e-9) * step - offset
    )
    labels = []
    for hour in ticks.tolist():
        now = zero + timedelta(hours=hour)
        day = f"day {now.day}" if plan._clock == DAILY else f"{now:%d %b}"
        labels.append(day if span > 24 and not (now.hour or now.minute) else f"{now:%H:%M}")
    ax.set_xticks(ticks, labels)
