"""The examples in the README, the docs and the notebooks run."""

import inspect
import re
import shlex
import shutil

import matplotlib
import nbformat
import openpyxl
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import gaspyomo as gp
from docs import references
from gaspyomo.cli import main
from gaspyomo.cli.parser import build_parser
from gaspyomo.core.units import EXAMPLES
from gaspyomo.io.tables.headings import COLUMN_UNITS, KEYS, PRICED_PER, quantity_of, read_heading
from gaspyomo.io.tables.vocabulary import listed, names_in, sheet_kind, vocabulary
from tests import pages
from tests.cases import LINE_COST, ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = ["README.md", "CHANGELOG.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]


def text_of(page):
    """Return a page as the site has it, with its references."""
    return references.on_page_markdown((ROOT / page).read_text(encoding="utf-8"))


def blocks(page, language):
    return pages.blocks(text_of(page), language)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_examples_of_a_page_run_in_order_and_find_points(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs/valley.xlsx", tmp_path)
    matplotlib.use("agg")
    statuses = pages.run_python(text_of(page))
    pyplot.close("all")
    if page == "docs/results.md":  # it solves once without a bound, and once with one
        assert statuses == {"feasible", "optimal"}
    else:
        assert statuses in ({"feasible"}, {"optimal"})


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_of_a_page_are_understood(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("gaspyomo "):
            arguments = shlex.split(line, comments=True)[1:]
            assert build_parser().parse_args(arguments).command == arguments[0]


@pytest.mark.parametrize("path", [ROOT / "README.md", *NOTEBOOKS], ids=lambda path: path.stem)
def test_the_links_outside_the_site_lead_somewhere(path):
    """MkDocs checks those within it."""
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", path.read_text(encoding="utf-8")):
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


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


def test_the_api_reference_has_every_public_name():
    listed_names = re.findall(r"^::: gaspyomo\.(\w+)$", text_of("docs/api.md"), re.MULTILINE)
    assert sorted(listed_names) == sorted(set(gp.__all__) - {"nbh", "plot"})


def test_the_references_have_a_flag_and_a_heading_with_their_meanings():
    assert "| `--trip ID` | how long do we last" in text_of("docs/commands.md").partition("## gaspyomo plan")[2]
    assert "| `unit_flow_min` | The least flow" in text_of("docs/vocabulary.md").partition("### stations")[2]


def test_each_listed_name_is_read_as_its_key_and_no_key_is_missing():
    for sheet, others in vocabulary()["sheets"].items():
        assert {sheet_kind(name) for name in (sheet, *listed(others))} == {sheet}
        for name, key in names_in(sheet):
            unit = (
                "EUR/t"
                if key in PRICED_PER
                else EXAMPLES.get(quantity_of(key), COLUMN_UNITS.get(key, "")).split(", ")[0]
            )
            unit = {"cost_per_km": "EUR/km"}.get(key, unit)
            read = read_heading(sheet, f"{name} [{unit}]" if unit else name).key
            assert read in (key, "modes") or (read, key) == ("heating_value", "net_heating_value"), (sheet, name)
        assert set(KEYS.get(sheet, ())) <= {key for _, key in names_in(sheet)}


@pytest.mark.parametrize("page", PAGES)
def test_the_source_files_that_a_page_names_exist(page):
    paths = [
        path.as_posix()
        for folder in ("gaspyomo", "tests", "benchmarks", "docs")
        for path in (ROOT / folder).rglob("*.py")
    ]
    for name in re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text(encoding="utf-8")):
        assert any(path.endswith(f"/{name}") for path in paths), name


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^pip .*pytest -n 2", blocks("README.md", "sh")[0], re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text().splitlines()


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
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
    assert [function for function in public if not function.__doc__] == []
