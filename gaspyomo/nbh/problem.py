"""The array view of a model that the search works on, and the points that it passes around."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gaspyomo.network.compressors import Compressor
from gaspyomo.network.network import Network

Array = NDArray[Any]
ACTIVE, BYPASS, CLOSED = range(3)  # an open valve is BYPASS
FEASIBLE = 1e-7  # the search keeps a tenth of the tolerance of the final check in hand


@dataclass(frozen=True, eq=False)
class Problem:
    """The limits are the model's present ones. Links are stations, then regulators, then valves."""

    network: Network
    p_min: Array  # nodes
    p_max: Array
    supply_min: Array
    supply_max: Array
    pipe_k: Array  # pipes
    flow_min: Array  # links; they hold unless the link is closed
    flow_max: Array
    allowed: Array  # links × modes
    units_min: Array  # stations, when active
    units_max: Array

    @cached_property
    def ends(self) -> Array:
        """The two node numbers of each link: 2 × links."""
        return self._ends(self.network.links)

    @cached_property
    def pipe_ends(self) -> Array:
        """The two node numbers of each pipe: 2 × pipes."""
        return self._ends(self.network.pipes)

    @cached_property
    def climb(self) -> Array:
        """The two factors of `Gas.climb` for each pipe: 2 × pipes."""
        height = np.array([node.height for node in self.network.nodes])
        rises = height[self.pipe_ends[1]] - height[self.pipe_ends[0]]
        return np.array([self.network.gas.climb(rise) for rise in rises.tolist()]).reshape(-1, 2).T

    @property
    def stations(self) -> int:
        return len(self.units_min)

    @cached_property
    def switchable(self) -> Array:
        """Which links have a choice of mode."""
        return self.allowed.sum(axis=1) > 1

    def attribute(self, name: str, default: float) -> Array:
        """Return an attribute of all links, with `default` where a link has none."""
        if (name, default) not in self._attributes:
            found = (getattr(link, name, None) for link in self.network.links)
            self._attributes[name, default] = np.array([default if value is None else value for value in found])
        return self._attributes[name, default]

    def by_type(self, stations: Array) -> Iterator[tuple[Compressor, Array]]:
        """Yield each compressor type in use with the positions in `stations` that have it."""
        types = self._type_numbers[stations]
        for number in np.unique(types).tolist():
            yield self.network.compressor_types[number], np.flatnonzero(types == number)

    def injection(self, supply: Array, flow: Array) -> Array:
        """Return what the supplies and these link flows put into each node."""
        tails, heads = self.ends
        return supply + np.bincount(heads, flow, len(supply)) - np.bincount(tails, flow, len(supply))

    @cached_property
    def _attributes(self) -> dict[tuple[str, float], Array]:
        return {}

    @cached_property
    def _type_numbers(self) -> Array:
        numbers = {unit.id: number for number, unit in enumerate(self.network.compressor_types)}
        return np.array([numbers[station.type] for station in self.network.stations], dtype=int)

    def _ends(self, arcs: Any) -> Array:
        numbers = {node.id: number for number, node in enumerate(self.network.nodes)}
        return np.array([(numbers[arc.from_node], numbers[arc.to_node]) for arc in arcs], dtype=int).reshape(-1, 2).T


@dataclass(frozen=True, eq=False)
class Point:
    """A way to run the network. It need not be feasible, and a relaxed one has fractional units."""

    pressure: Array  # nodes
    supply: Array
    pipe_flow: Array  # pipes
    flow: Array  # links
    mode: Array
    units: Array  # stations
    cost: float = math.inf
    violation: float = math.inf
    values: Array | None = field(default=None, repr=False)  # all the model's variables, from the Polisher

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def choices(self) -> bytes:
        """The discrete part of the point, as a key."""
        return self.mode.astype(np.int8).tobytes() + np.rint(self.units).astype(np.int8).tobytes()


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a polish may change. By default: all continuous values, and no mode or unit count."""

    units: Array | None = None  # stations whose unit count is continuous
    lift: Array | None = None  # stations that may be anywhere between bypassed and active
    nodes: Array | None = None  # only these nodes, and the arcs that touch them, may change


class Polisher(Protocol):
    """The search's door to the model: a local NLP solve that starts from a point."""

    def polish(self, point: Point, freedom: Freedom = ..., cutoff: float = math.inf) -> Point:
        """Return a local optimum, or an infeasible point. It may give up on ending below `cutoff`."""
        ...
