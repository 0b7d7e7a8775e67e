"""Record a formula as a tape, by running it on symbols. So a formula stands once, and compiled code can run it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.native.layouts import OPERATIONS, Array, indices

CELLS = 1024  # of the index that an interpolation looks its interval up in
_NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}


class Step(NamedTuple):
    operation: str
    arguments: tuple[int, ...]  # earlier steps
    details: tuple[int, ...]  # for "literal" and "take": a place in the pool, and a length


class Tape:
    """Steps that repeat are recorded once."""

    def __init__(self) -> None:
        self.steps, self._known = list[Step](), dict[Any, Symbol]()
        self._pool, self._size = list[Any](), 0

    @property
    def pool(self) -> Array:
        """The literals and tables."""
        return np.concatenate([np.zeros(0), *self._pool])

    def input(self) -> "Symbol":
        return self._add(Step("input", (), (len(self.steps),)))

    def symbol(self, value: Any) -> "Symbol":
        """Return a symbol as it is, and a number as a literal."""
        if type(value) is Symbol:
            return value
        if (key := float(value)) not in self._known:
            self._known[key] = self._add(Step("literal", (), (self._keep([key]),)))
        return self._known[key]

    def apply(self, operation: str, *arguments: Any) -> "Symbol":
        return self._add(Step(operation, tuple([self.symbol(each).number for each in arguments]), ()))

    def look_up(self, table: Array, index: "Symbol") -> "Symbol":
        return self._add(Step("take", (index.number,), (self._keep(table), len(table))))

    def needed(self, outputs: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """Return the steps that these need, in order, other than those `known`."""
        found, skipped, waiting = set[int](), set(known), list(outputs)
        while waiting:
            if (number := waiting.pop()) not in found and number not in skipped:
                found.add(number)
                waiting += self.steps[number].arguments
        return sorted(found)

    def assemble(
        self, inputs: Sequence[int], order: Sequence[int], kept: Iterable[int]
    ) -> tuple[Array, dict[int, int]]:
        """Return the instructions for these steps, and each step's register. The inputs have the first ones.

        A register is used again after its last reading, so that all stay in the cache, unless its step is `kept`.
        """
        last = {argument: at for at, number in enumerate(order) for argument in self.steps[number].arguments}
        last |= dict.fromkeys(kept, -1)
        registers, code = {number: register for register, number in enumerate(inputs)}, []
        spare, count = list[int](), len(inputs)
        for at, number in enumerate(order):
            operation, arguments, details = self.steps[number]
            spare += [registers[argument] for argument in set(arguments) if last[argument] == at]
            registers[number], count = (spare.pop(), count) if spare else (count, count + 1)
            rest = [*[registers[argument] for argument in arguments], *details, 0, 0]
            code.append((_NUMBERS[operation], registers[number], *rest[:3]))
        return indices(code).reshape(-1, 5), registers

    def _add(self, step: Step) -> "Symbol":
        if (found := self._known.get(step)) is None:
            found = self._known[step] = Symbol(self, len(self.steps))
            self.steps.append(step)
        return found

    def _keep(self, numbers: Any) -> int:
        self._pool.append(numbers)
        self._size += len(numbers)
        return self._size - len(numbers)


def linked(codes: Sequence[Array], pools: Sequence[Array]) -> tuple[Array, Array]:
    """Return the instructions of several tapes one after the other, with one pool."""
    code, starts = np.vstack([np.zeros((0, 5), np.uint32), *codes]), np.cumsum([0, *map(len, pools)])
    shifts = indices(starts[:-1].repeat([len(each) for each in codes]))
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
        self.tape, self.number = tape, number

    __add__ = __radd__ = _operator("add", 0)
    __mul__ = __rmul__ = _operator("mul", 1)
    __sub__, __rsub__ = _operator("sub", 0), _operator("sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("div", 1), _operator("div", swapped=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swapped=True)
    __le__, __ge__ = _operator("le"), _operator("le", swapped=True)

    def __neg__(self) -> "Symbol":
        return self.tape.apply("neg", self)

    def __abs__(self) -> "Symbol":
        return self.tape.apply("abs", self)

    def __pow__(self, exponent: Any) -> "Symbol":
        if type(exponent) is not Symbol and exponent in (0.5, 1, 2):
            return self.tape.apply("sqrt", self) if exponent == 0.5 else self * self if exponent == 2 else self
        if (step := self.tape.steps[self.number]).operation == "pow":  # no formula takes powers of a negative number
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
    """An even index finds the interval, or comes near enough for a step or two of bisection."""
    inside, width = x.clip(known_x[0], known_x[-1]), (known_x[-1] - known_x[0]) / CELLS or 1.0
    firsts = np.searchsorted(known_x, known_x[0] + width * np.arange(CELLS + 1), "right") - 1
    at = take(firsts[:-1], (inside - known_x[0]) * (1 / width))
    for power in reversed(range(int(np.diff(firsts).max()).bit_length())):
        at = at + (take(known_x, at + 2**power) <= inside) * 2**power
    slopes = np.append(np.diff(known_y) / np.maximum(np.diff(known_x), 1e-9 * width), 0.0)
    return take(known_y, at) + take(slopes, at) * (inside - take(known_x, at))


def _plain(name: str, *, swapped: bool = False) -> Callable[..., Symbol]:
    return lambda tape, *arguments: tape.apply(name, *(arguments[::-1] if swapped else arguments))


_FUNCTIONS: dict[Any, Callable[..., Symbol]] = {
    **{getattr(np, name): _plain(name) for name in ("add", "abs", "sqrt", "log", "where")},
    np.subtract: _plain("sub"),
    np.multiply: _plain("mul"),
    np.divide: _plain("div"),
    np.minimum: _plain("min"),
    np.maximum: _plain("max"),
    np.less: _plain("lt"),
    np.greater: _plain("lt", swapped=True),
    np.clip: lambda tape, x, low, high: tape.symbol(x).clip(low, high),
    np.rint: lambda tape, x: tape.apply("floor", x + 0.5),
    np.nan_to_num: lambda tape, x: tape.apply("where", abs(x) <= math.inf, x, 0.0),
    np.interp: _interpolated,
}
