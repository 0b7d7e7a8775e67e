"""What the user says that a heading or a sheet means: with an option, or in the sheet `mapping`."""

import re
from collections.abc import Mapping

from gaspyomo.core.errors import InputError, brief
from gaspyomo.io.tables.headings import COLUMN_UNITS, Heading, read_heading, unit_in
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.vocabulary import sheet_kind

IGNORE = "ignore"
OTHERS = "*"
IGNORED = Heading(IGNORE, None)


class Renames:
    """A name is a sheet's, a heading, "Sheet!Heading" or "Sheet!E". OTHERS stands for all that is not known."""

    def __init__(self, given: Mapping[str, str | None] | None = None) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(f"the mapping should be a dict such as {{'Takes': 'demand'}} (found {brief(given)})")
        self._given: dict[str, tuple[str, str, Place]] = {}
        self._seen: set[str] = set()
        self._used = {OTHERS}
        for name, meaning in given.items():
            self.add(str(name), IGNORE if meaning is None else str(meaning), Place("the mapping"))

    @property
    def ignores_others(self) -> bool:
        """Say if all that is not known is to be left out."""
        return OTHERS in self._given

    def add(self, name: str, meaning: str, place: Place) -> None:
        """Take one more. What was given first holds."""
        is_dropped = meaning.strip().lower() in (IGNORE, "ignored", "skip", "-", "")
        if name == OTHERS and not is_dropped:
            raise InputError(f"{OTHERS} can only be ignored")
        self._given.setdefault(_loose(name), (name, IGNORE if is_dropped else meaning, place))

    def sheet(self, title: str) -> str | None:
        """Return the table that a sheet holds, IGNORE, or None if that is not known."""
        for name in map(_loose, (title, f"{title}.csv")):
            if name not in self._given:
                continue
            self._seen.add(name)
            meaning = self._given[name][1]
            if kind := IGNORE if meaning == IGNORE else sheet_kind(meaning):
                self._used.add(name)
                return kind
        return sheet_kind(title)

    def heading(self, table: str, title: str, text: str, position: int | None = None) -> Heading | None:
        """Return what a heading means, IGNORED, or None."""
        for name in self._names_for(title, text, position):
            self._seen.add(name)
            if meant := self._meaning(table, name):
                self._used.add(name)
                return meant._replace(unit=meant.unit or _unit_of(meant.key, text))
        return read_heading(table, text)

    def maps(self, table: str, title: str, text: str, position: int) -> bool:
        """Say if the user has said what a heading means."""
        return any(self._meaning(table, name) for name in self._names_for(title, text, position))

    def _names_for(self, title: str, text: str, position: int | None) -> list[str]:
        """Return the entries that could be for a heading, the most exact first."""
        spelt = [text, re.sub(r"\s*[\[(,].*", "", text[:200])] if self._given else []
        columns = spelt if position is None else [*spelt, letters(position)]
        places = [f"{title}!{column}" for column in columns]
        return [name for name in map(_loose, places + spelt) if name in self._given and name != OTHERS]

    def _meaning(self, table: str, name: str) -> Heading | None:
        meaning = self._given[name][1]
        return IGNORED if meaning == IGNORE else read_heading(table, meaning)

    def report_unused(self, problems: Problems) -> None:
        """An entry that changes nothing was mistyped."""
        for key, (name, meaning, place) in self._given.items():
            if key in self._seen and key not in self._used:
                problems.add(place, f"{name!r} cannot mean {meaning!r}, which is no known name there; see the manual")
            elif key not in self._used:
                problems.add(place, f"no sheet or heading is called {name!r}; spell it as the table does")


def _unit_of(key: str, text: str) -> str | None:
    """Return the unit that a mapped heading names. The end of "eta_s" is none, since it does not fit the key."""
    if unit := unit_in(text, key):
        return unit
    last = re.search(r"[\[(](.*)[\])]$", text[:200])
    return last[1] if last and key in COLUMN_UNITS else None  # to be refused, in place of a setting's unit


def _loose(name: str) -> str:
    return " ".join(re.sub(r"\s*!\s*", "!", name.casefold().replace(".csv!", "!")).split())
