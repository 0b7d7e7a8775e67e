"""Values and derivatives of a program's rows.

The loops of `nlp/presolve.py`.
"""

import numpy as np

from gaspyomo.kernels.arrays import BATCH, LANES, OPERATIONS, SLACK, WIDTH, Floats, Floats2, Indices, Mask, Rows
from gaspyomo.kernels.jit import helper, kernel, signed
from gaspyomo.kernels.machine import run


@helper
def chosen(program: Rows, rows: Mask, columns: Mask) -> tuple[Indices, Indices, Indices]:
    """Return the rows in a mask, their terms that have any of the `columns`, and their other terms."""
    table, slots, shapes = program.terms, program.slots, program.shapes
    found, count, own, other = np.zeros(len(rows) + 2 * len(table), np.uint32), 0, len(rows), len(rows) + len(table)
    for row in range(len(rows)):
        found[count], count = row, count + rows[row]
    for term in range(len(table)):
        if rows[table[term, 1]]:
            is_own = False
            for slot in range(table[term, 2], table[term, 2] + shapes[table[term, 0], 4]):
                is_own |= columns[slots[slot, 0]]
            found[own if is_own else other] = term
            own, other = own + is_own, other + (not is_own)
    return found[:count], found[len(rows) : own], found[len(rows) + len(table) : other]


