"""Compile the kernels at the first use after an install, keep them on disk, and load them from there.

Importing a module with kernels compiles or loads it, so other code reaches them through `kernels()`.
"""

import hashlib
import importlib
import math
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import platformdirs

from gaspyomo.core import processes
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import write_text
from gaspyomo.core.processes import Crashed, Overran, Process
from gaspyomo.core.progress import logger

MODULE_GROUPS = ("rows", "interior"), ("dp", "loops")  # two processes compile one each, in about the same time
MODULES = tuple(chain(*MODULE_GROUPS))
CHECKSUM_FILE = "checksum"
_HERE = Path(__file__).parent
_PACKAGE_CACHE = _HERE / "__pycache__"
_QUICK_COMPILE = {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}  # the loops are vectors already, so more gains nothing
_loading = threading.Lock()


@cache
def kernels() -> Any:
    """Return all kernels, as attributes."""
    with _loading:
        compile_once()
        loaded = SimpleNamespace(**load(MODULES))
        _save_checksum()  # Numba compiles again what it finds missing or stale
        return loaded


def start_clock() -> float:
    """Return the time.perf_counter once the kernels are ready, so that no time limit pays for that."""
    kernels()
    return time.perf_counter()


def compile_once() -> None:
    """See that the kernels are on disk. Of several processes that start together, one compiles and the others wait."""
    if _is_intact():
        return
    from filelock import FileLock

    with FileLock(cache_folder() / "lock"):
        if _is_intact():
            return
        logger.warning("compiling the solver for this machine; that takes about 10 s, and happens once")
        for path in _cached_files():
            path.unlink(missing_ok=True)
        _compile_apart()
        load(MODULES)
        _save_checksum()


def load(names: Sequence[str]) -> dict[str, Any]:
    """Return the contents of these modules of `kernels`. What is not on disk yet is compiled.

    They cannot run as plain Python, so NUMBA_DISABLE_JIT holds only for the user's own code.
    """
    from numba import config

    is_disabled = config.DISABLE_JIT
    config.DISABLE_JIT = False
    try:
        modules = [importlib.import_module(f"{__package__}.{name}") for name in names]
    finally:
        config.DISABLE_JIT = is_disabled
    return {name: value for module in modules for name, value in vars(module).items()}


def _compile(names: Sequence[str]) -> None:
    load(names)


def _compile_apart() -> None:
    """Compile in other processes, which keeps the compiler's memory out of ours. What fails there is done here."""
    if not sys.executable or getattr(sys, "frozen", False):
        return
    with ExitStack() as stack, suppress(Crashed, Overran):
        compilers = []
        for names in MODULE_GROUPS if processes.available_cores() > 1 else [MODULES]:
            compilers.append(stack.enter_context(closing(Process.interpreter(_QUICK_COMPILE))))
            compilers[-1].send(pickle.dumps(partial(_compile, names)))
        for compiler in compilers:
            compiler.result(math.inf)


def _cached_files() -> list[Path]:
    return sorted(cache_folder().rglob("*.nb[ci]"))


def _checksum() -> str:
    digest = hashlib.sha256()
    for path in _cached_files():
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _is_intact() -> bool:
    """Say if the kernels on disk are as they were left. Damaged machine code could crash Python."""
    try:
        return (cache_folder() / CHECKSUM_FILE).read_bytes() == _checksum().encode()
    except OSError:
        return False


def _save_checksum() -> None:
    with suppress(OSError, InputError):  # then they are compiled again next time
        if not _is_intact():
            write_text(cache_folder() / CHECKSUM_FILE, _checksum())


@cache
def cache_folder() -> Path:
    """Return the first place that can keep the kernels. Its name changes with all that they are made of."""
    from llvmlite.binding import get_host_cpu_features

    formulas = (_HERE.parent / "network" / "physics" / name for name in ("gas.py", "compressibility.py"))
    files = *sorted(_HERE.glob("*.py")), *formulas
    try:
        processor = get_host_cpu_features().flatten()  # a cluster's machines may share one disk
    except RuntimeError:
        processor = ""
    made_of = [path.read_bytes() for path in files], str(_HERE), sys.version, version("numba"), processor
    name = f"kernels-{hashlib.sha256(repr(made_of).encode()).hexdigest()[:16]}"
    for place in _cache_places():
        with suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return Path(tempfile.mkdtemp(prefix="gaspyomo-"))


def _cache_places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE_CACHE
    yield platformdirs.user_cache_path("gaspyomo", appauthor=False)
    with suppress(OSError, AttributeError):  # code is loaded from there, so no one else may be able to write to it
        shared = Path(tempfile.gettempdir(), f"gaspyomo-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        status = shared.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield shared
