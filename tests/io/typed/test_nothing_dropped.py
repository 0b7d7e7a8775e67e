"""What would change the answer is used, or the reader stops and names it."""

import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

import gaspyomo as gp
from tests.io.samples import differences
from tests.io.typed.houses import LINE, line, workbook

NODES = [
    ["Name", "Supply [kg/s]", "Demand [kg/s]", "Min pressure [bar]", "Max pressure [bar]"],
    ["Well", 100, None, 40, 55],
    ["Suction", None, None, 20, 70],
    ["City", None, 60, 60, 70],
    ["Town", None, 40, 50, 70],
]
PIPES = [
    ["Name", "From", "To", "Length [km]", "Inner diameter [mm]"],
    ["L1", "Well", "Suction", 80, 700],
    ["L2", "City", "Town", 20, 500],
]
STATIONS = [["Name", "From", "To", "Max ratio", "Efficiency [%]"], ["CS", "Suction", "City", 2.5, 80]]
NO_GRAVITY = "setting,value\ntemperature (F),60\n"


@pytest.fixture
def read(tmp_path):
    def read(edit=lambda book: None, mapping=None, **sheets):
        path = workbook(tmp_path / "line.xlsx", {"Nodes": NODES, "Pipes": PIPES, "Stations": STATIONS} | sheets)
        edit(book := openpyxl.load_workbook(path))
        book.save(path)
        return gp.read(path, mapping=mapping)

    return read


def beside(rows, *column):
    return [[*row, cell] for row, cell in zip(rows, column, strict=True)]


def striking(sheet, cells):
    def edit(book):
        for cell in (cell for row in book[sheet][cells] for cell in row):
            cell.font = Font(strike=True)

    return edit


@pytest.mark.parametrize(
    "sheets",
    [
        {"composition": "Component,x\nCH4,0.6\nH2,0.4"},
        {"composition": "Species,Molar mass,y_i\nMethane,16.04,60\nHydrogen,2.016,40\nTotal,,100"},
        {"composition": "CH4,0.6\nH2,0.4"},
        {"composition": "Sample,CH4 (mol %),H2 (mol %)\nMarch,60,40"},
        {"Chromatograph": "Component,Result\nCH4,60\nH2,40"},
        {"network": "temperature (F),x_CH4,x_H2\n60,0.6,0.4"},
    ],
    ids=["x", "among other numbers", "no header", "across", "unknown sheet", "among the settings"],
)
def test_a_composition_is_read_however_it_is_laid_out(sheets, tmp_path):
    network = gp.read(line(tmp_path, **{"network": NO_GRAVITY} | sheets))
    assert network.gas.composition == pytest.approx({"methane": 0.6, "hydrogen": 0.4})


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"composition": "Component,wt %\nCH4,92\nH2,8"}, "by mass"),
        ({"composition": "Component,Summer,Winter\nCH4,60,70\nH2,40,30"}, "several columns hold a composition"),
        ({"composition": "Component,x\nCH4,0.6\nH2,0.3"}, "no column adds up"),
        ({"network": NO_GRAVITY + "Hydrogen (%),20"}, "'Hydrogen \\(%\\)'"),
        ({"network": NO_GRAVITY + "HHV,1030"}, "names no unit"),
        ({"network": NO_GRAVITY + "den,0.7"}, "'den'.*may hold a setting"),
        ({"takes": "node,value\nCity,5"}, "takes.csv: this sheet is not known"),
        ({"pipes": ("diameter (in)", "NPS")}, "a nominal size needs its wall"),
        ({"pipes": ("(in)", "(in),Dw", ",24", ",24,0.9")}, "'Dw'.*may hold a flow or a limit"),
        ({"pipes": ("(in)", "(in),Zustand", ",24", ",24,abandoned")}, "'Zustand'.*did you mean 'in_service'"),
        ({"pipes": ("(in)", "(in),Model", ",24", ",24,Panhandle B")}, "'Model'.*did you mean 'friction'"),
        ({"pipes": ("(mi)", "(mi) [km]")}, "it names two units, mi and also km"),
        ({"demands": "Node,When,Flow (MMSCFD)\nSuction,2030-01-01 06:00,1\nSuction,2030-01-01 07:00,2"}, "'When' each"),
    ],
)
def test_what_cannot_be_used_is_asked_about(sheets, words, tmp_path):
    with pytest.raises(gp.InputError, match=words):
        gp.read(line(tmp_path, **sheets))


