"""A result as one HTML page that needs no other file, no network and no script.

What all reports are made of.

A plan's page.
"""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from gaspyomo import plot
from gaspyomo._version import __version__
from gaspyomo.core import progress
from gaspyomo.core.display import counted, escaped, printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.core.units import DIFFERENCE
from gaspyomo.io.results.data import COLUMNS, dearest, machines, rows
from gaspyomo.io.results.exports import table_of
from gaspyomo.io.results.plan import Plan, plan_facts, plan_tables
from gaspyomo.io.results.result import Result
from gaspyomo.io.results.summary import OF_WHOLE, Facts, answer_tables, assumptions, remedied, result_facts
from gaspyomo.io.results.tables import Table
from gaspyomo.network.data import units_of
from gaspyomo.network.network import network_facts
from gaspyomo.network.unit_systems import Units
from gaspyomo.plot import plans
from gaspyomo.plot.canvas import PlotData
from gaspyomo.plot.network import yard_map, yards
from gaspyomo.plot.positions import SMALL, Sketch
from gaspyomo.plot.profile import find_route, main_routes
from gaspyomo.plot.studies import inches

OPEN_ROWS = 60  # a longer table starts folded


def write_page(path: Path, name: str, head: Facts, sections: Mapping[str, str], units: Units) -> None:
    """Write the sections that have any content."""
    page = Template(
        resources.files(__package__).joinpath("templates", "page.html").read_text(encoding="utf-8")
    ).substitute(
        name=html.escape(printable(name)),
        summary=listed(head),
        sections="\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items() if content),
        pressures=f"gauge, above {air.text(zero, '.5f')}"
        if (zero := units["bar"].offset) and (air := units[DIFFERENCE])
        else "absolute",
        version=__version__,
    )
    write_text(path, page)


def listed(found: Facts) -> str:
    return f"<dl>{''.join(f'<dt>{name}</dt><dd>{escaped(text)}</dd>' for name, text in found)}</dl>"


def folded(title: str, table: str, count: int) -> str:
    return f"<details{' open' * (count <= OPEN_ROWS)}><summary>{title}</summary><div>{table}</div></details>"


def picture(
    description: str, draw: Callable[..., object], of: list[Any], units: Units | None, size: tuple[float, float]
) -> str:
    """An SVG inside an image element can run nothing. Its text stays text, so the browser finds the glyphs."""
    progress.say(description)
    content = io.BytesIO()
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        draw(*of, ax=figure.subplots(), **({} if units is None else {"units": units}))
        figure.savefig(content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    data = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{html.escape(printable(description))}" src="data:image/svg+xml;base64,{data}">'


def bullets(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escaped(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def write_plan(plan: Plan, path: Path, wanted: str) -> None:
    require_writable(path)
    units, network = units_of(plan.network, wanted), plan.network
    sections = {"Assumed": bullets(plan.notes)}
    with progress.watching("report"):
        if plan.times:
            tables = {
                name: folded(counted(len(table.rows), "row"), table.html(), len(table.rows)) * bool(table.rows)
                for name, table in plan_tables(plan, units).items()
            }
            size = 10.5, 1.7 + 0.3 * len(rows := plans.bars(plan))
            chart = picture("Which units run", plans.running_units, [plan], None, size) if rows else ""
            sections |= {
                "Line pack": picture("Line pack", plans.line_pack, [plan], units, (10.5, 4)),
                "Pressures": picture("Pressures against their limits", plans.pressures, [plan], units, (10.5, 4.4)),
                "Stations": chart + tables["duties"],
                "Switches": tables["switches"],
                "The whole network by time": tables["overview"],
            }
    head = plan_facts(plan, units) + (network_facts(network, units) if network else [])
    write_page(path, network.name if network else "Plan", head, sections, units)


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
    head = result_facts(result, own) + network_facts(network, own)
    with progress.watching("report"):
        sections = _answers(result, own)
        if eased := remedied(result):
            title, shown = eased[0].capitalize(), PlotData.of(eased[1], units)
            sections[title] = listed([fact for fact in result_facts(eased[1], own) if fact[0] not in OF_WHOLE])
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
