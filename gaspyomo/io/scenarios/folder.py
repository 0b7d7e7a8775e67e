"""A study's folder, with a result file for each scenario and the summary, and a scenario's row in the study's table."""

import hashlib
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gaspyomo.core.errors import InputError
from gaspyomo.core.files import json_text, peek, read_bytes, require_other_folder, require_writable, write_text
from gaspyomo.core.spreadsheets import SUMMARY, holds_study, not_ours, write_csv
from gaspyomo.io.dataset import Sample, is_sample
from gaspyomo.io.results.plan import PLAN_FORMAT, Plan
from gaspyomo.io.results.result import FORMAT, MEANINGS, VERSION, Result

if TYPE_CHECKING:
    import pandas as pd

StudyRow = dict[str, Any]
COLUMNS = {
    "status": object,
    "objective": float,
    "seconds": float,
    "demand": float,
    "stations": "Int64",
    "units": "Int64",
    "bound": float,
    "gap": float,
    "note": object,
}
OPTIONAL = {"unit": object, "violations": "Int64", "today": float, "saving": float, "switches": "Int64"}
OPTIONAL |= {"money_saved": float, "capacity": float, "factor": float, "lasts": float}
"""The columns of another objective than kW, and of the other tasks."""
SUMMARY_UNITS = {"objective": "kW", "seconds": "s", "demand": "kg/s", "bound": "kW"}
MORE_UNITS = {"today": "kW", "saving": "kW", "money_saved": "money/h", "capacity": "kg/s", "lasts": "h"}
FROM_RESULT = "status", "objective", "seconds", "bound", "gap"


class ScenarioLabel(NamedTuple):
    """What a scenario's file says that it is the result of."""

    name: str
    fingerprint: str  # of all that the result depends on


class ScenarioOutcome(NamedTuple):
    """What became of a scenario. `text` is its result file, with its label and row under the key "scenario"."""

    name: str
    row: StudyRow
    text: str
    sample: Sample | None = None  # for a data set; the file has it too

    @classmethod
    def of(
        cls, label: ScenarioLabel, result: Result | Plan, facts: StudyRow, sample: Sample | None = None
    ) -> "ScenarioOutcome":
        """Return the outcome of a result. `facts` are the columns of its row that the result does not hold."""
        data = result.to_data() | {"scenario": label._asdict() | facts}
        return cls(label.name, row_of(data), json_text(data | ({"sample": sample} if sample else {})), sample)

    @classmethod
    def failed(cls, label: ScenarioLabel, failure: str, cause: str, facts: StudyRow | None = None) -> "ScenarioOutcome":
        """Its file says "unknown", and takes the place of any earlier result."""
        return cls.of(
            label, Result(status="unknown"), {**(facts or {}), "failure": failure, "note": " ".join(cause.split())}
        )


def row_of(data: Mapping[str, Any]) -> StudyRow:
    """Return the row for the content of a scenario's file."""
    scenario = data["scenario"]
    row = {key: data.get(key) if key in FROM_RESULT else scenario.get(key) for key in COLUMNS}
    optional = {**scenario, "unit": data["unit"]} if "unit" in data else scenario
    row |= {key: optional[key] for key in OPTIONAL if key in optional}
    return row | ({"status": scenario["failure"], "seconds": None} if "failure" in scenario else {})


def table_of(rows: Mapping[str, StudyRow], with_files: bool) -> "pd.DataFrame":
    """Return the study's table."""
    import pandas as pd  # a worker does not need it

    more = {key: kind for key, kind in OPTIONAL.items() if any(key in row for row in rows.values())}
    columns = {key: kind for key, kind in COLUMNS.items() if key != "note"} | more | {"note": object}
    if with_files:
        columns |= {"file": object}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"), list(columns), object)
    table = table.assign(note=[note if isinstance(note, str) else "" for note in table.note]).astype(columns)
    units = SUMMARY_UNITS | dict.fromkeys(("objective", "bound"), unit_in(table)) | MORE_UNITS
    if "lasts" in columns:  # a study over time
        units |= dict.fromkeys(("today", "saving"), unit_in(table))
    table.attrs["units"] = {key: unit for key, unit in units.items() if unit and key in columns}
    return table


def unit_in(table: "pd.DataFrame") -> str:
    """Return the unit of a study's objectives, or nothing if they have none in common."""
    solved = table[table.objective.notna()] if table.objective.notna().any() else table
    units = set(solved.unit.fillna("kW")) if "unit" in table else {"kW"}
    return str(units.pop()) if len(units) == 1 else ""


MAX_NAME_BYTES = 150  # bytes of a file's name
UNSAFE = re.compile(r"""[^\w ,.+=()#@&%'\[\]-]|^[. -]|[. ]$""")
DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)  # on Windows, with any extension


