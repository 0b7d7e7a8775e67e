"""`gaspyomo check`: how a case is understood, or a saved result against its case."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, within
from gaspyomo.cli.arguments import case_path, conventions_of, mapping_of, read_case, shown_units
from gaspyomo.cli.statuses import BAD_INPUT
from gaspyomo.io.notes import unreported
from gaspyomo.io.reading import Choices, read_into
from gaspyomo.io.results import read_unchecked
from gaspyomo.network import overview
from gaspyomo.network.data import objective_unit
from gaspyomo.network.loading import Loading
from gaspyomo.network.origin import COLUMNS
from gaspyomo.results.data import VERIFIED
from gaspyomo.results.tables import Table
from gaspyomo.view.check import check

MOST_FAULTS = 20


def run(options: Namespace) -> int:
    if options.result is None:
        return _check_case(options)
    network, result = read_case(options), read_unchecked(Path(options.result))
    if result.status not in VERIFIED:
        print(f"no point to check: the result's status is {result.status}")
        return 1
    with within(options.result):
        if result.unit == "kW" and network.objective == "curtailment":
            network = replace(network, objective="energy")
        if result.capacity is not None:
            network = Loading.of(network, result.capacity.at).carrying(result.capacity.delivery)
        faults, cost = check(network, result)
    for fault in faults[:MOST_FAULTS]:
        print(printable(fault))
    if faults and result.unit not in ("", unit := objective_unit(network)):
        print(printable(f"the result's objective is in {result.unit}, and the case's in {unit}; see --objective"))
    measure, ours = (
        shown_units(options, network).of("cost", objective_unit(network)),
        f"{cost:z,.2f} {objective_unit(network)}",
    )
    verdict = f"verified: the point is feasible and costs {measure.text(cost, 'z,.2f')}" + f" ({ours})" * (
        measure.size != 1
    )
    print(f"rejected: {len(faults)} violated" if faults else printable(verdict))
    return int(bool(faults))


def _check_case(options: Namespace) -> int:
    """Print how each column was understood, also where problems then stop the reading."""
    path, conventions = Path(case_path(options)), conventions_of(options)
    with unreported() as report:
        try:
            network = read_into(
                report,
                path,
                Choices(options.scenario, conventions, options.encoding, mapping_of(options)),
                options.cost,
            )
        except InputError as error:
            network, problems = None, f"{error}"
    lines = [*Table(COLUMNS, report.columns).text(), ""] if report.columns else []
    facts = [("note", text) for text in report.texts]
    if network is not None:
        facts += [("case", network.name), *overview.facts(network, shown_units(options, network))]
    print(
        "\n".join(
            [
                *lines,
                *(printable(f"{name}: {text}") for name, text in facts),
                problems if network is None else "no problems",
            ]
        )
    )
    return BAD_INPUT if network is None else 0
