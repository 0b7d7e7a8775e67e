"""The gas and the temperature everywhere, for given flows and pressures: the model's rows for them, solved."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.mixing import Mixing
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.transport import (
    STANDING,
    TEMPERATURES,
    BuriedPipe,
    HeatExchange,
    entering,
    lift_work,
    mean_pressure,
    outlet_temperature,
    preheat,
    standing_heat,
    streams,
    upstream,
)

HEAT_ROUNDS = 40  # each gains a digit or more
MEMORY = 4  # rounds, from which the next gas is extrapolated
FAST = 0.3  # of the last change; rounds that leave less need no extrapolation
SETTLED = 1e-8  # K


class Heat(NamedTuple):
    """The model's variables of these names. Those of pipes are over the pipes with friction."""

    temperature: Array
    enthalpy: Array
    pipe_temperature: Array
    pipe_enthalpy: Array
    pipe_heat_capacity: Array
    outlet_temperature: Array


class Mixed(NamedTuple):
    """The gas of a point.

    Attributes:
        quality: Tracers × nodes.
        pipe_quality: Tracers × the pipes with friction.
        pipe_lightness: Of those pipes.
        heat: None if all gas has one temperature.
    """

    quality: Array
    pipe_quality: Array
    pipe_lightness: Array
    heat: Heat | None


class Mixer:
    """Mixes the gases of one network. Arcs are the pipes, and then the links. A point's supplies count before fuel.

    Attributes:
        heads: The nodes at which gases can meet.
        zone: For each node, the position of its own among those.
        pipes: Those with friction.
    """

    def __init__(self, problem: Problem, mixing: Mixing) -> None:
        network = problem.network
        numbers = {node.id: number for number, node in enumerate(network.nodes)}
        self.mixing = mixing
        self._problem = problem
        self._blends = mixing.blends
        self._ends = np.hstack([problem.pipe_ends, problem.ends])
        self.heads, self.zone = np.unique([numbers[head] for head in mixing.zones.values()], return_inverse=True)
        self.pipes = np.flatnonzero([pipe.k > 0 for pipe in network.pipes])
        self._entries = np.array([numbers[name] for name in mixing.entries], dtype=int)
        self._entry_gases = self._blends.table[list(mixing.entries.values())].T
        self._crossing = np.flatnonzero(self.zone[self._ends[0]] != self.zone[self._ends[1]])

    def mixed(self, point: Point, warming: Array, temperature: Array | None = None) -> Mixed:
        """Return the gas of a point, whose stations have this `warming`. `temperature` is a guess for the nodes."""
        quality = self.quality(point)
        first, last = self._ends[:, self.pipes]
        pipe_quality = upstream(point.pipe_flow[self.pipes], quality[:, first], quality[:, last])
        heat = None
        if self.mixing.is_thermal:
            heat = _HeatBalance(self, point, quality, pipe_quality, warming).solved(temperature)
        pipe_temperature = self._blends.gas.temperature if heat is None else heat.pipe_temperature
        pressure = mean_pressure(point.pressure[first], point.pressure[last])
        lightness = self.blend(pipe_quality).lightness(pressure, pipe_temperature)
        return Mixed(quality, pipe_quality, lightness + np.zeros(len(self.pipes)), heat)

    def blend(self, quality: Array) -> Blend:
        """Return the mixtures with these tracers, which are along the first axis."""
        return self._blends.of(list(quality))

    def quality(self, point: Point) -> Array:
        """Return tracers × nodes."""
        if not self._blends.tracers:
            return np.zeros((0, len(self.zone)))
        return self._by_moles(point, self._entry_gases, self._blends.table[0])

    def shares(self, point: Point) -> Array:
        """Return the share of each node's moles that has come from each entry: entries × nodes."""
        count = len(self._entries)
        shares = self._by_moles(point, np.eye(count), np.zeros(count))
        return shares / np.maximum(shares.sum(axis=0), 0.5)  # what is cut off from all entries has no share

    def _by_moles(self, point: Point, values: Array, standing: Array) -> Array:
        """Return the mean of some values at each node. They are rows over the entries, and mix by moles.

        A value over the molar mass mixes by mass, and that is one linear system for all.
        """
        forward, backward = (part[self._crossing] for part in self.streams(point))
        first, last = self.zone[self._ends[:, self._crossing]]
        entries = self.zone[self._entries]
        inflow = entering(point.supply[self._entries])
        count = len(self.heads)
        total = STANDING + np.bincount(np.concatenate([last, first, entries]), [*forward, *backward, *inflow], count)
        moles = np.tile(STANDING / self._blends.gases[0].molar_mass * np.append(1.0, standing), (count, 1))
        with_one = np.vstack([np.ones(len(entries)), values])
        moles[entries] += (with_one * inflow / self.blend(self._entry_gases).molar_mass).T
        mixed = _solve(total, np.append(last, first), np.append(first, last), np.append(forward, backward), moles)
        return (mixed[:, 1:] / mixed[:, :1]).T[:, self.zone]

    def streams(self, point: Point) -> tuple[Array, Array]:
        """Return what each arc brings to its last node, and to its first."""
        mode = np.append(np.full(len(point.pipe_flow), BYPASS), point.mode)
        return streams(np.append(point.pipe_flow, point.flow), 1.0 * (mode == BYPASS), 1.0 * (mode == ACTIVE))

    @cached_property
    def heat_data(self) -> "_HeatData":
        """What the heat balance needs of the elements."""
        network = self._problem.network
        mixing = self.mixing
        buried = np.array([mixing.buried(network.pipes[pipe]) for pipe in self.pipes.tolist()]).reshape(-1, 3)
        preheaters = self._problem.attribute("preheater_temperature", 0.0)
        return _HeatData(
            ends=self._ends,
            buried=BuriedPipe(*buried.T),
            rises=np.append([mixing.rise(pipe) for pipe in network.pipes], np.zeros(len(network.links))),
            coolers=self._problem.attribute("cooler_temperature", TEMPERATURES[1])[: self._problem.stations],
            heated=np.flatnonzero(preheaters),
            preheaters=preheaters[preheaters > 0],
            entries=self._entries,
            entry_gases=self.blend(self._entry_gases),
            entry_temperatures=np.array([mixing.entry_temperature(name) for name in mixing.entries]),
        )


