"""Every file that the package reads or writes passes through here.

A reader checks each limit on size before the work that it bounds; all are far above a national grid. Each input is
remembered by its inode, so that no output replaces it under any name or link. A write takes one step.
"""

import json
import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, brief

FILE_BYTES = 256 * 2**20  # also of one file in an archive, unpacked
UNPACKED_BYTES = 2**30  # of all that is read from one archive
FILES = 100_000  # in an archive or a folder
ELEMENTS = 500_000  # nodes, arcs and types together
VALUES = 10 * ELEMENTS  # XML tags, cells of a table, or numbers in a file
NESTING = 32


def require_at_most(count: int, limit: int, what: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"it has more than {limit:,} {what}, which is the limit")


def require_size(size: int, limit: int, verb: str = "holds") -> None:
    """Refuse a size in bytes above its limit."""
    if size > limit:
        raise InputError(f"it {verb} more than {limit >> 20:,} MiB, which is the limit")


Identity = tuple[int, int, int, int]
"""A file's device and inode, and its time and size, since a later file may get the same inode."""


@dataclass
class _Files:
    """The files that a command has read and written."""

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


PathLike = str | os.PathLike[str]
PEEK_LENGTH = 500  # characters
_NUMBER_ENDS = bytes.maketrans(b"123456789]}", b"000000000,,")  # so that each number in JSON ends in "0,"


def suffix_of(name: PathLike) -> str:
    """Return the extension of a file's name in lower case, without stray spaces."""
    return os.path.splitext(os.fspath(name).rstrip())[1].lower().replace(" ", "")


def read_bytes(path: Path) -> bytes:
    """Read a whole file."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            require_size(size, FILE_BYTES)
            content = file.read(size or FILE_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    require_size(len(content), FILE_BYTES)
    return content


def read_input(path: Path, *, is_table: bool = False) -> bytes:
    """Read a file that no output may replace from now on. `is_table` is as for `protect`."""
    protect(path, is_table=is_table)
    return read_bytes(path)


def peek(path: Path) -> str:
    """Return enough of a file to tell if it is one of ours, or nothing if it cannot be read."""
    if not os.path.isfile(path):
        return ""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(PEEK_LENGTH)
    except OSError:
        return ""


def parse_json(text: str) -> Any:
    """Return JSON as plain data."""
    require_at_most(text.count("{"), 2 * ELEMENTS, "JSON objects")
    require_at_most(text.count(","), 2 * VALUES, "JSON values")
    if text.count(",") >= VALUES:
        ends = text.encode("ascii", "replace").translate(_NUMBER_ENDS, b" \t\r\n").count(b"0,")
        require_at_most(ends, VALUES, "numbers")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("not usable JSON: it is nested too deeply or holds an enormous number") from None
    level = [data]
    for _ in range(NESTING):
        inner = (
            container.values() if type(container) is dict else container
            for container in level
            if type(container) in (dict, list)
        )
        level = [value for values in inner for value in values if type(value) in (dict, list)]
    if level:
        raise InputError(f"not usable JSON: it is nested too deeply; the limit is {NESTING} levels")
    return data


def content_of(data: Any, kind: str, *versions: int) -> dict[str, Any]:
    """Return the keys of one of our JSON formats other than `format` and `version`."""
    stated = data.pop("format", None) if isinstance(data, dict) else None
    if stated != kind:
        raise InputError(f"the key 'format' must be {kind!r} (found {brief(stated)})")
    stated = data.pop("version", None)
    if stated not in versions:
        known = " or ".join(map(str, versions))
        raise InputError(f"the key 'version' must be {known} for this release (found {brief(stated)})")
    return dict(data)


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    """Write one of our JSON formats."""
    write_text(path, json_text(data))


def json_text(data: Mapping[str, Any]) -> str:
    """Return JSON with one element on each line, so that files read and diff well."""
    dump = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode

    def block(value: object) -> str:
        if value and isinstance(value, list):
            return "[\n" + ",\n".join(f"  {dump(row)}" for row in value) + "\n ]"
        if value and isinstance(value, dict) and all(isinstance(row, dict) for row in value.values()):
            return "{\n" + ",\n".join(f"  {dump(key)}: {dump(row)}" for key, row in value.items()) + "\n }"
        return dump(value)

    return "{\n" + ",\n".join(f" {dump(key)}: {block(value)}" for key, value in data.items()) + "\n}\n"


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file so that a failure leaves any existing one whole."""
    require_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(content)
            return
        try:
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
            record_output(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def require_writable(path: Path) -> None:
    """Refuse a path that cannot take a file. Called before a long solve, too."""
    if os.path.isdir(path):
        raise InputError(f"{path}: cannot be written: it is a folder")
    require_other_file(path)
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: cannot be written: the folder {path.parent} does not exist")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            owner = f" in the element {data['id']!r}" if "id" in data else ""
            raise InputError(f"the key {key!r} appears twice{owner}")
        data[key] = value
    return data
