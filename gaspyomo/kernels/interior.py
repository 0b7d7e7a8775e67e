"""A primal-dual interior-point method with Mehrotra's corrector, for well-scaled NLPs.

It has no line search and no restoration phase. Where an NLP has no feasible point, the multipliers grow without bound,
and it stops. The *unknowns* are the free variables and the kept rows; see `arrays.UNKNOWN`.
"""

import numpy as np

from gaspyomo.kernels.arrays import (
    ENDINGS,
    CompiledRows,
    Floats,
    Floats2,
    Indices,
    InteriorOptions,
    Mask,
    Pattern,
    Unknowns,
)
from gaspyomo.kernels.jit import helper, kernel, signed
from gaspyomo.kernels.rows import evaluate, selected
from gaspyomo.kernels.sparse import analyse, factorise, solve

PAUSED, WITHIN_TOLERANCE, ABOVE_CUTOFF, STUCK, LIMIT, FAILED = range(len(ENDINGS))
NO_LIMIT = 1e12
REGULARISATION = 1e-8  # on the diagonal, so that dependent equations and flat directions need no pivoting
RIDGE_BARRIER = (
    3e-3  # of the dual miss: on a ridge the barrier stays this high, or the steps would jam against the bounds
)
MAX_STEP = 2.0  # step of any variable
SHORT_STEP = 0.02  # of the Newton step
MAX_SHORT_STEPS = 8  # in a row, before the solve is stuck
MAX_MULTIPLIER = 1e5  # beyond it, the solve is stuck too
STEPS, SHIFT = range(2)  # the entries of a solve's `state`


@helper
def _restrict(
    pattern: Pattern, free: Mask, kept: Mask, live: Mask, unknowns: Unknowns
) -> tuple[Indices, Indices, Indices]:
    """Say in `unknowns` which the unknowns are, and return their part of the pattern."""
    order, firsts, others, places, diagonal = pattern
    new = np.zeros(len(order), np.uint32)
    starts = np.zeros(len(unknowns) + 1, np.uint32)
    above = np.zeros(len(others), np.uint32)
    sources = np.zeros(len(others), np.uint32)
    k = 0
    size = 0
    for position in range(len(order)):
        index = signed(order[position]) - len(free)
        if kept[index] if index >= 0 else free[index]:
            for entry in range(firsts[position], firsts[position + 1]):
                other = new[others[entry]]
                source = places[entry]
                if other and (source >= len(live) or live[source]):
                    above[size] = other - 1
                    sources[size] = source
                    size = size + 1
            u = unknowns[k]
            k = k + 1
            u.is_row = index >= 0
            u.index = index if index >= 0 else index + len(free)
            u.source = diagonal[position]
            new[position] = k
            starts[k] = size
    return starts, above, sources


@helper
def _initialise(
    unknowns: Unknowns, sides: Floats2, bounds: Floats2, size: Floats, x: Floats, y: Floats, rows: Floats, push: float
) -> None:
    """Set each unknown's scaled bounds, and a value that lies `push` inside them."""
    for k in range(len(unknowns)):
        u = unknowns[k]
        limits, u.size = (sides, 1.0) if u.is_row else (bounds, size[u.index])
        low, high = limits[0, u.index] / u.size, limits[1, u.index] / u.size
        value, u.y = (rows[u.index], y[u.index]) if u.is_row else (x[u.index] / u.size, 0.0)
        u.low = max(low, -NO_LIMIT)
        u.high = min(high, NO_LIMIT)
        inside = push * min(high - low, 1.0)
        u.has_low = (low > -NO_LIMIT) & (low < high)
        u.has_high = (high < NO_LIMIT) & (low < high)
        u.value = min(max(value, u.low + inside), u.high - inside)


@helper
def _move(unknowns: Unknowns, share: float, dual_share: float, x: Floats, y: Floats, entries: Floats) -> None:
    """Take these shares of the primal and the dual step, and write the result to `x` and `y`."""
    for k in range(len(unknowns)):
        u = unknowns[k]
        u.value += share * u.step
        u.y += share * u.dy
        u.z_low += dual_share * u.dz_low
        u.z_high += dual_share * u.dz_high
        u.by_low = u.has_low / max(u.value - u.low, 1e-16)
        u.by_high = u.has_high / max(u.high - u.value, 1e-16)
        entries[u.source] = 0.0
        if u.is_row:
            y[u.index] = u.y
        else:
            x[u.index] = u.value * u.size


