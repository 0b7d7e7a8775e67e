"""A result as one HTML page that needs no other file, no network and no script."""

from pathlib import Path

from gaspyomo import plot
from gaspyomo.base import progress
from gaspyomo.base.display import counted
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import PathLike, require_writable
from gaspyomo.base.measures.shown import Units
from gaspyomo.network import overview
from gaspyomo.plot.advice import inches
from gaspyomo.plot.data import PlotData
from gaspyomo.plot.route import find_route, main_routes
from gaspyomo.plot.sketch import SMALL, Sketch
from gaspyomo.plot.yards import yard_map, yards
from gaspyomo.report.parts import bullets, folded, listed, picture, write_page
from gaspyomo.report.plans import write_plan
from gaspyomo.results.data import COLUMNS, dearest, machines, rows
from gaspyomo.results.exports import table_of
from gaspyomo.results.plans import Plan
from gaspyomo.results.result import Result
from gaspyomo.results.tables import Table
from gaspyomo.results.words import OF_WHOLE, answer_tables, assumptions, facts, remedied

FEW, MOST_MAPS, MOST_DELIVERIES = 4, 12, 10


def write_report(result: Result | Plan, path: PathLike, *, units: str = "input") -> None:
    """Write an HTML page with the summary, the network's map, the compressor maps and all tables.

    The broken limits, the saving or the capacity come first, where a result has them. One with no point gets its
    summary and the bare map. It is in the input's `units`, or in others as for `Result.table`. A failure leaves an
    existing file as it was. A plan gets its own pictures and tables.
    """
    if isinstance(result, Plan):
        write_plan(result, Path(path), units)
        return
    if not isinstance(result, Result):
        raise InputError(f"expected a result, found {type(result).__name__}; result_of(model) gives a model's")
    shown = PlotData.of(result, units)
    network, own = shown.network, shown.units
    require_writable(Path(path))
    head = facts(result, own) + overview.facts(network, own)
    with progress.watching("report"):
        sections = _answers(result, own)
        if eased := remedied(result):
            title, shown = eased[0].capitalize(), PlotData.of(eased[1], units)
            sections[title] = listed([fact for fact in facts(eased[1], own) if fact[0] not in OF_WHOLE])
            sections |= {f"{title}: {name.lower()}": part for name, part in _answers(eased[1], own).items()}
        sections["Assumed"] = bullets(assumptions(result))
        sections["Network"] = picture("Map of the network", plot.network_map, [result], own, Sketch.of(network).inches)
        if (point := shown.result) is not None:
            parts = {
                "Main route": _profiles(shown),
                "Largest deliveries": _deliveries(shown),
                "Decisions": _yards(point),
            }
            parts |= {"Compressor maps": _compressor_maps(point, own), "Tables": _tables(point, own)}
            sections |= {f"{title}: {name.lower()}" if eased else name: part for name, part in parts.items()}
    write_page(Path(path), network.name, head, sections, own)


def _answers(result: Result, units: Units) -> dict[str, str]:
    """Return the sections of a simulation, a saving, a capacity or a curtailment."""
    pictures = {}
    if result.saving:
        pictures["what to change"] = picture("What to change", plot.changes, [result], units, inches(result))
    if result.capacity and result.capacity._curve:
        pictures["cost curve"] = picture("Cost against throughput", plot.throughput, [result], units, (10.5, 4.4))
    return {
        title.replace("cost", units.cost_name).capitalize(): pictures.get(title, "")
        + folded(counted(len(table.rows), "row"), table.html(), len(table.rows))
        for title, table in answer_tables(result, units).items()
    }


def _profiles(shown: PlotData) -> str:
    """Where the largest delivery lies near a source, the way to the farthest node shows the rest."""
    if not (shown.network.pipes or shown.network.links):
        return ""
    main, longest = (find_route(shown, stops)[0] for stops in main_routes(shown))
    routes = {"Pressure profile": main} | (
        {"Pressure to the farthest node": longest} if len(longest) > 2 * len(main) else {}
    )
    return "".join(
        picture(name, plot.pressure_profile, [shown.result, route if route[1:] else None], shown.units, (10.5, 4))
        for name, route in routes.items()
    )


def _deliveries(shown: PlotData) -> str:
    flows, nodes = shown.largest(-1), {node.id: node for node in shown.network.nodes}
    total = sum(flow for _, flow in flows)
    own = {
        name: {"delivery": flow, "share": f"{100 * flow / total:.1f} %"}
        | {key: shown.value(nodes[name], key) for key in ("pressure", "p_min")}
        for name, flow in flows[:MOST_DELIVERIES]
    }
    return Table.by_id(own, ("delivery", "pressure", "p_min", "share")).shown(shown.units).html() if own else ""


def _yards(result: Result) -> str:
    """On a small network's own map, the links can be told apart."""
    network = PlotData.of(result).network
    groups = yards(network)[:MOST_MAPS] if len(network.nodes) > SMALL else []
    return "".join(picture(f"Decision group {name}", yard_map, [result, name], None, (10.5, 5.5)) for name in groups)


def _compressor_maps(result: Result, units: Units) -> str:
    """One map for each running station if they are few and each runs one type, or else one for each type."""
    stations, network = rows(result, "stations"), PlotData.of(result).network
    names = [name for name in dearest(result) if stations[name].get("mode") == "active"]
    own = {station.id: station.types for station in network.stations}
    running = [[machine["type"] for machine in machines(stations[name])] or own[name] for name in names]
    types = list(dict.fromkeys(name for each in running for name in each))
    groups = len(names) > max(FEW, len(types)) or any(len(set(each)) > 1 for each in running)
    if groups and not stations.keys() & types:  # or a type's id would mean a station
        names = types
    maps = [
        picture(f"Map of {name}", plot.compressor_map, [result, name], units, (6, 4.4)) for name in names[:MOST_MAPS]
    ]
    rest = f"<p>The dearest {MOST_MAPS} of {len(names):,} are shown.</p>" if len(names) > MOST_MAPS else ""
    return f"<div class='maps'>{''.join(maps)}</div>{rest}" if maps else ""


def _tables(result: Result, units: Units) -> str:
    names = sorted((*COLUMNS, "machines"), key=lambda name: name in ("nodes", "pipes"))
    tables = ((name.removesuffix("s"), table_of(result, name).shown(units)) for name in names)
    return "\n".join(
        folded(counted(len(own.rows), noun), own.html(), len(own.rows)) for noun, own in tables if own.rows
    )
