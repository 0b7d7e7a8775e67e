import os
import shutil
import subprocess
import sys

import pytest

from gaspyomo.kernels import library
from tests.cases import ROOT

PROGRAM = "import gaspyomo as gp; print(gp.solve(gp.example('A'), time_limit=4).status)"


@pytest.mark.slow
def test_of_several_first_runs_one_compiles_and_says_so_and_no_time_limit_pays_for_it(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, cwd=ROOT, text=True, **pipes)

    outputs = [run.communicate() for run in [start() for _ in range(3)]]
    assert [out for out, _ in outputs] == ["feasible\n"] * 3
    assert sorted(said.count("compiling") for _, said in outputs) == [0, 0, 1]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb*")}
    assert kept and start().communicate() == ("feasible\n", "")
    assert kept == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb*")}


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """A file in place of a folder stops the superuser too."""
    (tmp_path / "install").mkdir()
    (tmp_path / "install/__pycache__").touch()
    monkeypatch.setattr(library, "_PACKAGE_CACHE", tmp_path / "install/__pycache__")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "install/__pycache__"


def test_a_read_only_install_keeps_its_kernels_in_the_users_cache(read_only, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "home")
    assert library.cache_folder.__wrapped__().parent == tmp_path / "home"


@pytest.mark.skipif(sys.platform == "win32", reason="its temporary folder is the user's own")
def test_without_a_home_they_go_to_a_temporary_folder_that_no_one_else_can_write_to(read_only, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: read_only / "home")
    first = library.cache_folder.__wrapped__()
    assert first == library.cache_folder.__wrapped__() and first.parent.parent == tmp_path
    first.parent.chmod(0o777)
    assert first.parent not in library.cache_folder.__wrapped__().parents


def first_run(cache, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", settings.pop("setup", "") + PROGRAM]
    return subprocess.run(command, env=environment | settings, cwd=ROOT, text=True, capture_output=True, check=False)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_also_with_numbas_compiler_switched_off(tmp_path):
    library.kernels()
    shutil.copytree(library.cache_folder(), tmp_path / library.cache_folder().name)
    assert first_run(tmp_path).stderr == ""
    kernel = max(tmp_path.rglob("*.nbc"), key=lambda path: path.stat().st_size)
    kernel.write_bytes(kernel.read_bytes()[:1000])
    again = first_run(tmp_path, NUMBA_DISABLE_JIT="1")
    assert again.stdout == "feasible\n" and "compiling" in again.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_full_cache_gives_an_answer_and_says_so(tmp_path):
    run = first_run(tmp_path, setup="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); ")
    assert run.stdout == "feasible\n" and "cannot be kept" in run.stderr
