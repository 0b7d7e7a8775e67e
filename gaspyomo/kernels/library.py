"""The compiled kernels: compiled at the first use after an install, kept on disk, and loaded from there.

The loops that Numba compiles. Importing a module compiles or loads it, so reach them through `library.kernels`.
"""

import hashlib
import importlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import platformdirs

from gaspyomo.core import cores
from gaspyomo.core.cores import uncollected
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import write_text

logger = logging.getLogger(__name__)


HALVES = (
    ("rows", "interior"),
    ("dp", "loops"),
)  # of the kernels; they take about as long to compile
SEAL = "checksum"
_HERE = Path(__file__).parent
_BESIDE = _HERE / "__pycache__"
_HELPER = (
    f"import os, sys; sys.path[:] = sys.argv[2:]; from {__name__} import load; load(sys.argv[1].split()); os._exit(0)"
)
_QUICKLY = {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}  # the loops are vectors already, so more gains nothing
_loading = threading.Lock()


@cache
def kernels() -> Any:
    """Return all kernels, as attributes."""
    with _loading:
        compile_once()
        loaded = SimpleNamespace(**load(HALVES[0] + HALVES[1]))
        _seal()  # Numba compiles again what it finds missing or stale
        return loaded


def start_clock() -> float:
    """Return the time.perf_counter once the kernels are ready, so that no time limit pays for that."""
    kernels()
    return time.perf_counter()


def compile_once() -> None:
    """See that the kernels are on disk. Of several processes that start together, one compiles and the others wait."""
    if _is_whole():
        return
    from filelock import FileLock

    with FileLock(folder() / "lock"), ExitStack() as stack:
        if _is_whole():
            return
        logger.warning("compiling the solver for this machine; that takes about 10 s, and happens once")
        for path in _cached_files():
            path.unlink(missing_ok=True)
        shares = HALVES if cores.available() > 1 else [HALVES[0] + HALVES[1]]
        for helper in filter(None, [_helper(share, stack) for share in shares]):
            helper.wait()
        load(HALVES[0] + HALVES[1])
        _seal()


def load(names: Sequence[str]) -> dict[str, Any]:
    """Return the contents of these modules of `kernels`. What is not on disk yet is compiled.

    They cannot run as plain Python, so NUMBA_DISABLE_JIT holds only for the user's own code.
    """
    with uncollected():
        from numba import config

        is_disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            modules = [importlib.import_module(f"{__package__}.{name}") for name in names]
        finally:
            config.DISABLE_JIT = is_disabled
    return {name: value for module in modules for name, value in vars(module).items()}


def _cached_files() -> list[Path]:
    return sorted(folder().rglob("*.nb[ci]"))


def _checksum() -> str:
    digest = hashlib.sha256()
    for path in _cached_files():
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _is_whole() -> bool:
    """Say if the kernels on disk are as they were left. Damaged machine code could crash Python."""
    try:
        return (folder() / SEAL).read_bytes() == _checksum().encode()
    except OSError:
        return False


def _seal() -> None:
    with suppress(OSError, InputError):  # then they are compiled again next time
        if not _is_whole():
            write_text(folder() / SEAL, _checksum())


def _helper(names: Sequence[str], stack: ExitStack) -> subprocess.Popen[bytes] | None:
    """Start a process that compiles these modules, which keeps the compiler's memory out of ours. It may fail."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    command = [sys.executable, "-c", _HELPER, " ".join(names), *map(str, sys.path)]
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        helper = stack.enter_context(subprocess.Popen(command, env=os.environ | _QUICKLY, **quiet))
    except OSError:
        return None
    stack.callback(helper.kill)
    return helper


@cache
def folder() -> Path:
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
    for place in _places():
        with suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return Path(tempfile.mkdtemp(prefix="gaspyomo-"))


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _BESIDE
    yield platformdirs.user_cache_path("gaspyomo", appauthor=False)
    with suppress(OSError, AttributeError):  # code is loaded from there, so no one else may be able to write to it
        (shared := Path(tempfile.gettempdir(), f"gaspyomo-{os.getuid()}")).mkdir(mode=0o700, exist_ok=True)
        if (found := shared.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            yield shared
