"""Record a formula as a tape by running it on symbols, so that it stands once and compiled code can run it.

A `Crossing` runs tapes at each pair of points of two grids. What needs only one grid is worked out once.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import LANES, OPERATIONS, REGISTER_LANES, Array, Formulas, aligned, indices
from gaspyomo.kernels.library import kernels

CELLS = 1024  # of the index that an interpolation looks its interval up in
_NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}


class Instruction(NamedTuple):
    """One step of a tape."""

    operation: str
    arguments: tuple[int, ...]  # earlier steps
    details: tuple[int, ...]  # for "literal" and "take": a place in the pool, and a length


class Tape:
    """A formula as a list of instructions. An instruction that repeats is recorded once."""

    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self._known: dict[Any, Symbol] = {}
        self._pool: list[Any] = []
        self._size = 0

    @property
    def pool(self) -> Array:
        """The literals and tables."""
        return np.concatenate([np.zeros(0), *self._pool])

    def input(self) -> "Symbol":
        """Return the symbol of a new input."""
        return self._add(Instruction("input", (), (len(self.steps),)))

    def symbol(self, value: Any) -> "Symbol":
        """Return a symbol as it is, and a number as a literal."""
        if type(value) is Symbol:
            return value
        key = float(value)
        if key not in self._known:
            self._known[key] = self._add(Instruction("literal", (), (self._keep([key]),)))
        return self._known[key]

    def apply(self, operation: str, *arguments: Any) -> "Symbol":
        """Return the symbol of one of the `OPERATIONS` on symbols or numbers."""
        return self._add(Instruction(operation, tuple([self.symbol(argument).number for argument in arguments]), ()))

    def look_up(self, table: Array, index: "Symbol") -> "Symbol":
        """Return the symbol of a table's entry."""
        return self._add(Instruction("take", (index.number,), (self._keep(table), len(table))))

    def needed(self, outputs: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """Return the steps that these need, in order, other than those `known`."""
        needed: set[int] = set()
        skipped = set(known)
        waiting = list(outputs)
        while waiting:
            number = waiting.pop()
            if number not in needed and number not in skipped:
                needed.add(number)
                waiting += self.steps[number].arguments
        return sorted(needed)

    def assemble(
        self, inputs: Sequence[int], order: Sequence[int], kept: Iterable[int]
    ) -> tuple[Array, dict[int, int]]:
        """Return the instructions for these steps, and each step's register. The inputs have the first ones.

        A register is used again after its last reading, so that all stay in the cache, unless its step is `kept`.
        """
        last = {argument: at for at, number in enumerate(order) for argument in self.steps[number].arguments}
        last |= dict.fromkeys(kept, -1)
        registers = {number: register for register, number in enumerate(inputs)}
        code = []
        spare: list[int] = []
        count = len(inputs)
        for at, number in enumerate(order):
            operation, arguments, details = self.steps[number]
            spare += [registers[argument] for argument in set(arguments) if last[argument] == at]
            if not spare:
                spare.append(count)
                count += 1
            registers[number] = spare.pop()
            rest = [*[registers[argument] for argument in arguments], *details, 0, 0]
            code.append((_NUMBERS[operation], registers[number], *rest[:3]))
        return indices(code).reshape(-1, 5), registers

    def _add(self, step: Instruction) -> "Symbol":
        symbol = self._known.get(step)
        if symbol is None:
            symbol = self._known[step] = Symbol(self, len(self.steps))
            self.steps.append(step)
        return symbol

    def _keep(self, numbers: Any) -> int:
        self._pool.append(numbers)
        self._size += len(numbers)
        return self._size - len(numbers)


def linked(codes: Sequence[Array], pools: Sequence[Array]) -> tuple[Array, Array]:
    """Return the instructions of several tapes one after the other, with one pool."""
    code = np.vstack([np.zeros((0, 5), np.uint32), *codes])
    starts = np.cumsum([0, *map(len, pools)])
    shifts = indices(starts[:-1].repeat([len(code) for code in codes]))
    code[:, 2] += shifts * (code[:, 0] == _NUMBERS["literal"])
    code[:, 3] += shifts * (code[:, 0] == _NUMBERS["take"])
    return code, np.concatenate([np.zeros(0), *pools])


def _operator(name: str, neutral: float | None = None, *, swapped: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    def method(self: "Symbol", other: Any) -> "Symbol":
        if type(other) is not Symbol and other == neutral:
            return self
        return self.tape.apply(name, other, self) if swapped else self.tape.apply(name, self, other)

    return method


class Symbol:
    """Stands for an array in arithmetic and in the NumPy functions that the formulas use. True is 1, and false 0."""

    __slots__ = "number", "tape"
    is_symbol = True

    def __init__(self, tape: Tape, number: int) -> None:
        self.tape = tape
        self.number = number

    __add__ = __radd__ = _operator("add", 0)
    __mul__ = __rmul__ = _operator("mul", 1)
    __sub__ = _operator("sub", 0)
    __rsub__ = _operator("sub", swapped=True)
    __truediv__ = _operator("div", 1)
    __rtruediv__ = _operator("div", swapped=True)
    __rpow__ = _operator("pow", swapped=True)
    __lt__ = _operator("lt")
    __gt__ = _operator("lt", swapped=True)
    __le__ = _operator("le")
    __ge__ = _operator("le", swapped=True)

    def __neg__(self) -> "Symbol":
        return self.tape.apply("neg", self)

    def __abs__(self) -> "Symbol":
        return self.tape.apply("abs", self)

    def __pow__(self, exponent: Any) -> "Symbol":
        if type(exponent) is not Symbol:
            if exponent == 0.5:
                return self.tape.apply("sqrt", self)
            if exponent in (1, 2):
                return self if exponent == 1 else self * self
        step = self.tape.steps[self.number]
        if step.operation == "pow":  # no formula takes powers of a negative number
            base, first = (Symbol(self.tape, number) for number in step.arguments)
            return base ** (first * exponent)
        return self.tape.apply("pow", self, exponent)

    def __bool__(self) -> bool:
        raise TypeError("a recorded formula cannot branch on a value; use numpy.where")

    def clip(self, min: Any = None, max: Any = None) -> "Symbol":
        raised = self if min is None else self.tape.apply("max", self, min)
        return raised if max is None else self.tape.apply("min", raised, max)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        return _FUNCTIONS[function](self.tape, *arguments)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _FUNCTIONS[function](self.tape, *arguments, **keywords)


def take(table: Array, index: Any) -> Any:
    """Return the table's entry, or the nearest that it has. The index is rounded down."""
    return index.tape.look_up(table, index)


def _interpolated(tape: Tape, x: Symbol, known_x: Array, known_y: Array) -> Symbol:
    """Record numpy.interp. An even index finds the interval, or comes within a step or two of bisection."""
    inside = x.clip(known_x[0], known_x[-1])
    width = (known_x[-1] - known_x[0]) / CELLS or 1.0
    firsts = np.searchsorted(known_x, known_x[0] + width * np.arange(CELLS + 1), "right") - 1
    at = take(firsts[:-1], (inside - known_x[0]) * (1 / width))
    for power in reversed(range(int(np.diff(firsts).max()).bit_length())):
        at = at + (take(known_x, at + 2**power) <= inside) * 2**power
    slopes = np.append(np.diff(known_y) / np.maximum(np.diff(known_x), 1e-9 * width), 0.0)
    return take(known_y, at) + take(slopes, at) * (inside - take(known_x, at))


def _function(name: str, *, swapped: bool = False) -> Callable[..., Symbol]:
    return lambda tape, *arguments: tape.apply(name, *(arguments[::-1] if swapped else arguments))


_FUNCTIONS: dict[Any, Callable[..., Symbol]] = {
    **{getattr(np, name): _function(name) for name in ("add", "abs", "sqrt", "log", "where")},
    np.subtract: _function("sub"),
    np.multiply: _function("mul"),
    np.divide: _function("div"),
    np.minimum: _function("min"),
    np.maximum: _function("max"),
    np.less: _function("lt"),
    np.greater: _function("lt", swapped=True),
    np.clip: lambda tape, x, low, high: tape.symbol(x).clip(low, high),
    np.rint: lambda tape, x: tape.apply("floor", x + 0.5),
    np.nan_to_num: lambda tape, x: tape.apply("where", abs(x) <= math.inf, x, 0.0),
    np.interp: _interpolated,
}


class GridTape(NamedTuple):
    """One recorded formula; see `Formulas`."""

    code: Array
    pool: Array
    sizes: tuple[int, ...]
    moves: Array
    registers: int


def record(formula: Callable[[Mapping[str, Symbol]], Sequence[Any]], names: Sequence[str]) -> GridTape:
    """Record a formula of inputs with these names: the two grids, then a job's own numbers, then its place's."""
    tape = Tape()
    given = {name: tape.input() for name in names}
    outputs = [tape.symbol(output).number for output in formula(given)]
    needed = tape.needed(outputs)
    grids = {0: 1, 1: 2}  # one bit for each grid that a step depends on
    for number in needed:
        for argument in tape.steps[number].arguments:
            grids[number] = grids.get(number, 0) | grids.get(argument, 0)
    inputs = [number for number in needed if number < len(names)]
    along = [number for number in needed if number >= len(names) and grids.get(number) != 3]
    across = [number for number in needed if grids.get(number) == 3]
    read = {argument for number in across for argument in tape.steps[number].arguments}.union(outputs)
    # A value along the first grid is handed over, one point at a time, to an input of the second stage.
    twins = {number: tape.input().number for number in sorted(read) if grids.get(number) == 1}
    for number in across:
        step = tape.steps[number]
        tape.steps[number] = step._replace(
            arguments=tuple(twins.get(argument, argument) for argument in step.arguments)
        )
    kept = [*read.difference(across), *twins.values(), *outputs]
    code, registers = tape.assemble([*inputs, *twins.values()], along + across, kept)
    moves = [(number, registers[number]) for number in inputs]
    moves += [(registers[number], registers[twin]) for number, twin in twins.items()]
    moves += [(0, registers[twins.get(number, number)]) for number in outputs]
    sizes = len(along), len(across), len(inputs), len(twins), len(outputs)
    return GridTape(code, tape.pool, sizes, indices(moves), max(registers.values()) + 1)


class Crossing:
    """Recorded formulas, ready to run in one precision."""

    def __init__(self, formulas: Sequence[GridTape], precision: type) -> None:
        code, pool = linked([formula.code for formula in formulas], [formula.pool for formula in formulas])
        sizes = np.array([formula.sizes for formula in formulas], dtype=int).reshape(-1, 5)
        parts = [_bounds(sizes[:, :2]), _bounds(sizes[:, 2:])]
        self._registers = max((formula.registers for formula in formulas), default=0)
        moves = np.vstack([np.zeros((0, 2), np.uint32), *(formula.moves for formula in formulas)])
        self._formulas = Formulas(code, indices(np.column_stack(parts)), moves)
        self._pool: Array = pool.astype(precision)

    def run(self, jobs: Array, constants: Array, places: Array, grid: Array, out: Array, outputs: int = 1) -> None:
        """Lower `out` to the formulas' first output, and put their further ones in where it does.

        Args:
            jobs: Rows of a formula, a row of `constants`, a place, the two rows of `grid`, and a table of `out`.
            constants: Numbers that are the same in all trials.
            places: Numbers × places × trials. The trials fill whole vectors.
            grid: Rows × points × trials.
            out: Tables × outputs × points × points × trials, flat.
            outputs: How many of them are wanted.
        """
        registers = aligned(self._registers * max(REGISTER_LANES, LANES * grid.shape[1]), out.dtype)
        kernels().cross(self._formulas, self._pool, jobs, constants, places, grid, out, outputs, registers)


def _bounds(sizes: Array) -> Array:
    ends = sizes.cumsum().reshape(sizes.shape)
    return np.column_stack([ends[:, 0] - sizes[:, 0], ends])
