"""The manual's page of names, made from the readers' own tables. `python -m tests.manual` writes it."""

from gaspyomo.core.units import EXAMPLES
from gaspyomo.io.tables.headings import quantity_of
from gaspyomo.io.tables.vocabulary import SHARED, bare, listed, vocabulary
from tests.cases import ROOT

PAGE = ROOT / "docs/vocabulary.md"
HEAD = """# Vocabulary

These are the names that [spreadsheets](spreadsheets.md) may use. The page is made from the reader's own table,
`gaspyomo/io/tables/words/vocabulary.toml`. Capitals, accents, punctuation and the order of the words do not matter.
"""


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def page():
    own, names = vocabulary(), lambda text: ", ".join(listed(text))
    parts = [
        HEAD,
        "## Sheets\n",
        table(["sheet", "also"], [[f"`{key}`", names(text)] for key, text in own["sheets"].items()]),
    ]
    parts += [f"A number in front does not matter, nor do these words: {names(own['sheet_fillers'])}.\n", "## Words\n"]
    parts += [table(["word", "also"], [[key, names(text)] for key, text in own["words"].items()])]
    parts += [f"These words add nothing to a heading: {names(own['fillers'])}.\n", "## Columns\n"]
    for group, keys in own["columns"].items():
        sheets = [group] * (group in own["sheets"]) + [sheet for sheet, groups in SHARED.items() if group in groups]
        rows = [[f"`{bare(key)}`", meaning, names(text)] for key, (meaning, text) in keys.items()]
        parts += [f"### {', '.join(sheets)}\n", table(["key", "meaning", "also"], rows)]
    keys = dict.fromkeys(key for group in own["columns"].values() for key in group)
    uses = {unit: [bare(key) for key in keys if quantity_of(key) == unit][:3] for unit in EXAMPLES}
    rows = [[", ".join(f"`{key}`" for key in uses[unit]), units] for unit, units in EXAMPLES.items() if uses[unit]]
    parts += [
        "## Units\n",
        "Their parts combine, so `MMscf/h` and `GJ/d` are read too.\n",
        table(["of keys such as", "for example"], rows),
    ]
    parts += ["## Cells\n", table(["value", "also"], [[key, names(text)] for key, text in own["values"].items()])]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