@kernel
def evaluate(
    program: Rows,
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
        shape, count = table[terms[first], 0], 1
        while count < BATCH and first + count < len(terms) and table[terms[first + count], 0] == shape:
            count += 1
        lanes = (count + LANES - 1) // LANES * LANES
        variables, numbers, output = signed(shapes[shape, 4]), signed(shapes[shape, 5]), signed(shapes[shape, 7])
        for lane in range(lanes):
            term = terms[first + min(lane, count - 1)]
            for slot in range(variables):
                registers[slot * lanes + lane] = x[slots[table[term, 2] + slot, 0]]
            for slot in range(numbers):
                registers[(variables + slot) * lanes + lane] = constants[table[term, 3] + slot]
        run(code, shapes[shape, 0], shapes[shape, 3 if len(y) else 2], pool, registers, lanes)
        for lane in range(count):
            term = terms[first + lane]
            row, weight = table[term, 1], weights[term]
            values[row] += weight * registers[outputs[output] * lanes + lane]
            for slot in range(variables):
                entries[slots[table[term, 2] + slot, 1]] += (
                    weight * registers[outputs[output + 1 + slot] * lanes + lane]
                )
            for pair in range(shapes[shape, 6] if len(y) and y[row] else 0):
                second = registers[outputs[output + 1 + variables + pair] * lanes + lane]
                entries[pairs[table[term, 4] + pair]] += weight * y[row] * second
        first += count


_LITERAL, _WHERE, _NEG, _ADD, _SUB, _MUL, _DIV, _LAST_OF_ONE = (
    OPERATIONS.index(name) for name in ("literal", "where", "neg", "add", "sub", "mul", "div", "log")
)
_LAST_OF_TWO, _CURVED = OPERATIONS.index("eq"), 2


@helper
def _structure(program: Rows, bounds: Floats2, kept: Mask, live: Mask, linear: Mask) -> None:
    """Find which entries of the kept rows can be nonzero, and which rows are linear in the free variables.

    Each register gets a degree, the variables that it depends on as bits, and its value where that is easily known.
    """
    code, pool, shapes, outputs, terms, _, slots, constants, _, starts, columns, slopes, _, scratch = program
    most = scratch // BATCH
    degree, bits, known = np.zeros(most, np.uint32), np.zeros(most, np.uint32), np.zeros(most, np.float64)
    for row in range(len(kept)):
        linear[row] = True
        for entry in range(starts[row], starts[row + 1] if kept[row] else 0):
            live[entry] = slopes[entry] != 0 and bounds[0, columns[entry]] < bounds[1, columns[entry]]
    for term in range(len(terms)):
        shape, row, first = terms[term, 0], terms[term, 1], terms[term, 2]
        variables = signed(shapes[shape, 4])
        if not kept[row]:
            continue
        for slot in range(variables):
            low, high = bounds[0, slots[first + slot, 0]], bounds[1, slots[first + slot, 0]]
            degree[slot], bits[slot], known[slot] = (1, 1 << slot % 32, np.nan) if low < high else (0, 0, low)
        for slot in range(shapes[shape, 5]):
            degree[variables + slot] = bits[variables + slot] = 0
            known[variables + slot] = constants[terms[term, 3] + slot]
        for step in range(shapes[shape, 0], shapes[shape, 1]):
            operation, to, a, b = code[step, 0], code[step, 1], code[step, 2], code[step, 3]
            if operation == _LITERAL:
                degree[to], bits[to], known[to] = 0, 0, pool[a]
                continue
            b = b if operation == _WHERE or _LAST_OF_ONE < operation <= _LAST_OF_TWO else a
            own = bits[a] | bits[b] | (bits[code[step, 4]] if operation == _WHERE else bits[a])
            rank, value = _CURVED if own else 0, np.nan
            if operation in (_NEG, _ADD, _SUB):
                rank = max(degree[a], degree[b])
                value = known[a] + known[b] if operation == _ADD else known[a] * (operation == _SUB) - known[b]
            elif operation in (_MUL, _DIV):
                rank = min(degree[a] + degree[b] * (1 if operation == _MUL else _CURVED), _CURVED)
                value = known[a] * known[b] if operation == _MUL else known[a] / known[b]
                if known[a] == 0 or (operation == _MUL and known[b] == 0):
                    rank, own, value = 0, np.uint32(0), 0.0
            degree[to], bits[to], known[to] = rank, own, value
        result = outputs[shapes[shape, 7]]
        linear[row] &= degree[result] < _CURVED
        for slot in range(variables):
            column = slots[first + slot, 0]
            live[slots[first + slot, 1]] |= bits[result] >> slot % 32 & 1 and bounds[0, column] < bounds[1, column]


@helper
def _narrow(bounds: Floats2, column: int, low: float, high: float, size: float) -> bool:
    """Tighten a column's bounds, and close them if they all but meet. False if they clearly cross."""
    least, most = max(bounds[0, column], low), min(bounds[1, column], high)
    room = (most - least) / size
    if room <= WIDTH:
        least = most = min(max((least + most) / 2, bounds[0, column]), bounds[1, column])
    bounds[0, column], bounds[1, column] = least, most
    return room >= -SLACK and low <= high


@kernel
def shrink(
    program: Rows, sides: Floats2, size: Floats, bounds: Floats2, x: Floats, kept: Mask, live: Mask, used: Mask
) -> tuple[bool, Floats, Floats, Floats, Mask]:
    """Turn linear rows with one free variable into bounds, again and again. All from `bounds` on is changed.

    Returns whether nothing is contradictory; for each such row its number, column, slope and the two bounds that it
    gives; and the Jacobian's entries, the fixed part of each linear row, and which rows those are.
    """
    starts, columns, count = program.starts, program.columns, len(kept)
    no_y = np.zeros(0, np.float64)
    rest, entries = np.zeros(count, np.float64), np.zeros(len(columns), np.float64)
    linear, trail, steps = np.zeros(count, np.bool_), np.zeros(5 * count, np.float64), 0
    registers, is_possible, has_fixed = np.zeros(program.scratch, np.float64), True, True
    for column in range(len(x)):
        is_possible &= _narrow(bounds, column, -np.inf, np.inf, size[column])
    while has_fixed and is_possible:
        for column in range(len(x)):
            x[column] = min(max(x[column], bounds[0, column]), bounds[1, column])
        rows, _, terms = chosen(program, kept, used)  # no column is marked as used yet
        evaluate(program, rows, terms, x, no_y, program.offsets, rest, entries, registers)
        _structure(program, bounds, kept, live, linear)
        linear[count - 1], has_fixed, is_moving = False, False, True
        for row in rows:
            for entry in range(starts[row], starts[row + 1] if linear[row] else 0):
                live[entry] &= entries[entry] != 0
                rest[row] -= entries[entry] * x[columns[entry]] if live[entry] else 0.0
        while is_moving and is_possible:
            is_moving = False
            for at in range(2 * len(rows)):  # there and back, since chains run both ways
                row, free, last = rows[min(at, 2 * len(rows) - 1 - at)], 0, 0
                if not (kept[row] and linear[row]):
                    continue
                for entry in range(starts[row], starts[row + 1]):
                    if live[entry] and bounds[0, columns[entry]] < bounds[1, columns[entry]]:
                        free, last = free + 1, signed(entry)
                    elif live[entry]:
                        rest[row], live[entry] = rest[row] + entries[entry] * bounds[0, columns[entry]], False
                kept[row], low, high = free > 1, sides[0, row] - rest[row], sides[1, row] - rest[row]
                if free == 0:
                    is_possible &= low <= SLACK and high >= -SLACK
                elif free == 1:
                    column, slope = signed(columns[last]), entries[last]
                    low, high = (low / slope, high / slope) if slope > 0 else (high / slope, low / slope)
                    trail[5 * steps], trail[5 * steps + 1], trail[5 * steps + 2] = row, column, slope
                    trail[5 * steps + 3], trail[5 * steps + 4], steps = low, high, steps + 1
                    is_possible &= _narrow(bounds, column, low, high, size[column])
                    if bounds[0, column] == bounds[1, column]:
                        has_fixed = is_moving = True
    for row in range(count):
        for entry in range(starts[row], starts[row + 1]):
            live[entry] &= kept[row]
            used[columns[entry]] |= live[entry]
    for column in range(len(x)):
        x[column] = min(max(x[column], bounds[0, column]), bounds[1, column])
    return is_possible, trail[: 5 * steps], entries, rest, linear


@kernel
def restore(
    starts: Indices, columns: Indices, trail: Floats2, bounds: Floats2, entries: Floats, y: Floats, costs: Floats
) -> None:
    """Give the rows that became bounds their multipliers in `y`, and add the reduced costs to `costs`."""
    for at in range(len(y) + len(trail)):
        row = at
        if at >= len(y):
            step = len(y) + len(trail) - 1 - at
            row, column = int(trail[step, 0]), int(trail[step, 1])
            is_low = costs[column] > 0
            room = bounds[0, column] - trail[step, 3] if is_low else trail[step, 4] - bounds[1, column]
            y[row] = -costs[column] / trail[step, 2] if room <= WIDTH else 0.0
        for entry in range(starts[row], starts[row + 1] if y[row] else 0):
            if abs(entries[entry] * y[row]) < np.inf:
                costs[columns[entry]] += entries[entry] * y[row]
