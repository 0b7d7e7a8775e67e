"""The best number of units for a duty, with their efficiency and their distance from the domain, read off a grid.

That is several times faster than trying each count on the map itself, and good to a few tenths of a percent.
"""

from functools import lru_cache

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.native.tape import take
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.operation import operate

FLOW_STEP = 0.0125  # of ln(intake)
HEAD_POINTS = 96
MARGIN = 0.6  # how far a chart reaches beyond the domain, in ln(intake)


def has_chart(gas: Gas, unit: Compressor) -> bool:
    """Say if a map depends on the intake volume and the head alone, as it does without a power limit."""
    speed, moves_with_z = unit.box(gas).speed, gas.real and not unit.limits_ratio and getattr(unit, "ratio_max", None)
    return speed is not None and not unit.power_limits(speed[1]) and not moves_with_z


class Chart:
    """For up to `most` units of a type that `has_chart`."""

    def __init__(self, gas: Gas, unit: Compressor, most: int) -> None:
        self._gas, box = gas, unit.box(gas)
        assert box.speed is not None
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

    def read(
        self, flow: Value, p_in: Value, head: Value, fewest: Value, most: Value
    ) -> tuple[Value, tuple[Value, Value]]:
        """Return the most efficient count within these limits, and its efficiency and distance. For symbols."""
        intake = np.log(np.maximum(flow, 1e-9) / self._gas.density(p_in))
        row = np.clip(np.rint((intake - self._first) / FLOW_STEP), 0, self._rows - 1)
        inside = np.clip(head, 0, self._top)
        cell = np.rint(inside * ((HEAD_POINTS - 1) / self._top)) + row * HEAD_POINTS
        units = np.clip(take(self._counts, cell), fewest, most)
        cell = cell + take(self._shifts, units)
        distance = take(self._distance, cell) + abs(head - inside) * (1000 / self._gas.zrt)
        return units, (take(self._efficiency, cell), distance)


chart = lru_cache(maxsize=64)(Chart)
