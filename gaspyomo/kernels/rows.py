"""The values and derivatives of an NLP's rows, and the loops of its presolve."""

import numpy as np

from gaspyomo.kernels.arrays import (
    BATCH,
    CODE,
    CONSTANTS,
    CONTRADICTION,
    FIRST_CONSTANT,
    FIRST_PAIR,
    FIRST_SLOT,
    FIXED_WIDTH,
    GRADIENT_END,
    HESSIAN_END,
    HESSIAN_ENTRIES,
    LANES,
    OPERATIONS,
    OUTPUTS,
    ROW,
    SHAPE,
    VALUE_END,
    VARIABLES,
    CompiledRows,
    Floats,
    Floats2,
    Indices,
    Mask,
)
from gaspyomo.kernels.jit import helper, kernel, signed
from gaspyomo.kernels.machine import run


@helper
def selected(program: CompiledRows, rows: Mask, columns: Mask) -> tuple[Indices, Indices, Indices]:
    """Return the rows in a mask, their terms that have any of the `columns`, and their other terms."""
    table = program.terms
    numbers = np.zeros(len(rows) + 2 * len(table), np.uint32)  # room for the three lists
    row_end = 0
    varying_end = varying_start = len(rows)
    constant_end = constant_start = len(rows) + len(table)
    for row in range(len(rows)):
        numbers[row_end] = row
        row_end += rows[row]
    for term in range(len(table)):
        if not rows[table[term, ROW]]:
            continue
        varies = False
        first = table[term, FIRST_SLOT]
        for slot in range(first, first + program.shapes[table[term, SHAPE], VARIABLES]):
            varies |= columns[program.slots[slot, 0]]
        numbers[varying_end if varies else constant_end] = term
        varying_end += varies
        constant_end += not varies
    return numbers[:row_end], numbers[varying_start:varying_end], numbers[constant_start:constant_end]


@kernel
def evaluate(
    program: CompiledRows,
    rows: Indices,
    terms: Indices,
    x: Floats,
    y: Floats,
    offsets: Floats,
    values: Floats,
    entries: Floats,
    registers: Floats,
) -> None:
    """Set the values and the Jacobian's entries of these rows, with these of their terms, in order of their shapes.

    Given multipliers `y` for all rows, add the terms' share to the entries of the Hessian too.
    """
    code, pool, shapes, outputs, table, weights, slots, constants, pairs, starts, columns, linear, _, _ = program
    for row in rows:
        value = offsets[row]
        for entry in range(starts[row], starts[row + 1]):
            entries[entry] = linear[entry]
            if linear[entry]:
                value += linear[entry] * x[columns[entry]]
        values[row] = value
    first = 0
    while first < len(terms):
        shape = table[terms[first], SHAPE]
        count = 1
        while count < BATCH and first + count < len(terms) and table[terms[first + count], SHAPE] == shape:
            count += 1
        lanes = (count + LANES - 1) // LANES * LANES
        variables = signed(shapes[shape, VARIABLES])
        numbers = signed(shapes[shape, CONSTANTS])
        output = signed(shapes[shape, OUTPUTS])
        for lane in range(lanes):
            term = terms[first + min(lane, count - 1)]
            for slot in range(variables):
                registers[slot * lanes + lane] = x[slots[table[term, FIRST_SLOT] + slot, 0]]
            for slot in range(numbers):
                registers[(variables + slot) * lanes + lane] = constants[table[term, FIRST_CONSTANT] + slot]
        run(code, shapes[shape, CODE], shapes[shape, HESSIAN_END if len(y) else GRADIENT_END], pool, registers, lanes)
        for lane in range(count):
            term = terms[first + lane]
            row = table[term, ROW]
            weight = weights[term]
            values[row] += weight * registers[outputs[output] * lanes + lane]
            for slot in range(variables):
                entries[slots[table[term, FIRST_SLOT] + slot, 1]] += (
                    weight * registers[outputs[output + 1 + slot] * lanes + lane]
                )
            if not len(y) or not y[row]:
                continue
            for pair in range(shapes[shape, HESSIAN_ENTRIES]):
                second = registers[outputs[output + 1 + variables + pair] * lanes + lane]
                entries[pairs[table[term, FIRST_PAIR] + pair]] += weight * y[row] * second
        first += count