@helper
def _linearise(
    unknowns: Unknowns, part: tuple[Indices, ...], rows: Floats, gradient: Floats, entries: Floats, matrix: Floats
) -> None:
    """Take in the rows' values and derivatives: each row's miss, the Lagrangian's slopes, and the matrix."""
    starts, above, sources = part
    for k in range(len(unknowns)):
        u = unknowns[k]
        u.miss, slope = (rows[u.index] - u.value, -u.y) if u.is_row else (0.0, gradient[u.index] * u.size)
        u.curvature = entries[u.source] * u.size * u.size
        for entry in range(starts[k], starts[k + 1]):
            other = unknowns[above[entry]]
            value = matrix[entry] = entries[sources[entry]] * other.size * u.size
            slope += value * other.y
            other.slope += value * u.y
            entries[sources[entry]] = 0.0
        u.slope = slope


@helper
def _residuals(unknowns: Unknowns, barrier: float) -> tuple[float, float, float, float, float, float]:
    """Return the largest miss, dual miss and multiplier, the price of all misses, the gap, and the number of bounds.

    With a `barrier`, the bounds first get their multipliers: one that is near takes up the slope.
    """
    miss = residual = largest = price = gap = limits = 0.0
    for k in range(len(unknowns)):
        u = unknowns[k]
        if barrier:
            u.z_low = min(max(u.slope, barrier * u.by_low), 100 * barrier * u.by_low)
            u.z_high = min(max(-u.slope, barrier * u.by_high), 100 * barrier * u.by_high)
        is_open = u.low < u.high
        u.weight = u.z_low * u.by_low + u.z_high * u.by_high
        if u.is_row:
            u.weight = is_open / (u.weight + 1e-12)
        residual = max(residual, abs(u.slope - u.z_low + u.z_high) * is_open)
        miss = max(miss, abs(u.miss))
        largest = max(largest, abs(u.y))
        price = price + u.y * u.miss + 0 * u.slope
        gap = gap + (u.value - u.low) * u.z_low + (u.high - u.value) * u.z_high
        limits = limits + u.has_low + u.has_high
    return miss, residual, largest, price, gap, limits


@helper
def _newton_step(
    unknowns: Unknowns,
    structure: tuple[Indices, ...],
    lower: Floats,
    pivots: Floats,
    step: Floats,
    aim: float,
    second_order: float,
) -> tuple[float, float, float, float]:
    """Find the step towards the barrier `aim`, with this share of the last step's second order.

    Returns the primal and dual shares of it that the bounds allow, its length, and the gap after those shares.
    """
    for k in range(len(unknowns)):
        u = unknowns[k]
        u.dz_low = (aim - second_order * u.step * u.dz_low) * u.by_low
        u.dz_high = (aim + second_order * u.step * u.dz_high) * u.by_high
        u.step = u.dz_low - u.dz_high - u.slope
        step[k] = u.step * u.weight - u.miss if u.is_row else u.step
    solve(structure, lower, pivots, step)
    primal = 0.99
    dual = 0.99
    length = 0.0
    now = 0.0
    by_primal = 0.0
    by_dual = 0.0
    by_both = 0.0
    for k in range(len(unknowns)):
        u = unknowns[k]
        u.step, u.dy = ((step[k] + u.step) * u.weight, step[k]) if u.is_row else (step[k], 0.0)
        u.dz_low -= u.z_low * (1 + u.step * u.by_low)
        u.dz_high -= u.z_high * (1 - u.step * u.by_high)
        primal = max(primal, max(-u.step * u.by_low, u.step * u.by_high))
        length = max(length, abs(step[k] - u.dy))
        if -u.dz_low > dual * u.z_low or -u.dz_high > dual * u.z_high:
            dual = max(dual, max(-u.dz_low / (u.z_low + 1e-300), -u.dz_high / (u.z_high + 1e-300)))
        now += (u.value - u.low) * u.z_low + (u.high - u.value) * u.z_high
        by_dual += (u.value - u.low) * u.dz_low + (u.high - u.value) * u.dz_high
        by_primal = by_primal + u.step * (u.z_low - u.z_high)
        by_both = by_both + u.step * (u.dz_low - u.dz_high)
    share = min(1 / primal, 1.0)
    dual_share = min(1 / dual, 1.0)
    return 1 / primal, 1 / dual, length, now + share * by_primal + dual_share * (by_dual + share * by_both)


