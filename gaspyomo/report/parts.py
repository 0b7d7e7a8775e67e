"""What all reports are made of."""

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

from gaspyomo._version import __version__
from gaspyomo.base import progress
from gaspyomo.base.display import escaped, printable
from gaspyomo.base.files import write_text
from gaspyomo.base.measures.scales import DIFFERENCE
from gaspyomo.base.measures.shown import Units
from gaspyomo.results.words import Facts

OPEN_ROWS = 60  # a longer table starts folded


def write_page(path: Path, name: str, head: Facts, sections: Mapping[str, str], units: Units) -> None:
    """Write the sections that have any content."""
    page = Template(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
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
