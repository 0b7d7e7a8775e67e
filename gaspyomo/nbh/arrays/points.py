"""Operating points as arrays, the variations of one that the DP and a polish are given, and the search's deadline."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, Problem, Tariff

FEASIBLE = 1e-7  # the search keeps a tenth of the tolerance of the final check in hand
ROUGHLY_FEASIBLE = 1e-4  # enough for a relaxation, which is only a guide


class Sensitivities(NamedTuple):
    """The slopes of a local optimum's cost, from the multipliers."""

    units: Array  # stations: kW for one more unit
    lift: Array  # links: kW for one more bar from inlet to outlet, given for free
    source: Any  # all multipliers, in the Polisher's own form
    has_converged: bool = True  # in Ipopt, which has the last word


@dataclass(frozen=True, eq=False)
class Point:
    """A way to run the network. It need not be feasible. Vary a copy, with `dataclasses.replace`.

    The arrays are in the order of the network's tables. Its links are the stations, the regulators and the valves.

    Attributes:
        pressure: Of each node, in bar.
        supply: Of each node, in kg/s.
        pipe_flow: Of each pipe, in kg/s.
        flow: Of each link, in kg/s.
        mode: Of each link: 0 if it is active, 1 if it is bypassed or open, and 2 if it is closed.
        units: Of each station: how many run or, where there are configurations, the number of the one that does.
            A relaxation has fractions.
        cost: What is minimised: in kW, unless the model has another objective.
        violation: The largest scaled violation of the model's rows or, far from feasible, their sum.
    """

    pressure: Array
    supply: Array
    pipe_flow: Array
    flow: Array
    mode: Array
    units: Array
    cost: float = math.inf
    violation: float = math.inf
    values: Array | None = field(default=None, repr=False)  # all the model's variables, from the Polisher
    prices: Sensitivities | None = field(default=None, repr=False)  # from the Polisher

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def is_optimum(self) -> bool:
        """Say if it is feasible, and Ipopt converged on the whole there."""
        return self.feasible and self.prices is not None and self.prices.has_converged

    @property
    def running(self) -> Array:
        """Which stations are active."""
        return self.mode[: len(self.units)] == ACTIVE

    def beats(self, other: "Point") -> bool:
        """Say if this point is clearly cheaper than the other, or clearly nearer to being feasible."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - 1e-6 * abs(other.cost) - 1e-9
        return self.feasible or (not other.feasible and self.violation < 0.95 * other.violation)

    def gains_on(self, earlier: "Point", share: float) -> bool:
        """Say if this later best point costs this share less, or is a new one where none was feasible."""
        return self.cost < earlier.cost - share * abs(earlier.cost) if earlier.feasible else self is not earlier

    def switched(self, links: Array | list[int], modes: Array | int) -> "Point":
        """Return the point with other modes for these links; a station that starts runs one unit."""
        mode = self.mode.copy()
        mode[links] = modes
        units = np.where(mode[: len(self.units)] == ACTIVE, np.maximum(self.units, 1), 0)
        return replace(self, mode=mode, units=units, cost=math.inf, violation=math.inf)

    @property
    def choices(self) -> bytes:
        """The discrete part of the point, as a key."""
        return self.mode.astype(np.int8).tobytes() + np.rint(self.units).astype(np.int8).tobytes()


@dataclass(frozen=True, eq=False)
class Trials:
    """Variations of a point for the DP to solve side by side. Change the arrays in place.

    Attributes:
        supply: Nodes × trials, in kg/s.
        flow: Links × trials, in kg/s. They must balance, as they do after a `Cycle.push`.
        allowed: A mask of the modes to choose from: links × 3 × trials.
        units_min: The fewest units of a running station: stations × trials.
        units_max: The most.
    """

    supply: Array
    flow: Array
    allowed: Array
    units_min: Array
    units_max: Array
    tariff: Tariff | None

    @classmethod
    def of(cls, problem: Problem, point: Point, count: int = 1) -> "Trials":
        """Return `count` copies of the point's flows with all choices open, for the caller to vary."""
        parts = point.supply, point.flow, problem.allowed, problem.units_min, problem.units_max
        supply, flow, allowed, units_min, units_max = (np.repeat(part[..., None], count, axis=-1) for part in parts)
        return cls(supply, flow, allowed, units_min, units_max, problem.tariff)

    def holding_modes(self, point: Point) -> "Trials":
        """Return the trials with no choice but the point's own modes."""
        return replace(self, allowed=np.repeat(np.eye(3, dtype=bool)[point.mode, :, None], self.flow.shape[1], axis=-1))


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a polish may change. By default: all continuous values, and no mode or unit count."""

    units: Array | None = None  # stations whose unit count is continuous
    direction: Array | None = None  # links: ±1 blends a link's modes, for flow that way; 0 keeps its mode
    nodes: Array | None = None  # only these nodes, and the arcs that touch them, may change
    flows: bool = True  # of the links, and the supplies

    @property
    def relaxes(self) -> bool:
        """Say if any unit count or mode may end between its whole values."""
        return self.units is not None or self.direction is not None

    @property
    def share(self) -> float:
        """The share of the nodes that may change."""
        return 1.0 if self.nodes is None else float(self.nodes.mean())


_deadline = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed."""


@contextmanager
def deadline_at(deadline: float) -> Iterator[None]:
    """Let `check_deadline` raise in the block from this time.perf_counter on."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def ending_at(deadline: float) -> Iterator[None]:
    """End just the block at an earlier deadline."""
    with suppress(OutOfTime), deadline_at(min(deadline, _deadline.get())):
        yield


def check_deadline() -> None:
    """Raise OutOfTime if the deadline has passed."""
    if time.perf_counter() >= _deadline.get():
        raise OutOfTime
