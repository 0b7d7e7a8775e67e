"""A loop as a part of its pipe's law. The two share one flow, so a loop adds no cycle to the network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.network.candidates import looped_share
from gaspyomo.network.elements import Pipe
from gaspyomo.network.physics.friction import REFERENCE_REYNOLDS, Log, reynolds_per_flow
from gaspyomo.network.physics.gas import Gas

ALL_FLOWS = np.geomspace(1e-6, 1e6, 240)  # kg/s; what a loop leaves of the loss changes slowly between two of them
LOG_FLOWS = np.log(ALL_FLOWS)
MARGIN = 1e-3  # relative, for the flows between those
MOST_TILT = 2.0  # times the usual one: a gas's weight does not grow faster than that with its pressure
SPLIT_ITERATIONS = 16  # each at least halves the error


@dataclass(frozen=True)
class Loop:
    """A candidate beside a pipe. `rise` is that of the pipe in m, and `pressure` a usual one there in bar."""

    candidate: Pipe
    pipe: Pipe
    gas: Gas
    rise: float
    pressure: float

    @property
    def full_share(self) -> float:
        """The share of the pipe that it lies beside at its full length."""
        return looped_share(self.candidate, self.pipe)

    @property
    def is_reversed(self) -> bool:
        """Say if it begins at the pipe's end."""
        return self.candidate.from_node != self.pipe.from_node

    def weight(self, share: Value) -> Value:
        """Return the share of the pipe's loss that falls on a looped share of its length. The higher end has more."""
        return share * (1 + self._tilt * (1 - share)) if self._tilt else share

    def weight_range(self, share: float) -> tuple[float, float]:
        """Return the least and the most `weight`, whatever the pressure and the gas."""
        other = share + MOST_TILT * (self.weight(share) - share)
        return min(share, other), max(share, other)

    @property
    def most_relief(self) -> float:
        """The most of the pipe's loss that any share of the loop takes off, over that share."""
        return self.full_share * (1 + MOST_TILT * max(self._tilt, 0.0)) * (1 - self.remaining_range[0])

    def losses(self, flow: Value, split: Value, log10: Log = np.log10) -> tuple[Value, Value]:
        """Return what the pipe and the loop lose, over k·flow of the pipe, if the loop takes the share `split`."""
        ratio = self.candidate.k / self.full_share / self.pipe.k
        in_pipe = (1 - split) * self._size(self.pipe, (1 - split) * flow, log10)
        return in_pipe, ratio * split * self._size(self.candidate, split * flow, log10)

    def split(self, flow: Value) -> Value:
        """Return about the share of these kg/s that the loop takes."""
        return _at(flow, self._splits)

    def remaining(self, flow: Value) -> Value:
        """Return about the share of the pipe's loss that is left beside the loop."""
        return _at(flow, self._remaining)

    @cached_property
    def fixed_split(self) -> float | None:
        """The `split`, if it is the same for all flows."""
        return float(self._splits[0]) if np.ptp(self._splits) < 1e-10 else None

    @cached_property
    def usual_flow(self) -> float:
        """The kg/s at which the pipe's k is stated."""
        return REFERENCE_REYNOLDS / reynolds_per_flow(self.gas, (self.pipe.diameter_mm or 1000.0) / 1000)

    @cached_property
    def remaining_range(self) -> tuple[float, float]:
        """The least and the most of `remaining`, over all flows."""
        margin = MARGIN if self._has_friction else 0.0
        low, high = float(self._remaining.min()), float(self._remaining.max())
        return low * (1 - margin), min(high * (1 + margin), 1.0) if margin else low

    @cached_property
    def _tilt(self) -> float:
        tilt = self.gas.column(self.rise) / 2
        if self.gas.real:
            tilt *= float(self.gas.real.density_slope(min(self.pressure, self.gas.real.reach)))
        return tilt if self.is_reversed else -tilt

    @cached_property
    def _splits(self) -> Value:
        split = np.full(len(ALL_FLOWS), 0.5)
        for _ in range(SPLIT_ITERATIONS if self._has_friction else 1):
            in_pipe, in_loop = self.losses(ALL_FLOWS, split)
            odds = split / (1 - split) * np.sqrt(in_pipe / in_loop)
            split = odds / (1 + odds)
        return split

    @cached_property
    def _remaining(self) -> Value:
        return self.losses(ALL_FLOWS, self._splits)[0] / self._size(self.pipe, ALL_FLOWS, np.log10)

    @cached_property
    def _has_friction(self) -> bool:
        return any(pipe.friction_in(self.gas) for pipe in (self.pipe, self.candidate))

    def _size(self, pipe: Pipe, flow: Value, log10: Log) -> Value:
        friction = pipe.friction_in(self.gas)
        return friction.size(flow, log10) if friction else abs(flow)


def _at(flow: Value, values: Value) -> Value:
    """Return what lies between the values for `ALL_FLOWS`."""
    return np.interp(np.log(np.abs(flow) + ALL_FLOWS[0]), LOG_FLOWS, values)
