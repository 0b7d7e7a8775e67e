"""Pick the reader or the writer for a path, and find the bundled examples."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, suggestion, within
from gaspyomo.core.files import PathLike, is_output, parse_json, peek, read_input, release, suffix_of
from gaspyomo.io import gaslib, matgas, pandapipes, tables
from gaspyomo.io.case import FORMAT, read_case, to_network, write_case
from gaspyomo.io.conventions import (
    METERING,
    require_general,
    split_conventions,
    with_conventions,
    with_objective,
    with_stated_objective,
)
from gaspyomo.io.folders import GUESSED, TABLE_SUFFIXES, Folder, decode, require_encoding
from gaspyomo.io.notes import ReadReport, note, reporting, unreported
from gaspyomo.io.tables.grids import OTHER_WORKBOOKS
from gaspyomo.network.checks import doubts
from gaspyomo.network.data import LEFT_OUT, NO_DEMAND, units_of, with_origin
from gaspyomo.network.network import Network, require_network

Conventions = Mapping[str, Any]
REFUSED = {
    **dict.fromkeys(
        (".scn", ".cs", ".cdf"), "this is one part of a GasLib instance; give its .net file, folder or .zip"
    ),
    **dict.fromkeys(TABLE_SUFFIXES, "this is one table of a network; give the folder that holds them all"),
    **OTHER_WORKBOOKS,
}
FORMATS = (
    "gaspyomo reads its own case files, GasLib, matgas, pandapipes' JSON, and tables in .xlsx or in a folder of .csv"
)
KNOWN = "/", ".zip", ".xlsx", ".xlsm", ".m", ".json"  # any other name may be that of a case file, or of GasLib's XML
OUR_START = b'{\n "format": "gaspyomo-case"'  # `write` takes any name for a case file


class ReadOptions(NamedTuple):
    """How to read a file, as the arguments of `read` say."""

    scenario: PathLike | None
    conventions: Conventions
    encoding: str | None
    mapping: Mapping[str, str | None] | None


def read(
    path: PathLike,
    *,
    scenario: PathLike | None = None,
    cost: str | None = None,
    conventions: Mapping[str, float | str] | None = None,
    encoding: str | None = None,
    objective: str | None = None,
    mapping: Mapping[str, str | None] | None = None,
) -> Network:
    """Read a network. Whatever the file's units, it is in bar absolute, kg/s, kW and m.

    What a format holds beyond a network is logged as a warning, once and by name.

    Args:
        path: A case file (`.json`), GasLib (`.zip`, folder or `.net`), matgas (`.m`), tables (`.xlsx`, or a folder
            or `.zip` of CSV files), or a network that pandapipes saved (`.json`).
        scenario: For GasLib, a `.scn` file, or the name of one in the archive or folder.
        cost: "ratio", "power" or "fuel", in place of the cost that the file names.
        conventions: Values for what the format leaves open, such as `{"compressibility": 0.9}` for GasLib.
            `{"decisions": "ignore"}` leaves its `.cdf` file out.
            Every format takes `z_law`, `composition`, `hydrogen`, `friction` and a few more for the gas and the pipes,
            and prices such as `fuel_price`.
        encoding: Of text that is neither UTF-8 nor UTF-16 nor Windows-1252, such as "cp1251".
        objective: "energy" (the cost, in kW), "money" or "curtailment", in place of the file's. A matgas file's bids,
            offers and priorities are only read for the latter two.
        mapping: For tables: what headings or sheets of your own mean, such as `{"Takes": "demand", "Zone": "ignore"}`.

    Raises:
        InputError: The input cannot be used. The message names the file, the element and the cause; for tables, it
            lists every problem with its cell.
    """
    options = ReadOptions(scenario, with_objective(conventions, objective), encoding, mapping)
    path = Path(path)
    with reporting(path) as report:
        try:
            return read_into(report, path, options, cost)
        except InputError as error:  # what is missing may stand in a table that was passed over, or be misspelt
            hints = (f"{LEFT_OUT}sheets that", f"{LEFT_OUT}columns that", f"{LEFT_OUT}what is struck", GUESSED)
            causes = [printable(text) for text in report.texts if text.startswith(hints)]
            raise InputError("\n".join([str(error), *causes])) from None


def read_into(report: ReadReport, path: Path, options: ReadOptions, cost: str | None) -> Network:
    """Return the network with the notes of this open report, which keeps them if the reading fails."""
    if options.encoding is not None:
        require_encoding(options.encoding)
    with within(path):
        if not os.path.exists(path):
            raise InputError("no such file or folder")
        data, general = _data(path, options)
        scenario = options.scenario
        data = {"name": path.stem or path.resolve().name} | with_stated_objective(data, general)
        with within(f"with the scenario {scenario}") if scenario is not None else nullcontext():
            network = to_network(data if cost is None else data | {"cost": cost})
        for text in doubts(network):
            note(text)
        if _is_idle(network):
            note(NO_DEMAND)
        read = {"columns": tuple(report.columns), "trades": tuple(report.trades)}
        network = with_origin(network, units=report.units, notes=report.texts, **read)
        return with_conventions(network, general)


def _is_idle(network: Network) -> bool:
    """Without prices, a demand that may be 0 will be."""
    ranges = [node.supply_range for node in network.nodes]
    return all(low >= 0 for low, _ in ranges) or (
        network.objective != "money" and all(low <= 0 <= high for low, high in ranges)
    )


def _data(path: Path, options: ReadOptions) -> tuple[Any, Conventions]:
    scenario, given, encoding, mapping = options
    suffix = "/" if path.is_dir() else suffix_of(path)
    raw = b"" if suffix == "/" else read_input(path)
    suffix = ".json" if raw.startswith(OUR_START) else suffix
    if suffix in REFUSED:
        raise InputError(REFUSED[suffix])
    if suffix not in KNOWN and not _begins_with(raw, encoding, "<" if suffix == ".net" else "{"):
        raise InputError(f"this format is not read; {FORMATS}")
    folder = Folder.of_zip(raw) if suffix == ".zip" else None
    if suffix == "/":
        folder = Folder.at(path)
    is_tables = suffix in (".xlsx", ".xlsm") or (folder and not folder.with_suffix(".net"))
    if mapping and not is_tables:
        raise InputError("a mapping of headings applies only to a workbook or to CSV tables")
    if suffix == ".net" or (folder and folder.with_suffix(".net")):
        of_reader, general = split_conventions(given, gaslib.OWN_CONVENTIONS)
        files, name = (folder, None) if folder else (Folder.at(path.parent, deep=False), path.name)
        return gaslib.read_gaslib(files, name, scenario, of_reader, encoding), general
    if folder and not folder.with_suffix(*TABLE_SUFFIXES):
        raise InputError(f"no network found: it holds neither a GasLib .net file nor CSV tables; {FORMATS}")
    if scenario is not None:
        raise InputError("a scenario applies only to GasLib input")
    of_reader, general = split_conventions(given, METERING if is_tables else ())
    if is_tables:
        stated = tables.TableOptions(of_reader, general, mapping)
        data = tables.read_folder(folder, stated, encoding) if folder else tables.read_workbook(raw, stated)
        return data, general
    if suffix == ".m":
        return matgas.read_matgas(decode(raw, encoding), of_reader, general.get("objective")), general
    document = parse_json(decode(raw, encoding))
    if pandapipes.is_saved_net(document):
        return pandapipes.read_saved_net(document, of_reader), general
    if not isinstance(document, dict) or document.keys().isdisjoint({"format", "gas", "cost"}):
        raise InputError(f"this is JSON of another program, with no key 'format'; {FORMATS}")
    require_general(of_reader)
    return read_case(document), general


def _begins_with(raw: bytes, encoding: str | None, sign: str) -> bool:
    try:
        with unreported():
            return decode(raw, encoding).lstrip().startswith(sign)
    except InputError:  # an empty file is told so later
        return not raw.strip()


def example(name: str) -> Network:
    """Return a bundled network: "gun-barrel", "tree", "A", "B", "C" or "modes". It is in bar and kg/s."""
    path = find_example(name)
    if path is None:
        raise InputError(f"no example is called {name!r}; {suggestion(name, example_paths())}")
    return read(path)


def find_example(name: str) -> Path | None:
    """Return the file of a bundled example, whatever the letter case of `name`."""
    return next((path for known, path in example_paths().items() if known.lower() == name.lower()), None)


def example_paths() -> dict[str, Path]:
    """Return the file of each bundled example, by name."""
    package = Path(__file__).parents[1]
    # A wheel holds models/ inside the package; a checkout holds it beside the package.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


WRITERS = ".json", ".m", ".xlsx"


def write(network: Network, path: PathLike, *, units: str | None = None) -> None:
    """Save a network (bar absolute, kg/s, kW) so that `read` returns it again. A failure leaves a file as it was.

    The path chooses the format: `.m` is matgas, `.xlsx` a workbook, a folder (one that exists, or a name that ends in
    a slash) gets CSV tables, and any other name is a case file (JSON). Tables can have other `units`, such as "us".
    A file of your own that was read as input is not replaced, unless it is a case file.
    """
    require_network(network)
    is_folder = os.path.isdir(path) and suffix_of(path) not in WRITERS
    is_folder |= os.fspath(path).endswith(("/", os.sep))
    if is_output(Path(path)) or f'"{FORMAT}"' in peek(Path(path)):  # it holds nothing but a network
        release(Path(path))
    with reporting(path):
        if is_folder or suffix_of(path) == ".xlsx":
            write_tables = tables.write_folder if is_folder else tables.write_network_workbook
            write_tables(network, Path(path), units_of(network, units))
        elif units not in (None, "si"):
            raise InputError(f"{path}: only a workbook or CSV tables can have other units")
        elif suffix_of(path) == ".m":
            matgas.write_matgas(network, Path(path))
        else:
            write_case(network, Path(path))
