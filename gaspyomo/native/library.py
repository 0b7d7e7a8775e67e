"""The compiled kernels: compiled at the first use after an install, kept on disk, and loaded from there."""

import hashlib
import importlib
import inspect
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gaspyomo.physics.gas import pressure_loss

logger = logging.getLogger(__name__)

_HERE = Path(__file__).parent
_loading = threading.Lock()


@cache
def kernels() -> Any:
    """Return the package `kernels`. Of several processes that start together, one compiles and the others wait."""
    from filelock import FileLock

    with _loading:
        done = folder() / "compiled"
        if not done.exists():
            with FileLock(folder() / "lock"):
                if not done.exists():
                    logger.warning("compiling the solver for this machine, once; that takes about 10 s")
                    importlib.import_module("gaspyomo.native.kernels")
                    done.touch()
        return importlib.import_module("gaspyomo.native.kernels")


@cache
def folder() -> Path:
    """Return the first place that can keep the kernels. Its name changes with all that they are made of."""
    sources = [path.read_bytes() for path in (_HERE / "layouts.py", *sorted(_HERE.glob("kernels/*.py")))]
    made_of = sources, inspect.getsource(pressure_loss), str(_HERE), sys.version, version("numba")
    name = f"kernels-{hashlib.sha256(repr(made_of).encode()).hexdigest()[:16]}"
    for place in _places():
        with suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return Path(tempfile.mkdtemp(prefix="gaspyomo-"))


def _places() -> Iterator[Path]:
    from platformdirs import user_cache_path

    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    yield user_cache_path("gaspyomo", appauthor=False)
    with suppress(OSError, AttributeError):  # code is loaded from there, so no one else may be able to write to it
        (shared := Path(tempfile.gettempdir(), f"gaspyomo-{os.getuid()}")).mkdir(mode=0o700, exist_ok=True)
        if (found := shared.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            yield shared
