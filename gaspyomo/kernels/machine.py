"""The machine that runs tapes. Each instruction is one loop over vectors, written here in LLVM's terms."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gaspyomo.kernels.arrays import LANES, OPERATIONS, SCALAR_ONLY, UNARY
from gaspyomo.kernels.jit import address, lesser, splat
from gaspyomo.network.physics.compressibility import polynomial

_WORD = ir.IntType(32)
_INDEX = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, LANES)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_BUILT_IN = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}


@intrinsic
def run(_: Any, code: Any, first: Any, end: Any, pool: Any, registers: Any, lanes: Any) -> Any:
    """Run the instructions from `first` to `end`. Each register has so many `lanes`, which fill whole vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given = [
            context.make_array(kind)(context, builder, argument).data if isinstance(kind, types.Array) else argument
            for kind, argument in zip(signature.args, arguments, strict=True)
        ]
        shape = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        function = cgutils.get_or_insert_function(builder.module, shape, f"gaspyomo_run_{pool.dtype}")
        if function.is_declaration:
            _Machine(context, function, pool.dtype).define()
        builder.call(function, given)

    return types.none(code, types.intp, types.intp, pool, registers, types.intp), emit


class _Machine:
    """Writes the LLVM function behind `run` for one precision: a loop over the instructions, with a case for each."""

    def __init__(self, context: Any, function: Any, kind: Any) -> None:
        self._context = context
        self._function = function
        self._kind = kind
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._number = context.get_value_type(kind)
        self._vector = ir.VectorType(self._number, LANES)

    def define(self) -> None:
        builder = self._builder
        function = self._function
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        code, first, end, *_ = function.args
        with cgutils.for_range(builder, end, first) as step:
            row = builder.gep(code, [builder.mul(step.index, _INDEX(5))])
            operation, *fields = (builder.zext(builder.load(builder.gep(row, [_INDEX(i)])), _INDEX) for i in range(5))
            done = function.append_basic_block()
            switch = builder.switch(operation, done)
            for number, name in enumerate(OPERATIONS):
                if self._kind == types.float64 or name not in SCALAR_ONLY:
                    block = function.append_basic_block(name)
                    switch.add_case(_INDEX(number), block)
                    builder.position_at_end(block)
                    self._loop(name, fields)
                    builder.branch(done)
            builder.position_at_end(done)
        builder.ret_void()

    def _loop(self, name: str, fields: Sequence[Any]) -> None:
        """Write one operation as a loop over the lanes of its registers."""
        builder = self._builder
        pool, registers, lanes = self._function.args[3:]
        count = {"literal": 0, "take": 1, "where": 3}.get(name, 1 if name in UNARY + SCALAR_ONLY else 2)
        starts = [builder.gep(registers, [builder.mul(field, lanes)]) for field in fields[: count + 1]]
        literal = splat(builder, builder.load(builder.gep(pool, [fields[1]]))) if name == "literal" else None
        if self._kind == types.float64 and name in (*SCALAR_ONLY, "exp", "log", "pow"):
            exact = self._context.get_function(getattr(math, name), self._kind(*[self._kind] * count))
            with cgutils.for_range(builder, lanes) as lane:
                result, *sources = (builder.gep(start, [lane.index]) for start in starts)
                builder.store(exact(builder, [builder.load(source) for source in sources]), result)
            return
        with cgutils.for_range_slice(builder, _INDEX(0), lanes, _INDEX(LANES)) as (at, _):
            result, *sources = (address(builder, start, at, self._number) for start in starts)
            values = [builder.load(source, align=1) for source in sources]
            if name == "take":
                value = self._taken(builder.gep(pool, [fields[2]]), fields[3], *values)
            else:
                value = literal or self._value(name, *values)
            builder.store(value, result, align=1)

    def _value(self, name: str, *values: Any) -> Any:
        builder = self._builder
        x = values[0]
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*values)
        if name in _COMPARISONS:
            return builder.select(builder.fcmp_ordered(_COMPARISONS[name], *values), self._all(1), self._all(0))
        if name in _BUILT_IN:
            shape = ir.FunctionType(x.type, [x.type])
            full = f"llvm.{_BUILT_IN[name]}.v{LANES}f{self._kind.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, full), values)
        if name == "where":
            return builder.select(builder.fcmp_unordered("!=", x, self._all(0)), *values[1:])
        if name == "min":
            return lesser(builder, values[1], x)
        if name == "max":
            return builder.select(builder.fcmp_ordered(">", values[1], x), values[1], x)
        return self._exp(builder.fmul(self._log(x), values[1])) if name == "pow" else getattr(self, f"_{name}")(x)

    def _taken(self, table: Any, length: Any, index: Any) -> Any:
        """Return a table's entries at a vector of indices, which are held within its length."""
        builder = self._builder
        last = splat(builder, builder.sitofp(builder.sub(length, _INDEX(1)), self._number))
        positions = builder.fptosi(self._value("max", self._all(0), lesser(builder, index, last)), _WORDS)
        result = self._vector(ir.Undefined)
        for lane in map(_WORD, range(LANES)):
            at = builder.zext(builder.extract_element(positions, lane), _INDEX)
            result = builder.insert_element(result, builder.load(builder.gep(table, [at])), lane)
        return result

    def _log(self, x: Any) -> Any:
        """In single precision. The bits give x = 2ⁿ·m with m near 1, and ln m = 2·artanh((m − 1)/(m + 1))."""
        builder = self._builder
        bits = builder.bitcast(x, _WORDS)
        n = builder.ashr(builder.sub(bits, _WORDS([0x3F3504F3] * LANES)), _WORDS([23] * LANES))  # from √½ on
        m = builder.bitcast(builder.sub(bits, builder.shl(n, _WORDS([23] * LANES))), self._vector)
        z = _Sum(builder, builder.fdiv(builder.fsub(m, self._all(1)), builder.fadd(m, self._all(1))))
        series = polynomial([self._term(2 / power) for power in (1, 3, 5, 7)], z * z)
        return (z * series + _Sum(builder, builder.sitofp(n, self._vector)) * self._term(math.log(2))).value

    def _exp(self, x: Any) -> Any:
        """In single precision: 2ⁿ from its bits, times Taylor's series for the rest."""
        builder = self._builder
        inside = _Sum(builder, self._value("max", self._all(-87), lesser(builder, x, self._all(87))))
        n = self._value("floor", (inside * self._term(1 / math.log(2)) + self._term(0.5)).value)
        rest = inside + _Sum(builder, n) * self._term(-math.log(2))
        bits = builder.shl(builder.add(builder.fptosi(n, _WORDS), _WORDS([127] * LANES)), _WORDS([23] * LANES))
        series = polynomial([self._term(1 / math.factorial(power)) for power in range(7)], rest)
        return builder.fmul(series.value, builder.bitcast(bits, self._vector))

    def _all(self, number: float) -> Any:
        return self._vector([float(number)] * LANES)

    def _term(self, number: float) -> "_Sum":
        return _Sum(self._builder, self._all(number))


class _Sum:
    """A vector with operators, for polynomials."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder = builder
        self.value = value

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(self._builder, self._builder.fadd(self.value, other.value, flags=["contract"]))

    def __mul__(self, other: "_Sum") -> "_Sum":
        return _Sum(self._builder, self._builder.fmul(self.value, other.value, flags=["contract"]))
