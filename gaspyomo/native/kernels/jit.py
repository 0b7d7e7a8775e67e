"""Numba, as all kernels use it."""

import inspect
import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, get_args

import numba
from numba.core.sigutils import normalize_signature

from gaspyomo.native.library import folder

logger = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])
signed: Callable[[Any], int] = numba.intp  # an unsigned and a signed number would add up to a float


def kernel(function: F) -> F:
    """Compile a function for its annotations, or load it. It lets other threads run."""
    annotations = [each.annotation for each in inspect.signature(function).parameters.values()]
    signatures = dict.fromkeys(tuple(_type(each, real) for each in annotations) for real in ("f4", "f8"))
    users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder())
    try:
        compiled = numba.njit(cache=True, nogil=True, **_options(function))(function)
    finally:
        numba.config.CACHE_DIR = users
    for signature in signatures:
        try:
            compiled.compile(signature)
        except OSError as error:  # Numba saves a kernel only once it is ready for use
            _warn_of_cache(error.strerror)
    compiled.disable_compile()
    return compiled


@cache
def _warn_of_cache(cause: str | None) -> None:
    advice = "make room there, or name another folder in NUMBA_CACHE_DIR"
    logger.warning("the compiled solver cannot be kept in %s: %s; %s", folder(), cause, advice)


def helper(function: F) -> F:
    """Compile a function as a part of the kernels that call it."""
    return numba.njit(no_cpython_wrapper=True, **_options(function))(function)


def _options(function: F) -> dict[str, Any]:
    """A division by 0 raises nothing. A function that makes no array counts no references, which is faster."""
    return {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": "zeros" in function.__code__.co_names}


def _type(annotation: Any, real: str) -> Any:
    if annotation in (int, float, bool):
        return numba.typeof(annotation())
    if hasattr(annotation, "_fields"):
        fields = [_type(each, real) for each in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(fields, annotation)
    if isinstance(kind := get_args(annotation)[1], str):
        return normalize_signature(f"({kind.replace('real', real)},)")[0][0]
    return numba.from_dtype(kind)[::1]