class _HeatData(NamedTuple):
    ends: Array  # 2 × arcs
    buried: BuriedPipe
    rises: Array  # arcs
    coolers: Array  # stations
    heated: Array  # the links with a preheater
    preheaters: Array
    entries: Array
    entry_gases: Blend
    entry_temperatures: Array


class _HeatBalance:
    """The heat balance of all nodes, by Newton's method with the slopes of the enthalpies that arcs hand on."""

    def __init__(self, mixer: Mixer, point: Point, quality: Array, pipe_quality: Array, warming: Array) -> None:
        self._mixer = mixer
        self._data = mixer.heat_data
        self._point = point
        self._quality = quality
        self._pipe_gases = mixer.blend(pipe_quality)
        self._warming = warming
        self._soil = mixer.mixing.soil

    def solved(self, guess: Array | None) -> Heat:
        """Return the temperatures and the enthalpies."""
        data = self._data
        point = self._point
        gases = self._mixer.blend(self._quality)
        first, last = data.ends
        nodes = np.concatenate([last, first, data.entries])
        flows = np.concatenate([*self._mixer.streams(point), entering(point.supply[data.entries])])
        count = len(point.pressure)
        total = STANDING + np.bincount(nodes, flows, count)
        fed = data.entry_gases.enthalpy(point.pressure[data.entries], data.entry_temperatures)
        temperature = np.full(count, self._soil) if guess is None else guess
        pipe_temperature = temperature[data.ends[:, self._mixer.pipes]].mean(axis=0)
        for _ in range(HEAT_ROUNDS):
            enthalpy = gases.enthalpy(point.pressure, temperature)
            heat, arriving, slopes = self._arcs(temperature, enthalpy, pipe_temperature)
            surplus = np.bincount(nodes, flows * (enthalpy[nodes] - np.append(arriving, fed)), count)
            surplus += standing_heat(temperature, self._soil)
            handed_on = flows[: len(slopes)] * slopes
            step = _solve(total, np.append(last, first), np.append(first, last), handed_on, -surplus)
            capacity = np.maximum(gases.heat_capacity(point.pressure, temperature), 0.5)
            moved = np.clip(temperature + step / capacity, *TEMPERATURES)
            change = np.abs(np.append(moved - temperature, heat.pipe_temperature - pipe_temperature)).max()
            if not change > SETTLED:
                break
            temperature = moved
            pipe_temperature = heat.pipe_temperature.clip(*TEMPERATURES)
        return heat

    def _arcs(self, temperature: Array, enthalpy: Array, pipe_temperature: Array) -> tuple[Heat, Array, Array]:
        """Return the state, the enthalpy that each stream arrives with, and its slope by that of the stream's source.

        The streams are each arc's forward one, and then each backward one.
        """
        data = self._data
        point = self._point
        pipes = self._mixer.pipes
        first, last = data.ends
        arriving = np.array([enthalpy[first] - lift_work(data.rises), enthalpy[last] + lift_work(data.rises)])
        slopes = np.ones(arriving.shape)

        pressures = point.pressure[first[pipes]], point.pressure[last[pipes]]
        enthalpies = enthalpy[first[pipes]], enthalpy[last[pipes]]
        capacity = data.buried.heat_capacity(self._pipe_gases, mean_pressure(*pressures), pipe_temperature)
        capacity = np.maximum(capacity, 0.5)
        flow = point.pipe_flow[pipes]
        exchange = HeatExchange.of(self._pipe_gases, data.buried, flow, pressures, enthalpies, capacity, np.exp)
        arriving[:, pipes] = exchange.enthalpy
        slopes[:, pipes] = exchange.decay

        stations = len(point.pipe_flow) + np.arange(len(point.units))
        inlet = temperature[first[stations]]
        outlet = outlet_temperature(inlet, self._warming, data.coolers, point.running)
        arriving[0, stations] = self._leaving(stations).enthalpy(point.pressure[last[stations]], outlet)
        slopes[0, stations] = outlet > inlet * (1 + self._warming) - 0.1

        heated = len(point.pipe_flow) + data.heated
        wanted = self._leaving(heated).enthalpy(point.pressure[last[heated]], data.preheaters)
        added = (point.mode[data.heated] == ACTIVE) * preheat(wanted - arriving[0, heated])
        arriving[0, heated] += added
        slopes[0, heated] = added < 0.1
        heat = Heat(temperature, enthalpy, exchange.temperature, exchange.enthalpy, capacity, outlet)
        return heat, arriving.ravel(), slopes.ravel()

    def _leaving(self, arcs: Array) -> Blend:
        return self._mixer.blend(self._quality[:, self._data.ends[0, arcs]])


