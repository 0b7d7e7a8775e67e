"""The gas that pipes and storages hold, from one time to the next."""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.scales import Scales
from gaspyomo.network.horizon.cells import Cells
from gaspyomo.network.horizon.times import thetas
from gaspyomo.network.network import Network
from gaspyomo.network.prices import HOUR

UNSTATED_STOCK = 0.5  # of the working volume


def blocks_of(model: pyo.Block) -> list[pyo.Block]:
    """Return the block of each of the horizon's times. That of the last may be the first."""
    blocks = list(model.at.values())
    return blocks + blocks[: model.horizon.is_ring]


def add_pipe_ends(block: pyo.Block, period: Network, cells: Cells, scales: Scales) -> None:
    """A node's packing is shared by the pipes that meet there, as their volumes have it."""
    density = {name: period.gas.density(block.pressure[name]) for name in cells.volumes}
    entering, leaving, packs, limits = {}, {}, {}, dict[str, Any]()
    reach = sum(max(map(abs, node.supply_range)) for node in period.nodes)  # no wider limit is worth a row
    for pipe in (pipe for pipe in period.pipes if pipe.id in cells.pipes):
        name, holdings, parts = pipe.id, cells.holdings(pipe.id), cells.parts[pipe.id]
        first, last = (volume / cells.volumes[at] * block.packing[at] for at, volume in (holdings[0], holdings[-1]))
        entering[name], leaving[name] = block.pipe_flow[parts[0]] + first, block.pipe_flow[parts[-1]] - last
        packs[name] = pyo.quicksum(volume * density[at] for at, volume in holdings)
        low, high = (None if own is None or abs(own) > reach else own for own in (pipe.flow_min, pipe.flow_max))
        limits |= {f"{name} in": (low, entering[name], high), f"{name} out": (low, leaving[name], high)}
    for name, formulas in ("flow_in", entering), ("flow_out", leaving), ("line_pack", packs):
        block.add_component(name, pyo.Expression(list(formulas), initialize=formulas))
    add_range(block, "pipe_end_flow", limits, scales.flow)


def add_line_pack(model: pyo.Block, scales: Scales) -> None:
    horizon = model.horizon
    density, volumes, hours = horizon.network.gas.density, horizon.cells.volumes, horizon.hours
    steps = zip(
        pairwise(blocks_of(model)), pairwise(hours.tolist()), thetas(hours, horizon.theta).tolist(), strict=True
    )
    for (before, block), (began, ended), theta in steps:
        rows, sizes, seconds = {}, {}, HOUR * (ended - began)
        for name, volume in volumes.items():
            gained = volume / seconds * (density(block.pressure[name]) - density(before.pressure[name]))
            rows[name] = gained == theta * block.packing[name] + (1 - theta) * before.packing[name]
            sizes[name] = max(scales.flow, volume / seconds * density(scales.pressure) / 10)
        add_constraint(block, "mass", rows, sizes)


def add_stocks(model: pyo.Block, scales: Scales) -> None:
    """A network without a storage gets none of these components."""
    horizon, blocks = model.horizon, blocks_of(model)
    if not (storages := [node for node in horizon.network.nodes if node.working_volume]):
        return
    sizes = {node.id: min(node.working_volume, 24 * HOUR * scales.flow) for node in storages}
    first = {n.id: UNSTATED_STOCK * n.working_volume if n.stock is None else n.stock for n in storages}
    for block in model.at.values():
        add_variable(block, "stock", {node.id: (0.0, node.working_volume) for node in storages}, sizes, first)
    for node in (node for node in storages if node.stock is not None or horizon.end != "periodic"):
        blocks[0].stock[node.id].fix()
    for (before, block), (began, ended) in zip(pairwise(blocks), pairwise(horizon.hours.tolist()), strict=True):
        given = {name: HOUR * (ended - began) / 2 * (block.supply[name] + before.supply[name]) for name in sizes}
        rows = {name: block.stock[name] == before.stock[name] - given[name] for name in sizes}
        add_constraint(block, "stock_balance", rows, HOUR * scales.flow)
