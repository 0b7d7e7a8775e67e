"""A result, a plan or a design as one HTML page that needs no other file, no network and no script.

This module chooses the sections and draws the pictures. `templates/report.html` lays them out.
"""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from gaspyomo import plot
from gaspyomo._version import __version__
from gaspyomo.core import progress
from gaspyomo.core.display import Facts, counted, printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.core.units import DIFFERENCE
from gaspyomo.io.results.base import input_notes
from gaspyomo.io.results.design import Design, peak_scenario
from gaspyomo.io.results.plan import Plan
from gaspyomo.io.results.result import (
    COLUMNS,
    COMMON_FACTS,
    Result,
    assumptions,
    compared_remedy,
    costliest,
    machines,
    rows,
    shown_rows,
    table_of,
)
from gaspyomo.io.results.tables import Table
from gaspyomo.network.data import LEFT_OUT, units_of
from gaspyomo.network.network import network_facts
from gaspyomo.network.unit_systems import Units, style_of
from gaspyomo.plot import plans
from gaspyomo.plot.canvas import PlotData
from gaspyomo.plot.network import yard_map, yards
from gaspyomo.plot.positions import SMALL, Sketch
from gaspyomo.plot.profile import find_route, main_routes
from gaspyomo.plot.studies import inches

WIDTH = 10.5  # inches, of a picture across the page
FEW_STATIONS = 4  # so many get a map each
MAX_MAPS = 12
MAX_DELIVERIES = 10


class Picture(NamedTuple):
    """An SVG in base64. Inside an image element it can run nothing."""

    description: str
    svg: str


class Section(NamedTuple):
    """What stands under one heading, in this order. A section with no content is left out.

    Attributes:
        tables: By their captions. A table with a caption can be folded.
        small_pictures: They stand side by side.
    """

    facts: Sequence[tuple[str, str]] = ()
    bullets: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    small_pictures: Sequence[Picture] = ()
    remark: str = ""
    tables: Sequence[tuple[str, Table]] = ()


def write_report(result: Result | Plan | Design, path: PathLike, *, units: str = "input") -> None:
    """Write an HTML page with the summary, the network's map, the compressor maps and all tables.

    The broken limits, the saving or the capacity come first, where a result has them. One with no point gets its
    summary and the bare map. A plan gets its own pictures and tables. A design gets what to build, and then the
    pictures and tables of its scenario with the highest demand.

    Args:
        result: A result or a design with its network, or a plan.
        path: The page. A failure leaves an existing file as it was.
        units: The input's, or others as for `Result.table`.
    """
    if not isinstance(result, Result | Plan | Design):
        raise InputError(f"expected a result, found {type(result).__name__}; result_of(model) gives a model's")
    if not isinstance(result, Plan):
        PlotData.of(result)  # which refuses one without its network
    network = result.network
    shown = units_of(network, units)
    require_writable(Path(path))
    facts: Facts = result.facts(shown) + (network_facts(network, shown) if network else [])
    with progress.watching("report"):
        sections = _sections(result, shown)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gaspyomo"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    air_pressure = shown["bar"].offset
    page = environment.get_template("report.html").render(
        name=network.name if network else "Plan",
        facts=facts,
        sections={title: section for title, section in sections.items() if any(section)},
        air_pressure=shown[DIFFERENCE].text(air_pressure, ".5f") if air_pressure else None,
        version=__version__,
    )
    write_text(Path(path), page)


