"""How Pyomo is loaded: our solvers register whenever it is, since it has no entry point for plug-ins."""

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


def begin_pyomo() -> None:
    """In a process of our own, keep Pyomo from loading parts of SciPy that take a second. SciPy loads them at need."""
    importlib.import_module("scipy")
    names = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in names})
    try:
        bool(importlib.import_module("pyomo.common.dependencies").scipy_available)
    finally:
        for name in names:
            del sys.modules[name]


class _Finder:
    def __init__(self, trigger: str, follower: str) -> None:
        self._trigger, self._follower, self._asking = trigger, follower, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._trigger or self._asking:
            return None
        self._asking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._asking = False
        if spec is not None and (loader := spec.loader) is not None:
            execute = loader.exec_module

            def execute_then_follow(module: ModuleType) -> None:
                execute(module)
                importlib.import_module(self._follower)

            loader.exec_module = execute_then_follow  # type: ignore[method-assign]
        return spec
