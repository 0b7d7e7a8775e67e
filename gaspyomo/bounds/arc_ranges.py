"""What each arc's equations leave of a box of pressures and flows."""

import math
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.bounds.map_cells import TINY, MapCells, best_efficiency, of_station, with_packing
from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.elements import Arc, Control, Regulator
from gaspyomo.network.physics.compressors import most_warming
from gaspyomo.network.physics.friction import smooth_size

GIVE = 1e-5  # relative; every limit is this much wider here, so that no point within the tolerance is lost
NO_PRESSURE = 1e-6  # bar


class ArcRanges(NamedTuple):
    """Ranges of an arc's two pressures (bar), its flow (kg/s), and the ratio of outlet to inlet."""

    in_low: float
    in_high: float
    out_low: float
    out_high: float
    flow_low: float
    flow_high: float
    ratio_low: float = 0.0
    ratio_high: float = math.inf

    def within(self, **limits: float | None) -> "ArcRanges":
        """Return the box cut by these limits, each a little widened."""
        cut = {
            key: min(getattr(self, key), widened(value, 1))
            if "high" in key
            else max(getattr(self, key), widened(value, -1))
            for key, value in limits.items()
            if value is not None
        }
        return self._replace(**cut)

    @property
    def is_empty(self) -> bool:
        return any(low > high for low, high in zip(self[::2], self[1::2], strict=True))


def widened(value: float, side: int) -> float:
    """Return an upper (1) or lower (−1) limit with some give."""
    return value + side * GIVE * (abs(value) + 0.01) if math.isfinite(value) else value


