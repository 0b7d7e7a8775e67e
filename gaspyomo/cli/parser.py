"""The commands and their flags. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any

from gaspyomo import __version__

CASE_HELP = (
    "a case file (.json), GasLib (.zip, folder or .net), matgas (.m), tables (.xlsx or a folder of CSV files), "
    "a pandapipes network (.json), or an example: gun-barrel, tree, A, B, C, modes"
)


class _Command(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """Before Python 3.13, an optional argument such as `check`'s result is not found behind a flag."""
        options, rest = super().parse_known_args(args, namespace)
        if getattr(options, "result", "") is None and rest and not rest[0].startswith("-"):
            options.result = rest.pop(0)
        return options, rest


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands. The manual's page on the commands is made from it."""
    parser = argparse.ArgumentParser(
        prog="gaspyomo",
        description="Find the cheapest way to run a gas transmission network.",
        epilog="Exit status: 0 with a verified point, 1 without one, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"gaspyomo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Command)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # No abbreviations: a later flag must not change what a script means.
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(
            name, help=summary, description=description, parents=[_case_flags()], allow_abbrev=False
        )

    solve = command("solve", "solve a case and print each station's operating point")
    solve.add_argument(
        "--solver", default="nbh", metavar="NAME", help="nbh (default), nbh-paper, ipopt, bonmin or scip"
    )
    simulate = command("simulate", "give the pressures and flows for today's set points, steady or over time")
    saving = command("saving", "set today's set points beside the best operation: what to change, and the saving")
    capacity = command("capacity", "find the largest delivery, and the limits that bind")
    capacity.add_argument("--curve", type=int, metavar="N", help="give the cost at N deliveries too; 8 with --report")
    plan = command("plan", "plan a day or a week with the gas that the pipes store, or say how long it lasts")
    expand = command("expand", "find the cheapest pipes and stations to build, so that every scenario is served")
    expand.add_argument(
        "--costs", metavar="TABLE", help="a .csv or .xlsx table: a km by diameter, and a compressor unit"
    )
    expand.add_argument("--hours", metavar="H,H", help="of each year, for each nomination; by default equal shares")
    expand.add_argument("--built", metavar="CASE", help="write the network as built: .json, .m, .xlsx or a folder")
    for subparser in (solve, saving, capacity, plan, expand):
        harder = "building the model included" if subparser in (plan, expand) else "above 10, nbh also searches harder"
        subparser.add_argument("--time-limit", type=float, metavar="SECONDS", help=harder)
        subparser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same answer")
    for subparser in (solve, simulate, saving, capacity, plan, expand):
        noun = {plan: "plan", expand: "design"}.get(subparser, "result")
        subparser.add_argument("--output", metavar=f"{noun.upper()}.json", help=f"write the whole {noun} here")
        subparser.add_argument("--report", metavar="FILE.html", help="write one page with the map, pictures and tables")
        subparser.add_argument(
            "--export", metavar="PATH", help="write the tables to an .xlsx file, or to a folder as CSV"
        )
    solve.add_argument("--no-diagnosis", action="store_true", help="with no point, do not look for remedies")
    for subparser in (solve, plan, expand):
        subparser.add_argument("--tee", action="store_true", help="print a log of the iterations")
    solve.add_argument("--start", metavar="RESULT.json", help="start from an earlier result, or a solver's .sol file")
    solve.add_argument(
        "--option", action="append", default=[], metavar="KEY=VALUE", help="the solver's own, such as gamma=0.5"
    )
    solve.add_argument(
        "--nl", metavar="MODEL.nl", help="write the model for other solvers, with the point as its start"
    )

    compare = command("compare", "run several solvers on one case or many, and print how each did")
    compare.add_argument("more_cases", metavar="CASE", nargs="*", help="further cases")
    compare.add_argument("--solvers", metavar="NAME,NAME", help="ours or any of Pyomo's; by default all five of ours")
    compare.add_argument(
        "--solver",
        action="append",
        default=[],
        metavar="LABEL=NAME KEY=VALUE",
        help="one with a label and options, in quotes: 'ten starts=ipopt starts=10'",
    )
    compare.add_argument("--time-limit", type=float, default=10.0, metavar="SECONDS", help="for each; by default 10")
    compare.add_argument("--seed", type=int, default=0, metavar="N", help="for the solvers that take one")
    compare.add_argument("--seeds", metavar="N,N", help="several, in its place")
    compare.add_argument("--warm-start", action="store_true", help="start every solver from the point of nbh")
    compare.add_argument("--start", metavar="RESULT.json", help="start every solver from an earlier result")
    compare.add_argument(
        "--target", type=float, default=1e-4, metavar="FRACTION", help="the gap that counts as the best cost (0.0001)"
    )
    compare.add_argument(
        "--output", metavar="PATH", help="a .csv file for the table; or a folder, from which a rerun goes on"
    )
    compare.add_argument("--latex", metavar="TABLE.tex", help="write a table for LaTeX")
    compare.add_argument("--plot", metavar="PROFILE.png", help="draw the performance profile, as .png, .pdf or .svg")
    compare.add_argument("--workers", type=int, metavar="N", help="runs at once; by default 1, so that times are fair")
    batch = command("batch", "solve many scenarios of a case, with a result file for each and summary.csv")
    batch.add_argument("--output", required=True, metavar="FOLDER", help="a rerun solves only what is new or changed")
    batch.add_argument("--workers", type=int, metavar="N", help="local processes; by default one for each core")
    for subparser in (compare, batch):
        subparser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler: tcp://HOST:8786")
    batch.add_argument("--dataset", metavar="FILE.npz", help="write the inputs, points and multipliers for NumPy")
    batch.add_argument(
        "--solver", default="nbh", metavar="NAME", help="nbh (default), nbh-paper, ipopt, bonmin or scip"
    )
    batch.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each scenario")
    batch.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same answers")
    batch.add_argument("--diagnose", action="store_true", help="with no point, look for remedies: up to 30 s each")
    batch.add_argument(
        "--task", default="solve", help="for each scenario: solve (default), simulate, saving, capacity or plan"
    )
    batch.add_argument("--trips", metavar="WHAT", help="lost in turn: supplies, stations, units, or ID,ID")
    for subparser in (plan, batch):
        subparser.add_argument(
            "--end", help="full (default): with the line pack and stocks of the start; total; free; or periodic"
        )
    batch.epilog = "Exit status: 0 if every scenario has a verified point, 1 if not, 2 for bad input."

    for subparser in (simulate, saving, batch):
        subparser.add_argument(
            "--set-points", metavar="TABLE", help="a .csv or .xlsx table, a result or a plan; else the case's own"
        )
    for subparser in (saving, batch):
        subparser.add_argument(
            "--changes", type=int, metavar="N", help="at most N links get another mode or unit count"
        )
    for subparser in (simulate, saving, plan, batch):
        many = "; or a folder with one for each day" if subparser is batch else ""
        subparser.add_argument(
            "--profile", metavar="TABLE", help=f"a .csv or .xlsx table over time, or GasModels' time series{many}"
        )
        subparser.add_argument("--step", type=float, metavar="MINUTES", help="of a profile; by default 15")
        subparser.add_argument("--start", metavar="RESULT.json", help="begin in the state of a steady result or a plan")
    for subparser in (simulate, saving, plan):
        subparser.add_argument(
            "--start-at",
            type=float,
            metavar="HOUR",
            help="of that plan; by default where the profile begins, or its end",
        )
        subparser.add_argument(
            "--trip", action="append", metavar="ID", help="how long do we last without this supply, station or unit?"
        )
    for subparser in (capacity, batch):
        subparser.add_argument(
            "--at", metavar="NODE", help="the most that this node can take or inject; by default all demands together"
        )
    for subparser in (solve, expand, batch):
        subparser.add_argument(
            "--bound", action="store_true", help="prove a lower bound, within the time limit or 15 s"
        )
        subparser.add_argument(
            "--gap", type=float, metavar="FRACTION", help="at which a point is optimal (0.0001); implies --bound"
        )

    command("convert", "write a case in another format").add_argument(
        "output", metavar="OUT", help="a case file (.json), matgas (.m), a workbook (.xlsx), or a folder for CSV tables"
    )
    check = command("check", "show how a case is understood and list its problems, or check a result, plan or design")
    check.add_argument(
        "result", metavar="RESULT.json", nargs="?", help="or PLAN.json, DESIGN.json, or a solver's MODEL.sol"
    )
    check.add_argument("--profile", metavar="TABLE", help="the plan's; without it, the plan's own supplies are taken")
    for subparser in (expand, batch, check):
        subparser.add_argument(
            "--scenarios",
            metavar="FILE_OR_FOLDER",
            help="GasLib .scn files (a folder, a .zip, or one in the case's own), or a .csv or .xlsx table of them",
        )
        subparser.add_argument(
            "--demand", metavar="FACTORS", help="a sweep: 0.9,1,1.1 or FROM:TO:STEP, such as 0.8:1.2:0.05"
        )
    for subparser in (capacity, expand, batch, check):
        subparser.add_argument(
            "--outages",
            metavar="WHAT",
            help="out of service in turn: stations, units, pipes, regulators, valves, or ID,ID",
        )
    return parser


def _case_flags() -> _Command:
    """Return the arguments that all commands take: the case, and how to read it."""
    flags = _Command(add_help=False)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    flags.add_argument("case", metavar="CASE", help=CASE_HELP)
    flags.add_argument("--scenario", metavar="FILE", help="GasLib: a .scn file, or the name of one in the archive")
    flags.add_argument("--cost", help="ratio, power or fuel, in place of the case's own")
    flags.add_argument("--objective", help="energy (that cost), money or curtailment, in place of the case's own")
    flags.add_argument("--set", metavar="KEY=VALUE", help="set what the format leaves open", **repeated)
    flags.add_argument("--encoding", metavar="NAME", help="of text files in a code page, such as cp1251")
    flags.add_argument("--map", metavar="HEADING=MEANING", help="tables: what a column or sheet means", **repeated)
    flags.add_argument("--ignore", metavar="HEADING", help="tables: leave a column or sheet out", **repeated)
    flags.add_argument("--units", help="of the answer: si, us, metric, input, or such as kPag,TJ/d")
    return flags
