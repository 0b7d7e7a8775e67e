"""Many scenarios of one network: GasLib's `.scn` files, the rows of a table, a sweep of the demand, and outages."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, tostring

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, abridged, within
from gaspyomo.core.files import PathLike, read_input, suffix_of
from gaspyomo.core.progress import logger
from gaspyomo.io.conventions import with_metering, with_objective
from gaspyomo.io.folders import Folder, require_encoding
from gaspyomo.io.formats import read
from gaspyomo.io.gaslib.files import Document, Files, matching
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.notes import reporting
from gaspyomo.io.scenarios.recipes import Base, Demand, Given, Nomination, Outage, Recipe, Unreadable, prepared
from gaspyomo.io.scenarios.table import MAX_SCENARIOS, WORKBOOKS, ScenarioTable, grid_of_file, grid_of_frame
from gaspyomo.network.checks import warn_if_implausible
from gaspyomo.network.data import NO_DEMAND, origin_of, with_origin
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, place_name, places_named
from gaspyomo.network.variations import require_factor

NamedRecipe = tuple[str, Callable[[], Recipe]]  # a file is read again when it is needed, so that none stays in memory
OPENING = re.compile(rb"<([\w.-]+:)?scenario[\s>/]")


def nominations(files: Files, source: PathLike | None, encoding: str | None) -> Iterator[NamedRecipe]:
    """Yield each scenario with its name: its file's path below the folder that all share, and its id among several."""
    folder, names = _files(files, source)
    levels = zip(*(PurePosixPath(name).parent.parts for name in names), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    for name in sorted(names, key=in_counting_order):
        stem = str(PurePosixPath(*PurePosixPath(name.rstrip()).parts[shared:]).with_suffix(""))
        load = partial(_file_recipe, folder, name, encoding)
        if several := _several(load()):
            yield from (
                (scenario_id if len(names) == 1 else f"{stem}#{scenario_id}", partial(tuple, [step]))
                for scenario_id, step in several
            )
        else:
            yield stem, load


def _files(files: Files, source: PathLike | None) -> tuple[Folder, list[str]]:
    if source is None:
        names = files.companions(".scn")
        if not names:
            raise InputError("no scenario (.scn) file is with the network; give them with --scenarios")
        return files.folder, names
    path = Path(source)
    if os.path.isfile(path) and suffix_of(path) != ".zip":
        return Folder([path.name], lambda name: _read(path)), [path.name]
    outer = next((parent for parent in (path, *path.parents) if os.path.isfile(parent)), None)
    with within(path):
        if os.path.isdir(path):
            folder = Folder.at(path)
            inner = ""
        elif outer and suffix_of(outer) == ".zip":
            folder = Folder.at(outer)
            inner = "/".join(path.relative_to(outer).parts)
        else:
            folder = files.folder
            inner = path.as_posix()
        everything = folder.with_suffix(".scn")
        names = [name for name in everything if not inner or f"/{inner.lower()}/" in f"/{name.lower()}"]
        names = names or (matching(folder, inner) if inner else [])
        if not names:
            homes = abridged(sorted({str(PurePosixPath(name).parent) for name in everything} - {"."}))
            cause = "no such file or folder" if inner else "it holds no scenario (.scn) file"
            raise InputError(cause + (f"; there are scenarios in {homes}" if homes else ""))
    return folder, names


def _read(path: Path) -> bytes:
    with within(path.name):
        return read_input(path)


def _file_recipe(folder: Folder, name: str, encoding: str | None) -> Recipe:
    try:
        return (Nomination(Document(name, folder.load(name), encoding)),)
    except InputError as error:
        return (Unreadable(str(error)),)


def _several(recipe: Recipe) -> list[tuple[str, Nomination]]:
    """Return the id and the step of each scenario, if a file has more than one."""
    (step,) = recipe
    if not isinstance(step, Nomination) or len(OPENING.findall(step.scn.content.replace(b"\0", b""))) < 2:
        return []
    try:
        with step.scn.parsed("boundaryValue") as root:
            scenarios = root.findall("scenario")
    except InputError:
        return []  # the fault is the whole file's, and shows in its row
    steps = []
    if len(scenarios) < 2:
        return []
    for number, scenario in enumerate(scenarios, start=1):
        alone = Element(root.tag)
        alone.append(scenario)
        document = replace(step.scn, content=tostring(alone), encoding=None)
        steps.append((scenario.get("id", "").strip() or str(number), Nomination(document)))
    return steps


def in_counting_order(name: str) -> list[str]:
    """day2 comes before day10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


TABLE_FILES = ".csv", ".tsv", ".txt", *WORKBOOKS


class Scenarios(Mapping[str, Network]):
    """Networks by name. Each is made when it is looked up, and one that is unreadable raises InputError then."""

    def __init__(self, base: Base, recipes: Mapping[str, Callable[[], Recipe]]) -> None:
        self._base = base
        self._recipes = recipes

    def __getitem__(self, name: str) -> Network:
        recipe = self._recipes[name]()
        with within(f"scenario {name!r}"):
            return prepared(self._base, recipe).with_changes(name=name)

    def __contains__(self, name: object) -> bool:
        return name in self._recipes

    def __iter__(self) -> Iterator[str]:
        return iter(self._recipes)

    def __len__(self) -> int:
        return len(self._recipes)

    def __repr__(self) -> str:
        return f"<{len(self):,} scenarios: {abridged([repr(name) for name in self], 3)}>"


def alone(network: Network) -> Mapping[str, Network]:
    """Return a network as the one scenario of a study, with no name yet."""
    return Scenarios(network, {"": tuple})


def parts_of(networks: Mapping[str, Network]) -> tuple[Base, Mapping[str, Callable[[], Recipe]]]:
    """Return what the scenarios share, and the way to each one's recipe."""
    if isinstance(networks, Scenarios):
        return networks._base, networks._recipes
    for name, network in networks.items():
        if not isinstance(network, Network):
            raise InputError(f"scenario {name!r}: expected a network, found {type(network).__name__}")
    return None, _named((str(name), partial(tuple, [Given(network)])) for name, network in networks.items())


def scenarios(
    network: Network | PathLike | Mapping[str, Network],
    source: Any = None,
    *,
    demand: Iterable[float] | None = None,
    outages: str | Iterable[str] | None = None,
    cost: str | None = None,
    conventions: Mapping[str, float | str] | None = None,
    encoding: str | None = None,
    objective: str | None = None,
) -> Mapping[str, Network]:
    """Return the scenarios of a study as a read-only dict of networks, for `solve_many` or to look at one.

    Where several of `source`, `demand` and `outages` are given, there is a scenario for each combination.

    Args:
        network: A network or its file; for `.scn` files, GasLib's `.zip`, folder or `.net`. Or a dict of networks.
        source: GasLib `.scn` files (one, a folder, a `.zip`, or a folder within the network's), by default all that
            come with the network. Or a table with a row a scenario: a CSV file, a workbook or a DataFrame.
        demand: Factors on the demand, such as `[0.9, 1, 1.1]`.
        outages: What is out of service in turn: "stations", "units", "pipes", "regulators", "valves", or ids.
        cost: As for `read`, like `conventions`, `encoding` and `objective`.

    Raises:
        InputError: The network, or the source as a whole, cannot be used.
    """
    if encoding is not None:
        require_encoding(encoding)
    conventions = with_objective(conventions, objective)
    is_file = isinstance(source, str | os.PathLike)
    is_table = suffix_of(source) in TABLE_FILES and not os.path.isdir(source) if is_file else hasattr(source, "columns")
    named: Iterable[NamedRecipe]
    if not (is_file or is_table or source is None):
        raise InputError(f"the scenarios should be a path or a DataFrame, found {type(source).__name__}")
    if isinstance(network, Mapping):
        if source is not None:
            raise InputError("a dict of networks is the scenarios already; leave out the second argument")
        if objective is not None:
            raise InputError("each network of a dict has its own objective; set it there")
        base, recipes = parts_of(network)
        named = recipes.items()
    elif isinstance(network, str | os.PathLike) and not is_table and (files := _gaslib(Path(network), encoding)):
        with within(network), reporting(network):
            base = Instance.of(files, conventions, cost)
            warn_if_implausible(base.idle)
        with within(network) if source is None else contextlib.nullcontext():
            named = list(nominations(files, source, encoding))
    else:
        base = _network(network, cost, conventions, encoding)
        if is_table:
            base, named = _of_table(source, base, encoding)
        elif source is not None:
            _refuse(source)
        elif demand is None and outages is None:
            raise InputError("no scenarios are given: name a table of them, a demand sweep or outages")
        else:
            named = [("", tuple)]
    return Scenarios(base, _named(_combined(list(named), _sweep(demand), _outages(base, named, outages))))


def _gaslib(path: Path, encoding: str | None) -> Files | None:
    with within(path):
        if suffix_of(path) == ".net" and os.path.isfile(path):
            return Files(Folder.at(path.parent, deep=False), path.name, encoding)
        if os.path.isdir(path) or (suffix_of(path) == ".zip" and os.path.isfile(path)):
            folder = Folder.at(path)
            return Files(folder, None, encoding) if folder.with_suffix(".net") else None
        if not os.path.exists(path):
            raise InputError("no such file or folder")
    return None


def _network(network: Any, cost: str | None, conventions: Mapping[str, float | str], encoding: str | None) -> Network:
    if isinstance(network, Network):
        aims: dict[str, Any] = {"cost": cost, "objective": conventions.get("objective")}
        given = {key: value for key, value in aims.items() if value is not None}
        with within("conventions"):
            return with_metering(network.with_changes(**given) if given else network, conventions)
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"expected a network, its file or a dict of networks, found {type(network).__name__}")
    return read(network, cost=cost, conventions=conventions, encoding=encoding)


