"""What the names of sheets and columns mean."""

import re
import unicodedata
from difflib import get_close_matches
from functools import cache
from typing import Any, NamedTuple

from gaspyomo.base.fields import keys_of
from gaspyomo.io.tables.quantities import OURS, is_unit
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
    "network": ["name", "cost", *_keys(Gas), "objective", *SETTINGS],
}
"""The columns that are written; in the sheet `network`, the rows."""
TOTALS = "total", "totals", "grand total", "sum", "summe", "gesamt"
_MORE_KEYS = {
    "nodes": ["demand", "demand_min", "demand_max"],
    "network": ["molar_mass", "specific_gravity", "norm_density"],
}
_MEASURED = {"pipes": ["velocity"], "stations": ["temperature"]}  # and so no misspelling of their limits
_SHEETS = {
    "nodes": "junctions",
    "pipes": "pipelines resistors short_pipes",
    "stations": "compressor_stations compressors",
    "regulators": "control_valves",
    "compressor_types": "types",
    "decisions": "decision_groups combined_decisions operating_rules rules",
    "composition": "gas_composition gas_analysis",
    "network": "gas settings",
}
_SYNONYMS = {"pressure": "p", "minimum": "min", "maximum": "max", "inlet": "in", "outlet": "out", "elevation": "height"}
_SYNONYMS |= {"injection": "supply", "withdrawal": "demand", "offtake": "demand", "start": "from", "end": "to"}
_SYNONYMS |= {
    "longitude": "x",
    "lon": "x",
    "latitude": "y",
    "lat": "y",
    "source": "from",
    "target": "to",
    "mode": "modes",
}
_FILLERS = {"node", "junction", "inner", "inside", "internal", "factor", "pipe", "number", "of", "compressor"}
_TODAY = {"set", "setpoint", "current", "today", "present", "running"}  # beside a quantity, they make it a set point
_SET_POINTS = {
    " ".join(sorted(name.split("_"))): key
    for key, names in {
        "set_mode": "modes status state position",
        "set_units": "units",
        "set_configuration": "configuration",
        "set_ratio": "ratio p_ratio compression_ratio",
        "set_p_out": "p_out out discharge p_discharge",
        "set_flow": "flow",
        "set_speed": "speed",
        "set_pressure": "p",
        "set_supply": "supply",
    }.items()
    for name in names.split()
}


class Heading(NamedTuple):
    key: str
    unit: str | None


def sheet_kind(name: str) -> str | None:
    """Return the table that a sheet or file of this name holds."""
    words = "".join(words_in(name)).removesuffix("s")
    for table in KEYS:
        if words in ("".join(words_in(each)).removesuffix("s") for each in [table, *_SHEETS.get(table, "").split()]):
            return table
    return None


def read_heading(table: str, text: str) -> Heading | None:
    """Return the key and the unit in "p_min [bar]", "Min. pressure (barg)", "length, km" or "length_km"."""
    text = text[:200]
    if bracketed := re.fullmatch(r"([^\[(]+)[\[(](.*)[\])]", text):
        key = _key(table, bracketed[1])
        return Heading(key, bracketed[2].strip()) if key else None
    if key := _key(table, text):
        return Heading(key, None)
    for gap in re.finditer(r"[\s_,/]+", text):
        unit = text[gap.end() :]
        for spelt in (unit, unit.replace("_", "/"), unit.removeprefix("in ")):
            if (key := _key(table, text[: gap.start()])) and is_unit(key, spelt):
                return Heading(key, spelt)
    return None


def nearest_key(table: str, text: str) -> str | None:
    """Return the key that an unknown heading is probably a misspelling of."""
    names = {"".join(words_in(_bare(key))): key for key in KEYS[table] + _MORE_KEYS.get(table, [])}
    word = "".join(words_in(re.split(r"[\[(]", text[:200])[0]))
    near = [] if word in _MEASURED.get(table, ()) else get_close_matches(word, names, 1, 0.8)
    return _bare(names[near[0]]) if near else None


def written_heading(key: str) -> str:
    """Return a column's name with its unit."""
    return f"{_bare(key)} [{OURS[key]}]" if key in OURS else key


def _bare(key: str) -> str:
    return key.removesuffix(f"_{OURS.get(key)}")


def _key(table: str, name: str) -> str | None:
    words = [_SYNONYMS.get(word, word) for word in words_in(name)]
    known = _spellings(table)
    found = known.get("".join(words)) or known.get(" ".join(sorted(set(words) - _FILLERS)))
    if found is None and _TODAY.intersection(words):
        found = set_point_key(table, [word for word in words if word not in _TODAY | {"point", "s"}])
    return found


def set_point_key(table: str, words: list[str]) -> str | None:
    """Return the key of the set point that these words name."""
    key = _SET_POINTS.get(" ".join(sorted({_SYNONYMS.get(word, word) for word in words} - _FILLERS)))
    key = "set_supply" if (table, key) == ("nodes", "set_flow") else key
    return key if key in KEYS[table] else None


@cache
def _spellings(table: str) -> dict[str, str]:
    """Each key's words, run together or in any order."""
    keys = {
        key: [_SYNONYMS.get(word, word) for word in words_in(_bare(key))]
        for key in KEYS[table] + _MORE_KEYS.get(table, [])
    }
    found = {"".join(words): key for key, words in keys.items()}
    found |= {" ".join(sorted(words)): key for key, words in keys.items()}
    if table == "network":
        found |= dict.fromkeys(("lhv", "ncv", "lowerheatingvalue", "netcalorificvalue"), "heating_value")
        found |= dict.fromkeys(("gascomposition", "analysis"), "composition") | {"equationofstate": "z_law"}
        found |= {"carbonprice": "co2_price", "powerprice": "electricity_price"}
        return found | {"z": "compressibility", "kappa": "isentropic_exponent", "t": "temperature"}
    if table == "composition":
        found |= dict.fromkeys(("component", "species", "gas"), "id")
        found |= dict.fromkeys(("mol", "mole", "vol", "fraction", "molefraction", "molfraction", "value"), "share")
    if table == "pipes":
        found |= dict.fromkeys(("frictionlaw", "flowequation"), "friction") | {"pipelineefficiency": "efficiency"}
    if table == "decisions":
        found |= dict.fromkeys(("decisiongroup", "groupid", "groupname", "yard"), "group")
        found |= dict.fromkeys(("link", "elementid", "elementname", "equipment"), "element")
        found |= dict.fromkeys(("modes", "state", "status", "position"), "setting") | {"flowdirection": "direction"}
    noun = table.removesuffix("s").removeprefix("compressor_")
    return dict.fromkeys(("name", noun, f"{noun}id", f"{noun}name"), "id") | found


def words_in(text: str) -> list[str]:
    """Return the words of a heading, in lower case."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spaced.lower())
