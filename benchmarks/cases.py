"""The cases in files, with their best known costs."""

import json
from pathlib import Path

import gaspyomo as gp


def read_cases(paths: list[Path]) -> tuple[dict[str, gp.Network], dict[str, float]]:
    """A `reference.json` beside the cases gives the best known costs: {case: {"best": kW}}."""
    files = [file for path in paths for file in (sorted(path.glob("*.json")) if path.is_dir() else [path])]
    known: dict[str, float] = {}
    for reference in {file.with_name("reference.json") for file in files}:
        if reference.exists():
            entries = json.loads(reference.read_text(encoding="utf-8"))
            known |= {case: entry["best"] for case, entry in entries.items() if entry.get("best") is not None}
    return {file.stem: gp.read(file) for file in files if file.name != "reference.json"}, known
