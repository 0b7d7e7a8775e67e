"""The loops of the DP, and of the lower bound's message passing, which is the DP on cells.

The trials are the last axis of every table of the DP, so all its arithmetic is on whole vectors.
"""

import numpy as np

from gaspyomo.kernels.arrays import (
    LANES,
    REGISTER_LANES,
    Floats,
    Formulas,
    Indices,
    Indices2,
    Positions,
    Reals,
    Reals2,
    Reals3,
    Singles,
)
from gaspyomo.kernels.jit import filled, helper, kernel, load, minimum, plus, signed, store
from gaspyomo.kernels.machine import run

# The columns of `Formulas.parts`: where a tape's stages lie in `code`, and where its three kinds of move lie.
ALONG, ACROSS, CODE_END, INPUTS, HANDOVERS, RESULTS = range(6)
# The columns of the jobs of `cross`.
FORMULA, LINK_ROW, PLACE, INLET, OUTLET, TABLE = range(6)
# The columns of the steps of `eliminate`. The result's variables follow them.
VARIABLE, FIRST_TERM, END_TERM, OWN_TABLE, RESULT, AXES = range(6)


@kernel
def cross(
    formulas: Formulas,
    pool: Reals,
    jobs: Indices2,
    constants: Reals2,
    places: Reals3,
    grid: Reals3,
    out: Reals,
    outputs: int,
    registers: Reals,
) -> None:
    """Run recorded formulas at each pair of points of two grids; see `Crossing.run`."""
    code, parts, moves = formulas
    _, points, trials = grid.shape
    block = max(REGISTER_LANES // points // LANES, 1) * LANES
    plane = points * points * trials
    for job in range(len(jobs)):
        part = parts[jobs[job, FORMULA]]
        for first in range(0, trials, block):
            width = min(block, trials - first)
            lanes = points * width
            for move in range(part[INPUTS], part[HANDOVERS]):
                source, to = signed(moves[move, 0]) - 2, moves[move, 1] * lanes  # the first two are the grids
                for point in range(points):
                    for t in range(0, width, LANES):
                        if source < 0:
                            value = load(grid, (jobs[job, INLET + 2 + source] * points + point) * trials + first + t)
                        elif source < constants.shape[1]:
                            value = filled(constants[jobs[job, LINK_ROW], source])
                        else:
                            place = (source - constants.shape[1]) * places.shape[1] + jobs[job, PLACE]
                            value = load(places, place * trials + first + t)
                        store(registers, to + point * width + t, value)
            run(code, part[ALONG], part[ACROSS], pool, registers, lanes)
            for i in range(points):
                for move in range(part[HANDOVERS], part[RESULTS]):
                    for t in range(0, width, LANES):
                        value = load(registers, moves[move, 0] * lanes + i * width + t)
                        to = moves[move, 1] * lanes + t
                        for j in range(points):
                            store(registers, to + j * width, value)
                run(code, part[ACROSS], part[CODE_END], pool, registers, lanes)
                row = jobs[job, TABLE] * outputs * plane + i * points * trials + first
                merit = moves[part[RESULTS], 1] * lanes
                for t in range(0, width, LANES):
                    for j in range(points):
                        at = row + j * trials + t
                        lane = j * width + t
                        for output in range(1, outputs):
                            further = moves[part[RESULTS] + output, 1] * lanes + lane
                            for k in range(LANES):
                                if registers[merit + lane + k] < out[at + k]:
                                    out[output * plane + at + k] = registers[further + k]
                        store(out, at, minimum(load(registers, merit + lane), load(out, at)))


@helper
def _minimise(
    steps: Indices2, step: int, terms: Indices2, room: Singles, digits: Indices, points: int, trials: int
) -> None:
    """The forward pass of one step: for each entry of its result, the least sum of its terms over its variable."""
    axes = signed(steps[step, AXES])
    first = signed(steps[step, FIRST_TERM])
    for entry in range(points**axes):
        unary = steps[step, OWN_TABLE] * trials
        older = newer = older_stride = newer_stride = 0
        for term in range(first, signed(steps[step, END_TERM])):
            if term > first + 1:  # beyond two terms, the oldest is added to the variable's own table
                for x in range(points):
                    for t in range(0, trials, LANES):
                        both = plus(load(room, unary + x * trials + t), load(room, older + x * older_stride + t))
                        store(room, (points + x) * trials + t, both)
                unary = points * trials
            older = newer
            older_stride = newer_stride
            newer = signed(terms[term, 0])
            newer_stride = terms[term, 1] * trials
            for axis in range(axes):
                newer += signed(digits[axis]) * terms[term, 2 + axis]
            newer *= trials
        for t in range(0, trials, LANES):
            best = filled(np.float32(np.inf))
            for x in range(points):
                total = plus(load(room, older + x * older_stride + t), load(room, newer + x * newer_stride + t))
                best = minimum(plus(total, load(room, unary + x * trials + t)), best)
            store(room, (steps[step, RESULT] + entry) * trials + t, best)
        for axis in range(axes - 1, -1, -1):
            digits[axis] = 0 if digits[axis] == points - 1 else digits[axis] + 1
            if digits[axis]:
                break


@helper
def _choose(steps: Indices2, step: int, terms: Indices2, room: Singles, choice: Indices2, points: int) -> None:
    """The backward pass of one step: its variable's best point, given those of the variables that came later."""
    trials = choice.shape[1]
    unary = steps[step, OWN_TABLE] * trials
    for t in range(trials):
        for term in range(steps[step, FIRST_TERM], steps[step, END_TERM]):
            start = signed(terms[term, 0])
            for axis in range(steps[step, AXES]):
                start += signed(choice[steps[step, AXES + 1 + axis], t]) * terms[term, 2 + axis]
            for x in range(points):
                room[unary + x * trials + t] += room[(start + x * terms[term, 1]) * trials + t]
        best = 0
        for x in range(points):
            best = x if room[unary + x * trials + t] < room[unary + best * trials + t] else best
        choice[steps[step, VARIABLE], t] = best


@kernel
def eliminate(
    steps: Indices2, terms: Indices2, held: Indices2, room: Singles, choice: Indices2, digits: Indices, points: int
) -> None:
    """Put the best point of each step's variable into `choice`, which is variables × trials.

    Args:
        steps: Rows of a variable, the start and the end of its terms, the place of its own table, the place for its
            result, and the result's number of axes and their variables.
        terms: Rows of a place, and the strides along the step's variable and along each of the result's axes.
        held: For tables that lose an axis first, rows of the place, the place of the table that they are added to, the
            strides along its variable and along the other, and the other. That keeps its choice.
        room: The tables. A place or a stride counts entries, each of which has a number for each trial. The first
            table has only zeros, and the second is for sums.
        digits: Zeros, to count through a result's axes with.
    """
    trials = choice.shape[1]
    for row in range(len(held)):
        for x in range(points):
            for t in range(trials):
                entry = held[row, 0] + x * held[row, 2] + choice[held[row, 4], t] * held[row, 3]
                room[(held[row, 1] + x) * trials + t] += room[signed(entry) * trials + t]
    for step in range(len(steps)):
        if steps[step, AXES]:
            _minimise(steps, step, terms, room, digits, points, trials)
    for step in range(len(steps) - 1, -1, -1):
        _choose(steps, step, terms, room, choice, points)


@kernel
def add_shifts(cost: Floats, states: Positions, shifts: Floats, sign: float) -> None:
    """Add its state's shift to each box's cost."""
    for box in range(len(cost)):
        cost[box] += sign * shifts[states[box]]


@kernel
def lower_to(lowest: Floats, states: Positions, cost: Floats) -> None:
    """Lower each state's entry to the least cost of its boxes."""
    for box in range(len(cost)):
        lowest[states[box]] = min(lowest[states[box]], cost[box])
