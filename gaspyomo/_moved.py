"""Let old pickles open: a pickle names the module that held each class or function when it was written."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {  # only modules that pickles of public objects name, and where their content is now
    "io.diagnosis": ["results.diagnosis"],
    "io.files": ["base.files"],
    "io.result": ["results.result"],
    "io.saved": ["io.results"],
    "network.changes": ["results.changes"],
    "network.compressors": ["physics.compressors", "physics.centrifugal"],
    "network.configurations": ["physics.configurations"],
    "network.errors": ["base.errors"],
    "network.gas": ["physics.gas"],
    "solvers.handover": ["solvers.warm_start"],
    "solvers.solve": ["view.result"],
    "studies.solving": ["studies.solve"],
}


def keep_old_modules() -> None:
    """Make the old names importable. Nothing is loaded until a pickle asks for it."""
    sys.meta_path.append(_Finder())


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        return ModuleSpec(name, self) if package == "gaspyomo" and inner in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            content = vars(importlib.import_module(f"gaspyomo.{home}"))
            vars(module).update({name: value for name, value in content.items() if not name.startswith("__")})
