import platform
import re

import numba
import numpy as np
import pytest

from gaspyomo.kernels.arrays import indices
from gaspyomo.kernels.library import kernels
from gaspyomo.kernels.tape import Crossing, record, take

KNOWN_X = np.array([0.3, 0.3, 0.3001, 0.31, 0.8, 0.8, 1.7, 400.0])
KNOWN_Y = np.array([1.0, 1.0, 2.0, -1.0, 0.5, 0.5, 3.0, 9.0])
TABLE = np.array([5.0, -2.0, 7.0])
FORMULAS = {
    "arithmetic": lambda a, b, c, d: (a - c) * b / (d + 1) - (-a) + 2 / b + (3 - a) ** 2,
    "first grid alone": lambda a, b, c, d: abs(a - 1) * c,
    "second grid alone": lambda a, b, c, d: np.sqrt(b) + d,
    "no grid": lambda a, b, c, d: c * d,
    "powers": lambda a, b, c, d: ((b / a) ** 0.22) ** c + np.log(a * b) + a**-d,
    "choices": lambda a, b, c, d: np.where(a < b, np.minimum(a, d), np.clip(b, 1, 2)) + (a >= c) + np.rint(3 * b),
    "undefined": lambda a, b, c, d: np.nan_to_num(np.sqrt(a - b)),
    "interpolation": lambda a, b, c, d: np.interp(a * b, KNOWN_X, KNOWN_Y),
}


def crossed(formula, points, trials, precision):
    rng = np.random.default_rng(points)
    grid = rng.uniform(0.2, 3, (2, points, trials)).astype(precision)
    own, places = np.array([[9.0], [1.3]], precision), rng.random((1, 2, trials)).astype(precision)
    other = record(lambda given: [given["a"] + 1e3], "abcd")
    tape, out = record(lambda given: [formula(*given.values())], "abcd"), np.full(points**2 * trials, np.inf, precision)
    Crossing([other, tape], precision).run(indices([(1, 1, 1, 0, 1, 0), (0, 0, 0, 0, 1, 0)]), own, places, grid, out)
    return out.reshape(points, points, trials), (grid[0][:, None], grid[1][None], own[1, 0], places[0, 1])


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-11)])
@pytest.mark.parametrize(("points", "trials"), [(1, 8), (7, 16), (23, 40), (60, 8)])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_recorded_formula_gives_what_numpy_does(name, points, trials, precision, tolerance):
    found, given = crossed(FORMULAS[name], points, trials, precision)
    with np.errstate(invalid="ignore"):
        expected = np.broadcast_to(FORMULAS[name](*given), found.shape)
    np.testing.assert_allclose(
        found, expected, rtol=tolerance, atol=tolerance * (100 if name == "interpolation" else 1)
    )


def test_a_table_is_never_read_beyond_its_ends():
    found, (a, b, *_) = crossed(lambda a, b, c, d: take(TABLE, 4 * np.sqrt(a - b) - 1), 9, 8, np.float32)
    with np.errstate(invalid="ignore"):
        index = np.nan_to_num(4 * np.sqrt(a - b) - 1, nan=2)
    assert np.array_equal(found, TABLE[index.clip(0, 2).astype(int)])


def test_a_formula_that_branches_on_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        record(lambda given: [max(given["a"], 0)], "ab")


@pytest.mark.parametrize("name", ["cross", "eliminate"])
def test_the_loops_of_the_dp_run_on_vectors(name):
    kept = getattr(kernels(), name)
    signature = next(each for each in kept.signatures if numba.float32[::1] in each)
    fresh = numba.njit(signature, error_model="numpy")(kept.py_func)  # what comes from the disk cannot be inspected
    assert re.search(r"fadd <8 x float>", fresh.inspect_llvm(signature))
    if platform.machine().lower() in ("x86_64", "amd64"):
        assert {"addps", "minps"} <= set(re.findall(r"addps|minps", fresh.inspect_asm(signature)))
