"""The cases in files, with their best known costs, and the solvers that run on them."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gaspyomo as gp

OWN = Path(__file__).with_name("networks")
PLAIN_PHYSICS = {"z_law": "constant", "friction": "nikuradse", "fuel_gas": "false", "mixing": "false"}
"""The laws under which the references of GasLib's networks were found."""


def best_known(reference: Path = OWN / "reference.json") -> dict[str, float]:
    """Return the least cost in kW that is known of each case."""
    entries = json.loads(reference.read_text(encoding="utf-8"))
    return {case: entry["best"] for case, entry in entries.items() if entry.get("best") is not None}


def read_cases(paths: list[Path]) -> tuple[dict[str, gp.Network], dict[str, float]]:
    """A `reference.json` beside the cases gives the best known costs: {case: {"best": kW}}."""
    files = [file for path in paths for file in (sorted(path.glob("*.json")) if path.is_dir() else [path])]
    known: dict[str, float] = {}
    for reference in {file.with_name("reference.json") for file in files}:
        known |= best_known(reference) if reference.exists() else {}
    return {file.stem: gp.read(file) for file in files if file.name != "reference.json"}, known


def contenders(names: Iterable[str]) -> dict[str, Any]:
    """Return solvers as `compare` takes them. `nbh` stops by itself, and a time limit would make it search harder."""
    return {name: (name, {"time_limit": None}) if name == "nbh" else name for name in names}


def find(folder: Path, name: str) -> Path:
    """Return a file of the outside data, at any depth."""
    if (found := min(folder.rglob(name), default=None)) is None:
        sys.exit(f"{folder}: there is no {name} in it; docs/benchmark.md says where the data comes from")
    return found


def read_plain(path: Path, scenario: Path | str | None = None) -> gp.Network:
    """Return a network of GasLib's under the laws of its references."""
    return gp.read(path, scenario=scenario, conventions=PLAIN_PHYSICS)
