"""GasModels.jl's expansion series: `expand` beside SCIP on the same model, and beside the published values."""

import argparse
import json
import logging
import time
from pathlib import Path

import gaspyomo as gp
from benchmarks.markdown import markdown
from gaspyomo.kernels.library import start_clock
from gaspyomo.solvers.answer import SolveOptions, verified
from gaspyomo.solvers.peers import solve_apart, solve_scip

HEADINGS = "file", "best known", "GasModels.jl", "`expand`", "s", "SCIP", "s"


def _figure(value: float | str | None) -> str:
    return "–" if value is None else value if isinstance(value, str) else f"{value:,.2f}"


def _by_scip(network: gp.Network, time_limit: float) -> tuple[str, float]:
    """Return its verified cost or its own verdict, and its seconds. Building the model counts."""
    settings = SolveOptions(start_clock(), time_limit)
    model = gp.build_expansion_model(network)
    answer = verified(model, solve_apart("SCIP", solve_scip, model, settings))
    verdict = "infeasible" if answer.ending == "proven infeasible" else "no point"
    return _figure(verdict if answer.objective is None else answer.objective), time.perf_counter() - settings.started


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.expansion", description=__doc__)
    parser.add_argument("folder", type=Path, help="with the .m files and expected.json")
    parser.add_argument("--time-limit", type=float, default=30.0, help="in seconds, for SCIP; expand stops by itself")
    parser.add_argument("--only", default="", help="take the files whose names hold this")
    options = parser.parse_args()
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    rows = []
    for name, known in json.loads((options.folder / "expected.json").read_text(encoding="utf-8")).items():
        if options.only not in name:
            continue
        network = gp.read(options.folder / name)
        design = gp.expand(network)
        peer, seconds = _by_scip(network, options.time_limit)
        is_bound = str(known["gasmodels_kind"]).startswith("relaxation") and known["gasmodels"] != "infeasible"
        published = f"≥ {_figure(known['gasmodels'])}" if is_bound else _figure(known["gasmodels"])
        ours = _figure(design.status if design.objective is None else design.objective)
        rows.append(
            [Path(name).stem, _figure(known["best"]), published, ours, f"{design.seconds:.1f}", peer, f"{seconds:.1f}"]
        )
    print(markdown(HEADINGS, rows, 1))


if __name__ == "__main__":
    main()