def _refuse(source: PathLike) -> None:
    with within(source):
        if not os.path.exists(source):
            raise InputError("no such file or folder")
        if os.path.isdir(source) or suffix_of(source) in (".scn", ".zip"):
            raise InputError(".scn files need the path of GasLib's .zip, folder or .net file as the network")
        raise InputError("expected .scn files, or a table of scenarios as .csv or .xlsx")


def _of_table(source: Any, network: Network, encoding: str | None) -> tuple[Network, list[NamedRecipe]]:
    """The network gets the table's notes, so that each result has them."""
    is_frame = hasattr(source, "columns")
    place = "the table" if is_frame else source
    with within(place), reporting(place) as report:
        grid = grid_of_frame(source) if is_frame else grid_of_file(Path(source), network, encoding)
        with within(grid.place) if grid.place else contextlib.nullcontext():
            rows = list(ScenarioTable(grid, network))
            if not rows:
                raise InputError("it has no row under its header")
    notes = (text for text in origin_of(network).notes if text != NO_DEMAND)
    noted = with_origin(network, notes=tuple(dict.fromkeys((*notes, *report.texts))))
    return noted, [(name, partial(tuple, recipe)) for name, recipe in rows]


def _sweep(demand: Any) -> list[tuple[str, Recipe]]:
    if demand is None:
        return [("", ())]
    factors = list(demand) if isinstance(demand, Iterable) and not isinstance(demand, str) else [demand]
    with within("demand"):
        for factor in factors:
            require_factor(factor)
    tidy = dict.fromkeys(float(f"{float(factor):.12g}") for factor in factors)
    return [(f"demand {factor:.12g}", (Demand(factor),)) for factor in tidy]