def test_what_cannot_matter_is_passed_over(read):
    pipes = beside(beside(beside(PIPES, "Owner", "A", "B"), "Year built", 1974, 1988), "Type", "CS", "PE")
    assert (
        read(Pipes=beside(pipes, "Comment", "loop planned", "closed"), Contacts=[["Who", "Phone"], ["Desk", 5551]])
        == read()
    )


def test_a_suggestion_is_of_the_right_quantity_or_there_is_none(read):
    for heading in "Viscosity [cP]", "HHV", "Odour [rpm]":
        with pytest.raises(gp.InputError, match=re.escape(repr(heading))) as error:
            read(Nodes=beside(NODES, heading, 39, 39, 39, 39))
        assert "did you mean" not in str(error.value)
    with pytest.raises(gp.InputError, match="which pressure this is; call it one of 'Fixed pressure', 'Min pressure'"):
        read(Nodes=beside(NODES, "pressure_mpa_g", 5, None, None, None))


def test_a_merged_cell_holds_for_all_that_it_covers(read):
    def merge(book):
        book["Nodes"].merge_cells("D4:D5")
        book["Nodes"].merge_cells("D2:E2")

    limits = [(node.p_min, node.p_max) for node in read(merge).nodes]
    assert limits == [(40, 40), (20, 70), (60, 70), (60, 70)]


def test_a_merged_subheading_is_no_element(read):
    pipes = [*PIPES[:2], ["Laterals"], PIPES[2]]
    assert read(lambda book: book["Pipes"].merge_cells("A3:E3"), Pipes=pipes) == read()


def test_what_is_struck_out_whole_is_out_and_a_single_cell_is_asked_about(read):
    assert read(striking("Pipes", "A4:E4"), Pipes=[*PIPES, ["Old", "Well", "Suction", 80, 700]]) == read()
    assert read(striking("Pipes", "F1:F3"), Pipes=beside(PIPES, "MAOP [bar]", 30, 30)) == read()
    with pytest.raises(gp.InputError, match=r"is struck out, but the rest of its row is not.*cell C4"):
        read(striking("Nodes", "C4:C4"))


@pytest.mark.parametrize(("cached", "asks_to_compute"), [(b"0", True), (b"0", False), (b"5", True)])
def test_a_placeholder_is_no_value_of_a_formula(cached, asks_to_compute, tmp_path):
    nodes = beside(NODES, "Elevation [m]", "=A1", 0, 0, 0)
    path = workbook(tmp_path / "line.xlsx", {"Nodes": nodes, "Pipes": PIPES, "Stations": STATIONS})
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            part = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>" + cached + b"</v>", old.read(name))
            new.writestr(name, part if asks_to_compute else part.replace(b'fullCalcOnLoad="1"', b""))
    if (cached, asks_to_compute) == (b"0", True):
        with pytest.raises(gp.InputError, match=r"never computed.*cell F2"):
            gp.read(path)
    else:
        assert gp.read(path).nodes[0].height == int(cached)


def test_a_blank_height_is_that_of_its_site_or_is_asked_for(read):
    assert read(Nodes=beside(NODES, "Elevation [m]", 1400, None, 1500, 1450)).nodes[1].height == 1500
    with pytest.raises(gp.InputError, match="other nodes have a height, but not 'Town'"):
        read(Nodes=beside(NODES, "Elevation [m]", 60, 50, 50, None))
    assert read(Nodes=beside(NODES, "Elevation [m]", 3, None, None, None)).nodes[3].height == 0


