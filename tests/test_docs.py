"""The examples in the README, the docs and the notebooks run."""

import inspect
import re
import shutil

import matplotlib
import nbformat
import openpyxl
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.core.units import EXAMPLES
from gaspyomo.io.tables.headings import COLUMN_UNITS, KEYS, PRICED_PER, quantity_of, read_heading
from gaspyomo.io.tables.vocabulary import listed, names_in, sheet_kind, vocabulary
from tests import manual
from tests.cases import LINE_COST, ROOT


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


PAGES = ["README.md", "CHANGELOG.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_examples_of_a_page_run_in_order_and_find_points(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs/valley.xlsx", tmp_path)
    matplotlib.use("agg")
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    pyplot.close("all")
    assert {value.status for value in names.values() if isinstance(value, gp.Result)} in ({"feasible"}, {"optimal"})


@pytest.mark.parametrize("page", PAGES)
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", (ROOT / page).read_text(encoding="utf-8")):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_case_in_the_format_page_solves(tmp_path):
    (tmp_path / "case.json").write_text(blocks("docs/file-formats.md", "json")[0])
    assert gp.solve(gp.read(tmp_path / "case.json")).objective == pytest.approx(LINE_COST)


def table_rows(page, heading):
    """The cells of the first table below a heading."""
    text = (ROOT / page).read_text(encoding="utf-8").partition(f"{heading}\n")[2]
    head, _, *body = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in (head, *body)]


def test_the_tutorial_shows_its_workbook_and_what_comes_of_it(tmp_path, monkeypatch, capsys):
    for sheet in openpyxl.load_workbook(shutil.copy(ROOT / "docs/valley.xlsx", tmp_path)):
        cells = [["" if value is None else str(value) for value in row] for row in sheet.values]
        assert table_rows("docs/tutorial.md", f"**{sheet.title}**") == cells
    monkeypatch.chdir(tmp_path)
    assert main(blocks("docs/tutorial.md", "sh")[0].split()[1:]) == 0
    exec(code := blocks("docs/tutorial.md", "python")[0], {})
    pyplot.close("all")
    shown = "".join(blocks("docs/tutorial.md", "text")).splitlines() + re.findall("# (.* saved)", code)
    assert set(shown) <= set(capsys.readouterr().out.splitlines())


def test_the_vocabulary_page_is_the_readers_table():
    assert manual.PAGE.read_text(encoding="utf-8") == manual.page(), "run python -m tests.manual"


def test_each_listed_name_is_read_as_its_key_and_no_key_is_missing():
    for sheet, others in vocabulary()["sheets"].items():
        assert {sheet_kind(name) for name in (sheet, *listed(others))} == {sheet}
        for name, key in names_in(sheet):
            unit = (
                "EUR/t"
                if key in PRICED_PER
                else EXAMPLES.get(quantity_of(key), COLUMN_UNITS.get(key, "")).split(", ")[0]
            )
            assert read_heading(sheet, f"{name} [{unit}]" if unit else name).key in (key, "modes"), (sheet, name)
        assert set(KEYS.get(sheet, ())) <= {key for _, key in names_in(sheet)}


@pytest.mark.parametrize("page", PAGES)
def test_the_source_files_that_a_page_names_exist(page):
    paths = [path.as_posix() for folder in ("gaspyomo", "tests") for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text(encoding="utf-8")):
        assert any(path.endswith(f"/{name}") for path in paths), name


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^pip .*pytest", blocks("README.md", "sh")[0], re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text().splitlines()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_pictures_and_draws_them_again(path, tmp_path):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def pictures(notebook):
        return sum("image/png" in output.get("data", {}) for output in outputs(notebook))

    again = NotebookClient(nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(again) == pictures(stored := nbformat.read(path, 4)) > 0
    assert not [output for output in outputs(stored) if output.get("name") == "stderr"]


def test_every_public_function_has_a_docstring():
    public = [getattr(gp, name) for name in gp.__all__] + [getattr(gp.plot, name) for name in gp.plot.__all__]
    for kind in (gp.Network, gp.NetworkBuilder, gp.Result):
        members = inspect.getmembers(kind, lambda member: inspect.isroutine(member) or isinstance(member, property))
        public += [member for name, member in members if not name.startswith("_")]
    assert [each for each in public if not each.__doc__] == []
