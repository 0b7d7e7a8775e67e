"""A part of a program as a program of its own, in which other rows may be priced instead of kept."""

from dataclasses import replace

import numpy as np

from gaspyomo.nlp.program import Array, Program


def part_of(program: Program, rows: Array, prices: Array, moving: Array, first: Array) -> tuple[Program, Array]:
    """Return the part, and the program's column for each of its own.

    Args:
        rows: A mask of the rows to keep.
        prices: For each scaled row, the factor with which it joins the scaled objective.
        moving: A mask of the columns that can change. The objective's terms in the others are left out.
        first: The columns to begin with.
    """
    rows, prices = np.append(rows[: len(program.row_lower)], False), np.append(prices[: len(program.row_lower)], 1.0)
    terms = [(np.flatnonzero(rows[g.rows]), _priced(g.rows, g.columns, prices, moving)) for g in program.groups]
    left = [(group, pair) for group, pair in zip(program.groups, terms, strict=True) if sum(map(len, pair))]
    shapes = np.cumsum([sum(map(len, pair)) > 0 for pair in terms]) - 1
    switches = [
        (shapes[group], int(position), slot, row)
        for group, term, slot, row in program.switches.tolist()
        for position in np.flatnonzero(np.append(*terms[group]) == term)
    ]
    switches = [each for each in switches if rows[each[3]]]  # any other condition is not held
    numbers, last = np.cumsum(rows) - 1, int(rows.sum())
    kept = np.flatnonzero(rows[program.linear_rows])
    priced = _priced(program.linear_rows, program.linear_columns[:, None], prices, moving)

    def placed(at: Array, weights: Array, kept: Array, priced: Array) -> tuple[Array, Array]:
        new_rows = np.append(numbers[at[kept]], np.full(len(priced), last))
        return new_rows, np.append(weights[kept], weights[priced] * prices[at[priced]])

    linear_rows, linear_values = placed(program.linear_rows, program.linear_values, kept, priced)
    linear_columns = program.linear_columns[np.append(kept, priced)]
    groups = []
    for group, pair in left:
        at, weights = placed(group.rows, group.weights, *pair)
        groups.append(replace(group.subset(np.append(*pair)), rows=at, weights=weights))
    used = np.concatenate([linear_columns, *(group.columns.ravel() for group in groups)])
    columns = np.append(first, np.setdiff1d(used, first))
    (places := np.zeros(len(program.size), dtype=int))[columns] = np.arange(len(columns))
    rows[-1] = True
    part = replace(
        program,
        variables=[program.variables[column] for column in columns.tolist()],
        constraints=[each for each, is_kept in zip(program.constraints, rows, strict=False) if is_kept],
        size=program.size[columns],
        guess_size=program.guess_size[columns],
        guess_scale=program.guess_scale[rows],
        row_scale=program.row_scale[rows],
        row_lower=program.row_lower[rows[:-1]],
        row_upper=program.row_upper[rows[:-1]],
        offsets=np.append(program.offsets[rows][:-1], 0.0),
        linear_rows=linear_rows,
        linear_columns=places[linear_columns],
        linear_values=linear_values,
        groups=[replace(group, columns=places[group.columns]) for group in groups],
        switches=np.array([(*each[:3], numbers[each[3]]) for each in switches], dtype=int).reshape(-1, 4),
    )
    return part, columns


def _priced(rows: Array, columns: Array, prices: Array, moving: Array) -> Array:
    return np.flatnonzero((prices[rows] != 0) & moving[columns].any(axis=1))