_LITERAL, _WHERE, _NEG, _ADD, _SUB, _MUL, _DIV, _LAST_OF_ONE = (
    OPERATIONS.index(name) for name in ("literal", "where", "neg", "add", "sub", "mul", "div", "log")
)
_LAST_OF_TWO = OPERATIONS.index("eq")
_CURVED = 2


@helper
def _structure(program: CompiledRows, bounds: Floats2, kept: Mask, live: Mask, linear: Mask) -> None:
    """Find which entries of the kept rows can be nonzero, and which rows are linear in the free variables.

    Each register gets a degree, the variables that it depends on as bits, and its value where that is easily known.
    """
    code, pool, shapes, outputs, terms, _, slots, constants, _, starts, columns, slopes, _, scratch = program
    registers = scratch // BATCH
    degree = np.zeros(registers, np.uint32)
    bits = np.zeros(registers, np.uint32)
    known = np.zeros(registers, np.float64)
    for row in range(len(kept)):
        linear[row] = True
        if not kept[row]:
            continue
        for entry in range(starts[row], starts[row + 1]):
            live[entry] = slopes[entry] != 0 and bounds[0, columns[entry]] < bounds[1, columns[entry]]
    for term in range(len(terms)):
        shape = terms[term, SHAPE]
        row = terms[term, ROW]
        first = terms[term, FIRST_SLOT]
        variables = signed(shapes[shape, VARIABLES])
        if not kept[row]:
            continue
        for slot in range(variables):
            low = bounds[0, slots[first + slot, 0]]
            high = bounds[1, slots[first + slot, 0]]
            degree[slot], bits[slot], known[slot] = (1, 1 << slot % 32, np.nan) if low < high else (0, 0, low)
        for slot in range(shapes[shape, CONSTANTS]):
            degree[variables + slot] = bits[variables + slot] = 0
            known[variables + slot] = constants[terms[term, FIRST_CONSTANT] + slot]
        for step in range(shapes[shape, CODE], shapes[shape, VALUE_END]):
            operation = code[step, 0]
            to = code[step, 1]
            left = code[step, 2]
            right = code[step, 3]
            if operation == _LITERAL:
                degree[to] = 0
                bits[to] = 0
                known[to] = pool[left]
                continue
            right = right if operation == _WHERE or _LAST_OF_ONE < operation <= _LAST_OF_TWO else left
            used_bits = bits[left] | bits[right] | (bits[code[step, 4]] if operation == _WHERE else bits[left])
            rank = _CURVED if used_bits else 0
            value = np.nan
            if operation in (_NEG, _ADD, _SUB):
                rank = max(degree[left], degree[right])
                value = (
                    known[left] + known[right]
                    if operation == _ADD
                    else known[left] * (operation == _SUB) - known[right]
                )
            elif operation in (_MUL, _DIV):
                rank = min(degree[left] + degree[right] * (1 if operation == _MUL else _CURVED), _CURVED)
                value = known[left] * known[right] if operation == _MUL else known[left] / known[right]
                if known[left] == 0 or (operation == _MUL and known[right] == 0):
                    rank = 0
                    used_bits = np.uint32(0)
                    value = 0.0
            degree[to] = rank
            bits[to] = used_bits
            known[to] = value
        result = outputs[shapes[shape, OUTPUTS]]
        linear[row] &= degree[result] < _CURVED
        for slot in range(variables):
            column = slots[first + slot, 0]
            live[slots[first + slot, 1]] |= bits[result] >> slot % 32 & 1 and bounds[0, column] < bounds[1, column]


@helper
def _add_reduced_costs(
    starts: Indices, columns: Indices, entries: Floats, row: int, dual: float, costs: Floats
) -> None:
    if dual:
        for entry in range(starts[row], starts[row + 1]):
            if abs(entries[entry] * dual) < np.inf:
                costs[columns[entry]] += entries[entry] * dual


@helper
def _narrow(bounds: Floats2, column: int, low: float, high: float, size: float) -> bool:
    """Tighten a column's bounds, and close them if they all but meet. False if they clearly cross."""
    lower = max(bounds[0, column], low)
    upper = min(bounds[1, column], high)
    room = (upper - lower) / size
    if room <= FIXED_WIDTH:
        lower = upper = min(max((lower + upper) / 2, bounds[0, column]), bounds[1, column])
    bounds[0, column] = lower
    bounds[1, column] = upper
    return room >= -CONTRADICTION and low <= high