class Arcs:
    """The pipes, then the links. A pipe's one mode is BYPASS."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.pipes = problem, len(problem.pipe_k)
        self.elements: tuple[Arc, ...] = problem.network.pipes + problem.network.links
        self.ends: list[list[int]] = np.hstack([problem.pipe_ends, problem.ends]).T.tolist()
        self.weight: list[float] = problem.climb[0].tolist()
        self.k: list[float] = (problem.pipe_k * problem.climb[1]).tolist()
        self.gas, self._throats = problem.network.gas, problem.laws.max_volume_flows.tolist()
        self._is_plain = not (self.gas.real or problem.laws.frictions)
        self._cells: dict[int, MapCells] = {}

    def copy(self) -> "Arcs":
        """Return arcs whose stations can forget cells by themselves."""
        (other := copy(self))._cells = self._cells.copy()
        return other

    def modes(self, arc: int) -> list[int]:
        """Return the modes that the problem allows."""
        return [BYPASS] if arc < self.pipes else np.flatnonzero(self.problem.allowed[arc - self.pipes]).tolist()

    def narrow(self, arc: int, mode: int, box: ArcRanges, *, for_good: bool = False) -> ArcRanges | None:
        """Return a box round all points of `box` that the arc allows in this mode, or None if there are none.

        `for_good` promises that later boxes lie inside this one, so a station can forget its other cells.
        """
        found = self._pipe(arc, box) if arc < self.pipes else self._link(arc - self.pipes, mode, box, for_good)
        return None if found is None or found.is_empty else found

    def _pipe(self, arc: int, box: ArcRanges) -> ArcRanges:
        if (throat := self._throats[arc]) < math.inf:
            most = throat * self.gas.density(max(min(box.in_high, box.out_high), 0.0))
            if (box := box.within(flow_low=-most, flow_high=most)).is_empty:
                return box
            box = box.within(in_low=(least := self.pressure_for_velocity(arc, box)), out_low=least)
        weight, k = self.weight[arc], self.k[arc]
        in_low, in_high, out_low, out_high, low, high = box[:6]
        if not k and (self.problem.pipe_loss[arc] or arc not in self.problem.laws.inclines):
            loss, (light, heavy) = float(self.problem.pipe_loss[arc]), self.columns(arc, in_low, in_high)
            least, most = (loss and loss * flow / smooth_size(flow) for flow in (low, high))
            level = _dropping(
                box._replace(out_low=light * out_low, out_high=heavy * out_high, ratio_low=0.0, ratio_high=math.inf),
                least,
                most,
            )
            outlet = max(level[2] / heavy, out_low), min(level[3] / light, out_high)
            return ArcRanges(*level[:2], *outlet, low, high, level[6] / heavy, level[7] / light)
        if not self._is_plain:
            return self._any_pipe(arc, box)
        low = max(low, _signed_root((in_low**2 - weight * out_high**2) / k))
        high = min(high, _signed_root((in_high**2 - weight * out_low**2) / k))
        least, most = k * low * abs(low), k * high * abs(high)
        return ArcRanges(
            max(in_low, _root(weight * out_low**2 + least, -1)),
            min(in_high, _root(weight * out_high**2 + most, 1)),
            max(out_low, _root((in_low**2 - most) / weight, -1)),
            min(out_high, _root((in_high**2 - least) / weight, 1)),
            low,
            high,
        )

    def pressure_for_velocity(self, arc: int, box: ArcRanges) -> float:
        """Return the pressure that a pipe needs at both ends to keep its least flow within its `velocity_max`."""
        packing = self.gas.density_factors(min(box.in_low, box.out_low), max(box.in_high, box.out_high))[1]
        return (
            max(box.flow_low, -box.flow_high, 0.0)
            / self._throats[arc]
            / self.gas.with_density_factor(packing).density(1.0)
        )

    def columns(self, arc: int, low: Value, high: Value) -> tuple[Value, Value]:
        """Return the range of the factor on the outlet pressure of a fixed loss, for a range of its inlet pressure."""
        if arc not in self.problem.laws.inclines:
            return math.sqrt(self.weight[arc]), math.sqrt(self.weight[arc])
        tail, head = self.problem.height[self.ends[arc]].tolist()
        ends = [np.exp(self.gas.column(head - tail) / 2 * packing) for packing in self.gas.density_factors(low, high)]
        return (ends[0], ends[1]) if head > tail else (ends[1], ends[0])

    def _any_pipe(self, arc: int, box: ArcRanges) -> ArcRanges:
        """The same for a real gas, and for a friction that depends on the flow."""
        gas, laws, k, (low, high) = self.gas, self.problem.laws, float(self.problem.pipe_k[arc]), box[4:6]
        x_low, x_high, y_low, y_high = map(gas.potential, box[:4])
        w_low, w_high, c_low, c_high = laws.falls(arc, box[:2], box[2:4])
        friction, falls = laws.frictions.get(arc), (x_low - w_high * y_high, x_high - w_low * y_low)
        least = most = 0.0
        if k:
            squares = min(falls[0] / c_low, falls[0] / c_high) / k, max(falls[1] / c_low, falls[1] / c_high) / k
            inverse = _signed_root if friction is None else lambda square: float(friction.flow_of(square))
            least, most = (flow * (friction.size(flow, math.log10) if friction else abs(flow)) for flow in (low, high))
            if squares[0] > least:
                low, least = max(low, inverse(squares[0])), squares[0]
            if squares[1] < most:
                high, most = min(high, inverse(squares[1])), squares[1]
            least, most = k * min(c_low * least, c_high * least), k * max(c_low * most, c_high * most)
        reached = w_low * y_low + least, w_high * y_high + most, (x_low - most) / w_high, (x_high - least) / w_low
        sides = (
            old if way * (new - own) >= 0 else float(gas.pressure_of(max(new + way * 1e-10, 0.0))) * (1 + way * 1e-11)
            for old, own, new, way in zip(box[:4], (x_low, x_high, y_low, y_high), reached, (-1, 1, -1, 1), strict=True)
        )
        in_low, in_high, out_low, out_high = sides
        return ArcRanges(in_low, in_high, out_low, out_high, low, high)

    def _link(self, link: int, mode: int, box: ArcRanges, for_good: bool) -> ArcRanges | None:
        problem, element = self.problem, self.elements[self.pipes + link]
        if (point := getattr(element, "p_set", None)) is not None:
            box = box.within(out_low=None if mode == BYPASS else point, out_high=None if mode == CLOSED else point)
        if mode == CLOSED:
            gap = widened(float(problem.gap_max[link]), 1)
            return _dropping(box.within(flow_low=0.0, flow_high=0.0), -gap, gap)
        box = box.within(flow_low=float(problem.flow_min[link]), flow_high=float(problem.flow_max[link]))
        if mode == BYPASS:
            return _dropping(box, 0.0, 0.0)
        assert mode == ACTIVE and isinstance(element, Control)
        box = box.within(flow_low=0.0, in_low=element.p_in_min, out_high=element.p_out_max)
        if box.is_empty:
            return None
        if isinstance(element, Regulator):
            return self._regulator(element, box)
        return self._station(link, element, box, for_good)

    def _regulator(self, regulator: Regulator, box: ArcRanges) -> ArcRanges:
        inlet, outlet = regulator.losses(gas := self.gas)
        least = regulator.dp_min + inlet.fixed + outlet.fixed
        lost = inlet.below(gas, box.in_low, box.flow_high) + outlet.below(gas, box.out_low, box.flow_high)
        most = math.inf if regulator.dp_max is None else regulator.dp_max + lost
        box = _dropping(box, widened(least, -1), widened(most, 1))
        _, _, _, _, _, _, low, high = box = box.within(ratio_low=regulator.ratio_min, ratio_high=regulator.ratio_max)
        if box.is_empty or high <= 0:
            return box
        box = box.within(out_low=low * box.in_low, out_high=high * box.in_high, in_low=box.out_low / high)
        return box.within(in_high=box.out_high / low if low > 0 else None)

    def flow_windows(self, arc: int, box: ArcRanges) -> list[tuple[float, float]]:
        """Return the ranges of flow, within its own limits, in which a station can run between the box's pressures."""
        station = self.elements[arc]
        assert isinstance(station, Control)
        box = box.within(in_low=station.p_in_min, out_high=station.p_out_max)
        (least, _, _, _, _), bottom, _, passed = self._fitting(arc - self.pipes, station, box, (0.0, math.inf))
        lows = np.maximum(least * bottom, station.flow_min or 0.0).round(9)
        highs = np.minimum(passed, math.inf if station.flow_max is None else station.flow_max)
        order = np.argsort(lows)
        order = order[(lows <= highs)[order]]
        lows, reach = lows[order], np.maximum.accumulate(highs[order])
        gaps = np.flatnonzero(lows[1:] > reach[:-1])
        return list(
            zip(
                [*lows[:1].tolist(), *lows[gaps + 1].tolist()],
                [*reach[gaps].tolist(), *reach[-1:].tolist()],
                strict=True,
            )
        )

    def _fitting(
        self, link: int, station: Control, box: ArcRanges, flows: tuple[float, float], for_good: bool = False
    ) -> tuple[MapCells, Array, Array, Array]:
        """Return the cells that can pass such flows, and for each the range of the suction and the most flow."""
        if link not in self._cells:
            self._cells[link] = of_station(self.problem, link)
        gas, own = self.gas, self._cells[link]
        (inlet, outlet), low, high = station.losses(gas), max(box.flow_low, 0.0), max(box.flow_high, 0.0)
        s_low = max(box.in_low - inlet.below(gas, box.in_low, high), NO_PRESSURE)  # suction, and discharge
        s_high = max(box.in_high - inlet.below(gas, box.in_high, low), NO_PRESSURE)
        d_low, d_high = outlet.upstream_of(gas, box.out_low, low), outlet.upstream_of(gas, box.out_high, high)
        least, most, ratio_low, ratio_high, power = self._real(station, own, (s_low, s_high), d_high)
        ratio_low, ratio_high = np.maximum(ratio_low, d_low / s_high), np.minimum(ratio_high, d_high / s_low)
        if flows[0] > 0:
            ratio_high = np.minimum(ratio_high, gas.ratio(np.minimum(power / flows[0], 1e6)))
        ratio_low, ratio_high = ratio_low * (1 - GIVE), np.maximum(ratio_high * (1 + GIVE), TINY)
        bottom = np.maximum(np.maximum(flows[0] / most, d_low / ratio_high), s_low) * (1 - GIVE)
        top = np.minimum(np.minimum((flows[1] + GIVE) / least, d_high / ratio_low), s_high) * (1 + GIVE)
        fits = np.flatnonzero((bottom <= top) & (ratio_low <= ratio_high))
        if for_good and len(fits):
            self._cells[link] = MapCells(*(each[fits] for each in self._cells[link]))
        left, top = MapCells(*(each[fits] for each in (least, most, ratio_low, ratio_high, power))), top[fits]
        head = gas.head(left.ratio_low)
        by_power = np.where(head > 0, (left.power + GIVE) / np.maximum(head, TINY), np.inf)
        return left, bottom[fits], top, np.minimum(left.most * top, by_power)

    def _real(self, station: Any, own: MapCells, suction: tuple[float, float], discharge: float) -> MapCells:
        """Return a station's cells with the z that these pressures allow, and within its discharge temperature."""
        if not (gas := self.gas).real and station.temperature_max is None:
            return own
        units = self.problem.network.compressors(station)
        stages = station.max_stages
        if gas.real:
            packing = gas.density_factors(suction[0], suction[1] if stages == 1 else max(suction[1], discharge))
            own = with_packing(own, gas, units, stages, packing)
        if station.temperature_max is not None:
            warming = most_warming(gas, station.temperature_max, max(best_efficiency(gas, u) for u in units))
            own = own._replace(ratio_high=np.minimum(own.ratio_high, (1 + warming) ** (stages / gas.exponent)))
        return own

    def _station(self, link: int, station: Control, box: ArcRanges, for_good: bool) -> ArcRanges | None:
        (inlet, outlet), low, high = station.losses(gas := self.gas), max(box.flow_low, 0.0), max(box.flow_high, 0.0)
        (least, _, ratio_low, ratio_high, _), bottom, top, passed = self._fitting(
            link, station, box, (low, high), for_good
        )
        if not len(least):
            return None
        box = box.within(flow_low=float((least * bottom).min()), flow_high=float(passed.max()))
        s_low, s_high, d_low, d_high = map(
            float, (bottom.min(), top.max(), (bottom * ratio_low).min(), (top * ratio_high).max())
        )
        losses = inlet.below(gas, s_low, high), outlet.below(gas, d_low, high)
        return box.within(
            in_low=inlet.upstream_of(gas, s_low, low) if s_low > NO_PRESSURE else 0.0,
            in_high=inlet.upstream_of(gas, s_high, high),
            out_low=d_low - losses[1],
            out_high=d_high - outlet.below(gas, d_high, low),
            ratio_low=float(ratio_low.min()) * max(1 - losses[1] / d_low, 0.0) / (1 + losses[0] / s_low),
            ratio_high=float(ratio_high.max()),
        )


def _dropping(box: ArcRanges, least: float, most: float) -> ArcRanges:
    """Return the box for least ≤ inlet − outlet ≤ most."""
    in_low, in_high = max(box.in_low, box.out_low + least), min(box.in_high, box.out_high + most)
    out_low, out_high = max(box.out_low, box.in_low - most), min(box.out_high, box.in_high - least)
    inlets = max(in_low, NO_PRESSURE), max(in_high, NO_PRESSURE)
    ratios = [1 - drop / inlet for drop in (least, most) for inlet in inlets]
    return ArcRanges(
        in_low, in_high, out_low, out_high, box.flow_low, box.flow_high, max(min(ratios), 0.0), max(*ratios, 0.0)
    )


def _root(square: float, side: int) -> float:
    """A root near 0 magnifies rounding errors, so it gets some give."""
    return math.sqrt(max(square + side * 1e-10, 0.0))


def _signed_root(square: float) -> float:
    return math.copysign(math.sqrt(abs(square)), square)
