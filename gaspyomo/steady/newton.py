"""Newton's method for the state, and where the pressure gives out if there is none."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from gaspyomo.base.errors import some
from gaspyomo.physics.losses import TRICKLE
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array
from gaspyomo.steady import laws
from gaspyomo.steady.system import System

ITERATIONS, PATIENCE = 150, 45  # a loop with no flow halves its error at each step, so its flows get that many
EXACT, STILL = 1e-12, 1e-7  # of the highest potential, for an equation; and of the largest flow, for a step
SHARES = 1.0, 0.5, 0.25, 0.1, 0.03  # of a step, in turn until one gains; only a set speed's curve needs that
FOLLOWING = 40  # steps of the suctions
FLATTEST = 1e-9  # a pipe's slope, in those units; below it, rounding would move the flow


class NoState(Exception):
    """The message says why. `places` are the tables and ids of the elements that it names."""

    def __init__(self, reason: str, *places: tuple[str, str]) -> None:
        super().__init__(reason)
        self.places = places


class State(NamedTuple):
    potential: Array
    flow: Array  # pipes, and then links
    supply: Array


def steady_state(system: System, supply: Array, start: State | None = None) -> State:
    """Return the state for these supplies, to which the feeding nodes add what they have to. Raises NoState."""
    newton = _Newton(system, supply)
    unknowns = np.append(np.full(system.nodes, newton.level), np.zeros(system.shape[1] - system.nodes))
    suctions = unknowns[: system.nodes].copy() if start is None else start.potential
    with np.errstate(all="ignore"):
        if start is not None:
            unknowns[: system.nodes + len(system.carrying)] = np.append(start.potential, start.flow[system.carrying])
        else:  # with no flow a pipe has no slope, so the first step takes all pipes as linear
            unknowns += np.nan_to_num(newton.step(*newton.equations(unknowns, newton.size / 3, suctions)))
        unknowns, miss = newton.with_speeds(unknowns, suctions) if system.controls.machines else newton.solve(unknowns)
    potential, flow, fed = system.split(unknowns)
    if miss is not None:
        raise _unsettled(system, np.abs(np.nan_to_num(miss[system.nodes :][: len(system.arcs)], nan=np.inf)))
    return _with_pressure(system, State(potential, flow, supply + fed))


class _Newton:
    """`level` is the size of a potential, and `size` that of a flow."""

    def __init__(self, system: System, supply: Array) -> None:
        problem, gas = system.problem, system.problem.network.gas
        held = np.append([target.value for target in system.pressures], problem.p_max[system.idle])
        outlets = [target.value for target in system.targets if target.key == "p_out"]
        self._system, self._supply, self._held = system, supply, gas.potential(held)
        self.level, self.size = gas.potential(max(held.max(initial=1.0), *outlets, 1.0)), max(np.abs(supply).max(), 1.0)
        self._is_pipe = ~system.ties[system.arcs] & (system.arcs < system.pipes)
        self._jumps = system.nodes + np.searchsorted(system.carrying, np.flatnonzero(problem.pipe_loss))

    def equations(self, unknowns: Array, least_flow: float, suctions: Array | None) -> tuple[Array, Array]:
        """Return what each equation is off by, and the slopes of the arcs' own."""
        system, (potential, flow, fed) = self._system, self._system.split(unknowns)
        miss, slopes = laws.equations(system, potential, flow, least_flow, suctions)
        slopes[2, self._is_pipe] = np.minimum(slopes[2, self._is_pipe], -FLATTEST * self.level / self.size)
        return np.concatenate(
            [system.inflow(flow) + self._supply + fed, miss, potential[system.held] - self._held]
        ), slopes

    def step(self, miss: Array, slopes: Array) -> Array:
        try:
            return splu(self._system.matrix(slopes)).solve(-miss)
        except RuntimeError:  # singular, or not finite
            return np.full(len(miss), np.nan)

    def with_speeds(self, unknowns: Array, suctions: Array) -> tuple[Array, Array | None]:
        """At a set speed, a lower suction means less head, and so on down the line: Newton's method can go astray.

        So the suctions follow by steps from above, as they would in the network, until it can take over.
        """
        nodes = self._system.nodes
        for step in range(1, FOLLOWING + 1):
            unknowns, miss = self.solve(unknowns, suctions)
            if miss is not None or (step > 3 and unknowns[:nodes].min() < -self.level):
                break
            suctions = np.maximum(unknowns[:nodes], suctions / 2)
            if step.bit_count() == 1:
                exact, miss = self.solve(unknowns, limit=PATIENCE + 5)
                if miss is None and exact[:nodes].min() > 0:
                    return exact, None
        return (unknowns, None) if miss is None and unknowns[:nodes].min() < 0 else self.solve(unknowns)

    def solve(
        self, unknowns: Array, suctions: Array | None = None, limit: int = ITERATIONS
    ) -> tuple[Array, Array | None]:
        """Return where it ends, and what the equations are off by there unless they are met."""
        nodes, moved, (miss, slopes) = self._system.nodes, np.inf, self.equations(unknowns, 0.0, suctions)
        stuck = 0
        for iteration in range(limit):
            clock.check()
            level, size = (
                max(self.level, np.abs(unknowns[:nodes]).max()),
                np.abs(unknowns[nodes:]).max(initial=self.size),
            )
            is_met = np.abs(miss[nodes:]).max() <= EXACT * level and np.abs(miss[:nodes]).max() <= 10 * EXACT * size
            if is_met and (moved <= STILL * size or iteration > PATIENCE):
                return unknowns, None
            if not np.isfinite(step := self.step(miss, slopes)).all():
                break
            before, worst, moved = unknowns, np.linalg.norm(miss), np.abs(step[nodes:]).max(initial=0.0)
            for share in SHARES if self._system.controls.machines and not is_met else SHARES[:1]:
                unknowns, jumps = before + share * step, self._jumps
                # A fixed loss turns over at no flow. Its flow stops there first, or it would jump to and fro.
                unknowns[jumps] *= (before[jumps] * unknowns[jumps] >= 0) | (np.abs(before[jumps]) < TRICKLE)
                miss, slopes = self.equations(unknowns, 0.0, suctions)
                if np.linalg.norm(miss) < worst:
                    break
            else:
                stuck += share < 1
                if stuck > 3:
                    break
        return unknowns, miss


