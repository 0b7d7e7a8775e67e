"""What a heading in a table of scenarios means."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.spelling import plain
from gaspyomo.io.tables.words.headings import KEYS, read_heading
from gaspyomo.io.tables.words.money import PER
from gaspyomo.io.tables.words.quantities import is_unit
from gaspyomo.network.elements import TABLES
from gaspyomo.network.network import Network

NAMES = "scenario", "scenario name", "scenario id", "name", "id", "case", "date", "day", "gas day", "time", "timestamp"
FACTORS = "demand", "demand factor", "factor"
OUTAGES = "out", "outage", "outages", "out of service"
FIXED = "id", "from", "to"  # they make another network
SAME = {"bore": "diameter_mm"}
BLENDS = "hydrogen", "hydrogen share", "h2"
NAME, FACTOR, HYDROGEN, OUT, BARE = "name", "factor", "hydrogen", "out", ""


class Column(NamedTuple):
    """A value of one element; or, with no table, a scenario's NAME, FACTOR, HYDROGEN or OUT. A node's id is BARE."""

    key: str
    unit: str | None = None
    table: str = ""
    id: str = ""


class Headings:
    """Reads "n7 demand [kg/s]", "cs1.units", "p_min n7 (barg)", "pipe 7 k" and the like; in a profile, "fuel price"."""

    def __init__(self, network: Network, *, is_profile: bool = False) -> None:
        self._has_prices = is_profile
        self._places: dict[str, list[tuple[str, str]]] = {}
        for table in TABLES:
            for element in getattr(network, table):
                for spelt in (element.id, f"{element.noun} {element.id}"):
                    self._places.setdefault(_loose(spelt), []).append((table, element.id))
        self.ids = dict.fromkeys(name for places in self._places.values() for _, name in places).keys()

    def read(self, text: str) -> Column | None:
        """Return what a heading means, or None."""
        text = " ".join(text[:300].split()) if text not in self.ids else text
        bracketed = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|\((.*)\))", text)
        forms = [(text, None), *([(bracketed[1], bracketed[2] or bracketed[3])] if bracketed else [])]
        for words, unit in forms:
            if found := list(dict.fromkeys(self._meanings(words, unit))):
                exact = [column for column in found if column.id in words] or found
                if len(exact) > 1:
                    ways = " or ".join(f"{each.table[:-1]} {each.id!r}" for each in exact[:2])
                    raise InputError(f"it could mean {ways}; put the kind of element first, as in 'pipe 7 k'")
                return exact[0]
            if (word := _spaced(words)) in NAMES + OUTAGES:
                return Column(NAME if word in NAMES else OUT)
            if word in FACTORS + BLENDS and plain(unit or "") in ("", "-", "1", "%"):
                return Column(FACTOR if word in FACTORS else HYDROGEN, unit)
            if self._has_prices and (own := read_heading("network", f"{words} [{unit}]" if unit else words)):
                return Column(own.key, own.unit, "prices") if own.key in PER and own.key != "price" else None
        return None

    def is_element(self, text: str) -> bool:
        """Say if a text is an element's id."""
        return _loose(text) in self._places

    def names_one(self, text: str) -> bool:
        """Say if a heading begins with an element's id, whether or not the rest makes sense."""
        return any(_loose(text[: gap.start()]) in self._places for gap in re.finditer(r"[\s.:]|$", text))

    def _meanings(self, words: str, unit: str | None) -> Iterator[Column]:
        nodes = [name for table, name in self._places.get(_loose(words), ()) if table == "nodes"]
        if nodes and (unit is None or is_unit("supply", unit)):
            yield from (Column(BARE, unit, "nodes", name) for name in nodes)
            return
        for gap in re.finditer(r"[\s._:/-]+", words):
            left, right = words[: gap.start()], words[gap.end() :]
            for name, rest in (left, right), (right, left):
                for table, known in self._places.get(_loose(name), ()):
                    heading = read_heading(table, f"{rest} [{unit}]" if unit else rest)
                    key = heading and SAME.get(heading.key, heading.key)
                    if (
                        heading
                        and key
                        and key not in FIXED
                        and (key in KEYS[table] or key.startswith(("demand", "p_fixed")))
                    ):
                        yield Column(key, heading.unit, table, known)


def is_name(text: str) -> bool:
    """Say if a heading is one for the scenarios' names."""
    return _spaced(text) in NAMES


def _spaced(text: str) -> str:
    return re.sub(r"[\s_]+", " ", text.lower())


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