def test_a_nominal_size_takes_the_wall_of_the_settings(tmp_path):
    folder = line(tmp_path, pipes=("diameter (in)", "NPS"), network=LINE["network"] + "Wall thickness (in),0.375")
    assert gp.read(folder).pipes[0].diameter_mm == pytest.approx(23.25 * 25.4)


def test_no_pipe_rises_more_than_its_length(read):
    with pytest.raises(gp.InputError, match=r"pipe 'L2': its ends are 900 m apart in height.*cell D3"):
        read(Nodes=beside(NODES, "Elevation [m]", 0, 0, 0, 900), Pipes=[*PIPES[:2], ["L2", "City", "Town", 0.2, 500]])
    builder = gp.NetworkBuilder.of(read())
    builder.add_node("Top", p_min=1, p_max=70, height=900)
    builder.add_pipe("riser", "Town", "Top", length_km=0.2, diameter_mm=500)
    with pytest.raises(gp.InputError, match="pipe 'riser': its ends are 900 m apart"):
        builder.build()


@pytest.mark.parametrize(
    ("heading", "unit"), [("Length [m]", "m"), ("length_m", "[m]"), ("Length (metres)", "m"), ("Length [m] (m)", None)]
)
def test_a_unit_that_is_given_twice_counts_once(heading, unit, read):
    pipes = [[*PIPES[0][:3], heading, PIPES[0][4]], [None, None, None, unit, "mm"]]
    assert read(Pipes=pipes + [[*row[:3], 1000 * row[3], row[4]] for row in PIPES[1:]]) == read()


def test_a_limit_is_of_a_flow_unless_its_unit_is_a_pressures(tmp_path):
    head = "id,min pressure,max pressure,max injection,demand,min delivery\n"
    nodes = head + "Well,600,800,400,,\nSuction,400,1000,,,\nCity,500,1000,,300,900 psig"
    settings = LINE["network"] + "Pressure unit,psig\nFlow unit,MMSCFD"
    (well, _, city), usual = gp.read(line(tmp_path, nodes=nodes, network=settings)).nodes, gp.read(line(tmp_path)).nodes
    assert (well.p_max, city.p_min) == pytest.approx((usual[0].p_max, usual[2].p_min))
    assert well.supply_max == pytest.approx(usual[0].supply * 4 / 3)


def test_a_mapped_heading_is_taken_at_the_users_word(read):
    stations = [[*STATIONS[0][:4], "eta_s", "Efficiency [%]"], [*STATIONS[1][:4], 0.8, 35]]
    assert read(Stations=stations, mapping={"eta_s": "efficiency"}) == read()
    with pytest.raises(gp.InputError, match="unknown unit 'furlongs'"):
        read(Pipes=[[*PIPES[0][:3], "Run (furlongs)", PIPES[0][4]], *PIPES[1:]], mapping={"Run": "length"})


def test_rows_of_totals_under_every_table_and_a_node_that_is_called_total(read):
    totals = {"Nodes": [*NODES, ["Total", 100, 100]], "Pipes": [*PIPES, ["Total", None, None, 100]]}
    assert read(**totals) == read(**totals, Stations=[*STATIONS, ["Total"]]) == read()
    renamed = {name: [["Total refinery" if c == "Town" else c for c in row] for row in totals[name]] for name in totals}
    assert read(**renamed).nodes[-1].id == "Total refinery"


@pytest.mark.parametrize("headings", ["node_index,inlet_index,outlet_index", "knoop,van,naar"])
def test_nodes_may_go_by_numbers(headings, tmp_path):
    node, *ends = headings.split(",")
    nodes = f"{node},supply [kg/s],p_min [bar],p_max [bar]\n1,25,65,65\n2,-5,20,70\n3,-20,20,70"
    pipes = f"{','.join(ends)},length_km,diameter_mm\n2,3,30,400\n1,2,60,500"
    network = gp.read(line(tmp_path, nodes=nodes, pipes=pipes, stations=None, compressor_types=None))
    assert [(pipe.from_node, pipe.to_node, pipe.length_km) for pipe in network.pipes] == [
        ("2", "3", 30),
        ("1", "2", 60),
    ]