@kernel
def interior_point(
    program: CompiledRows,
    pattern: Pattern,
    sides: Floats2,
    size: Floats,
    bounds: Floats2,
    free: Mask,
    kept: Mask,
    live: Mask,
    options: InteriorOptions,
    cutoff: float,
    x: Floats,
    y: Floats,
    unknowns: Unknowns,
    state: Floats,
) -> int:
    """Move `x` and the multipliers `y` to a local optimum, and return one of the `ENDINGS`.

    `state` has the number of steps and the last shift of the Hessian. A paused solve goes on if it gets `state` and
    `unknowns` back as it left them.
    """
    part = _restrict(pattern, free, kept, live, unknowns)
    starts, above, _ = part
    structure = analyse(starts, above)
    rows, terms, others = selected(program, kept, free)
    objective = len(y) - 1
    lower = np.zeros(len(structure[1]), np.float64)
    matrix = np.zeros(signed(starts[len(unknowns)]), np.float64)
    step = np.zeros(len(unknowns), np.float64)
    pivots = np.zeros(len(unknowns), np.float64)
    gradient = np.zeros(len(x), np.float64)
    values = np.zeros(len(y), np.float64)
    offsets = np.zeros(len(y), np.float64)
    entries = np.zeros(len(live) + len(x) + len(pattern.above), np.float64)
    no_y = np.zeros(0, np.float64)
    registers = np.zeros(program.scratch, np.float64)
    # The terms without a free variable become a part of the offsets.
    for row in rows:
        offsets[row] = program.offsets[row]
    evaluate(program, np.zeros(0, np.uint32), others, x, no_y, offsets, offsets, entries, registers)
    if not state[STEPS]:
        evaluate(program, rows, terms, x, no_y, offsets, values, entries, registers)
        _initialise(unknowns, sides, bounds, size, x, y, values, options.push)

    share = dual_share = work = 0.0
    short_steps = retreats = 0
    while True:
        _move(unknowns, share, dual_share, x, y, entries)
        evaluate(program, rows, terms, x, y, offsets, values, entries, registers)
        for entry in range(program.starts[objective], program.starts[objective + 1]):
            gradient[program.columns[entry]] = entries[entry]
        _linearise(unknowns, part, values, gradient, entries, matrix)
        violation, residual, largest, price, gap, limits = _residuals(
            unknowns, 0.0 if state[STEPS] else options.barrier
        )
        if not abs(values[objective] + price) < np.inf:  # a formula is undefined here, so go half of the way back
            if not share or retreats > 20:
                return FAILED
            share = -abs(share) / 2
            dual_share = 0.0
            retreats += 1
            continue
        mean = gap / max(limits, 1.0)
        is_far = violation > 1e-5
        if violation <= options.violation and max(mean, residual / max(largest, 100.0)) <= options.gap:
            return WITHIN_TOLERANCE
        if state[STEPS] > 1 and values[objective] + price - gap - residual / 2 - violation > cutoff:
            return ABOVE_CUTOFF
        short_steps = short_steps + 1 if is_far and share < SHORT_STEP else 0
        if short_steps > MAX_SHORT_STEPS or (is_far and largest > MAX_MULTIPLIER):
            return STUCK
        if state[STEPS] >= options.iterations or work > options.pause:
            return LIMIT if state[STEPS] >= options.iterations else PAUSED

        # Shift the Hessian until the signs of the pivots show it to be convex along the equations.
        shift = 0.0
        diagonal = REGULARISATION + options.damping
        while True:
            for k in range(len(unknowns)):
                u = unknowns[k]
                pivots[k] = -REGULARISATION - u.weight if u.is_row else diagonal + u.weight + u.curvature + shift
            work += len(lower) * (1 + len(lower) / (10 * len(unknowns)))
            if factorise(starts, above, matrix, structure, lower, pivots) == len(rows) - kept[objective]:
                break
            shift = 8 * shift if shift else max(state[SHIFT], 1e-4)
            if shift > 1e10:
                return FAILED
        state[STEPS] += 1
        state[SHIFT] = (shift if shift else state[SHIFT]) / 3
        # Mehrotra's predictor, and then his corrector towards the barrier that it suggests.

        share, dual_share, length, gap_after = _newton_step(unknowns, structure, lower, pivots, step, 0.0, 0.0)
        aim = mean * min(max((gap_after / (gap + 1e-300)) ** 3, 1e-3), 1.0)
        aim = max(
            max(aim, options.gap / 3), min(mean, max(0.01 * length * length, RIDGE_BARRIER * residual * (shift > 0)))
        )
        if max(violation, residual) < options.centred:  # a long step along a flat direction would hold it for ever
            aim = max(min(aim, mean / 5), options.gap / 3)
        second_order = min(4 * share * dual_share, 1.0)  # a short step says little of the second order
        share, dual_share, length, gap_after = _newton_step(unknowns, structure, lower, pivots, step, aim, second_order)
        margin = max(0.99, 1 - aim)
        share = min(min(margin * share, 1.0), MAX_STEP / length)
        dual_share = min(margin * dual_share, 1.0)