def _outages(base: Base, named: Iterable[NamedRecipe], outages: Any) -> list[tuple[str, Recipe]]:
    if outages is None:
        return [("", ())]
    first = (prepared(None, recipe()) for _, recipe in named)
    network = base.idle if isinstance(base, Instance) else base or next(first, None)
    with within("outages"):
        places = places_named(network, outages) if network else []
    return [(outage_name(None), ()), *((outage_name(place), (Outage((place,)),)) for place in places)]


def outage_name(place: Place | None) -> str:
    """Return the part of a scenario's name that says what is out of service."""
    return "no outage" if place is None else f"{place_name(place)} out"


def joined_name(*parts: str) -> str:
    """Return a scenario's name from those of its nomination, its demand and its outage."""
    return ", ".join(filter(None, parts))


def with_each(
    recipes: Mapping[str, Callable[[], Recipe]], first: list[tuple[str, Recipe]], second: list[tuple[str, Recipe]]
) -> Mapping[str, Callable[[], Recipe]]:
    """Return a recipe for each combination with two more lists of named steps."""
    return _named(_combined(list(recipes.items()), first, second))


def _combined(named: list[NamedRecipe], *others: list[tuple[str, Recipe]]) -> Iterator[NamedRecipe]:
    """Those with one outage follow each other, since they share a model."""
    sweep, outages = others
    count = len(named) * len(sweep) * len(outages)
    if not 0 < count <= MAX_SCENARIOS:
        raise InputError(f"a study takes 1 to {MAX_SCENARIOS:,} scenarios (found {count:,})")
    for (outage, last), (name, recipe), (factor, demand) in itertools.product(outages, named, sweep):
        yield joined_name(name, factor, outage), partial(_joined, recipe, demand + last)


def _joined(recipe: Callable[[], Recipe], steps: Recipe) -> Recipe:
    return recipe() + steps


def _named(named: Iterable[NamedRecipe]) -> dict[str, Callable[[], Recipe]]:
    """A name that is used again gets a number."""
    listed = list(named)
    recipes: dict[str, Callable[[], Recipe]] = {}
    repeated: dict[str, Iterator[int]] = {}
    taken = {name for name, _ in listed}
    for name, recipe in listed:
        if name in recipes:
            numbered = (f"{name} ({number})" for number in repeated.setdefault(name, itertools.count(2)))
            name = next(candidate for candidate in numbered if candidate not in taken)
        recipes[name] = recipe
    if repeated:
        logger.warning("%s", printable(f"scenarios that share a name are numbered ({abridged(list(repeated), 8)})"))
    return recipes
