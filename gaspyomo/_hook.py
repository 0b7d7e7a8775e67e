"""Register our solvers whenever Pyomo is imported. Pyomo has no entry point for plug-ins."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def import_after(trigger: str, follower: str) -> None:
    """Import `follower` as soon as `trigger` is imported, or now if it already is."""
    if trigger in sys.modules:
        importlib.import_module(follower)
    else:
        sys.meta_path.insert(0, _Finder(trigger, follower))


class _Finder:
    """Finds no module itself, but has the trigger's loader import the follower when it is done."""

    def __init__(self, trigger: str, follower: str) -> None:
        self._trigger = trigger
        self._follower = follower
        self._is_searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._trigger or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None and (loader := spec.loader) is not None:
            execute = loader.exec_module

            def execute_then_follow(module: ModuleType) -> None:
                execute(module)
                importlib.import_module(self._follower)

            loader.exec_module = execute_then_follow  # type: ignore[method-assign]
        return spec
