"""For flows that are decided: the range in which each station can run. The paper's section 4."""

import math
from collections.abc import Callable
from typing import Any

from gaspyomo.proof.propagation import Infeasible, Ranges
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import ACTIVE


def station_ranges(fresh: Callable[[], Ranges]) -> dict[str, dict[str, Any]]:
    """Return the rows of `Diagnosis.stations`. Each station is taken alone, between the pressures that pipes allow."""
    ranges = fresh()
    arcs, problem = ranges.arcs, ranges.arcs.problem
    stations = range(arcs.pipes, arcs.pipes + problem.stations)
    try:
        ranges.narrow_flows()
    except Infeasible:
        return {}
    flows = [ranges.flow[arc][:] for arc in stations]
    try:
        ranges.narrow(without=stations)
    except Infeasible:  # the pipes allow none, so the nodes' own limits count
        ranges = fresh()
    rows = {}
    for arc, (low, high) in zip(stations, flows, strict=True):
        if high - low > 1e-3 * (abs(high) + 1) or not problem.allowed[arc - arcs.pipes, ACTIVE]:
            continue
        clock.check()
        flow, windows = round((low + high) / 2, 4) + 0.0, arcs.flow_windows(arc, ranges.box(arc))
        least, most = min(windows, key=lambda ends: max(ends[0] - flow, flow - ends[1]), default=(None, None))
        change = None if least is None or most is None else min(max(flow, least), most) - flow
        limits = {"flow_min": least, "flow_max": most if most is None or math.isfinite(most) else None}
        rows[arcs.elements[arc].id] = {"flow": flow} | limits | {"change": change}
        rows[arcs.elements[arc].id]["must_run"] = not problem.switchable[arc - arcs.pipes]
    return rows
