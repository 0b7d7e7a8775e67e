"""Values and derivatives of a program's rows."""

import numpy as np

from gaspyomo.native.kernels.jit import helper, kernel, signed
from gaspyomo.native.kernels.machine import run
from gaspyomo.native.layouts import BATCH, LANES, Floats, Indices, Mask, Rows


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
