"""What the names of sheets, columns and values mean: the synonyms in `vocabulary.toml`, and how words are looked up."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib import resources
from itertools import islice, product
from typing import Any

from gaspyomo.network.unit_systems import UNITS

PROFILE = "profile"  # the sheet of a plan's values over time
FLOW_SHEETS = "supplies", "demands", "nominations"  # whose rows are nodes again
SHARED = {
    "pipes": ("arcs", "service", "costs", "candidates"),
    "valves": ("arcs", "service", "links", "costs", "candidates"),
    "regulators": ("arcs", "service", "links", "controls", "costs", "candidates"),
    "stations": ("arcs", "service", "links", "controls", "units", "costs", "candidates"),
    "compressor_types": ("units",),
    "fleet": ("units", "service", "costs"),
    "unit_costs": ("costs",),
}
"""The groups of columns that a sheet has beside its own."""


@cache
def vocabulary() -> dict[str, Any]:
    """Return the file's content."""
    return tomllib.loads(resources.files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))


def listed(text: str) -> list[str]:
    """Return the entries of one of its lists."""
    return [" ".join(entry.split()) for entry in text.split(",") if entry.strip()]


def words_in(text: str) -> list[str]:
    """Return the words of a heading, in lower case and without accents."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", text).replace("#", " number "))
    return re.findall(r"[^\W_]+", "".join(c for c in spaced.lower() if not unicodedata.combining(c)))


def usual_words(text: str) -> list[str]:
    """Return its words, each as the first of its synonyms."""
    return [_synonyms().get(word, word) for word in words_in(text)]


def has_word(kind: str, text: str) -> bool:
    """Say if a text has a word of one of the plain lists, such as "remarks"."""
    return not _word_list(kind).isdisjoint([*words_in(text), *usual_words(text)])


def bare(key: str) -> str:
    """Return a key without the unit at its end."""
    return key.removesuffix(f"_{UNITS.get(key)}")


@cache
def names_in(table: str) -> tuple[tuple[str, str], ...]:
    """Return each name of a sheet's columns, with its key. The keys' own names come first."""
    table = "nodes" if table in FLOW_SHEETS else table
    groups = [vocabulary()["columns"].get(group, {}) for group in (table, *SHARED.get(table, ()))]
    by_key = [(bare(key).replace("_", " "), key) for group in groups for key in group]
    return *by_key, *((name, key) for group in groups for key, (_, names) in group.items() for name in listed(names))


def keys_named(table: str, text: str) -> list[list[str]]:
    """Return the keys that words may stand for: as they are, in any order, and without those that add nothing."""
    return [keys for form in _forms(usual_words(text)) if (keys := _spellings(table).get(form))]


def keys_shortened(table: str, text: str) -> set[str]:
    """Return the keys whose words these are the beginnings of, as in "Design Pr."."""
    words = [word for word in usual_words(text) if word not in _word_list("fillers")]
    if not 1 < len(words) < 5:
        return set()
    choices = ([word] if word in _full_words(table).values() else _completions(table, word) for word in words)
    return {
        key
        for completed in islice(product(*choices), 500)
        for key in _spellings(table).get((2, " ".join(sorted(set(completed)))), ())
    }


def _completions(table: str, word: str) -> set[str]:
    return {usual for full, usual in _full_words(table).items() if len(word) > 1 and full.startswith(word)}


@cache
def _full_words(table: str) -> dict[str, str]:
    """Each word of a table's names, and each synonym, with its usual form."""
    return {word: word for name, _ in names_in(table) for word in usual_words(name)} | _synonyms()


def sheet_kind(name: str) -> str | None:
    """Return the table that a sheet or file of this name holds."""
    words = words_in(re.sub(r"^[\W\d_]+", "", name[:200]))
    for spelling in (words, [word for word in words if word not in _word_list("sheet_fillers")]):
        if table := _sheets().get(_run_together(spelling)):
            return table
    return "maps" if {"map", "maps", "curve", "curves"} & set(words) and not is_aside(name) else None


def is_aside(name: str) -> bool:
    """Say if a sheet of this name is no part of the network."""
    return has_word("remark_sheets", name) or holds_set_points(name) or name.strip().lower() == PROFILE


def holds_set_points(name: str) -> bool:
    """Say if a sheet has the name for today's set points."""
    return "".join(words_in(name)) in ("".join(words_in(title)) for title in listed(vocabulary()["set_point_sheets"]))


def sheets_within(name: str) -> list[str]:
    """Return the tables that single words of a name stand for."""
    return list(dict.fromkeys(filter(None, (_sheets().get(_run_together([word])) for word in words_in(name[:200])))))


def value_among(text: str, *kinds: str, by_word: bool = False) -> str | None:
    """Return which of these entries of `values` a cell says: as a whole, or with its first word that is one."""
    known = _values(kinds)
    forms = [" ".join(words_in(text)) or text.strip(), *(usual_words(text) if by_word else ())]
    return next((known[form] for form in forms if form in known), None)


def _forms(words: list[str]) -> Iterable[tuple[int, str]]:
    telling = set(words) - _word_list("fillers")
    forms = "".join(words), " ".join(sorted(set(words))), " ".join(sorted(telling))
    return ((level, form) for level, form in enumerate(forms) if form)


def _run_together(words: list[str]) -> str:
    return "".join(_synonyms().get(word, word) for word in words if word != "and").removesuffix("s")


@cache
def _synonyms() -> dict[str, str]:
    return {"".join(words_in(name)): word for word, names in vocabulary()["words"].items() for name in listed(names)}


@cache
def _word_list(kind: str) -> frozenset[str]:
    return frozenset(word for name in listed(vocabulary()[kind]) for word in words_in(name))


@cache
def _spellings(table: str) -> dict[tuple[int, str], list[str]]:
    """A name that is little but its fillers, such as "velocity limit" or "node a", counts only with them."""
    spellings: dict[tuple[int, str], list[str]] = {}
    for name, key in names_in(table):
        words = usual_words(name)
        needs_all = not {"limit", "gas", "pipe", "compressor"}.isdisjoint(words) or (
            len(min(words, key=len)) == 1 and "node" in words
        )
        for form in (*list(_forms(words))[: 2 if needs_all else 3], (0, "".join(words_in(name)))):
            spellings.setdefault(form, []).append(key)
    return spellings


@cache
def _sheets() -> dict[str, str]:
    names = ((name, table) for table, synonyms in vocabulary()["sheets"].items() for name in (table, *listed(synonyms)))
    return {_run_together(words_in(name)): table for name, table in names}


@cache
def _values(kinds: tuple[str, ...]) -> dict[str, str]:
    names = ((name, kind) for kind in kinds for name in (kind, *listed(vocabulary()["values"][kind])))
    return {" ".join(words_in(name)) or name: kind for name, kind in names}
