"""MkDocs hooks that make the references from the code: the API, the commands and the vocabulary.

A page asks for one with a comment that ends in `references.py: NAME`.
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import gaspyomo as gp
from gaspyomo.cli.parser import build_parser
from gaspyomo.core.units import EXAMPLES
from gaspyomo.io.tables.headings import quantity_of
from gaspyomo.io.tables.vocabulary import SHARED, bare, listed, vocabulary

CHANGELOG = Path(__file__).parents[1] / "CHANGELOG.md"
PLACEHOLDER = re.compile(r"<!-- .* references\.py: (\w+) -->")
API_SECTIONS = {
    "Networks": "read write example generate Network NetworkBuilder topology InputError",
    "Other libraries": "from_networkx to_networkx from_pandapipes to_pandapipes",
    "Solving": "solve Result read_result write_report diagnose Diagnosis",
    "Studies": "simulate saving capacity scenarios solve_many",
    "Plans": "plan Plan read_plan build_plan_model",
    "Expansion": "expand Design read_design build_expansion_model",
    "The model": "build_model result_of marginal_costs evaluate Gain",
    "Comparisons": "compare score summarise latex_table paper_table",
    "Warm starts": "warm_start write_nl read_sol dataset Dataset read_dataset",
}
SEARCH_MEMBERS = "has_point, shortest_cycles, dp, try_point"  # the others serve our own moves, and may change
PARTS_OF_ANSWERS = "diagnosis.Remedy", "saving.Saving", "capacity.Capacity"  # within gaspyomo.io.results


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def api() -> Iterator[str]:
    """Yield mkdocstrings' instruction for each public name."""
    for title, names in API_SECTIONS.items():
        yield f"## {title}"
        yield from (f"::: gaspyomo.{name}" for name in names.split())
    yield "## Parts of answers"
    yield from (f"::: gaspyomo.io.results.{name}" for name in PARTS_OF_ANSWERS)
    yield "## Parts of the heuristic"
    yield from (f"::: gaspyomo.nbh.{name}" for name in gp.nbh.__all__ if name != "Search")
    yield f"::: gaspyomo.nbh.Search\n    options:\n      members: [{SEARCH_MEMBERS}]"
    yield "## Plots"
    yield from (f"::: gaspyomo.plot.{name}" for name in gp.plot.__all__)


def commands() -> Iterator[str]:
    """Yield the arguments that all commands take, and then each command with its own."""
    (subparsers,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    arguments = {name: _arguments(parser) for name, parser in subparsers.choices.items()}
    common = [row for row in arguments["solve"] if all(row in rows for rows in arguments.values())]
    yield "## All commands"
    yield table(["argument", "meaning"], common)
    for name, parser in subparsers.choices.items():
        yield f"## gaspyomo {name}"
        yield f"{parser.description} {parser.epilog or ''}"
        yield table(["argument", "meaning"], [row for row in arguments[name] if row not in common])


def _arguments(parser: argparse.ArgumentParser) -> list[list[str]]:
    rows = []
    for action in parser._actions:
        value = [] if action.nargs == 0 else [str(action.metavar or action.dest.upper())]
        rows.append([f"`{' '.join([*action.option_strings[-1:], *value])}`", action.help or ""])
    return rows


def names_of_tables() -> Iterator[str]:
    """Yield the names of sheets, words, columns, units and cells that the reader of tables knows."""
    known = vocabulary()
    yield "## Sheets"
    yield table(["sheet", "also"], ([f"`{key}`", _names(text)] for key, text in known["sheets"].items()))
    yield f"A number in front does not matter, nor do these words: {_names(known['sheet_fillers'])}."

    yield "## Words"
    yield table(["word", "also"], ([key, _names(text)] for key, text in known["words"].items()))
    yield f"These words add nothing to a heading: {_names(known['fillers'])}."

    yield "## Columns"
    for group, columns in known["columns"].items():
        sheets = [sheet for sheet in known["sheets"] if sheet == group or group in SHARED.get(sheet, ())]
        rows = [[f"`{bare(key)}`", meaning, _names(text)] for key, (meaning, text) in columns.items()]
        yield f"### {', '.join(sheets)}"
        yield table(["key", "meaning", "also"], rows)

    keys = dict.fromkeys(key for columns in known["columns"].values() for key in columns)
    uses = {unit: [f"`{bare(key)}`" for key in keys if quantity_of(key) == unit] for unit in EXAMPLES}
    rows = [[", ".join(uses[unit][:3]), examples] for unit, examples in EXAMPLES.items() if uses[unit]]
    yield "## Units"
    yield "Their parts combine, so `MMscf/h` and `GJ/d` are read too."
    yield table(["of keys such as", "for example"], rows)

    yield "## Cells"
    yield table(["value", "also"], ([key, _names(text)] for key, text in known["values"].items()))


def _names(text: str) -> str:
    return ", ".join(listed(text))


REFERENCES = {"api": api, "commands": commands, "vocabulary": names_of_tables}


def on_page_markdown(markdown: str, **context: Any) -> str:
    """Put each reference in the place of its comment."""
    return PLACEHOLDER.sub(lambda match: "\n\n".join(REFERENCES[match[1]]()), markdown)


def on_files(files: Any, config: Any) -> Any:
    """Add the changelog, which stands beside the README."""
    from mkdocs.structure.files import File  # the tests read this file without MkDocs

    text = CHANGELOG.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=text))
    return files