@kernel
def shrink(
    program: CompiledRows, sides: Floats2, size: Floats, bounds: Floats2, x: Floats, kept: Mask, live: Mask, used: Mask
) -> tuple[bool, Floats, Floats, Floats, Mask]:
    """Turn linear rows with one free variable into bounds, again and again. All from `bounds` on is changed.

    Returns whether nothing is contradictory; for each such row its number, column, slope and the two bounds that it
    gives; and the Jacobian's entries, the fixed part of each linear row, and which rows those are.
    """
    starts = program.starts
    columns = program.columns
    count = len(kept)
    no_y = np.zeros(0, np.float64)
    fixed_part = np.zeros(count, np.float64)
    entries = np.zeros(len(columns), np.float64)
    linear = np.zeros(count, np.bool_)
    trail = np.zeros(5 * count, np.float64)
    steps = 0
    registers = np.zeros(program.scratch, np.float64)
    is_possible = True
    has_fixed = True
    for column in range(len(x)):
        is_possible &= _narrow(bounds, column, -np.inf, np.inf, size[column])
    while has_fixed and is_possible:
        for column in range(len(x)):
            x[column] = min(max(x[column], bounds[0, column]), bounds[1, column])
        rows, _, terms = selected(program, kept, used)  # no column is marked as used yet
        evaluate(program, rows, terms, x, no_y, program.offsets, fixed_part, entries, registers)
        _structure(program, bounds, kept, live, linear)
        linear[count - 1] = False
        has_fixed = False
        is_moving = True
        for row in rows:
            if not linear[row]:
                continue
            for entry in range(starts[row], starts[row + 1]):
                live[entry] &= entries[entry] != 0
                fixed_part[row] -= entries[entry] * x[columns[entry]] if live[entry] else 0.0
        while is_moving and is_possible:
            is_moving = False
            for visit in range(2 * len(rows)):  # there and back, since chains run both ways
                row = rows[min(visit, 2 * len(rows) - 1 - visit)]
                free = 0
                last = 0
                if not (kept[row] and linear[row]):
                    continue
                for entry in range(starts[row], starts[row + 1]):
                    if live[entry] and bounds[0, columns[entry]] < bounds[1, columns[entry]]:
                        free = free + 1
                        last = signed(entry)
                    elif live[entry]:
                        fixed_part[row] = fixed_part[row] + entries[entry] * bounds[0, columns[entry]]
                        live[entry] = False
                kept[row] = free > 1
                low = sides[0, row] - fixed_part[row]
                high = sides[1, row] - fixed_part[row]
                if free == 0:
                    is_possible &= low <= CONTRADICTION and high >= -CONTRADICTION
                elif free == 1:
                    column = signed(columns[last])
                    slope = entries[last]
                    low, high = (low / slope, high / slope) if slope > 0 else (high / slope, low / slope)
                    trail[5 * steps] = row
                    trail[5 * steps + 1] = column
                    trail[5 * steps + 2] = slope
                    trail[5 * steps + 3] = low
                    trail[5 * steps + 4] = high
                    steps = steps + 1
                    is_possible &= _narrow(bounds, column, low, high, size[column])
                    if bounds[0, column] == bounds[1, column]:
                        has_fixed = is_moving = True
    for row in range(count):
        for entry in range(starts[row], starts[row + 1]):
            live[entry] &= kept[row]
            used[columns[entry]] |= live[entry]
    for column in range(len(x)):
        x[column] = min(max(x[column], bounds[0, column]), bounds[1, column])
    return is_possible, trail[: 5 * steps], entries, fixed_part, linear


@kernel
def restore(
    starts: Indices, columns: Indices, trail: Floats2, bounds: Floats2, entries: Floats, y: Floats, costs: Floats
) -> None:
    """Give the rows that became bounds their multipliers in `y`, and add the reduced costs to `costs`."""
    for row in range(len(y)):
        _add_reduced_costs(starts, columns, entries, row, y[row], costs)
    for step in range(len(trail) - 1, -1, -1):
        row = int(trail[step, 0])
        column = int(trail[step, 1])
        room = bounds[0, column] - trail[step, 3] if costs[column] > 0 else trail[step, 4] - bounds[1, column]
        y[row] = -costs[column] / trail[step, 2] if room <= FIXED_WIDTH else 0.0
        _add_reduced_costs(starts, columns, entries, row, y[row], costs)
