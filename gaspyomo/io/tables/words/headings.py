"""What a heading means: its key and its unit."""

import re
from collections.abc import Callable, Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any, NamedTuple

from gaspyomo.base.fields import keys_of
from gaspyomo.io.tables.words.quantities import (
    NEEDS_UNIT,
    OURS,
    TEXT,
    is_blank,
    is_same_unit,
    is_unit,
    measured_by,
    quantity_of,
    two_units,
)
from gaspyomo.io.tables.words.vocabulary import (
    bare,
    keys_named,
    keys_shortened,
    names_in,
    usual_words,
    value_among,
    words_in,
)
from gaspyomo.network.elements import TABLES
from gaspyomo.network.prices import SETTINGS
from gaspyomo.network.rows import KINDS
from gaspyomo.physics.gas import Gas


def _keys(*kinds: Any) -> list[str]:
    found = (key for kind in kinds for key in keys_of(kind))
    return [key for key in dict.fromkeys(found) if key != "configurations"]


KEYS = {table: _keys(kind) for table, kind in TABLES.items()} | {
    "compressor_types": ["id", "kind", *_keys(*KINDS.values())[1:]],
    "configurations": ["station", "id", "stage", "type", "units"],
    "decisions": ["group", "id", "element", "setting", "direction"],
    "composition": ["id", "share"],
    "network": ["format_version", "name", "cost", *_keys(Gas), "fuel_gas", "objective", *SETTINGS],
}
"""The columns that a case file has a key for; in the sheet `network`, the rows."""
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_MARKS = re.compile(r"(¹|(?<!m)(?<!ft)[²³⁴⁵]|[*†‡]+)(?=\s*([\[(]|$))|[\[(](note \d|[2-9])[\])]|\?", re.IGNORECASE)
_UNIT_WORDS = dict.fromkeys(("hp", "bhp", "horsepower", "kw", "mw"), "power") | {"rpm": "speed", "acfm": "flow"}
_UNIT_WORDS |= {"miles": "length"}
_ISO = re.compile(r"[\[(]iso( conditions)?[\])]|,? *(\bat |@ *)?(?<![a-z])iso(?![a-z])( conditions)?", re.IGNORECASE)
_AT_ISO = {"power_max": "power_iso", "power_total": "power_iso_total"}
LEAST_LIKENESS = 0.35  # for a suggestion; it takes a word in common, or nearly the same letters
_NAMED_UNITS = {"nps": "in", "dn": "mm", "btu": "Btu/scf"}  # names that are their own unit


class Heading(NamedTuple):
    key: str
    unit: str | None


@lru_cache(maxsize=4096)
def read_heading(table: str, text: str) -> Heading | None:
    """Return the key and the unit in "p_min [bar]", "Min. pressure (barg)", "length, km" or "Rated HP"."""
    text = " ".join(_MARKS.sub(" ", text[:200]).split()).removesuffix(":")
    if _ISO.search(text) and (rated := read_heading(table, _ISO.sub(" ", text))) and rated.key in _AT_ISO:
        return rated._replace(key=_AT_ISO[rated.key])
    if twice := _with_two_units(table, text):
        return twice
    for words, unit in _splits(text):
        levels = keys_named(table, words)
        keys = [key for own in levels for key in own]
        if unit is None and keys:
            without_unit = [key for key in levels[0] if OURS.get(key) not in NEEDS_UNIT]
            by_own_name = [key for key in keys if set(usual_words(bare(key))) == set(usual_words(words))]
            key = (without_unit + by_own_name + keys)[0]
            return Heading(key, next(filter(None, map(_NAMED_UNITS.get, words_in(words))), None))
        if unit is not None and (fitting := next((key for key in keys if is_unit(key, unit)), None)):
            is_nominal = fitting == "diameter_mm" and unit.lower() in _NAMED_UNITS
            return Heading("nominal_size" if is_nominal else fitting, unit)
    for words, unit in _splits(text):
        if unit and len(own := [key for key in keys_shortened(table, words) if is_unit(key, unit)]) == 1:
            return Heading(own[0], unit)
    if not (brackets := [(found[1] or found[2] or "").strip() for found in _BRACKETS.finditer(text)]):
        return None
    return _with_odd_brackets(table, _BRACKETS.sub(" ", text), brackets)


def _with_two_units(table: str, text: str) -> Heading | None:
    """A heading may name its unit, and a row of units name it again. Two that differ make no known unit."""
    if not (last := re.fullmatch(r"(.*\S)\s*[\[(]([^\[\]()]+)[\])]", text)):
        return None
    first, unit = read_heading(table, last[1]), last[2].strip()
    if not first or not first.unit or not (is_unit(first.key, first.unit) and is_unit(first.key, unit)):
        return None
    if first.unit.lower() in (*_NAMED_UNITS.values(), *_UNIT_WORDS) and not _ends_in(last[1], first.unit):
        return None  # as in "NPS [in]"
    return first if is_same_unit(first.key, first.unit, unit) else first._replace(unit=two_units(first.unit, unit))