class FolderKind(NamedTuple):
    """The format and the version of a folder's files, and what says that its summary is of this kind."""

    format: str
    version: int
    is_ours: Callable[[Path], bool]
    other_format: str | None = None  # that its files may have too, in the same version


class StudyFolder:
    """A file for each name, and a summary. Each file holds its own label, so no index can fall out of step."""

    def __init__(self, folder: Path, names: Sequence[str], kind: FolderKind) -> None:
        self._folder = folder
        self._files = file_names(names)
        self._kind = kind
        if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (".csv", ".json", ".xlsx")):
            raise InputError(f"{folder}: expected a folder, which gets a result file for each scenario")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
        require_other_folder(folder)
        require_writable(folder / SUMMARY)
        if peek(folder / SUMMARY) and not (folder / SUMMARY).is_symlink() and not kind.is_ours(folder):
            raise not_ours(folder / SUMMARY)

    def stored(self, name: str) -> dict[str, Any] | None:
        """Return the content of a scenario's file, or None if there is none. Refuses a file of the user's there."""
        path = self._folder / self._files[name]
        if not os.path.exists(path) or path.is_symlink():
            return None
        require_writable(path)
        try:
            data: Any = json.loads(read_bytes(path)) if path.is_file() else None
        except (ValueError, RecursionError):
            data = None
        if not self._may_replace(path, data):
            raise InputError(f"{path}: this is no result of a study, and the scenario {name!r} would replace it")
        if data is None or data.get("version") != self._kind.version or not isinstance(data["scenario"], dict):
            return None
        return data if data["scenario"].get("name") == name else None

    def write(self, name: str, text: str) -> None:
        """Write a scenario's file."""
        write_text(self._unlinked(self._files[name]), text)

    def write_summary(self, table: "pd.DataFrame") -> None:
        """Write the table of all."""
        write_csv(self._unlinked(SUMMARY), table)

    def _may_replace(self, path: Path, data: Any) -> bool:
        """Say if a file is a scenario's result, or what a crash has left of one. `data` is None if it is no JSON."""
        formats = [name for name in (self._kind.format, self._kind.other_format) if name]
        if data is not None:
            return isinstance(data, dict) and "scenario" in data and data.get("format") in formats
        left = peek(path).rstrip("\0")
        heads = (f'{{\n "format": "{name}"' for name in formats)
        return any(left.startswith(head) or head.startswith(left) for head in heads)

    def _unlinked(self, name: str) -> Path:
        """Return a file's path. A symbolic link there is removed, since it would lead out of the folder."""
        path = self._folder / name
        if path.is_symlink():
            path.unlink()
        return path


class Output(StudyFolder):
    """The folder of a study of scenarios, whose files are results or plans."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        super().__init__(folder, names, FolderKind(FORMAT, VERSION, holds_study, PLAN_FORMAT))

    def finished(self, label: ScenarioLabel) -> StudyRow | None:
        """Return the row of a scenario that was solved as it is now, or None if it has to be solved."""
        data = self.stored(label.name)
        if data is None or data["scenario"].get("fingerprint") != label.fingerprint:
            return None
        row = row_of(data)
        return row | {"file": self._files[label.name]} if _is_sound(row) else None

    def sample(self, name: str) -> Sample | None:
        """Return a scenario's sample for a data set, if its file has one."""
        sample = (self.stored(name) or {}).get("sample")
        return sample if is_sample(sample) else None

    def save(self, outcome: ScenarioOutcome) -> StudyRow:
        """Write a scenario's file, and return its row."""
        self.write(outcome.name, outcome.text)
        return outcome.row | {"file": self._files[outcome.name]}

    def save_summary(self, rows: Mapping[str, StudyRow]) -> None:
        """Write the study's table."""
        self.write_summary(table_of(rows, with_files=True))


def file_names(names: Sequence[str]) -> dict[str, str]:
    """Return a file for each name: the name itself if that is safe and unique on every system, or else with a hash."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold()

    counts = Counter(map(folded, names))
    files = {}
    for name in names:
        stem = UNSAFE.sub("_", name).encode()[:MAX_NAME_BYTES].decode(errors="ignore")
        if stem != name or not name or counts[folded(name)] > 1 or DEVICES.fullmatch(name):
            digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()
            stem = f"{stem.replace('.', '_')}~{digest[:12]}"  # no safe name holds a ~
        files[name] = f"{stem}.json"
    return files


def _is_sound(row: StudyRow) -> bool:
    """A failure is tried again, since it may have been the machine's."""
    kinds = {object: (str,), float: (int, float), "Int64": (int,)}
    typed = all(row.get(key) is None or type(row[key]) in kinds[kind] for key, kind in (COLUMNS | OPTIONAL).items())
    return typed and row["status"] in MEANINGS
