"""The DP's loops. The trials are the last axis of every table, so all arithmetic is on whole vectors.

The two loops of the bound's message passing, which is the DP on cells. Each box of a table has a state.
"""

import numpy as np

from gaspyomo.kernels.arrays import (
    LANES,
    WIDE,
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
from gaspyomo.kernels.jit import filled, kernel, least, load, plus, signed, store
from gaspyomo.kernels.machine import run


@kernel
def cross(
    formulas: Formulas,
    pool: Reals,
    jobs: Indices2,
    own: Reals2,
    places: Reals3,
    grid: Reals3,
    out: Reals,
    outputs: int,
    registers: Reals,
) -> None:
    """See `Crossing.run`."""
    code, parts, moves = formulas
    _, points, trials = grid.shape
    block, plane = max(WIDE // points // LANES, 1) * LANES, points * points * trials
    for job in range(len(jobs)):
        part = parts[jobs[job, 0]]
        for first in range(0, trials, block):
            width = min(block, trials - first)
            lanes = points * width
            for move in range(part[3], part[4]):
                source, to = signed(moves[move, 0]) - 2, moves[move, 1] * lanes
                for point in range(points):
                    for t in range(0, width, LANES):
                        if source < 0:
                            value = load(grid, (jobs[job, 5 + source] * points + point) * trials + first + t)
                        elif source < own.shape[1]:
                            value = filled(own[jobs[job, 1], source])
                        else:
                            place = (source - own.shape[1]) * places.shape[1] + jobs[job, 2]
                            value = load(places, place * trials + first + t)
                        store(registers, to + point * width + t, value)
            run(code, part[0], part[1], pool, registers, lanes)
            for i in range(points):
                for move in range(part[4], part[5]):
                    for t in range(0, width, LANES):
                        value, to = load(registers, moves[move, 0] * lanes + i * width + t), moves[move, 1] * lanes + t
                        for j in range(points):
                            store(registers, to + j * width, value)
                run(code, part[1], part[2], pool, registers, lanes)
                row, new = jobs[job, 5] * outputs * plane + i * points * trials + first, moves[part[5], 1] * lanes
                for t in range(0, width, LANES):
                    for j in range(points):
                        at, lane = row + j * trials + t, j * width + t
                        for output in range(1, outputs):
                            further = moves[part[5] + output, 1] * lanes + lane
                            for k in range(LANES):
                                if registers[new + lane + k] < out[at + k]:
                                    out[output * plane + at + k] = registers[further + k]
                        store(out, at, least(load(registers, new + lane), load(out, at)))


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
    for h in range(len(held)):
        for x in range(points):
            for t in range(trials):
                entry = held[h, 0] + x * held[h, 2] + choice[held[h, 4], t] * held[h, 3]
                room[(held[h, 1] + x) * trials + t] += room[signed(entry) * trials + t]
    for s in range(len(steps)):
        axes, first, end = signed(steps[s, 5]), signed(steps[s, 1]), signed(steps[s, 2])
        for entry in range(points**axes if axes else 0):
            own, a, b, along_a, along_b = steps[s, 3] * trials, 0, 0, 0, 0
            for term in range(first, end):
                if term > first + 1:  # beyond two terms, the oldest is added to the variable's own table
                    for x in range(points):
                        for t in range(0, trials, LANES):
                            both = plus(load(room, own + x * trials + t), load(room, a + x * along_a + t))
                            store(room, (points + x) * trials + t, both)
                    own = points * trials
                a, along_a, b, along_b = b, along_b, signed(terms[term, 0]), terms[term, 1] * trials
                for axis in range(axes):
                    b += signed(digits[axis]) * terms[term, 2 + axis]
                b *= trials
            for t in range(0, trials, LANES):
                best = filled(np.float32(np.inf))
                for x in range(points):
                    total = plus(load(room, a + x * along_a + t), load(room, b + x * along_b + t))
                    best = least(plus(total, load(room, own + x * trials + t)), best)
                store(room, (steps[s, 4] + entry) * trials + t, best)
            for axis in range(axes - 1, -1, -1):
                digits[axis] = 0 if digits[axis] == points - 1 else digits[axis] + 1
                if digits[axis]:
                    break
    for s in range(len(steps) - 1, -1, -1):
        own = steps[s, 3] * trials
        for t in range(trials):
            for term in range(steps[s, 1], steps[s, 2]):
                b = signed(terms[term, 0])
                for axis in range(steps[s, 5]):
                    b += signed(choice[steps[s, 6 + axis], t]) * terms[term, 2 + axis]
                for x in range(points):
                    room[own + x * trials + t] += room[(b + x * terms[term, 1]) * trials + t]
            at = 0
            for x in range(points):
                at = x if room[own + x * trials + t] < room[own + at * trials + t] else at
            choice[steps[s, 0], t] = at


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
