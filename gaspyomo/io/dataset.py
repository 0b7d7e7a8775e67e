"""A study as a data set to learn from, and its file for NumPy."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.core.files import PathLike, read_bytes, require_writable, write_bytes

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "gaspyomo-dataset"
VERSION = 1
TABLES = "inputs", "points", "multipliers"
Sample = dict[str, dict[str, float]]
"""One scenario's values by name, for each of the `TABLES`."""


def is_sample(content: object) -> TypeGuard[Sample]:
    """Say if what a file holds is a whole sample."""
    tables = [content.get(table) for table in TABLES] if isinstance(content, dict) else [None]
    return all(isinstance(table, dict) and all(map(is_real_number, table.values())) for table in tables)


@dataclass(frozen=True, eq=False)
class Dataset:
    """DataFrames with a row for each scenario, and columns with Pyomo's names, in bar, kg/s and kW.

    A value that a scenario does not have is NaN; with no verified point, that is all but its inputs.

    Attributes:
        inputs: The fixed values, bounds and Params that differ between the scenarios, such as `supply[n5]` and
            `pressure[n9].lb`.
        points: Each free variable. A row, or a prediction of one, serves as the `start` of a solve.
        multipliers: Each constraint's dual, and each continuous variable's reduced cost, with the integers held. They
            have Ipopt's signs, and serve `warm_start`.
        study: The table that `solve_many` returns. A file keeps its `status` and `objective`.
    """

    inputs: "pd.DataFrame"
    points: "pd.DataFrame"
    multipliers: "pd.DataFrame"
    study: "pd.DataFrame"

    @classmethod
    def of(cls, study: "pd.DataFrame", samples: Mapping[str, Sample]) -> "Dataset":
        """Return the data set for a study's table and the samples of its scenarios."""
        import pandas as pd

        inputs, points, multipliers = (
            pd.DataFrame([samples.get(name, {}).get(table, {}) for name in study.index], study.index, dtype=float)
            for table in TABLES
        )
        varies = inputs[study.index.isin(list(samples))].nunique(dropna=False) > 1
        return cls(inputs.loc[:, varies], points, multipliers, study)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{getattr(self, table).shape[1]:,} {table}" for table in TABLES)
        return f"<{len(self.study):,} scenarios, {self.study.objective.count():,} with a point; columns: {sizes}>"

    def save(self, path: PathLike) -> None:
        """Write a `.npz` file, which `numpy.load` and `read_dataset` open.

        Its arrays are `inputs`, `points`, `multipliers`, `status` and `objective`. The rows' names are in
        `scenarios`, and the columns' in `inputs_names` and so on.
        """
        arrays = {
            "format": np.array(f"{FORMAT} {VERSION}"),
            "scenarios": np.array(list(self.study.index), dtype=str),
            "status": np.array(list(self.study.status), dtype=str),
            "objective": self.study.objective.to_numpy(float),
        }
        for table in TABLES:
            arrays[table] = getattr(self, table).to_numpy(float)
            arrays[f"{table}_names"] = np.array(list(getattr(self, table).columns), dtype=str)
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)
        write_bytes(dataset_path(path), content.getvalue())


def dataset_path(path: PathLike) -> Path:
    """Return the path of a data set's file, or refuse if it could not be written."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: the name of a data set should end in .npz")
    require_writable(Path(path))
    return Path(path)


def read_dataset(path: PathLike) -> Dataset:
    """Read what `Dataset.save` wrote.

    Raises:
        InputError: The file is no data set.
    """
    import pandas as pd

    with within(path):
        try:
            arrays = np.lib.npyio.NpzFile(io.BytesIO(read_bytes(Path(path))))
            if arrays["format"] != f"{FORMAT} {VERSION}":
                raise InputError(f"its format is {str(arrays['format'])!r}; this release reads '{FORMAT} {VERSION}'")
            index = pd.Index(arrays["scenarios"].tolist(), name="scenario")
            tables = [pd.DataFrame(arrays[table], index, arrays[f"{table}_names"].tolist()) for table in TABLES]
            study = pd.DataFrame({"status": arrays["status"].tolist(), "objective": arrays["objective"]}, index)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError):
            raise InputError("this is no data set from gaspyomo, or it is damaged") from None
    return Dataset(tables[0], tables[1], tables[2], study)