def _ends_in(text: str, unit: str) -> bool:
    return text.rstrip(" ])").lower().endswith(unit.lower())


def unit_in(text: str, key: str | None = None) -> str | None:
    """Return the unit that an unknown heading names: any, or one that fits a key."""
    units = (unit for _, unit in _splits(" ".join(text[:200].split())) if unit)
    return next((unit for unit in units if (is_unit(key, unit) if key else measured_by(unit))), None)


def nearest(table: str, text: str, is_fit: Callable[[str], bool] = bool) -> tuple[str, float]:
    """Return the key that an unknown heading is most like, among those that its unit fits, and how alike, up to 1.

    The key is empty if none is of that quantity, or if the heading has no unit and is like no key that `is_fit`.
    """
    unit, words = unit_in(text), usual_words(_BRACKETS.sub(" ", text[:200]))
    has_unit = unit is not None and (len(unit) > 2 or any(unit in found[0] for found in _BRACKETS.finditer(text[:200])))
    names = [(name, key) for name, key in names_in(table) if unit and is_unit(key, unit)]
    if not names and has_unit:
        return "", 0.0
    least = 0.0 if names else LEAST_LIKENESS
    if not (names := names or [(name, key) for name, key in names_in(table) if is_fit(key)]):
        return "", 0.0

    def likeness(name: str) -> float:
        own = usual_words(name)
        spelt = SequenceMatcher(None, "".join(words_in(name)), "".join(words_in(_BRACKETS.sub("", text[:200])))).ratio()
        shared = len(set(own) & set(words)) / len(set(own) | set(words))
        return spelt if spelt >= 0.8 else (spelt + 2 * shared) / 4

    name, key = max(names, key=lambda each: likeness(each[0]))
    return bare(key) if likeness(name) >= least else "", likeness(name)


def written_heading(key: str, unit: str | None = None) -> str:
    """Return a column's name with its unit."""
    return f"{bare(key)} [{unit or OURS[key]}]" if key in OURS else key


def is_total(text: str) -> bool:
    """Say if a row of this name holds sums."""
    return value_among(text, "total") is not None or words_in(text)[:1] == ["total"]


def _splits(text: str) -> Iterator[tuple[str, str | None]]:
    """Yield the ways to take a heading apart into words and a unit, the likeliest first."""
    brackets = list(_BRACKETS.finditer(text))[::-1]
    for found in brackets:
        yield f"{text[: found.start()]} {text[found.end() :]}", (found[1] or found[2] or "").strip()
    if text.endswith("%"):
        yield text[:-1], "%"
    elif "%" not in text:
        yield text, None
    for gap in re.finditer(r"[\s_,/]+", text):
        unit = text[gap.end() :]
        for spelt in dict.fromkeys((unit, unit.replace("_", "/"), unit.removeprefix("in "))):
            yield text[: gap.start()], spelt
    for word in re.finditer(r"[^\W_]+", text):
        if stands_for := _UNIT_WORDS.get(word[0].lower()):
            yield f"{text[: word.start()]} {stands_for} {text[word.end() :]}", word[0]
    for found in brackets if len(brackets) > 1 else ():  # the others are remarks
        others = (each[1] or each[2] or "" for each in brackets if each is not found)
        if not {"min", "max", "total"}.intersection(usual_words(" ".join(others))):
            yield _BRACKETS.sub(" ", text), (found[1] or found[2] or "").strip()


def _with_odd_brackets(table: str, words: str, brackets: list[str]) -> Heading | None:
    """Brackets that hold no unit of the column hold a remark, or a unit that is refused when a number needs it."""
    keys, unit = next(iter(keys_named(table, words)), []), brackets[-1]
    if is_blank(unit):
        return read_heading(table, words)
    if not keys:
        own = read_heading(table, words) if not measured_by(unit) else None
        return own if own and own.unit and not {"min", "max", "total"}.intersection(usual_words(unit)) else None
    if key := next((key for key in keys if quantity_of(key) and not measured_by(unit)), None):
        return Heading(key, unit) if key == keys[0] or OURS.get(keys[0]) else Heading(keys[0], None)
    if keys[0] in TEXT:  # workbooks that we wrote may have "cost [kW]"
        return None if measured_by(unit) and (keys[0], unit) != ("cost", "kW") else Heading(keys[0], None)
    return Heading(keys[0], unit)
