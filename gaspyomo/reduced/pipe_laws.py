"""The pipes' laws for arrays: Φ_from − weight·Φ_to = stretch·k·flow·|flow|, and how far the model's own are from it."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.network.network import Network
from gaspyomo.physics.friction import Friction
from gaspyomo.physics.gas import GasState
from gaspyomo.physics.real import Incline
from gaspyomo.reduced.decisions import Array

STEPS = np.linspace(0, 1, 17)  # of a range of flows, in which a friction's excess is bounded


class PipeLaws:
    """That law is exact, but in the pipes that have a friction or an incline here.

    Attributes:
        frictions: By pipe, where the resistance depends on the flow.
        inclines: By pipe, where a real gas climbs.
    """

    def __init__(self, network: Network, rises: Array) -> None:
        self._network, self._rises, gas = network, rises.tolist(), network.gas
        found = ((number, pipe.friction_in(gas)) for number, pipe in enumerate(network.pipes) if pipe.friction)
        self.frictions = {number: friction for number, friction in found if friction}

    @cached_property
    def inclines(self) -> dict[int, Incline]:
        if not (real := (gas := self._network.gas).real):
            return {}
        return {number: real.incline(gas.column(rise)) for number, rise in enumerate(self._rises) if rise}

    @cached_property
    def column(self) -> GasState:
        """The gas whose columns weigh about what the network's do."""
        if not (real := (gas := self._network.gas).real):
            return gas
        usual = np.median([(node.p_min + 3 * node.p_max) / 4 for node in self._network.nodes])
        return gas.packed(real.weight(float(usual)))

    @cached_property
    def climb(self) -> Array:
        """The weight and the stretch: 2 × pipes."""
        return np.array([self.column.climb(rise) for rise in self._rises]).reshape(-1, 2).T

    def factors(self, flow: Array, arcs: Array | None = None) -> Value:
        """Return the factor on k at these flows. Their first axis is over `arcs`; by default all, the pipes first."""
        if not self.frictions:
            return 1.0
        arcs, size = np.arange(len(flow)) if arcs is None else arcs, np.abs(flow) + 1e-12
        found = np.ones(flow.shape)
        for law, (pipes, numbers) in self._by_law.items():
            at = np.flatnonzero(np.isin(arcs, pipes))
            own = numbers[:, np.searchsorted(pipes, arcs[at])].reshape(3, -1, *[1] * (flow.ndim - 1))
            found[at] = Friction(law, *own).size(size[at]) / size[at]
        return found

    def falls(self, pipe: int, p_in: Value, p_out: Value) -> tuple[Value, Value, Value, Value]:
        """Return the least and the most weight, and then stretch, within these ranges of the two pressures."""
        if incline := self.inclines.get(pipe):
            return incline.factors(p_in, p_out)
        weight, stretch = self.climb[:, pipe].tolist()
        return weight, weight, stretch, stretch

    def excess(self, pipe: int, low: Value, high: Value) -> tuple[Value, Value, Value]:
        """Return a factor for flow·|flow| in a range of flows, and the least and the most that loss/k adds to it."""
        if not (friction := self.frictions.get(pipe)):
            return 1.0, 0.0, 0.0
        fastest = np.maximum(np.maximum(-low, high), 1e-12)
        factor, found = friction.size(fastest) / fastest, []
        for near, far in (-high, -low), (low, high):
            near, far = np.maximum(near, 0.0), np.maximum(far, 0.0)
            if np.ndim(near):
                found.append(friction.excess(near, far, factor))
            else:
                ends = near + (far - near) * STEPS
                found.append(float(friction.excess(ends[:-1], ends[1:], factor).max()))
        return factor, -found[0], found[1]

    def slack(self, pipe: int, k: float, p_in: Value, p_out: Value, flow: Value) -> tuple[Value, Value, Value]:
        """Return a factor on k, and the least and the most by which the law with it is off within these ranges."""
        factor, least, most = self.excess(pipe, *flow)
        weight, stretch = self.climb[:, pipe].tolist()
        if pipe not in self.inclines:
            return factor, k * stretch * least, k * stretch * most
        w_low, w_high, c_low, c_high = self.falls(pipe, p_in, p_out)
        squares = [k * factor * end * abs(end) for end in flow]
        terms = (
            [(w - weight) * self._network.gas.potential(p) for w in (w_low, w_high) for p in p_out],
            [(c - stretch) * square for c in (c_low, c_high) for square in squares],
            [k * c_high * least, k * c_high * most],
        )
        return factor, sum(map(min, terms)), sum(map(max, terms))

    @cached_property
    def throats(self) -> Array:
        """The most flow of each pipe for each kg/m³, by its `velocity_max`."""
        return np.array([pipe.throat for pipe in self._network.pipes])

    @cached_property
    def _by_law(self) -> dict[str, tuple[Array, Array]]:
        pipes = defaultdict(list)
        for number, friction in self.frictions.items():
            pipes[friction.law].append(number)
        return {law: (np.array(own), np.array([self.frictions[n][1:] for n in own]).T) for law, own in pipes.items()}
