"""Scaling factors for the rows, variables and objective that came without, in whatever units they are written.

A variable's size comes from the variables that it shares linear rows with, and from its own value. A row's size is the
most that it changes when one continuous variable moves by its size. Integers are left out of that, since a big M says
nothing about how exactly its row has to hold. So a factor on a row, or another unit for a variable, changes nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.local import LocalSolver, Solution
from gaspyomo.nlp.program import NO_BOUND, Nlp, bounds, values

STEEPEST = 5.0  # the scaled objective's largest slope
PENALTY = 1e3  # how much steeper it may be in a variable that is at 0, such as a shortfall with a high price
NOISE = 1e-7  # a value below this may be a solver's 0, and tells nothing of the variable's size
AT_ZERO = 1e-2  # of its size: what counts as the magnitude of a variable that is at 0
ROUNDING = 1e-9  # of a row's largest term: the least size at which a tolerance is still above the rounding errors
STEP = 0.1  # of a variable's size: how far to either side slopes are read, since they may vanish at the point
LAYERS = 50  # of rows, through which a size is handed on
MAX_DRIFT = 50.0  # a factor that is this far off calls for another solve
WORTHWHILE_GAIN = 1e-5  # of the objective: a gain that is worth another solve
VISIBLE_GAIN = 1e-2  # what that gain is scaled to
MAX_VIOLATION = 5e-7  # a violation that does so: half the final check's tolerance


class Magnitudes(NamedTuple):
    """Magnitudes in the model's units. The given ones are among them."""

    size: Array  # columns: what a solver should work in
    magnitude: Array  # columns: what a tolerance refers to
    row_scale: Array


def needs_guesses(program: Nlp) -> bool:
    """Say if the model leaves out any scaling factor."""
    return bool(program.guess_size.any() or program.guess_scale.any())


def scaled(nlp: LocalSolver, x: Array | None = None) -> LocalSolver:
    """Return the program scaled for the neighbourhood of a point, by default the model's. It may hold NaN."""
    program = nlp.program
    if not needs_guesses(program):
        return nlp
    size, _, row_scale = scales_at(nlp, values(program.variables) if x is None else x)
    return LocalSolver(replace(program.times(row_scale / program.row_scale), size=size))


def rescaled_if_coarse(nlp: LocalSolver, x: Array) -> LocalSolver | None:
    """Return the program scaled at a solve's answer, if the scales of that solve were too coarse to trust it."""
    finer = scaled(nlp, x)
    if finer is nlp:
        return None
    old, new = nlp.program, finer.program
    growth = np.append(new.size / old.size, 1.0).max() * new.row_scale[-1] / old.row_scale[-1]
    return finer if growth > MAX_DRIFT or finer.assess(x)[1].max(initial=0.0) > MAX_VIOLATION else None


def rescaled_if_sloping(nlp: LocalSolver, solution: Solution, lower: Array, upper: Array) -> LocalSolver | None:
    """Return the program scaled to show a slope that is left at a solve's answer, but was too small for it to see.

    A variable may only seem small because an earlier solve left it near 0, or a stiff term may dwarf it.
    """
    program = nlp.program
    costs = solution.multipliers.reduced_costs
    reach = np.where(costs > 0, solution.x - lower, upper - solution.x).clip(
        0, np.maximum(program.size, program.guess_size)
    )
    gains = np.abs(np.nan_to_num(costs)) * reach
    factor = abs(program.row_scale[-1])
    is_sloping = gains > WORTHWHILE_GAIN * max(abs(solution.objective), min(1 / factor, 1.0))
    if not is_sloping.any():
        return None
    boost = np.append(np.ones(len(program.row_lower)), max(VISIBLE_GAIN / (gains.max() * factor), 1.0))
    return LocalSolver(
        replace(program.times(boost), size=np.where(is_sloping, np.maximum(program.size, reach), program.size))
    )


