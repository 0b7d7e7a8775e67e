"""Folders of CSV files. In them, only files that gaspyomo wrote are ever replaced."""

import contextlib
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from gaspyomo.base import inputs
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import beginning, require_writable
from gaspyomo.base.sheets import write_csv

if TYPE_CHECKING:
    import pandas as pd

Tables = Mapping[str, "pd.DataFrame"]
SUMMARY = "summary.csv"
EXPORT_SUMMARY = ["network", "status"]
STUDY_SUMMARY = ["scenario", "status", "objective", "seconds"]
CLOCK_TICK = 2  # seconds, on the coarsest file system


def holds_export(folder: Path) -> bool:
    """Say if a result or a plan was exported to a folder."""
    return _begins_with(folder / SUMMARY, EXPORT_SUMMARY)


def holds_study(folder: Path) -> bool:
    """Say if a study was run in a folder."""
    return _begins_with(folder / SUMMARY, STUDY_SUMMARY)


def write_export(folder: Path, tables: Tables) -> None:
    """Write a result's or a plan's tables, in place of those of an earlier one.

    The empty ones are written too, so that none is left from that.
    """
    require_export_folder(folder)
    for path, table in _by_path(folder, tables).items():
        headings = [_bare(str(heading)) for heading in (table.index.name, *table.columns)]
        fixed = headings[:1] if headings[0] == "time" else headings[:2]  # a plan's others are the elements' names
        if _holds_data(path) and not (holds_export(folder) and _begins_with(path, fixed)):
            raise not_ours(path)
    _write(folder, tables)


def write_case_tables(folder: Path, tables: Tables) -> None:
    """Write a network's tables, in place of those that were written so before and not edited since.

    Such files are known by all having one time, which is set a little back so that any edit changes it.
    """
    paths = list(_by_path(folder, tables))
    if present := [path for path in paths if _holds_data(path)]:
        newest = max(present, key=lambda path: path.stat().st_mtime_ns)
        if len(present) < len(paths) or any(path.stat().st_mtime_ns < newest.stat().st_mtime_ns for path in present):
            raise not_ours(newest)
    for path in present:
        inputs.release(path)
    require_folder(folder)
    _write(folder, tables)
    stamp = int(time.time()) - CLOCK_TICK
    for path in paths:
        with contextlib.suppress(OSError):
            os.utime(path, (stamp, stamp))


def require_export_folder(folder: Path) -> None:
    """Refuse, before any work is done, what is known of a folder that cannot take an export."""
    require_folder(folder)
    if _holds_data(folder / SUMMARY) and not holds_export(folder):
        raise not_ours(folder / SUMMARY)


def require_folder(folder: Path) -> None:
    """Refuse a path that is no folder and cannot become one, or that holds the tables of a network that was read."""
    if folder.is_dir():
        inputs.require_other_folder(folder)
    elif folder.exists() or folder.suffix.lower() in (".csv", ".xls", ".xlsx", ".ods", ".json"):
        raise InputError(f"{folder}: expected a folder, which gets a CSV file for each table")
    else:
        require_writable(folder)


def not_ours(path: Path) -> InputError:
    """Return the error for a file of the user's that stands where one of ours would go."""
    cause = "this file would be lost, and it is not as an earlier run of this kind left it"
    return InputError(f"{path}: {cause}; name another folder, or move the file")


def _write(folder: Path, tables: Tables) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    for path in _by_path(folder, tables):
        require_writable(path)
    for path, table in _by_path(folder, tables).items():
        write_csv(path, table)


def _by_path(folder: Path, tables: Tables) -> dict[Path, "pd.DataFrame"]:
    return {folder / f"{name}.csv": table for name, table in tables.items()}


def _holds_data(path: Path) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _begins_with(path: Path, headings: list[str]) -> bool:
    header = beginning(path).partition("\n")[0].split(",")
    return [_bare(heading) for heading in header[: len(headings)]] == headings


def _bare(heading: str) -> str:
    return heading.partition(" [")[0].strip('"')
