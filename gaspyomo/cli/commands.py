"""One function for each command; each returns the exit status."""

import contextlib
import os
from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.cli.summary import comparison, summary
from gaspyomo.io.files import require_writable, suffix_of
from gaspyomo.io.reading import example_paths, find_example
from gaspyomo.io.saved import read_unchecked
from gaspyomo.io.sheets import require_folder, write_csv
from gaspyomo.io.writing import WRITERS
from gaspyomo.network.display import printable
from gaspyomo.network.errors import InputError, within
from gaspyomo.network.network import Network

MOST_FAULTS = 20


def solve(options: Namespace) -> int:
    network = _read(options)
    if options.output is not None:
        _require_output(options)
    if options.nl is not None:
        from gaspyomo.solvers.handover import nl_paths

        nl_paths(options.nl)
    if options.report is not None:
        if Path(options.report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{options.report}: the report should be an .html file")
        require_writable(Path(options.report))
    workbook = options.export is not None and Path(options.export).suffix.lower() == ".xlsx"
    if options.export is not None:
        (require_writable if workbook else require_folder)(Path(options.export))
        _require_other_than_input(options, options.export)
    own = dict(map(_option, options.option))
    result = gp.solve(
        network,
        options.solver,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        options=own,
        tee=options.tee,
        diagnose=not options.no_diagnosis,
    )
    if options.output is not None:
        result.save(options.output)
    if options.nl is not None:
        gp.warm_start(model := gp.build_model(network), None if result.objective is None else result)
        gp.write_nl(model, options.nl)
    if options.export is not None:
        (result.to_excel if workbook else result.to_csv)(options.export)
    if options.report is not None:
        gp.write_report(result, options.report)
    print(summary(network, result))
    return int(result.objective is None)


def compare(options: Namespace) -> int:
    network = _read(options)
    if options.output is not None:
        if Path(options.output).suffix.lower() != ".csv":
            raise InputError(f"{options.output}: the output should be a .csv file")
        _require_output(options)
    table = gp.compare(
        network,
        options.solvers,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        warmstart=options.warm_start,
    )
    if options.output is not None:
        write_csv(Path(options.output), table)
    print(comparison(table))
    return int(table.objective.isna().all())


def convert(options: Namespace) -> int:
    network = _read(options)
    if suffix_of(output := options.output) in WRITERS:
        _require_output(options)
    elif suffix_of(output) and not os.path.isdir(output):
        raise InputError(f"{output}: the output should be a .json, .m or .xlsx file, or a folder for CSV tables")
    else:
        _require_other_than_input(options, output := os.path.join(output, ""))
    gp.write(network, output)
    counts = ", ".join(f"{len(getattr(network, table))} {table}" for table in ("nodes", "pipes", "stations"))
    print(f"wrote {options.output}: {counts}")
    return 0


def check(options: Namespace) -> int:
    from gaspyomo.solvers.check import check  # `convert` needs no Pyomo

    network, result = _read(options), read_unchecked(Path(options.result))
    if result.status not in ("feasible", "optimal"):
        print(f"no point to check: the result's status is {result.status}")
        return 1
    with within(options.result):
        faults, cost = check(network, result)
    for fault in faults[:MOST_FAULTS]:
        print(printable(fault))
    print(
        f"rejected: {len(faults)} violated" if faults else f"verified: the point is feasible and costs {cost:,.2f} kW"
    )
    return int(bool(faults))


def _read(options: Namespace) -> Network:
    conventions = {}
    for setting in options.set:
        key, _, value = setting.partition("=")
        try:
            conventions[key.strip()] = float(value)
        except ValueError:
            raise InputError(f"--set {setting}: expected KEY=NUMBER, such as compressibility=0.9") from None
    case = options.case
    # A folder that only shares an example's name, such as `tree`, does not hide the example.
    if not os.path.isfile(case) and (example := find_example(case)) and not _holds_network(Path(case)):
        case = example
    elif not os.path.exists(case) and not Path(case).suffix:
        raise InputError(f"{case}: no such file, folder or example; the examples are {', '.join(example_paths())}")
    return gp.read(
        case, scenario=options.scenario, cost=options.cost, conventions=conventions, encoding=options.encoding
    )


def _holds_network(folder: Path) -> bool:
    """A result's tables have the names of a network's, and a summary beside them."""
    names = {file.name.lower() for file in folder.glob("*")}
    return any(name.endswith(".net") for name in names) or names & {"nodes.csv", "summary.csv"} == {"nodes.csv"}


def _option(setting: str) -> tuple[str, int | float | str]:
    key, _, value = (part.strip() for part in setting.partition("="))
    if not key or not value:
        raise InputError(f"--option {setting}: expected KEY=VALUE, such as gamma=0.5")
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return key, number(value)
    return key, value


def _require_output(options: Namespace) -> None:
    require_writable(Path(options.output))
    _require_other_than_input(options, options.output)


def _require_other_than_input(options: Namespace, output: str) -> None:
    for source in (options.case, options.scenario):
        is_input = source and os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output)
        # Tables can go into a folder of GasLib files, or one that only shares an example's name.
        if is_input and (
            os.path.isfile(source) or (_holds_network(Path(source)) and not any(Path(source).glob("*.net")))
        ):
            raise InputError(f"{output}: this is the input, which would be lost; name another output")