def _picture(
    description: str, size: tuple[float, float], draw: Callable[..., object], *what: Any, **how: Any
) -> Picture:
    """Draw at a size in inches. The text stays text, so that the browser finds the glyphs."""
    progress.say(description)
    content = io.BytesIO()
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        draw(*what, ax=figure.subplots(), **how)
        figure.savefig(content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return Picture(description, base64.b64encode(content.getvalue()).decode())


def _captioned(table: Table, noun: str = "row") -> list[tuple[str, Table]]:
    return [(counted(len(table.rows), noun), table)] if table.rows else []


def _sections(answer: Result | Plan | Design, units: Units) -> dict[str, Section]:
    if isinstance(answer, Plan):
        return _plan_sections(answer, units)
    return _design_sections(answer, units) if isinstance(answer, Design) else _result_sections(answer, units)


def _design_sections(design: Design, units: Units) -> dict[str, Section]:
    data = PlotData.of(design, units)
    picture = _picture("Map of the new parts", Sketch.of(data.network).inches, plot.network_map, design, units=units)
    sections = {"Network as built" if design.scenarios else "Network": Section(pictures=[picture])}
    sections |= {
        title.capitalize(): Section(tables=_captioned(table)) for title, table in design.findings(units).items()
    }
    sections["Assumed"] = Section(bullets=[text for text in input_notes(design) if not text.startswith(LEFT_OUT)])
    if data.result is None:
        return sections
    name = printable(peak_scenario(design))
    return sections | {f"{title}: {name}": part for title, part in _point_sections(data, data.result).items()}


def _plan_sections(plan: Plan, units: Units) -> dict[str, Section]:
    tables = plan.findings(units)
    faults = [title for title in ("broken limits", "giving way", "broken today") if title in tables]
    sections = {title.capitalize(): Section(tables=_captioned(tables[title])) for title in faults}
    sections["Assumed"] = Section(bullets=plan.notes)
    if not plan.times:
        return sections
    bar_count = len(plans.bars(plan))
    chart = (
        [_picture("Which units run", (WIDTH, 1.7 + 0.3 * bar_count), plans.running_units, plan)] if bar_count else []
    )
    line_pack = _picture("Line pack", (WIDTH, 4), plans.line_pack, plan, units=units)
    pressures = _picture("Pressures against their limits", (WIDTH, 4.4), plans.pressures, plan, units=units)
    return sections | {
        "Line pack": Section(pictures=[line_pack]),
        "Pressures": Section(pictures=[pressures]),
        "Stations": Section(pictures=chart, tables=_captioned(tables["duties"])),
        "Switches": Section(tables=_captioned(tables["switches"])),
        "The whole network by time": Section(tables=_captioned(tables["overview"])),
    }


def _result_sections(result: Result, units: Units) -> dict[str, Section]:
    """Where today's set points were compared with a remedy's point, the pictures and tables are of that point."""

    def titled(sections: dict[str, Section]) -> dict[str, Section]:
        return {f"{title.capitalize()}: {name.lower()}" if title else name: part for name, part in sections.items()}

    title, point = compared_remedy(result) or ("", result)
    sections = _answer_sections(result, units)
    if title:
        sections[title.capitalize()] = Section(
            facts=[fact for fact in point.facts(units) if fact[0] not in COMMON_FACTS]
        )
        sections |= titled(_answer_sections(point, units))
    size = Sketch.of(PlotData.of(result).network).inches
    sections["Assumed"] = Section(bullets=assumptions(result))
    sections["Network"] = Section(
        pictures=[_picture("Map of the network", size, plot.network_map, result, units=units)]
    )
    data = PlotData.of(point, units)
    if data.result is None:
        return sections
    return sections | titled(_point_sections(data, point))


def _point_sections(data: PlotData, point: Result) -> dict[str, Section]:
    return {
        "Gas quality": _coloured_maps(data, ("hydrogen", "wobbe")),
        "Temperature": _coloured_maps(data, ("temperature",)),
        "Main route": _profiles(data),
        "Largest deliveries": _deliveries(data),
        "Decisions": _yards(data),
        "Compressor maps": _compressor_maps(point, data.units),
        "Tables": _tables(point, data.units),
    }


def _answer_sections(result: Result, units: Units) -> dict[str, Section]:
    """Return those of a simulation, a saving, a capacity or a curtailment."""
    sections = {}
    for title, table in result.findings(units).items():
        pictures = []
        if title == "what to change":
            pictures.append(_picture("What to change", inches(result), plot.changes, result, units=units))
        if title == "cost curve":
            pictures.append(_picture("Cost against throughput", (WIDTH, 4.4), plot.throughput, result, units=units))
        heading = title.replace("cost", units.cost_name).capitalize()
        sections[heading] = Section(pictures=pictures, tables=_captioned(table))
    return sections


def _coloured_maps(data: PlotData, keys: Sequence[str]) -> Section:
    """Return a map for each of these columns that differs from node to node."""
    size = Sketch.of(data.network).inches
    pictures = []
    for key in keys:
        values = {format(data.value(node, key, 0.0), style_of(key)) for node in data.network.nodes}
        if len(values) > 1:
            pictures.append(
                _picture(f"Map by {key}", size, plot.network_map, data.result, colour=key, units=data.units)
            )
    return Section(pictures=pictures)


def _profiles(data: PlotData) -> Section:
    """Where the largest delivery lies near a source, the way to the farthest node shows the rest."""
    if not (data.network.pipes or data.network.links):
        return Section()
    main, longest = (find_route(data, stops)[0] for stops in main_routes(data))
    routes = {"Pressure profile": main}
    if len(longest) > 2 * len(main):
        routes["Pressure to the farthest node"] = longest
    pictures = [
        _picture(name, (WIDTH, 4), plot.pressure_profile, data.result, route if route[1:] else None, units=data.units)
        for name, route in routes.items()
    ]
    return Section(pictures=pictures)


def _deliveries(data: PlotData) -> Section:
    deliveries = data.largest(-1)
    nodes = shown_rows(data.result, "nodes") if data.result else {}
    total = sum(flow for _, flow in deliveries)
    largest = {
        name: nodes[name] | {"delivery": flow, "share": f"{100 * flow / total:.1f} %"}
        for name, flow in deliveries[:MAX_DELIVERIES]
    }
    quality = [key for key in ("hydrogen", "wobbe", "temperature") if any(row.get(key) for row in largest.values())]
    table = Table.by_id(largest, ("delivery", "pressure", "p_min", "share", *quality)).shown(data.units)
    return Section(tables=[("", table)] if largest else [])


def _yards(data: PlotData) -> Section:
    """On a small network's own map, the links can be told apart."""
    if len(data.network.nodes) <= SMALL:
        return Section()
    names = yards(data.network)[:MAX_MAPS]
    return Section(
        pictures=[_picture(f"Decision group {name}", (WIDTH, 5.5), yard_map, data.result, name) for name in names]
    )


def _compressor_maps(result: Result, units: Units) -> Section:
    """One map for each running station if they are few and each runs one type, or else one for each type."""
    stations = rows(result, "stations")
    installed = {station.id: station.types for station in PlotData.of(result).network.stations}
    names = [name for name in costliest(result) if stations[name].get("mode") == "active"]
    running_types = [[machine["type"] for machine in machines(stations[name])] or installed[name] for name in names]
    types = list(dict.fromkeys(name for station_types in running_types for name in station_types))
    is_mixed = any(len(set(station_types)) > 1 for station_types in running_types)
    if (is_mixed or len(names) > max(FEW_STATIONS, len(types))) and not stations.keys() & types:
        names = types  # but not where a type's id would mean a station
    maps = [
        _picture(f"Map of {name}", (6, 4.4), plot.compressor_map, result, name, units=units)
        for name in names[:MAX_MAPS]
    ]
    remark = f"The {MAX_MAPS} most expensive of {len(names):,} are shown." if len(names) > MAX_MAPS else ""
    return Section(small_pictures=maps, remark=remark)


def _tables(result: Result, units: Units) -> Section:
    tables = []
    for name in sorted((*COLUMNS, "machines"), key=lambda name: name in ("nodes", "pipes")):
        tables += _captioned(table_of(result, name).shown(units), noun=name.removesuffix("s"))
    shares = table_of(result, "shares")
    if len(shares.columns) > 2:
        tables.append((f"each node's shares from {len(shares.columns) - 1} entries", shares))
    return Section(tables=tables)
