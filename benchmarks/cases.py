"""The cases in files, with their best known costs."""

import json
from pathlib import Path

import gaspyomo as gp

OWN = Path(__file__).with_name("networks")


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