class Extrapolation:
    """Anderson's acceleration of rounds of mixing: the combination of the last few whose changes cancel best."""

    def __init__(self, size: Array) -> None:
        self._size = size
        self._results: list[Array] = []
        self._changes: list[Array] = []

    def next(self, given: Array, result: Array) -> Array:
        """Return what to try after a round that turned `given` into `result`."""
        self._results = [*self._results[-MEMORY:], result]
        self._changes = [*self._changes[-MEMORY:], (result - given) / self._size]
        sizes = np.linalg.norm(self._changes, axis=1)
        if len(sizes) < 3 or sizes[-1] < FAST * sizes[-2]:
            return result
        weights = np.linalg.lstsq(np.diff(self._changes, axis=0).T, self._changes[-1], rcond=1e-8)[0]
        return result - weights @ np.diff(self._results, axis=0)


def spread_evenly(problem: Problem, like: Point) -> Point:
    """Return a point with about the flows that a network has with all links open: those of linear resistors."""
    low, high = (side.clip(-1e6, 1e6) for side in (problem.supply_min, problem.supply_max))
    supply = np.clip(0.0, low, high)
    room = high - supply if supply.sum() < 0 else low - supply
    supply += room * min(-supply.sum() / (room.sum() or np.inf), 1.0)
    first, last = np.hstack([problem.pipe_ends, problem.ends])
    roots = np.sqrt(np.append(problem.pipe_k, np.zeros(len(like.flow))))
    conductance = 1 / (roots + 0.01 * (roots.mean() if roots.any() else 1.0))
    conductance[len(like.pipe_flow) :] *= problem.allowed[:, :CLOSED].any(axis=1)
    nodes, others, both = np.append(first, last), np.append(last, first), np.tile(conductance, 2)
    level = _solve(np.bincount(nodes, both, len(supply)) * (1 + 1e-9) + 1e-9, nodes, others, both, supply)
    pipe_flow, flow = np.split(conductance * (level[first] - level[last]), [len(like.pipe_flow)])
    return replace(like, supply=supply, pipe_flow=pipe_flow, flow=flow, mode=np.full(len(flow), BYPASS))


def _solve(diagonal: Array, rows: Array, columns: Array, flows: Array, sides: Array) -> Array:
    """Return x for which diagonal·x − Σ flow·x[column] = side, in each row."""
    places = np.arange(len(diagonal))
    entries = np.append(np.ones(len(places)), -flows / diagonal[rows])
    matrix = sparse.csc_array((entries, (np.append(places, rows), np.append(places, columns))))
    try:
        return splu(matrix).solve((sides.T / diagonal).T)
    except RuntimeError:  # flows that are not finite
        return np.full(sides.shape, np.nan)
