"""A result as one HTML page that needs no other file, no network and no script."""

import base64
import html
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from string import Template

import matplotlib.style
from matplotlib.figure import Figure

from gaspyomo import plot
from gaspyomo._version import __version__
from gaspyomo.base import progress
from gaspyomo.base.display import counted, escaped, html_table, printable
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import PathLike, require_writable, write_text
from gaspyomo.network import overview
from gaspyomo.plot.advice import inches
from gaspyomo.plot.data import PlotData
from gaspyomo.plot.sketch import SMALL, Sketch
from gaspyomo.plot.yards import yard_map, yards
from gaspyomo.results.result import (
    COLUMNS,
    MACHINES,
    Result,
    answer_tables,
    columns_of,
    dearest,
    facts,
    machines,
    rows,
    units_of,
)

FEW, MOST_MAPS = 4, 12
OPEN_ROWS = 60  # a longer table starts folded


def write_report(result: Result, path: PathLike) -> None:
    """Write an HTML page with the summary, the network's map, the compressor maps and all tables (bar, kg/s, kW).

    The broken limits, the saving or the capacity come first, where a result has them. One with no point gets its
    summary and the bare map. A failure leaves an existing file as it was.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a result, found {type(result).__name__}; result_of(model) gives a model's")
    network = PlotData.of(result).network
    require_writable(Path(path))
    summary = "".join(
        f"<dt>{name}</dt><dd>{escaped(text)}</dd>" for name, text in facts(result) + overview.facts(network)
    )
    with progress.watching("report"):
        sections = _answers(result)
        sections["Network"] = _picture(
            "Map of the network", partial(plot.network_map, result), Sketch.of(network).inches
        )
        if result.objective is not None:
            if network.pipes or network.links:
                sections["Network"] += _picture("Pressure profile", partial(plot.pressure_profile, result), (10.5, 4))
            sections["Decisions"] = _yards(result)
            sections |= {"Compressor maps": _compressor_maps(result), "Tables": _tables(result)}
    page = Template(resources.files(__name__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        name=html.escape(printable(network.name)),
        summary=summary,
        sections="\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items() if content),
        version=__version__,
    )
    write_text(Path(path), page)


def _answers(result: Result) -> dict[str, str]:
    """Return the sections of a simulation, a saving, a capacity or a curtailment."""
    pictures = {}
    if result.saving:
        pictures["what to change"] = _picture("What to change", partial(plot.changes, result), inches(result))
    if result.capacity and result.capacity._curve:
        pictures["cost curve"] = _picture("Cost against throughput", partial(plot.throughput, result), (10.5, 4.4))
    return {
        title.capitalize(): pictures.get(title, "")
        + _folded(counted(len(table.rows), "row"), table.html(), len(table.rows))
        for title, table in answer_tables(result).items()
    }


def _folded(title: str, table: str, count: int) -> str:
    return f"<details{' open' * (count <= OPEN_ROWS)}><summary>{title}</summary><div>{table}</div></details>"


def _yards(result: Result) -> str:
    """On a small network's own map, the links can be told apart."""
    network = PlotData.of(result).network
    groups = yards(network)[:MOST_MAPS] if len(network.nodes) > SMALL else []
    return "".join(_picture(f"Decision group {name}", partial(yard_map, result, name), (10.5, 5.5)) for name in groups)


def _compressor_maps(result: Result) -> str:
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
        _picture(f"Map of {name}", partial(plot.compressor_map, result, name), (6, 4.4)) for name in names[:MOST_MAPS]
    ]
    rest = f"<p>The dearest {MOST_MAPS} of {len(names):,} are shown.</p>" if len(names) > MOST_MAPS else ""
    return f"<div class='maps'>{''.join(maps)}</div>{rest}" if maps else ""


def _tables(result: Result) -> str:
    parts = []
    tables = {name: (rows(result, name), columns_of(result, name)) for name in COLUMNS}
    stations = rows(result, "stations").items()
    running = {f"{name} ({n})": each for name, row in stations for n, each in enumerate(machines(row), start=1)}
    tables["machines"] = running, MACHINES[1:]
    for name, (content, columns) in sorted(tables.items(), key=lambda item: item[0] in ("nodes", "pipes")):
        if content:
            table, noun = html_table("id", content.items(), columns, units_of(result)), name.removesuffix("s")
            parts.append(_folded(counted(len(content), noun), table, len(content)))
    return "\n".join(parts)


def _picture(description: str, draw: Callable[..., object], size: tuple[float, float]) -> str:
    """An SVG inside an image element can run nothing. Its text stays text, so the browser finds the glyphs."""
    progress.say(description)
    content = io.BytesIO()
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    data = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{html.escape(printable(description))}" src="data:image/svg+xml;base64,{data}">'
