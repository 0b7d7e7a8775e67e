"""What each arc's equations leave of a box of pressures and flows."""

import math
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.bounds.map_cells import TINY, MapCells, best_efficiency, station_cells, with_density_factors
from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.elements import Arc, Control, Regulator
from gaspyomo.network.physics.compressors import most_warming
from gaspyomo.network.physics.friction import smooth_size

MARGIN = 1e-5  # relative; every limit is this much wider here, so that no point within the tolerance is lost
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
        cut = {}
        for key, limit in limits.items():
            if limit is not None:
                tighter, side = (min, 1) if "high" in key else (max, -1)
                cut[key] = tighter(getattr(self, key), widened(limit, side))
        return self._replace(**cut)

    @property
    def is_empty(self) -> bool:
        return any(low > high for low, high in zip(self[::2], self[1::2], strict=True))


def widened(value: float, side: int) -> float:
    """Return an upper (1) or lower (−1) limit with the `MARGIN`."""
    return value + side * MARGIN * (abs(value) + 0.01) if math.isfinite(value) else value


class ArcLaws:
    """The equations of all arcs, applied to ranges. The pipes come first, then the links. A pipe's mode is BYPASS."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pipes = len(problem.pipe_k)
        self.elements: tuple[Arc, ...] = problem.network.pipes + problem.network.links
        self.ends: list[list[int]] = np.hstack([problem.pipe_ends, problem.ends]).T.tolist()
        self.weight: list[float] = problem.climb[0].tolist()
        self.k: list[float] = (problem.pipe_k * problem.climb[1]).tolist()
        self.gas = problem.network.gas
        self._max_volume_flows = problem.laws.max_volume_flows.tolist()
        self._is_plain = not (self.gas.real or problem.laws.frictions or problem.looped)
        self._cells: dict[int, MapCells] = {}

    def copy(self) -> "ArcLaws":
        """Return arcs whose stations can forget cells by themselves."""
        other = copy(self)
        other._cells = self._cells.copy()
        return other

    def modes(self, arc: int) -> list[int]:
        """Return the modes that the problem allows."""
        return [BYPASS] if arc < self.pipes else np.flatnonzero(self.problem.allowed[arc - self.pipes]).tolist()

    def narrow(self, arc: int, mode: int, box: ArcRanges, *, for_good: bool = False) -> ArcRanges | None:
        """Return a box round all points of `box` that the arc allows in this mode, or None if there are none.

        `for_good` promises that later boxes lie inside this one, so a station can forget its other cells.
        """
        narrowed = self._pipe(arc, box) if arc < self.pipes else self._link(arc - self.pipes, mode, box, for_good)
        return None if narrowed is None or narrowed.is_empty else narrowed

    def _pipe(self, arc: int, box: ArcRanges) -> ArcRanges:
        if self._max_volume_flows[arc] < math.inf:
            max_flow = self._max_volume_flows[arc] * self.gas.densest.density(max(min(box.in_high, box.out_high), 0.0))
            box = box.within(flow_low=-max_flow, flow_high=max_flow)
            if box.is_empty:
                return box
            needed = self.pressure_for_velocity(arc, box)
            box = box.within(in_low=needed, out_low=needed)
        weight = self.weight[arc]
        k = self.k[arc]
        if not k and (self.problem.pipe_loss[arc] or arc not in self.problem.laws.inclines):
            return self._fixed_loss(arc, box)
        if not self._is_plain:
            return self._any_pipe(arc, box)
        in_low, in_high, out_low, out_high, low, high = box[:6]
        low = max(low, _signed_root((in_low**2 - weight * out_high**2) / k))
        high = min(high, _signed_root((in_high**2 - weight * out_low**2) / k))
        loss_low = k * low * abs(low)
        loss_high = k * high * abs(high)
        return ArcRanges(
            max(in_low, _root(weight * out_low**2 + loss_low, -1)),
            min(in_high, _root(weight * out_high**2 + loss_high, 1)),
            max(out_low, _root((in_low**2 - loss_high) / weight, -1)),
            min(out_high, _root((in_high**2 - loss_low) / weight, 1)),
            low,
            high,
        )

    def _fixed_loss(self, arc: int, box: ArcRanges) -> ArcRanges:
        """Narrow by a pipe without resistance: as if it were level, with the outlet scaled for its rise."""
        loss = float(self.problem.pipe_loss[arc])
        light, heavy = self.columns(arc, box.in_low, box.in_high)
        drops = [loss and loss * flow / smooth_size(flow) for flow in (box.flow_low, box.flow_high)]
        level = _dropping(box._replace(out_low=light * box.out_low, out_high=heavy * box.out_high), *drops)
        return level._replace(
            out_low=max(level.out_low / heavy, box.out_low),
            out_high=min(level.out_high / light, box.out_high),
            ratio_low=level.ratio_low / heavy,
            ratio_high=level.ratio_high / light,
        )

    def pressure_for_velocity(self, arc: int, box: ArcRanges) -> float:
        """Return the pressure that a pipe needs at both ends to keep its least flow within its `velocity_max`."""
        density_factor = self.gas.density_factors(min(box.in_low, box.out_low), max(box.in_high, box.out_high))[1]
        return (
            max(box.flow_low, -box.flow_high, 0.0)
            / self._max_volume_flows[arc]
            / self.gas.with_density_factor(density_factor).density(1.0)
        )

    def columns(self, arc: int, low: Value, high: Value) -> tuple[Value, Value]:
        """Return the range of the factor on the outlet pressure of a fixed loss, for a range of its inlet pressure."""
        if arc not in self.problem.laws.inclines:
            return math.sqrt(self.weight[arc]), math.sqrt(self.weight[arc])
        tail, head = self.problem.height[self.ends[arc]].tolist()
        ends = [
            np.exp(self.gas.column(head - tail) / 2 * density_factor)
            for density_factor in self.gas.density_factors(low, high)
        ]
        return (ends[0], ends[1]) if head > tail else (ends[1], ends[0])

    def _any_pipe(self, arc: int, box: ArcRanges) -> ArcRanges:
        """Narrow by a pipe with a real gas, or with a friction that depends on the flow.

        Its law is x − weight·y = stretch·k·u|u| for the potentials x and y, with each factor in a range.
        """
        gas = self.gas
        k = float(self.problem.pipe_k[arc])
        low, high = box.flow_low, box.flow_high
        x_low, x_high, y_low, y_high = potentials = [gas.potential(pressure) for pressure in box[:4]]
        weight_low, weight_high, *stretches = self.problem.laws.falls(arc, box[:2], box[2:4])
        loss_low = loss_high = 0.0
        if k:
            friction = self.problem.laws.frictions.get(arc)
            flow_of = _signed_root if friction is None else lambda square: float(friction.flow_of(square))
            square_low, square_high = (u * (friction.size(u, math.log10) if friction else abs(u)) for u in (low, high))
            allowed_low = min((x_low - weight_high * y_high) / stretch for stretch in stretches) / k
            allowed_high = max((x_high - weight_low * y_low) / stretch for stretch in stretches) / k
            if allowed_low > square_low:
                low = max(low, flow_of(allowed_low))
                square_low = allowed_low
            if allowed_high < square_high:
                high = min(high, flow_of(allowed_high))
                square_high = allowed_high
            loss_low = k * min(stretch * square_low for stretch in stretches)
            loss_high = k * max(stretch * square_high for stretch in stretches)
        reached = (
            weight_low * y_low + loss_low,
            weight_high * y_high + loss_high,
            (x_low - loss_high) / weight_high,
            (x_high - loss_low) / weight_low,
        )
        pressures = list(box[:4])
        for index, side in enumerate((-1, 1, -1, 1)):
            if not side * (reached[index] - potentials[index]) >= 0:
                pressures[index] = float(gas.pressure_of(max(reached[index] + side * 1e-10, 0.0))) * (1 + side * 1e-11)
        in_low, in_high, out_low, out_high = pressures
        return ArcRanges(in_low, in_high, out_low, out_high, low, high)

    def _link(self, link: int, mode: int, box: ArcRanges, for_good: bool) -> ArcRanges | None:
        problem = self.problem
        element = self.elements[self.pipes + link]
        set_point = getattr(element, "p_set", None)
        if set_point is not None:
            box = box.within(
                out_low=None if mode == BYPASS else set_point, out_high=None if mode == CLOSED else set_point
            )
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
        gas = self.gas.lightest
        inlet, outlet = regulator.losses(self.gas)
        drop_low = regulator.dp_min + inlet.fixed + outlet.fixed
        lost = inlet.below(gas, box.in_low, box.flow_high) + outlet.below(gas, box.out_low, box.flow_high)
        drop_high = math.inf if regulator.dp_max is None else regulator.dp_max + lost
        box = _dropping(box, widened(drop_low, -1), widened(drop_high, 1))
        box = box.within(ratio_low=regulator.ratio_min, ratio_high=regulator.ratio_max)
        low, high = box.ratio_low, box.ratio_high
        if box.is_empty or high <= 0:
            return box
        box = box.within(out_low=low * box.in_low, out_high=high * box.in_high, in_low=box.out_low / high)
        return box.within(in_high=box.out_high / low if low > 0 else None)

    def flow_windows(self, arc: int, box: ArcRanges) -> list[tuple[float, float]]:
        """Return the ranges of flow, within its own limits, in which a station can run between the box's pressures."""
        station = self.elements[arc]
        assert isinstance(station, Control)
        box = box.within(in_low=station.p_in_min, out_high=station.p_out_max)
        cells, bottom, _, passed = self._fitting(arc - self.pipes, station, box, (0.0, math.inf))
        lows = np.maximum(cells.intake_low * bottom, station.flow_min or 0.0).round(9)
        highs = np.minimum(passed, math.inf if station.flow_max is None else station.flow_max)
        order = np.argsort(lows)
        order = order[(lows <= highs)[order]]
        lows = lows[order]
        reach = np.maximum.accumulate(highs[order])
        gaps = np.flatnonzero(lows[1:] > reach[:-1])
        starts = [*lows[:1].tolist(), *lows[gaps + 1].tolist()]
        ends = [*reach[gaps].tolist(), *reach[-1:].tolist()]
        return list(zip(starts, ends, strict=True))

    def _fitting(
        self, link: int, station: Control, box: ArcRanges, flows: tuple[float, float], for_good: bool = False
    ) -> tuple[MapCells, Array, Array, Array]:
        """Return the cells that can pass such flows, and for each its lowest and highest suction and its most flow."""
        if link not in self._cells:
            self._cells[link] = station_cells(self.problem, link)
        gas = self.gas
        inlet, outlet = station.losses(gas)
        low = max(box.flow_low, 0.0)
        high = max(box.flow_high, 0.0)
        suction_low = max(box.in_low - inlet.below(gas.lightest, box.in_low, high), NO_PRESSURE)
        suction_high = max(box.in_high - inlet.below(gas.densest, box.in_high, low), NO_PRESSURE)
        discharge_low = outlet.upstream_of(gas.densest, box.out_low, low)
        discharge_high = outlet.upstream_of(gas.lightest, box.out_high, high)
        cells = self._within_gas_and_temperature(
            station, self._cells[link], (suction_low, suction_high), discharge_high
        )

        ratio_low = np.maximum(cells.ratio_low, discharge_low / suction_high) * (1 - MARGIN)
        ratio_high = np.minimum(cells.ratio_high, discharge_high / suction_low)
        if flows[0] > 0:
            ratio_high = np.minimum(ratio_high, gas.ratio(np.minimum(cells.power / flows[0], 1e6)))
        ratio_high = np.maximum(ratio_high * (1 + MARGIN), TINY)
        bottom = np.maximum(np.maximum(flows[0] / cells.intake_high, discharge_low / ratio_high), suction_low)
        top = np.minimum(np.minimum((flows[1] + MARGIN) / cells.intake_low, discharge_high / ratio_low), suction_high)
        bottom = bottom * (1 - MARGIN)
        top = top * (1 + MARGIN)

        fits = np.flatnonzero((bottom <= top) & (ratio_low <= ratio_high))
        if for_good and len(fits):
            self._cells[link] = MapCells(*(column[fits] for column in self._cells[link]))
        cells = MapCells(*(column[fits] for column in cells._replace(ratio_low=ratio_low, ratio_high=ratio_high)))
        head = gas.head(cells.ratio_low)
        by_power = np.where(head > 0, (cells.power + MARGIN) / np.maximum(head, TINY), np.inf)
        return cells, bottom[fits], top[fits], np.minimum(cells.intake_high * top[fits], by_power)

    def _within_gas_and_temperature(
        self, station: Any, cells: MapCells, suction: tuple[float, float], discharge: float
    ) -> MapCells:
        """Return a station's cells with the z that these pressures allow, and within its discharge temperature."""
        gas = self.gas
        if not gas.real and station.temperature_max is None:
            return cells
        units = self.problem.network.compressors(station)
        stages = station.max_stages
        if gas.real:
            density_factor = gas.density_factors(suction[0], suction[1] if stages == 1 else max(suction[1], discharge))
            cells = with_density_factors(cells, gas, units, stages, density_factor)
        if station.temperature_max is not None:
            warming = most_warming(gas, station.temperature_max, max(best_efficiency(gas, unit) for unit in units))
            cells = cells._replace(ratio_high=np.minimum(cells.ratio_high, (1 + warming) ** (stages / gas.exponent)))
        return cells

    def _station(self, link: int, station: Control, box: ArcRanges, for_good: bool) -> ArcRanges | None:
        gas = self.gas
        inlet, outlet = station.losses(gas)
        low = max(box.flow_low, 0.0)
        high = max(box.flow_high, 0.0)
        cells, bottom, top, passed = self._fitting(link, station, box, (low, high), for_good)
        if not len(bottom):
            return None
        box = box.within(flow_low=float((cells.intake_low * bottom).min()), flow_high=float(passed.max()))
        suction_low = float(bottom.min())
        suction_high = float(top.max())
        discharge_low = float((bottom * cells.ratio_low).min())
        discharge_high = float((top * cells.ratio_high).max())
        loss_in = inlet.below(gas.lightest, suction_low, high)
        loss_out = outlet.below(gas.lightest, discharge_low, high)
        return box.within(
            in_low=inlet.upstream_of(gas.densest, suction_low, low) if suction_low > NO_PRESSURE else 0.0,
            in_high=inlet.upstream_of(gas.lightest, suction_high, high),
            out_low=discharge_low - loss_out,
            out_high=discharge_high - outlet.below(gas.densest, discharge_high, low),
            ratio_low=float(cells.ratio_low.min())
            * max(1 - loss_out / discharge_low, 0.0)
            / (1 + loss_in / suction_low),
            ratio_high=float(cells.ratio_high.max()),
        )


def _dropping(box: ArcRanges, drop_low: float, drop_high: float) -> ArcRanges:
    """Return the box for least ≤ inlet − outlet ≤ most."""
    in_low = max(box.in_low, box.out_low + drop_low)
    in_high = min(box.in_high, box.out_high + drop_high)
    out_low = max(box.out_low, box.in_low - drop_high)
    out_high = min(box.out_high, box.in_high - drop_low)
    inlets = max(in_low, NO_PRESSURE), max(in_high, NO_PRESSURE)
    ratios = [1 - drop / inlet for drop in (drop_low, drop_high) for inlet in inlets]
    return ArcRanges(
        in_low, in_high, out_low, out_high, box.flow_low, box.flow_high, max(min(ratios), 0.0), max(*ratios, 0.0)
    )


def _root(square: float, side: int) -> float:
    """A root near 0 magnifies rounding errors, so it gets a margin."""
    return math.sqrt(max(square + side * 1e-10, 0.0))


def _signed_root(square: float) -> float:
    return math.copysign(math.sqrt(abs(square)), square)
