"""One time's state, in which each active link holds its set point as far as it can.

A station gives way at the most and the least that its units can do, and a regulator when it is fully open. Neither
lets gas flow back.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import Enum
from functools import partial

import numpy as np

from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.elements import Regulator, Station
from gaspyomo.studies.simulation.newton import (
    Controls,
    Equations,
    SteadyState,
    Storage,
    Target,
    overshoot,
    pressures,
    solved_state,
    with_pressure,
)
from gaspyomo.studies.simulation.set_points import choices_of
from gaspyomo.studies.transient.capability import Capability, Reach

ROUNDS = 30  # of solving and changing the links' regimes
ALL_AT_ONCE = 6  # rounds; after these, one link changes in each, or two could take turns for ever
NOISE = 2e-6  # relative, of a pressure or a flow


class Regime(Enum):
    """What decides how an active link runs."""

    SET_POINT = "set point"
    MOST = "most"
    LEAST = "least"
    STOPPED = "stopped"


class FullyOpen:
    """A regulator's range of outlet pressures, as a station's `Capability` gives it."""

    def __init__(self, problem: Problem, regulator: Regulator) -> None:
        self._gas = problem.network.gas
        self._regulator = regulator
        self._inlet, self._outlet = regulator.losses(self._gas)

    def most(self, p_in: float, flow: float, *, is_sharp: bool = True) -> Reach:
        """Return the outlet pressure when it is fully open."""
        flow = max(flow, 0.0)
        upstream = p_in - self._inlet.below(self._gas, p_in, flow)
        downstream = max(min(self._regulator.ratio_max * upstream, upstream - self._regulator.dp_min), 0.01 * p_in)
        return Reach(float(downstream - self._outlet.below(self._gas, downstream, flow)), "fully open")

    def least(self, p_in: float, flow: float) -> Reach:
        """It can throttle to any pressure."""
        return Reach(0.0, "")


class Control:
    """Solves one time after another.

    Attributes:
        possible: The regimes that a link may take.
        regimes: By the number of each active link, where that is not its set point.
        limits: Likewise, the name of the limit at which it gives way.
    """

    def __init__(self, possible: Collection[Regime] = tuple(Regime)) -> None:
        self.possible = {Regime.SET_POINT, *possible}
        self.regimes: dict[int, Regime] = {}
        self.limits: dict[int, str] = {}
        self._capabilities: dict[tuple[Station, tuple[int, ...]], Capability] = {}

    def capability(self, problem: Problem, number: int) -> Capability | FullyOpen:
        """Return that of a link, with the units that its set points leave it."""
        link = problem.network.links[number]
        if isinstance(link, Regulator):
            return FullyOpen(problem, link)
        assert isinstance(link, Station)
        options = tuple(choices_of(link))
        key = replace(link, set_p_out=None, set_ratio=None, set_flow=None, set_speed=None), options
        if key not in self._capabilities:
            self._capabilities[key] = Capability(problem.network, link, options)
        return self._capabilities[key]

    def settle(
        self,
        system: Equations,
        scheduled: Problem,
        supply: np.ndarray,
        start: SteadyState | None,
        storage: Storage | None,
    ) -> SteadyState:
        """Return the state, from the last time's regimes. `scheduled` has the links as they are now. Raises NoState."""
        capabilities = {target.number: self.capability(scheduled, target.number) for target in system.targets}
        self.regimes = {number: regime for number, regime in self.regimes.items() if number in capabilities}
        for turn in range(ROUNDS):
            state = solved_state(self._giving_way(system, capabilities), supply, start, storage)
            changes = self._changes(system, capabilities, state)
            if not changes:
                break
            changes = changes if turn < ALL_AT_ONCE else dict([min(changes.items(), key=lambda change: change[0])])
            self.regimes = {
                n: regime for n, regime in (self.regimes | changes).items() if regime is not Regime.SET_POINT
            }
            start = state if state.potential.min() > 0 else start
        return with_pressure(system, state)

    def _giving_way(self, system: Equations, capabilities: Mapping[int, Capability | FullyOpen]) -> Equations:
        """Return the equations with each link's limit in place of its set point, where it is at that."""
        targets = []
        curves = {}
        for target in system.targets:
            number = target.number
            regime = self.regimes.get(number, Regime.SET_POINT)
            if regime in (Regime.MOST, Regime.LEAST):
                curves[number] = partial(_outlet, capabilities[number], regime)
            replaced = {Regime.SET_POINT: target, Regime.STOPPED: Target("flow", number, 0.0)}
            targets.append(replaced.get(regime, Target("curve", number, 0.0)))
        controls: Controls = replace(system.controls, curves=curves)
        return system.with_targets(controls, [*targets, *system.pressures])

    def _changes(
        self, system: Equations, capabilities: Mapping[int, Capability | FullyOpen], state: SteadyState
    ) -> dict[int, Regime]:
        """Return the new regime of each link whose state contradicts its present one."""
        pressure = pressures(system.problem.network.gas, state.potential)
        size = max(np.abs(state.supply).max(), 1.0)
        changes = {}
        self.limits = {}
        for target in system.targets:
            number = target.number
            arc = system.pipes + number
            p_in, p_out = pressure[system.ends[:, arc]].tolist()
            flow = float(state.flow[arc])
            regime = self.regimes.get(number, Regime.SET_POINT)
            capability = capabilities[number]
            if flow < -NOISE * size and Regime.STOPPED in self.possible:
                changes[number] = Regime.STOPPED
                continue
            over = overshoot(system, target, state, size)
            if regime is Regime.SET_POINT:
                if p_out > (1 + NOISE) * capability.most(p_in, flow, is_sharp=True).value:
                    changes[number] = Regime.MOST
                elif p_out < (1 - NOISE) * capability.least(p_in, flow).value:
                    changes[number] = Regime.LEAST
            elif regime is Regime.STOPPED:
                self.limits[number] = "no flow"
                can_deliver = p_out < (1 - NOISE) * capability.most(p_in, flow).value
                if over < -NOISE and can_deliver:
                    changes[number] = Regime.SET_POINT
            else:
                self.limits[number] = _reach(capability, regime, p_in, flow).limit
                if (over if regime is Regime.MOST else -over) > NOISE:
                    changes[number] = Regime.SET_POINT
        return {number: regime for number, regime in changes.items() if regime in self.possible}


def _outlet(capability: Capability | FullyOpen, regime: Regime, p_in: float, flow: float) -> float:
    return _reach(capability, regime, p_in, flow).value


def _reach(capability: Capability | FullyOpen, regime: Regime, p_in: float, flow: float) -> Reach:
    return capability.most(p_in, flow) if regime is Regime.MOST else capability.least(p_in, flow)