def scales_at(nlp: LocalSolver, x: Array) -> Magnitudes:
    """Return the magnitudes near a point, which has NaN where there is no value."""
    program = nlp.program
    lower, upper = bounds(program.variables)
    is_integer = np.array([variable.is_integer() for variable in program.variables], dtype=bool)
    x = np.where(lower == upper, lower, x)
    reach = np.maximum(np.abs(lower), np.abs(upper))
    reach[(reach == 0) | (reach >= NO_BOUND)] = np.inf
    guess = program.guess_size & ~is_integer
    known = ~np.isnan(x)
    # First the sizes of the variables, from their values and the rows that they share.
    own_size = np.where(known, np.abs(x) * (np.abs(x) > NOISE), np.where(np.isinf(reach), 0.0, reach))
    given = np.where(guess, 0.0, np.where(program.guess_size, 1.0, program.size))

    def weights(size: Array) -> "_Entries":
        return _slopes_round(nlp, np.where(known, x, np.clip(size, lower, upper)), size * (lower < upper))

    size = given
    if guess.any():
        entries = weights(np.where(guess, np.where(own_size > 0, own_size, np.minimum(reach, 1.0)), given))
        size = _propagated_sizes(
            program, entries, given, is_integer, reach, constants=program.row_lower == program.row_upper
        )
        size = np.where(guess & (known | (size == 0)), np.maximum(size, own_size), size)
        size = _propagated_sizes(
            program, entries, size, is_integer, reach, constants=np.zeros(len(program.row_lower), dtype=bool)
        )
        vague = _propagated_sizes(
            program, entries, size, is_integer, reach, constants=np.ones(len(program.row_lower), dtype=bool)
        )
        size = np.where(size > 0, size, np.minimum(np.maximum(np.where(known, 0.0, vague), 1.0), reach))
    magnitude = np.where(guess & known, np.maximum(np.abs(x), AT_ZERO * size), size)

    # Then the size of each row, and last that of the objective.
    rows, columns, slopes = weights(size)
    moves = (~is_integer & ((lower < upper) | ~guess))[columns]
    count = len(program.offsets)
    terms = slopes * magnitude[columns]
    moved = _largest(rows, terms * moves, count)
    row_size = np.maximum(moved, ROUNDING * _largest(rows, terms, count))
    held = moved == 0
    row_size[held] = _smallest(rows[terms > 0], terms[terms > 0], count)[held]
    row_size = np.where(np.isinf(row_size), _constants(program), row_size)

    steep = slopes * size[columns] * (rows == count - 1) * (lower < upper)[columns]
    felt = steep * np.where(guess, own_size * known / size, 1.0)[columns]
    steepest = steep.max(initial=0.0)
    row_size[-1] = max(felt.max(initial=0.0) or steepest, steepest / PENALTY) / STEEPEST
    factor = np.divide(1.0, row_size, out=np.ones(count), where=program.guess_scale & (row_size > 1e-200))
    return Magnitudes(size, magnitude, program.row_scale * factor)


class _Entries(NamedTuple):
    rows: Array
    columns: Array
    slopes: Array  # not negative


def _slopes_round(nlp: LocalSolver, x: Array, size: Array) -> _Entries:
    """Return the median of each slope's size at the point and to either side: that passes over a zero and a pole."""
    step = STEP * size * (1 - 0.5 * (np.arange(len(x)) * 0.618 % 1))  # uneven, so that differences move too
    jacobians = [nlp.slopes(x + side * step, undefined=np.nan) for side in (-1, 0, 1)]
    keys, position = np.unique(jacobians[0][0] * len(x) + jacobians[0][1], return_inverse=True)
    low, middle, _ = np.sort([np.abs(np.bincount(position, jacobian[2], len(keys))) for jacobian in jacobians], axis=0)
    return _Entries(*np.divmod(keys, max(len(x), 1)), np.nan_to_num(np.where(np.isnan(middle), low, middle)))


def _propagated_sizes(
    program: Nlp, entries: _Entries, size: Array, is_integer: Array, reach: Array, constants: Array
) -> Array:
    """Give each variable of size 0 the size at which it weighs as much as the rest of a row that is linear in it.

    An equation that defines it goes first. `constants` is a mask of the rows whose constant counts among that rest.
    """
    size = size.copy()
    count = len(program.offsets)
    is_equation = np.append(program.row_lower == program.row_upper, False)
    counted = is_equation[entries.rows] | ~is_integer[entries.columns]
    linear = program.linear_rows < count - 1
    rows, columns = program.linear_rows[linear], program.linear_columns[linear]
    slopes = np.abs(program.linear_values[linear])
    floor = _constants(program) * np.append(constants, False)
    for _ in range(LAYERS):
        rest = np.maximum(_largest(entries.rows, entries.slopes * size[entries.columns] * counted, count), floor)
        telling = (size[columns] == 0) & (rest[rows] > 0)
        defining = telling & (is_equation & (np.bincount(entries.rows, size[entries.columns] == 0, count) == 1))[rows]
        telling = defining if defining.any() else telling
        if not telling.any():
            break
        implied = _smallest(columns[telling], (rest[rows] / slopes)[telling], len(size))
        size = np.where(np.isinf(implied), size, np.minimum(implied, reach))
    return size


def _constants(program: Nlp) -> Array:
    """Return the size of what each row is compared with; 0 for the objective."""
    sides = np.abs(np.array([program.row_lower, program.row_upper]) - program.offsets[:-1])
    return np.append(np.where(np.isinf(sides), 0.0, sides).max(axis=0, initial=0.0), 0.0)


def _largest(places: Array, amounts: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, places, amounts)
    return largest


def _smallest(places: Array, amounts: Array, count: int) -> Array:
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, places, amounts)
    return smallest
