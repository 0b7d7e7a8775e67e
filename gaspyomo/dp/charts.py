"""The best number of units for a duty, with their efficiency and their distance from the domain.

`Exact` tries every count on the map itself. `Charted` reads the answer off a grid made once for
each type, which is several times faster and good to a few tenths of a percent.
"""

from typing import NamedTuple

import numpy as np

from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.operation import operate
from gaspyomo.reduced.problem import Array

FLOW_STEP = 0.0125  # of ln(intake)
HEAD_POINTS = 96
MARGIN = 0.6  # how far a chart reaches beyond the domain, in ln(intake)


class Running(NamedTuple):
    units: Array
    efficiency: Array
    distance: Array


class Exact:
    """Gives one answer for each unit count, along a new first axis."""

    def __init__(self, gas: Gas, unit: Compressor, most: int) -> None:
        self._gas, self._unit = gas, unit

    def __call__(self, flow: Array, p_in: Array, head: Array, fewest: Array, most: Array) -> Running:
        extra = np.arange((most - fewest).max() + 1).reshape(-1, *[1] * head.ndim)
        units = np.minimum(fewest + extra, most).astype(head.dtype)
        state = operate(self._gas, self._unit, flow / units, p_in, head)
        return Running(units, state.efficiency, state.distance)


class Charted(Exact):
    """Gives one answer, for the most efficient count.

    Without a power limit, a map depends on the intake volume and the head alone. Other types are
    answered exactly.
    """

    def __init__(self, gas: Gas, unit: Compressor, most: int) -> None:
        super().__init__(gas, unit, most)
        box = unit.box(gas)
        self._usable = box.speed is not None and not unit.power_limits(box.speed[1])
        if box.speed is None or not self._usable:
            return
        least, largest = (unit.unit_flow(speed, load, 1.0) for speed, load in zip(box.speed, box.load, strict=True))
        self._first = np.log(max(least, largest / 20)) - MARGIN
        intake = np.exp(np.arange(self._first, np.log(largest) + MARGIN, FLOW_STEP, dtype=np.float32))[:, None]
        self._top = unit.head_range(gas)[1]
        head = np.linspace(0, self._top, HEAD_POINTS, dtype=np.float32)
        state = operate(gas, unit, intake * gas.density(50.0), 50.0, head)

        # n units take in n times as much: a shift along ln(intake). Rows are padded so that any shift fits.
        shifts = np.rint(np.log(np.arange(most + 1).clip(1)) / FLOW_STEP).astype(int)
        self._rows, pad = len(intake) + shifts[-1], shifts[-1]
        efficiency, distance = (
            np.pad(np.broadcast_to(part, state.distance.shape).astype(np.float32), ((pad, pad), (0, 0)), "edge")
            for part in (state.efficiency, state.distance)
        )
        merit = 1 / efficiency + 30 * distance
        best, counts = merit[pad:], np.ones((self._rows, HEAD_POINTS), dtype=np.int8)
        for count, shift in enumerate(shifts[2:].tolist(), start=2):
            shifted = merit[pad - shift : pad - shift + self._rows]
            counts[shifted < best] = count
            best = np.minimum(best, shifted)
        self._counts, self._efficiency, self._distance = counts.ravel(), efficiency.ravel(), distance.ravel()
        self._shifts = (pad - shifts) * HEAD_POINTS

    def __call__(self, flow: Array, p_in: Array, head: Array, fewest: Array, most: Array) -> Running:
        if not self._usable:
            return super().__call__(flow, p_in, head, fewest, most)
        intake = np.log(np.maximum(flow, 1e-9) / self._gas.density(p_in))
        row = np.clip(np.rint((intake - self._first) / FLOW_STEP), 0, self._rows - 1).astype(np.intp)
        inside = np.clip(head, 0, self._top)
        cell = np.rint(inside * ((HEAD_POINTS - 1) / self._top)).astype(np.intp)
        cell += row * HEAD_POINTS
        units = self._counts.take(cell)
        np.minimum(np.maximum(units, fewest.astype(np.int8), out=units), most.astype(np.int8), out=units)
        cell += self._shifts.take(units)
        distance = self._distance.take(cell) + np.abs(head - inside) * (1000 / self._gas.zrt)
        return Running(units[None], self._efficiency.take(cell)[None], distance[None])