@pytest.mark.parametrize(
    ("name", "law"), [("AGA", "nikuradse"), ("Colebrook-White", "colebrook"), ("Modified Panhandle", "panhandle_b")]
)
def test_a_flow_equation_goes_by_its_usual_names(name, law, tmp_path):
    network = gp.read(line(tmp_path, network=LINE["network"] + f"Flow equation,{name}"))
    assert network.pipes[0].friction == law == gp.read(line(tmp_path)).with_friction(name).pipes[0].friction


EDGES = [
    ["Name", "From", "To", "Type", "Length [km]", "Inner diameter [mm]", "Max ratio", "Efficiency [%]"],
    ["L1", "Well", "Suction", "pipeline", 80, 700],
    ["CS", "Suction", "City", "Compressor station", 0, 700, 2.5, 80],
    ["L2", "City", "Town", "lateral", 20, 500],
]


def typed(*kinds, heading="Type"):
    return [[*row[:3], kind, *row[4:]] for row, kind in zip(EDGES, (heading, *kinds), strict=True)]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Edges": EDGES},
        {"Pipes": typed("P", "C", "P")},
        {"Links": typed("pipe", "compressor", "pipe", heading="Soort")},
        {"Arcs": [row[:6] for row in EDGES], "Compressors": [["Name", "Max ratio", "Efficiency"], ["CS", 2.5, 0.8]]},
    ],
    ids=["words", "letters", "unknown heading", "data apart"],
)
def test_one_table_of_edges_is_read_as_its_types_say(sheets, read, tmp_path):
    assert differences(gp.read(workbook(tmp_path / "line.xlsx", {"Nodes": NODES} | sheets)), read()) == []


def test_each_kind_of_edge_goes_to_its_table(tmp_path):
    kinds = "valve", "check valve", "control valve", "short pipe", "compressor"
    edges = [*EDGES, *([kind, "City", "Town", kind, None, 500] for kind in kinds)]
    network = gp.read(workbook(tmp_path / "line.xlsx", {"Nodes": NODES, "Edges": edges}))
    assert [(valve.id, valve.flow_min) for valve in network.valves] == [("valve", None), ("check valve", 0)]
    assert (network.regulators[0].id, network.pipes[-1].k, network.stations[-1].id) == (
        "control valve",
        0,
        "compressor",
    )


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"Edges": typed("pipe", "heater", "pipe")}, "the type 'heater' is not known"),
        ({"Edges": typed("passive", "compressor", "active")}, "the type 'active' is not known"),
        ({"Edges": typed("compressor", "compressor", "pipe")}, "only a pipe can be this long"),
        (
            {"Nodes": beside(NODES, "Type", "Entry", "Junction", "Exit", "Compressor"), "Edges": EDGES},
            "no station stands",
        ),
    ],
)
def test_a_type_that_fits_no_element_is_a_problem(sheets, words, tmp_path):
    with pytest.raises(gp.InputError, match=words):
        gp.read(workbook(tmp_path / "line.xlsx", {"Nodes": NODES} | sheets))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("grid.net", b"# type, in, out\nP,1,2"),
        ("grid.inp", b"[JUNCTIONS]\n1 0"),
        ("grid.shp", bytes(range(99))),
        ("grid.json", b'{"type": "FeatureCollection"}'),
    ],
)
def test_a_format_that_is_not_read_is_called_that(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gp.InputError, match=r"(is not read|of another program).*gaspyomo reads its own case files"):
        gp.read(tmp_path / name)


def test_nodes_that_nothing_joins_are_told_so(read):
    with pytest.raises(gp.InputError, match="nothing joins the nodes") as error:
        read(Pipes=PIPES[:1], Stations=STATIONS[:1])
    assert "unbalanced" not in str(error.value)
