"""A compressor's map with its operating points."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from gaspyomo.core.display import counted
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.kernels.arrays import Array
from gaspyomo.network.elements import Station
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, shaft_power
from gaspyomo.network.physics.gas import FlowingGas, Gas
from gaspyomo.network.unit_systems import Units
from gaspyomo.plot.canvas import DARK, FAINT, RED, SKY, Label, PlotData, Source, add_labels, axes, frame, legend, short

SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.04, 0.62, 64)))
RATIO = "pressure ratio (outlet/inlet)"
NAMED = 20  # operating points


class _Running(NamedTuple):
    name: str
    unit_flow: float  # kg/s
    p_in: float
    ratio: float
    gas: FlowingGas


def compressor_map(
    source: Source, name: str | None = None, *, ax: Axes | None = None, units: str | None = None
) -> Axes:
    """Draw one unit's head (kJ/kg) over its inlet flow (m³/s), with speed lines, limits and efficiency.

    A unit with no map shows its limits on the pressure ratio over its flow (kg/s).

    Args:
        source: A result or a solved model; or a network, for the map alone. The map is the network's, without
            any edits to the model.
        name: A station, for its operating point; or a compressor type, for those of all its stations. By
            default the costliest station. Of a station's different types, the one with the most power is drawn.
        ax: Where to draw.
        units: Others than ours, as for `Result.table`.
    """
    shown = PlotData.of(source, units)
    unit, stations, title = _choose(shown, name)
    running = [duty for station in stations for duty in _running(shown, station, unit)]
    ax = axes(ax, 7.0, 4.8)
    gas = shown.network.gas
    box = unit.box(gas)
    draw = _draw_limits
    if box.speed is not None:
        draw = _draw_map if np.ptp(box.load) else _draw_speeds
    points, labels = draw(ax, gas, unit, running, title, shown.units)
    if running:
        size = 9 if len(running) <= NAMED else 4
        ax.plot(*points.T, "o", ms=size, color=RED, mec="white", mew=size / 9, zorder=6, label="operating point")
    if 1 < len(running) <= NAMED:
        labels += [Label(duty.name, tuple(point), gap=7) for duty, point in zip(running, points, strict=True)]
    add_labels(ax, labels, points, radius=4)
    legend(ax)
    return ax


def _running(shown: PlotData, station: Station, unit: Compressor) -> Iterator[_Running]:
    if shown.value(station, "mode") != "active":
        return
    gas = shown.gas_at(station.from_node)
    for machine in shown.value(station, "machines", ()):
        if machine["type"] == unit.id:
            flow = machine["flow"] / machine["units"]
            ratio = machine["p_out"] / machine["p_in"]
            yield _Running(f"{station.id}, stage {machine['stage']}", flow, machine["p_in"], ratio, gas)
    if not station.configurations:
        flow, units, p_in, p_out = (shown.value(station, key) for key in ("flow", "units", "p_in", "p_out"))
        inlet, outlet = station.losses(shown.network.gas)
        suction = p_in - inlet.below(gas, p_in, flow)
        ratio = outlet.upstream_of(gas, p_out, flow) / suction
        yield _Running(station.id, flow / max(units, 1e-9), suction, ratio, gas)


def _choose(shown: PlotData, name: str | None) -> tuple[Compressor, list[Station], str]:
    network = shown.network
    stations = sorted(network.stations, key=lambda station: -shown.value(station, "cost", 0.0))
    if station := next((station for station in stations if name in (None, station.id)), None):
        mode = shown.value(station, "mode", "")
        units = shown.value(station, "units")
        state = f"{units:g} of {counted(station.max_units, 'unit')} running" if mode == "active" else mode
        machines = sorted(shown.value(station, "machines", ()), key=lambda machine: -machine["power"])
        unit = network.compressor(station, machines[0]["type"]) if machines else network.compressor(station)
        which = f", type {short(unit.id)}" if len(station.types) > 1 else ""
        return unit, [station], f"Station {short(station.id)}{which}{f': {state}' if state else ''}"
    for unit in network.compressor_types:
        if name in (None, unit.id):
            with_type = [station for station in stations if unit.id in station.types]
            return unit, with_type, f"Compressor type {short(unit.id)}: {counted(len(with_type), 'station')}"
    if name is None:
        raise InputError("the network has no compressors")
    known = [station.id for station in stations] + [unit.id for unit in network.compressor_types]
    raise InputError(f"there is no station or compressor type {name!r}; {suggestion(str(name), known)}")


def _draw_map(
    ax: Axes, gas: Gas, unit: Compressor, running: list[_Running], title: str, units: Units
) -> tuple[Array, list[Label]]:
    box = unit.box(gas)
    assert box.speed is not None
    local = running[0].gas.at(running[0].p_in) if running else gas
    speed, load = _domain(gas, unit, np.linspace(*box.speed, 61))
    intake = unit.unit_flow(speed, load, 1.0)
    head = _head(gas, unit, speed, load)
    across = units["m³/s"]
    up = units["kJ/kg"]
    x, y = across(intake), up(head)
    efficiency = unit.efficiency_at(speed, load) + np.zeros(load.shape)
    if len(speed) > 1 and np.ptp(efficiency) > 1e-4 and box.speed[0] < box.speed[1]:
        shades = ax.contourf(
            x,
            y,
            100 * efficiency,
            MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(*_ends(100 * efficiency)),
            cmap=SHADES,
        )
        ax.figure.colorbar(shades, ax=ax, label="efficiency (%)", fraction=0.05, pad=0.02)
    ticks = np.asarray(MaxNLocator(6).tick_values(*_ends(speed)))
    clear = np.abs(ticks - speed.mean()) < 0.42 * np.ptp(speed)
    line_speed, line_load = _domain(gas, unit, np.unique([*_ends(speed), *ticks[clear]]))
    lines = across(unit.unit_flow(line_speed, line_load, 1.0)), up(_head(gas, unit, line_speed, line_load))
    ax.plot(*(part.T for part in lines), color=DARK, lw=0.6)[0].set_label("speed (rpm)")
    ax.plot(x[:, 0], y[:, 0], color=DARK, lw=2, label="surge")
    ax.plot(x[:, -1], y[:, -1], color=DARK, lw=2, ls="--", label="choke (stonewall)" if unit.load_limits else "choke")
    if len(running) == 1 and (limit := unit.power_limit(speed)) is not None:  # it moves with the inlet pressure
        excess = shaft_power(intake * running[0].gas.density(running[0].p_in), head, efficiency) - limit
        if excess.min() < 0 < excess.max() and len(speed) > 1:
            ax.contour(x, y, excess, [0.0], colors=RED, linestyles=":", linewidths=1.8)
            ax.plot([], [], color=RED, ls=":", lw=1.8, label="power limit")
    ratio = getattr(unit, "ratio_max", None)
    if ratio and head.min() < (top := local.head(ratio)) < head.max():
        ax.axhline(up(top), color=RED, ls="-.", lw=1.2, label="ratio limit")
    ax.use_sticky_edges = False
    ax.margins(0.1, 0.08)
    frame(ax, title, f"inlet flow of one unit ({across.name})", f"head ({up.name})")
    points = [
        (across(duty.unit_flow / duty.gas.density(duty.p_in)), up(duty.gas.at(duty.p_in).head(duty.ratio)))
        for duty in running
    ]
    ends = zip(line_speed[:, 0], lines[0][:, -1], lines[1][:, -1], strict=True)
    return np.reshape(points, (-1, 2)), [Label(f"{rpm:,.0f}", (x, y), FAINT, 8, 5, (1, -1)) for rpm, x, y in ends]


def _draw_limits(
    ax: Axes, gas: Gas, unit: Compressor, running: list[_Running], title: str, units: Units
) -> tuple[Array, list[Label]]:
    box = unit.box(gas)
    power = unit.power_limit(None)
    local = running[0].gas.at(running[0].p_in) if running else gas
    at_power = 0.0 if power is None or not box.head[1] else power * box.efficiency[1] / box.head[1]
    flow = np.linspace(0, 1.3 * max(at_power, *(duty.unit_flow for duty in running), 0.0) or 100.0, 200)
    low, high = (np.full(len(flow), gas.ratio(head)) for head in box.head)
    reachable = high if power is None else np.minimum(high, local.ratio(power * box.efficiency[1] / flow.clip(1e-6)))
    across = units["kg/s"]
    flow = across(flow)
    ax.fill_between(
        flow,
        low,
        reachable,
        reachable >= low,
        color=SKY,
        alpha=0.3,
        lw=0,
        label=f"efficiency {100 * box.efficiency[1]:.3g} %",
    )
    ax.plot(flow, high, flow, low, color=DARK, lw=2)[0].set_label("ratio limits")
    if power is not None:
        ax.plot(
            flow,
            np.where((low <= reachable) & (reachable < high), reachable, np.nan),
            ":",
            color=RED,
            lw=1.8,
            label="power limit",
        )
    ax.margins(0.02, 0.1)
    frame(ax, title, f"flow of one unit ({across.name})", RATIO)
    return np.reshape([(across(duty.unit_flow), duty.ratio) for duty in running], (-1, 2)), []


def _draw_speeds(
    ax: Axes, gas: Gas, unit: Compressor, running: list[_Running], title: str, units: Units
) -> tuple[Array, list[Label]]:
    """For a unit whose speed alone sets its intake."""
    box = unit.box(gas)
    assert box.speed is not None
    speed = np.linspace(*box.speed, 200)
    low, high = map(gas.ratio, box.head)
    intake = unit.unit_flow(speed, box.load[1], 1.0)
    reachable = np.full(len(speed), high)
    for limit in unit.power_limits(speed) if len(running) == 1 else ():  # they move with the inlet pressure
        if limit.high is not None:
            head = np.maximum(limit.high, 0.0) * box.efficiency[1] / (intake * running[0].gas.density(running[0].p_in))
            reachable = np.minimum(reachable, running[0].gas.at(running[0].p_in).ratio(head))
    across = units["m³/s"]
    intake = across(intake)
    ax.fill_between(
        intake, low, reachable, color=SKY, alpha=0.3, lw=0, label=f"efficiency {100 * box.efficiency[1]:.3g} %"
    )
    ax.plot(intake[[0, -1, -1, 0, 0]], [low, low, high, high, low], color=DARK, lw=2, label="speed and ratio limits")
    if (reachable < high).any():
        ax.plot(
            intake, np.where(reachable < high, reachable, np.nan), ":", color=RED, lw=1.8, label="power or torque limit"
        )
    ax.margins(0.1, 0.1)
    frame(ax, title, f"inlet flow of one unit ({across.name})", RATIO)
    return np.reshape(
        [(across(duty.unit_flow / duty.gas.density(duty.p_in)), duty.ratio) for duty in running], (-1, 2)
    ), []


def _domain(gas: Gas, unit: Compressor, speeds: Array) -> tuple[Array, Array]:
    """Return speeds × 41 points from surge to choke, without the speeds that have none."""
    speed, load = np.meshgrid(speeds, np.linspace(*unit.box(gas).load, 1500), indexing="ij")
    head = _head(gas, unit, speed, load)
    inside = (head >= 0) & (unit.efficiency_at(speed, load) >= MIN_EFFICIENCY)
    for limit in unit.head_limits(gas, speed, load):
        if limit.name != "ratio":
            inside &= (True if limit.low is None else head >= limit.low) & (
                True if limit.high is None else head <= limit.high
            )
    used = inside.any(axis=1)
    if not used.any():
        raise InputError(f"compressor type {unit.id!r}: no point of the map lies between its limits")
    surge = np.where(inside, load, np.inf).min(axis=1)
    choke = np.where(inside, load, -np.inf).max(axis=1)
    return speed[used, :41], np.linspace(surge[used], choke[used], 41, axis=1)


def _head(gas: Gas, unit: Compressor, speed: Array, load: Array) -> Any:
    return next(limit.low for limit in unit.head_limits(gas, speed, load) if limit.low is limit.high)


def _ends(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())
