"""An expansion model as it is compiled, with its decisions: the variables that are of no scenario's operation."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.nlp.program import starting_point
from gaspyomo.solvers.adapter.blocks import Blocks
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.mixture_columns import GAS_ROWS
from gaspyomo.solvers.answer import trying


class Decisions:
    """A vector `x` has a value for each column of the whole model. *Sizes* are by project, as shares of a full length.

    Attributes:
        names: The ids of the projects.
        columns: Those of the decisions, the user's own variables among them.
        build: By project, the column of its binary.
        length: By project, the column of its length in km, or ABSENT where that is no choice.
        longest: By project, the most km of such a length, or else 1.
        shortest: By project, the least size that can be built.
        is_whole: A mask of the projects of which no small part can be built.
        operation: For each scenario, the columns of its variables, in the order of its `ColumnMap`.
        gas: The columns of the gas's quality and temperature, where those vary.
        is_on_gas: A mask of the rows that give or limit them.
        is_tie: A mask of the rows that the MILP of a scenario does not hold by itself.
    """

    def __init__(self, model: pyo.Block) -> None:
        self.model = model
        self.names: list[str] = list(model.candidates)
        blank = [variable for variable in model.build.values() if variable.value is None]
        with trying(blank, [0.0] * len(blank)):  # a variable in no row gets a column only if it has a value
            blocks = Blocks(model)
        self.nlp = blocks.nlp
        self.box = blocks.box
        self.column_maps = blocks.column_maps
        self.columns = np.flatnonzero(blocks.owner < 0)
        self.operation = [np.flatnonzero(blocks.owner == number) for number in range(len(self.column_maps))]
        self.is_mode = blocks.family("choices") & ~blocks.family("units")
        program = self.nlp.program
        self.variables: list[Any] = program.variables
        numbers = {id(variable): column for column, variable in enumerate(self.variables)}
        self.build = np.array([numbers[id(model.build[name])] for name in self.names], dtype=int)
        lengths = (model.length[name] if name in model.length else None for name in self.names)
        self.length = np.array([numbers.get(id(length), ABSENT) for length in lengths], dtype=int)
        self.has_length = self.length != ABSENT
        ranges = [model.free_lengths.get(name, (1.0, 1.0)) for name in self.names]
        shortest, self.longest = np.reshape(ranges, (-1, 2)).T
        self.shortest = shortest / self.longest
        self.is_whole = shortest > 0
        self.is_whole_column = np.isin(np.arange(len(self.variables)), self.build[self.is_whole])
        held = {
            id(formula)
            for column_map in self.column_maps
            for name, rows in built(column_map.block).formulas.items()
            for formula in rows.values()
            if name != "pipe_velocity"
        }
        self.is_tie = np.zeros(len(program.offsets), dtype=bool)
        self.is_tie[: len(program.constraints)] = [id(row.expr) not in held for row in program.constraints]

        on_gas = {
            id(formula)
            for column_map in self.column_maps
            for name in GAS_ROWS
            for formula in built(column_map.block).formulas.get(name, {}).values()
        }
        self.is_on_gas = np.zeros(len(program.offsets), dtype=bool)
        self.is_on_gas[: len(program.constraints)] = [id(row.expr) in on_gas for row in program.constraints]
        pairs = zip(self.column_maps, self.operation, strict=True)
        gases = [columns[column_map.mixture.all] for column_map, columns in pairs if column_map.mixture]
        self.gas = np.concatenate([np.zeros(0, dtype=int), *gases])

    @property
    def start(self) -> Array:
        """The model's own values, and some value for each variable that has none."""
        return starting_point(self.box.values, self.box.lower, self.box.upper)

    @property
    def size_ranges(self) -> Array:
        """The least and the most size of each project that the variables' bounds allow: 2 × projects."""
        return np.array([self.sizes(self.box.lower), self.sizes(self.box.upper)])

    def sizes(self, x: Array) -> Array:
        """Return the design in a vector."""
        return np.rint(x[self.build]) * np.where(self.has_length, x[self.length] / self.longest, 1.0)

    def by_name(self, sizes: Array) -> dict[str, float]:
        """Return the sizes of what is built, by id."""
        return {name: size for name, size in zip(self.names, sizes.tolist(), strict=True) if size > 0}

    def with_sizes(self, x: Array, sizes: Array) -> Array:
        """Return a vector with another design."""
        x = x.copy()
        x[self.build] = sizes > 0
        x[self.length[self.has_length]] = (sizes * self.longest)[self.has_length]
        return x

    def mixed(self, x: Array) -> Array:
        """Return a vector with the gas that its flows give."""
        x = x.copy()
        for column_map, columns in zip(self.column_maps, self.operation, strict=True):
            x[columns] = column_map.mixed(x[columns])
        return x

    def slopes(self, x: Array) -> Array:
        """Return what one more of each column adds to the objective."""
        program = self.nlp.program
        rows, columns, slopes = self.nlp.slopes(x)
        is_objective = rows == len(program.row_lower)
        return np.bincount(columns[is_objective], slopes[is_objective], len(x)) / abs(program.row_scale[-1])

    def costs(self, x: Array) -> Array:
        """Return what each project adds to the objective, at its full length."""
        slopes = self.slopes(x)
        return slopes[self.build] + self.has_length * slopes[self.length] * self.longest

    def tied_links(self, number: int) -> Array:
        """Return a mask of a scenario's links whose mode or unit count stands in one of the ties."""
        rows, columns, _ = self.nlp.slopes(self.start)
        is_tied = np.append(np.isin(self.operation[number], columns[self.is_tie[rows]]), False)
        column_map = self.column_maps[number]
        links = np.array(is_tied[column_map.mode].any(axis=1))
        links[: len(column_map.units)] |= is_tied[column_map.units] | is_tied[column_map.machines.chosen].any(axis=1)
        return links

    def keeps_own_rows(self, x: Array) -> bool:
        """Say if a design is within the bounds and the rows that hold nothing but decisions, such as a budget."""
        violations = self.nlp.assess(x)[1]
        is_own = self._is_own_row
        is_inside = ((self.box.lower <= x) & (x <= self.box.upper))[self.build].all()
        return bool(is_inside) and (len(violations) != len(is_own) or violations[is_own].max(initial=0.0) < 1e-6)

    @cached_property
    def _is_own_row(self) -> Array:
        rows, columns, _ = self.nlp.slopes(self.start)
        is_other = ~np.isin(columns, np.append(self.build, self.length))
        return np.bincount(rows, is_other, len(self.is_tie))[:-1] == 0

    @contextmanager
    def within(self, lower: Array, upper: Array) -> Iterator[None]:
        """Within the block, the model's decisions have these bounds, which are by column."""
        free = [column for column in self.columns.tolist() if not self.variables[column].fixed]
        before = [(self.variables[column].lower, self.variables[column].upper) for column in free]
        try:
            for column in free:
                sides = float(lower[column]), float(upper[column])
                self.variables[column].bounds = tuple(side if np.isfinite(side) else None for side in sides)
            yield
        finally:
            for column, bounds in zip(free, before, strict=True):
                self.variables[column].bounds = bounds

    @contextmanager
    def alone(self, number: int, x: Array) -> Iterator[pyo.Block]:
        """Give one scenario's block, with its own objective and with the values of a vector."""
        block = self.column_maps[number].block
        columns = np.append(self.operation[number], self.columns)
        was_active = block.cost.active
        with trying([self.variables[column] for column in columns.tolist()], x[columns].tolist()):
            try:
                block.cost.activate()
                yield block
            finally:
                if not was_active:
                    block.cost.deactivate()
