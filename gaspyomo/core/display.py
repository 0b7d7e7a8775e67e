"""Text and HTML for people: tables, amounts and counts. A user's text always stays text."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

ASSUMED = {"topic": "assumed"}
OMITTED = {"topic": "left out"}
"""The `extra` of a warning. A command prints those of one topic as one note."""
Facts = list[tuple[str, str]]


def cell(value: Any, style: str) -> str:
    """Return a value in the format `style`, or an empty text for None and NaN."""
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
    styles = [" style='text-align:left'" if is_left else "" for is_left in is_text]

    def line(tag: str, cells: Iterable[str]) -> str:
        tags = (f"<{tag}{style}>{escaped(text)}</{tag}>" for style, text in zip(styles, cells, strict=True))
        return f"<tr>{''.join(tags)}</tr>\n"

    head = re.sub(r"(?<=[a-z]{8}_)", "<wbr>", line("th", lines[0]))  # a long key may wrap
    body = "".join(line("td", cells) for cells in lines[1:])
    return f"<table class='tex2jax_ignore mathjax_ignore'><thead>{head}</thead><tbody>{body}</tbody></table>"


def text_table(lines: Sequence[Sequence[str]], is_text: Sequence[bool]) -> list[str]:
    """Return a header and rows as aligned lines of text."""
    cells = [[printable(text) for text in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligners = [str.ljust if is_left else str.rjust for is_left in is_text]
    return ["  ".join(aligners[i](text, widths[i]) for i, text in enumerate(line)).rstrip() for line in cells]


def amount(figure: str, unit: str) -> str:
    """Return a number with its unit: "5 bar", or "5 × 1000 m³/h"."""
    return f"{figure} × {unit}" if unit[:1].isdigit() else f"{figure} {unit}".strip()


def cycle_name(signs: Iterable[tuple[str, int]]) -> str:
    """Return ids with the signs of their change in flow, those that rise first: "+cs1 -cs2"."""
    return " ".join(sorted(f"{'+' if sign > 0 else '-'}{name}" for name, sign in signs))


def counted(count: int, noun: str) -> str:
    """Return "1 pipe" or "2,000 pipes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