def require_fed(system: System) -> None:
    """Raise NoState for a part that does not balance.

    A source whose pressure is set gives what its part needs, whatever its nomination.
    """
    supply, held = np.nan_to_num(system.controls.supply), {target.number for target in system.pressures}
    surplus = np.bincount(system.part, supply)
    for node in system.spare.tolist():
        if abs(surplus[system.part[node]]) > 1e-6 * max(np.abs(supply).max(), 1.0) and not (
            node in held and supply[node]
        ):
            raise _cut_off(system, supply, system.part == system.part[node])


def _cut_off(system: System, supply: Array, own: Array) -> NoState:
    excess, nodes = float(supply[own].sum()), system.problem.network.nodes
    names = [nodes[at].id for at in np.flatnonzero(own & (supply * excess > 0)).tolist()]
    where, amount = f"node{'s' * (len(names) > 1)} {some([*map(repr, names)], 4)}", f"{abs(excess):.6g} kg/s"
    short = f"the pressure gives out at the {where}: with these modes, {amount} of their demand has no supply"
    reason = (
        short
        if excess < 0
        else f"the pressure rises without end at the {where}: {amount} of their supply has no way out"
    )
    return NoState(reason, *(("nodes", name) for name in names))


def _with_pressure(system: System, state: State) -> State:
    """Name the arc with the largest flow among those in which the potential falls below 0."""
    network, is_gone = system.problem.network, state.potential < laws.LEAST_PRESSURE**2
    if not is_gone.any():
        return state
    crossing = system.carrying[is_gone[system.ends[:, system.carrying]].sum(axis=0) == 1]
    lost = [repr(network.nodes[node].id) for node in np.flatnonzero(is_gone).tolist()]
    if not len(crossing):
        raise NoState(f"the pressure gives out at the nodes {some(lost, 4)}")
    arc = int(crossing[np.abs(state.flow[crossing]).argmax()])
    first, last = sorted(system.ends[:, arc].tolist(), key=is_gone.__getitem__)
    element, high, low = (network.pipes + network.links)[arc], state.potential[first], state.potential[last]
    p_in, share = float(network.gas.pressure_of(high)), high / (high - low)
    length = getattr(element, "length_km", None)
    place = f"after {share * length:.1f} of its {length:g} km" if length else f"{100 * share:.0f} % of the way along"
    raise NoState(
        f"the pressure gives out in {element.noun} {element.id!r}, {place} from node {network.nodes[first].id!r}: "
        f"{p_in:.2f} bar cannot drive {abs(state.flow[arc]):.1f} kg/s through it, to {some(lost, 4)}",
        (f"{element.noun}s", element.id),
        ("nodes", network.nodes[last].id),
    )


def _unsettled(system: System, miss: Array) -> NoState:
    network = system.problem.network
    if not len(miss):
        return NoState("Newton's method found no steady state")
    element = (network.pipes + network.links)[system.arcs[miss.argmax()]]
    reason = f"Newton's method found no steady state; it stays furthest off at {element.noun} {element.id!r}"
    return NoState(reason, (f"{element.noun}s", element.id))
