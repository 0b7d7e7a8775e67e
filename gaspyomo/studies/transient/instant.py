"""The plan's Pyomo model of one time, on which each state of a simulation is checked and read."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from gaspyomo.io.results.tables import Row, Rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.nodes import form_of, renominate
from gaspyomo.model.plan import build_instant
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.network.horizon import Horizon
from gaspyomo.network.network import Network
from gaspyomo.nlp.program import values
from gaspyomo.nlp.verify import Violation, violations
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.check import TOLERANCE
from gaspyomo.studies.planning.tables import tables_at
from gaspyomo.studies.simulation import barred_modes, breaches, off_limits
from gaspyomo.studies.simulation.set_points import allowing
from gaspyomo.studies.simulation.state import MachineSplits, vector_of


class Instant:
    """It is built anew only where a time has other rows than the last. Its `problem` has the pipes in cells."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._form: object = None
        self._was_broken = False
        self.block: pyo.Block
        self._pipes = {part: pipe for pipe, parts in horizon.cells.parts.items() for part in parts}
        self._inner = {point for points in horizon.cells.points.values() for point in points[1:-1]}

    def move_to(self, period: Network, modes: list[str]) -> None:
        """Give the model a time's nomination and limits. Its links can be in these modes."""
        self._period = period
        allowed = allowing(period, modes)
        network = self._horizon.cells.network(allowed)
        form = form_of(allowed)
        if form == self._form:
            renominate(self.block, self.block.network, network)
            return
        self._form = form
        self.block = build_instant(self._horizon, allowed, network)
        self.column_map = ColumnMap(self.block)
        self.problem = self.column_map.problem
        self._splits = MachineSplits(self.column_map)
        self._x = np.nan_to_num(values(self.column_map.variables))

    def fuel_at(self, point: Point) -> Array:
        """Take a point with its stations' inner values, and return the kg/s that each burning station takes."""
        self._x = vector_of(self.column_map, self.problem, point, self._x, self._splits)
        return self._x[self.column_map.fuel.burnt]

    def read(
        self, point: Point, supply: Array, growth: Array, packing: Array, recycled: Array
    ) -> tuple[dict[str, Rows], list[Row]]:
        """Return a plan's rows for the last point that was taken, and the limits that it breaks.

        Args:
            point: That point. Its stations' flows hold what they recycle.
            supply: Of each node, as it is nominated.
            growth: The shares by which fixed sources cover the fuel.
            packing: What goes into the line pack round each node.
            recycled: What each node loses to recycling.
        """
        block = self.block
        column_map = self.column_map
        x = self._x.copy()
        x[column_map.supply] = supply
        x[column_map.fuel.shares] = growth
        for variable, value in zip(column_map.variables, x.tolist(), strict=True):
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        for node, packed, lost in zip(block.network.nodes, packing.tolist(), recycled.tolist(), strict=True):
            if node.id in block.packing:
                block.packing[node.id].set_value(packed)
            if node.id in block.recycled:
                block.recycled[node.id].set_value(lost)
        broken = self._breaches(point, []) if self._was_broken else []  # these spare the slow check of all rows
        if not broken and (faults := violations(block, TOLERANCE)):
            broken = self._breaches(point, faults)
        self._was_broken = bool(broken)
        tables = tables_at(block, self._horizon.network)
        self._restore_nominations()
        return tables, [*barred_modes(self._period, tables), *broken, *self._unkept_nominations(supply)]

    @property
    def hourly_cost(self) -> float:
        """The steady objective at the last point that was read."""
        return float(pyo.value(self.block.hourly_cost))

    def _breaches(self, point: Point, faults: list[Violation]) -> list[Row]:
        content = off_limits(self.column_map, point)
        return list(self._of_elements(breaches(self.column_map, point, content, faults, {})))

    def _of_elements(self, broken: list[Row]) -> Iterator[Row]:
        """A cell's limits are those of its pipe."""
        for row in broken:
            if row["kind"] == "pipe":
                yield row | {"element": self._pipes.get(row["element"], row["element"])}
            elif row["kind"] != "node" or row["element"] not in self._inner:
                yield row

    def _restore_nominations(self) -> None:
        for node in self._period.nodes:
            low, high = node.supply_range
            if low == high:
                self.block.supply[node.id].set_value(low, skip_validation=True)

    def _unkept_nominations(self, supply: Array) -> Iterator[Row]:
        """A fixed supply has no bounds on the model."""
        for node, value in zip(self._period.nodes, supply.tolist(), strict=False):
            low, high = node.supply_range
            if low == high and abs(value - low) > TOLERANCE * max(abs(low), 1.0):
                limit = "supply_max" if value > low else "supply_min"
                yield {
                    "element": node.id,
                    "kind": "node",
                    "limit": limit,
                    "value": value,
                    "allowed": low,
                    "unit": "kg/s",
                }
