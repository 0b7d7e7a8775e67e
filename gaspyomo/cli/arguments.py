"""The commands' arguments as what they stand for: a network, numbers, a safe place to write."""

import contextlib
import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gaspyomo as gp
from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import suffix_of
from gaspyomo.core.spreadsheets import holds_export, holds_study
from gaspyomo.io.conventions import TEXT_CONVENTIONS, with_objective
from gaspyomo.io.folders import TABLE_SUFFIXES
from gaspyomo.io.formats import example_paths, find_example
from gaspyomo.io.scenarios import TABLE_FILES
from gaspyomo.io.scenarios.table import MAX_SCENARIOS
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.network.unit_systems import Units


def read_case(options: Namespace) -> Network:
    """Return the case, and refuse at once units that its answer could not be shown in."""
    given = {key: getattr(options, key) for key in ("scenario", "cost", "encoding")}
    network = gp.read(case_path(options), conventions=conventions_of(options), mapping=mapping_of(options), **given)
    shown_units(options, network)
    return network


def shown_units(options: Namespace, network: Network | None) -> Units:
    """Return those of what a command prints."""
    with within("--units"):
        return units_of(network, options.units or "input")


def mapping_of(options: Namespace) -> dict[str, str]:
    """Return the meaning of each heading in `--map` and `--ignore`."""
    mapping = {}
    for entry in options.map:
        name, _, meaning = entry.rpartition("=")
        if not name.strip() or not meaning.strip():
            raise InputError(f"--map {entry}: expected HEADING=MEANING, such as 'Takes=demand'")
        mapping[name.strip()] = meaning.strip()
    return mapping | dict.fromkeys(options.ignore, "ignore")


def conventions_of(options: Namespace) -> dict[str, float | str]:
    """Return the values of `--set` and `--objective` by key."""
    conventions: dict[str, float | str] = with_objective({}, options.objective)
    for setting in options.set:
        key, _, value = setting.partition("=")
        try:
            conventions[key.strip()] = float(value)
        except ValueError:
            if key.strip() not in TEXT_CONVENTIONS:
                expected = (
                    f"expected KEY=NUMBER, such as compressibility=0.9; words are for {', '.join(TEXT_CONVENTIONS)}"
                )
                raise InputError(f"--set {setting}: {expected}") from None
            conventions[key.strip()] = value.strip() if key.strip() == "currency" else value.strip().lower()
    return conventions


def case_path(options: Namespace) -> str | Path:
    """Return the file or folder of the case, which may be a bundled example."""
    case = options.case
    # A folder that only shares an example's name, such as `tree`, does not hide the example.
    if not os.path.isfile(case) and (example := find_example(case)) and not _holds_network(Path(case)):
        case = example
    elif not os.path.exists(case) and not Path(case).suffix:
        raise InputError(f"{case}: no such file, folder or example; the examples are {', '.join(example_paths())}")
    return case


def outages_of(options: Namespace) -> list[str] | None:
    """Return the names in `--outages`."""
    return None if options.outages is None else [name.strip() for name in options.outages.split(",")]


def named_scenarios(options: Namespace, **more: Any) -> Mapping[str, Network]:
    """Return those of `--scenarios` and `--demand`. `more` is for `gaspyomo.scenarios`."""
    is_table = suffix_of(options.scenarios or "") in TABLE_FILES
    if options.scenario is not None and options.scenarios is not None and not is_table:
        raise InputError(
            "--scenario gives the nomination that a table, a sweep or outages change; not other .scn files"
        )
    return gp.scenarios(
        case_path(options) if options.scenario is None and not mapping_of(options) else read_case(options),
        options.scenarios,
        demand=None if options.demand is None else factors(options.demand),
        cost=options.cost,
        conventions=conventions_of(options),
        encoding=options.encoding,
        **more,
    )


def design_source(options: Namespace) -> Network | Mapping[str, Network]:
    """Return the nominations that a design has to serve: by default the case's own."""
    if options.scenarios is not None:
        return named_scenarios(options)
    network = read_case(options)
    return network if options.demand is None else gp.scenarios(network, demand=factors(options.demand))


def numbers(flag: str, text: str | None) -> list[float] | None:
    """Return the numbers in "6000,2760"."""
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} {text}: expected numbers with commas between them, such as 6000,2760") from None


def factors(text: str) -> list[float]:
    """Return the numbers in "0.9,1,1.1", or those of "0.8:1.2:0.05" with both ends."""
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = (last - first) / step
        if 0 <= steps < MAX_SCENARIOS:
            return [first + number * step for number in range(int(steps + 1e-9) + 1)]
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"--demand {text}: expected factors such as 0.9,1,1.1, or FROM:TO:STEP such as 0.8:1.2:0.05")


def _holds_network(folder: Path) -> bool:
    """A result's tables have the names of a network's, and a summary beside them."""
    suffixes = {suffix_of(file) for file in folder.glob("*")}
    has_tables = not suffixes.isdisjoint(TABLE_SUFFIXES) and not holds_export(folder) and not holds_study(folder)
    return has_tables or ".net" in suffixes


def solver_option(setting: str) -> tuple[str, int | float | str]:
    """Return the key and the value of one `--option`."""
    key, _, value = (part.strip() for part in setting.partition("="))
    if not key or not value:
        raise InputError(f"--option {setting}: expected KEY=VALUE, such as gamma=0.5")
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return key, number(value)
    return key, value
