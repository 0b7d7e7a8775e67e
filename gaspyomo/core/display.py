"""How values are shown to people: their units, their digits, and users' text kept as text."""

import html
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

ASSUMED, OMITTED = {"topic": "assumed"}, {"topic": "left out"}
"""The `extra` of a warning. A command prints those of one topic as one note."""
_KEYS_BY_UNIT = {
    "bar": "pressure p_min p_max p_in p_out p_in_min p_out_max dp_min dp_max p_set loss loss_in loss_out",
    "kg/s": "supply supply_min supply_max flow flow_min flow_max step step_bound fuel_gas cut delivery gain"
    " flow_in flow_out",
    "kW": "power power_min power_max power_iso cost objective bound",
    "MW": "energy energy_min energy_max",
    "m/s": "velocity velocity_max",
    "kg": "line_pack working_volume stock",
    "h": "time up_time_min down_time_min",
    "K": "discharge_temperature temperature_max ambient_temperature",
    "rpm": "speed speed_min speed_max",
    "m": "height",
    "km": "length_km",
    "mm": "diameter_mm diameter_in_mm diameter_out_mm roughness_mm",
    "m³": "volume",
    "kN m": "torque_max",
    "s": "seconds",
    "money/kg": "price",
    "money/kWh": "electricity_price",
    "bar²/(kg/s)²": "k",
    "kW/(kg/s)": "a cycle_cost",
}
UNITS = {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys.split()}
UNITS |= {f"{when} {key}": UNITS[key] for when in ("today's", "best") for key in ("cost", "p_out", "flow")}
UNITS |= {f"set_{key}": UNITS[key] for key in ("pressure", "supply", "p_out", "flow", "speed")} | {"cost saved": "kW"}
_DIGITS = {
    "bar": "z,.2f",
    "kg/s": "z,.1f",
    "kW": "z,.1f",
    "rpm": ",.0f",
    "s": ".2f",
    "h": ".2f",
    "m/s": ".1f",
    "kg": ",.0f",
    "K": ".1f",
    "money/kg": "z,.5f",
}


def heading(key: str, units: Mapping[str, str] = UNITS) -> str:
    """Return a column's name with its unit: "flow [kg/s]"."""
    return f"{key.removesuffix(f'_{unit}')} [{unit}]" if (unit := units.get(key)) else key


def style_of(key: str) -> str:
    """Return the format with as many digits as a column deserves in our unit."""
    unit = "" if key in ("fuel_gas", "gain") else UNITS.get(key, "")  # they are a hundredth of the other flows
    return _DIGITS.get(unit, "z,.3f")


def cell(value: Any, style: str) -> str:
    """Return a value as text, or nothing for none."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return format(value, style) if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """Return a user's text with control characters spelt out, so that it cannot steer a terminal or break a file."""
    return "".join(letter if letter.isprintable() or letter == "\xa0" else repr(letter)[1:-1] for letter in text)


def escaped(text: str) -> str:
    """Return text as HTML. A `$` gets an element of its own, or a notebook would typeset a formula."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def html_facts(title: str, facts: Iterable[tuple[str, str]]) -> str:
    """Return a title and a line for each named fact."""
    lines = "".join(f"<br><span style='opacity:.7'>{escaped(name)}:</span> {escaped(text)}" for name, text in facts)
    return f"<p class='tex2jax_ignore mathjax_ignore'><b>{escaped(title)}</b>{lines}</p>"


def html_table(lines: Sequence[Sequence[str]], is_text: Sequence[bool]) -> str:
    """Return a header and rows as a table, with text set to the left and numbers to the right."""
    styles = [" style='text-align:left'" * each for each in is_text]

    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(styles, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{escaped(content)}</{tag}>' for style, content in pairs)}</tr>\n"

    head = re.sub(r"(?<=[a-z]{8}_)", "<wbr>", line("th", lines[0]))  # a long key may wrap
    body = "".join(line("td", cells) for cells in lines[1:])
    return f"<table class='tex2jax_ignore mathjax_ignore'><thead>{head}</thead><tbody>{body}</tbody></table>"


def text_table(lines: Sequence[Sequence[str]], is_text: Sequence[bool]) -> list[str]:
    """Return the same as lines of text."""
    cells = [[printable(text) for text in line] for line in lines]
    widths, sides = (
        [max(map(len, own)) for own in zip(*cells, strict=True)],
        [str.ljust if t else str.rjust for t in is_text],
    )
    return ["  ".join(sides[i](text, widths[i]) for i, text in enumerate(line)).rstrip() for line in cells]


def amount(figure: str, unit: str) -> str:
    """Return a number with its unit: "5 bar", or "5 × 1000 m³/h"."""
    return f"{figure} {'× ' * unit[:1].isdigit()}{unit}".strip()


def cycle_name(signs: Iterable[tuple[str, int]]) -> str:
    """Return ids with the signs of their change in flow, those that rise first: "+cs1 -cs2"."""
    return " ".join(sorted(f"{'+' if sign > 0 else '-'}{name}" for name, sign in signs))


def counted(count: int, noun: str) -> str:
    """Return "1 pipe" or "2,000 pipes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
