"""Which modes and units are to be had at each time, how links open, and the starts and stops of units."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.links import is_in
from gaspyomo.model.plan.line_pack import blocks_of
from gaspyomo.model.scales import Scales
from gaspyomo.network.horizon.profile import SAME_TIME
from gaspyomo.network.network import Network


def bar_choices(block: pyo.Block, period: Network) -> None:
    """Each block has all the modes and units of any time. Take away those that its own time lacks."""
    for link, widest in zip(period.links, block.network.links, strict=True):
        for mode in set(widest.modes) - set(link.modes):
            getattr(block, f"{link.noun}_mode")[link.id, mode].fix(0)
    for station, widest in zip(period.stations, block.network.stations, strict=True):
        for configuration in set(widest.configurations) - set(station.configurations):
            block.configuration[station.id, configuration.id].fix(0)
        block.units[station.id].upper = min(block.units[station.id].ub, station.most_units)


def add_openings(model: pyo.Block, scales: Scales) -> None:
    """Opened across a wide gap, a link sends a shock through the pipes. One that has no other mode is let off."""
    horizon = model.horizon
    if (most := horizon.opening) is None:
        return
    for (before, block), period in zip(pairwise(blocks_of(model)), horizon.periods[1:], strict=True):
        rows = {}
        for link, own in zip(block.network.links, period.links, strict=True):
            mode = "open" if link.noun == "valve" else "bypass"
            if (
                mode in own.modes
                and len(own.modes) > 1
                and {link.from_node, link.to_node} <= horizon.cells.volumes.keys()
            ):
                room = most + scales.pressure_cap * (1 - is_in(block, link, mode))
                rows[f"{link.noun} {link.id}"] = (
                    -room,
                    before.pressure[link.to_node] - before.pressure[link.from_node],
                    room,
                )
        add_range(block, "opening", rows, scales.pressure)


def within_hours(hours: Any, at: int, span: float, *, wraps: bool) -> Any:
    """Return the numbers of the times that lie less than `span` before this one, which is among them."""
    since = (hours[at] - hours[:-1]) % (hours[-1] - hours[0]) if wraps else hours[at] - hours
    return np.flatnonzero((since >= 0) & (since < span - SAME_TIME))


def add_starts(model: pyo.Block) -> None:
    """A unit starts at the first time at which it runs. Nothing is known of the time before the horizon."""
    horizon, blocks = model.horizon, blocks_of(model)
    counted = {station.id for period in horizon.periods for station in period.stations if station.counts_starts}
    if not (most := {each.id: each.most_units for each in blocks[0].network.stations if each.id in counted}):
        return
    for block in model.at.values():
        for name in ("starts", "stops"):
            add_variable(block, name, {key: (0, own) for key, own in most.items()}, start=0, domain=pyo.Integers)
    for variable in () if horizon.is_ring else (blocks[0].starts, blocks[0].stops):
        variable.fix(0)
    for before, block in pairwise(blocks):
        rows = {name: block.starts[name] - block.stops[name] == block.units[name] - before.units[name] for name in most}
        add_constraint(block, "switching", rows)
    wraps = horizon.end == "periodic"
    counting = [blocks[-1], *blocks[1:]] if wraps else blocks  # a change at the last time is one at the first
    for at, block in enumerate(model.at.values()):
        ups, downs = {}, {}
        for station in block.network.stations:
            name, spans = station.id, (station.up_time_min or 0.0, station.down_time_min or 0.0)
            up, down = (within_hours(horizon.hours, at, span, wraps=wraps).tolist() for span in spans)
            if len(up) > 1:
                ups[name] = sum(counting[t].starts[name] for t in up) <= block.units[name]
            if len(down) > 1:
                downs[name] = sum(counting[t].stops[name] for t in down) <= most[name] - block.units[name]
        add_constraint(block, "up_time", ups)
        add_constraint(block, "down_time", downs)
