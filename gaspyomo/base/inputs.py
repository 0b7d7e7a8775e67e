"""The files that were read as input, so that no output replaces one, by whatever name or link."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from gaspyomo.base.errors import InputError

Identity = tuple[int, int, int, int]
"""A file's device and inode, and its time and size, since a later file may get the same inode."""


@dataclass
class _Files:
    read: set[Identity] = field(default_factory=set)
    tables: set[Identity] = field(default_factory=set)  # those of a folder that is one network
    written: set[Identity] = field(default_factory=set)


_OF_PROCESS = _Files()
_of_command: ContextVar[_Files] = ContextVar("files")


@contextmanager
def of_one_command() -> Iterator[None]:
    """Let only the files of this block count, as if it were a process of its own."""
    token = _of_command.set(_Files())
    try:
        yield
    finally:
        _of_command.reset(token)


def protect(path: Path, *, is_table: bool = False) -> None:
    """Keep outputs off a file. If it `is_table` of a network, keep other tables out of its folder too."""
    if identity := _identity(path):
        _files().read.add(identity)
        if is_table:
            _files().tables.add(identity)


def release(path: Path) -> None:
    """Let a file be replaced again."""
    if identity := _identity(path):
        _files().read.discard(identity)
        _files().tables.discard(identity)


def record_output(path: Path) -> None:
    """Remember a file that was just written."""
    if identity := _identity(path):
        _files().written.add(identity)


def is_output(path: Path) -> bool:
    """Say if a file is as this process wrote it."""
    return _identity(path) in _files().written


def require_other_file(path: Path) -> None:
    """Refuse an output that would replace an input."""
    if _identity(path) in _files().read:
        raise InputError(f"{path}: this is the input, which would be lost; name another output")


def require_other_folder(folder: Path) -> None:
    """Refuse an output folder whose new tables would be read with those of a network."""
    if _files().tables and folder.is_dir() and any(_identity(path) in _files().tables for path in folder.iterdir()):
        raise InputError(f"{folder}: this is the input, which would be spoilt; name another output")


def _files() -> _Files:
    return _of_command.get(_OF_PROCESS)


def _identity(path: Path) -> Identity | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None
