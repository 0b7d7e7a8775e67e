"""Guess scaling factors for an objective and for variables that came without."""

from dataclasses import replace

import numpy as np

from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import Array

STEEPEST = 5.0  # the scaled objective's largest slope


def rescaled(nlp: Nlp, x: Array, unsized: Array, reach: Array) -> Nlp:
    """Return the same program, scaled by its slopes at a typical point.

    A variable in the mask `unsized` gets the size at which it weighs as much in its rows as the others
    do, but no more than its `reach`. Rows keep their factors, since those define the tolerance.
    """
    program, last = nlp.program, len(nlp.program.constraints)
    rows, columns, slopes = nlp.slopes(x)
    size, slopes = program.size.copy(), np.abs(slopes)
    others = np.zeros(last + 1)
    np.maximum.at(others, rows, slopes * size[columns] * ~unsized[columns])
    telling = np.flatnonzero(unsized[columns] & (rows < last) & (slopes > 0) & (others[rows] > 0))
    counts = np.bincount(columns[telling], minlength=len(size))
    logarithms = np.bincount(columns[telling], np.log(others[rows[telling]] / slopes[telling]), len(size))
    size[counts > 0] = np.minimum(np.exp(logarithms / counts.clip(1)), np.where(reach > 0, reach, np.inf))[counts > 0]

    factor = np.ones(last + 1)
    factor[-1] = STEEPEST / ((slopes * size[columns])[rows == last].max(initial=0.0) or STEEPEST)
    return Nlp(
        replace(
            program,
            size=size,
            row_scale=program.row_scale * factor,
            offsets=program.offsets * factor,
            linear_values=program.linear_values * factor[program.linear_rows],
            groups=[replace(group, weights=group.weights * factor[group.rows]) for group in program.groups],
        )
    )
