import math
import re

import pytest

import gaspyomo as gp
from gaspyomo.io.matgas.syntax import parse_script
from tests.cases import SHARED, assert_checker_accepts, needs_shared
from tests.io.samples import MATGAS, differences

COMPRESSOR = "1 2 3 1 2 20000000 -1000 1000 3000000 7000000 3000000 7000000 1 0 1"
SPEED = 352.28


def read(folder, text=MATGAS, *swaps):
    for old, new in swaps:
        assert old in text
        text = text.replace(old, new)
    (folder / "tiny.m").write_text(text)
    return gp.read(folder / "tiny.m")


def added(tables):
    return "\nend", f"\n{tables}\nend"


def test_the_cost_follows_gasmodels_own_equations(tmp_path):
    inlet = math.sqrt(5e6**2 - 0.01 * 80000 * SPEED**2 / (0.8 * (math.pi * 0.4**2) ** 2) * 100**2)
    result = gp.solve(read(tmp_path))
    assert result.nodes.pressure.tolist() == pytest.approx([50, inlet / 1e5, 60])
    assert result.objective == pytest.approx(100 * SPEED**2 * 3.5 * ((6e6 / inlet) ** (1 / 3.5) - 1) / 1000)


@pytest.mark.parametrize(
    ("header", "pressure", "flow", "length", "diameter", "power"),
    [
        (
            "mgc.units = 'usc'",
            6894.75729317,
            0.32774128 * 101325 * 0.6 * 0.02896 / (8.314 * 288.15),
            1609.344,
            0.0254,
            745.699872,
        ),
        (
            "mgc.units = 'si'; mgc.per_unit = 1; mgc.base_pressure = 4e6; mgc.base_flow = 50; mgc.base_length = 5000",
            4e6,
            50,
            5000,
            1,
            50,
        ),
    ],
)
def test_other_units_give_the_same_network(header, pressure, flow, length, diameter, power, tmp_path):
    swaps = [("mgc.units = 'si'", header), (" 0.8 80000 ", f" {0.8 / diameter} {80000 / length} ")]
    swaps += [(" 20000000 ", f" {2e7 / power} ")]
    swaps += [(f" {bar}00000", f" {bar * 1e5 / pressure}") for bar in (30, 50, 60, 70)]
    swaps += [(f" {amount} ", f" {amount / flow} ") for amount in (-1000, 1000, 500, 150, 100)]
    assert differences(read(tmp_path), read(tmp_path, MATGAS, *swaps), 1e-7) == []


def test_supplies_at_a_junction_add_up(tmp_path):
    network = read(tmp_path, MATGAS, added("mgc.transfer = [1 3 -5 20 0 1 1; 2 2 -5 20 -3 0 1; 3 2 0 9 9 0 0];"))
    assert [node.supply_range for node in network.nodes] == [(0, 500), (3, 3), (-120, -95)]


def test_regulators_valves_short_pipes_and_resistors(tmp_path):
    tables = """mgc.regulator = [1 3 2 0.2 0.9 0 50 1; 2 3 2 0 1 -50 50 1];
    mgc.valve = [1 1 2 1; 2 1 3 0];
    mgc.short_pipe = [1 1 2 1 0];
    mgc.loss_resistor = [5 1 2 150000 1 1];"""
    network = read(tmp_path, MATGAS, added(tables))
    one_way, two_way = network.regulators
    assert (one_way.modes, one_way.ratio_min, one_way.ratio_max) == (("active", "closed"), 0.2, 0.9)
    assert ("bypass" in two_way.modes, len(network.valves)) == (True, 1)
    assert [(p.id, p.k, p.flow_min, p.loss) for p in network.pipes[1:]] == [
        ("short_pipe 1", 0, 0, None),
        ("5", 0, None, 1.5),
    ]


@pytest.mark.parametrize("least_ratio", [1, 1.05])
@pytest.mark.parametrize("directionality", [0, 1, 2])
def test_only_directionality_0_compresses_backwards(directionality, least_ratio, tmp_path):
    turned = f"1 3 2 {least_ratio}{COMPRESSOR[7:-1]}{directionality}"
    result = gp.solve(read(tmp_path, MATGAS, (COMPRESSOR, turned)))
    assert result.objective == (None if directionality else pytest.approx(gp.solve(read(tmp_path)).objective))
    passive = gp.solve(read(tmp_path, MATGAS, (COMPRESSOR, turned), ("3 6000000", "3 3000000")))
    assert (passive.objective is None) == (directionality == 1)


@pytest.mark.parametrize("ends", ["2 3", "3 2"])
def test_no_gas_circles_through_a_compressor_that_works_both_ways(ends, tmp_path):
    for least in ("3 6000000", "3 3000000"):
        network = read(tmp_path, MATGAS, (COMPRESSOR, f"1 {ends}{COMPRESSOR[5:-1]}0"), ("3 6000000", least))
        assert gp.solve(network).stations.flow.abs().sum() == pytest.approx(100)


def test_a_power_limit_binds_where_the_work_of_gasmodels_reaches_it(tmp_path):
    script = parse_script(MATGAS).scalars
    gravity, kappa, temperature = (
        float(script[f"mgc.{key}"]) for key in ("gas_specific_gravity", "specific_heat_capacity_ratio", "temperature")
    )
    station = gp.solve(read(tmp_path, MATGAS)).stations.iloc[0]
    work = 286.76 / gravity * temperature * kappa / (kappa - 1) * (station.ratio ** (1 - 1 / kappa) - 1)
    limited = (read(tmp_path, MATGAS, (" 20000000 ", f" {share * station.flow * work} ")) for share in (1.002, 0.998))
    assert [gp.solve(each, diagnose=False).objective is not None for each in limited] == [True, False]


def test_a_file_of_ours_without_a_name_has_its_power_with_z(tmp_path):
    gp.write(network := read(tmp_path, MATGAS), path := tmp_path / "ours.m")
    assert gp.read(path).compressor_types[0].power_max == pytest.approx(network.compressor_types[0].power_max)
    path.write_text(re.sub("mgc.name = .*\n", "", path.read_text()))
    assert gp.read(path).compressor_types[0].power_max == pytest.approx(20_000)


def test_what_is_left_out_is_reported_once_by_name(tmp_path, caplog):
    tables = "mgc.wells = [1 2 3];"
    read(tmp_path, MATGAS, added(tables), ("1 3 0 150 100 0 1", "1 3 0 150 100 0 1 1.25\n2 3 0 9 9 0 1 4"))
    (note,) = [message.split(": ", 1)[1] for message in caplog.messages]
    assert note == ("left out: tables that are not read (wells); prices, which the objective money reads (bid_price)")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1 1 2 0.8", "1 1 9 0.8", "line 18, pipe '1': there is no junction 9"),
        ("0.8 80000", "0,8 80000", "line 18: a comma separates values here"),
        ("0.8 80000", "wide 80000", "diameter should be a number (found 'wide')"),
        ("3000000 0 1\n];", "3000000 0\n];", "line 14 has 5 values, but line 12 has 6"),
        ("'si'", "'metric'", "mgc.units should be 'si' or 'usc'"),
        ("100 0 1\n];", "100 0 1", "the [ in line 26 is never closed"),
        ("\nend", "\nsystem('ls')", "line 29: expected an assignment"),
    ],
)
def test_bad_input_names_the_line_and_the_cause(old, new, words, tmp_path):
    with pytest.raises(gp.InputError, match=r"tiny\.m") as error:
        read(tmp_path, MATGAS, (old, new))
    assert words in str(error.value)


def test_another_program_gets_the_same_hydraulics_without_our_own_table(tmp_path):
    gp.write(network := gp.example("A"), tmp_path / "a.m")
    text = (tmp_path / "a.m").read_text()
    plain = read(tmp_path, text[: text.rindex("%column_names%")])
    assert [pipe.k for pipe in plain.pipes] == pytest.approx([pipe.k for pipe in network.pipes])
    for key in ("supply", "p_min", "p_max"):
        assert [getattr(n, key) for n in plain.nodes] == pytest.approx([getattr(n, key) for n in network.nodes])


@needs_shared
@pytest.mark.parametrize(
    "name", ["case-6", "case-6-elevation", "case-6-gf", "direction", "gaslib-40-E", "gaslib-135-F", "gaslib-582-G"]
)
def test_published_files_are_solved(name, tmp_path):
    gp.write(network := gp.read(SHARED / f"matgas/{name}.m"), tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", gp.solve(network), tmp_path)


@pytest.mark.parametrize("objective", ["energy", "money", "curtailment"])
def test_a_storage_has_its_rates_and_its_working_gas(objective, tmp_path):
    storage = "mgc.storage = [1 3 0.4 900 0.01 1.2e7 2e8 5e8 0.9 0.5 2 1 0 20 0 25];\nend"
    (tmp_path / "case.m").write_text(MATGAS.replace("\nend", f"\n{storage}"))
    *_, town, cavern = gp.read(tmp_path / "case.m", objective=objective).nodes
    assert (town.supply, cavern.id, cavern.supply_range) == (-100, "3 storage 1", (-20, 25))
    assert (cavern.working_volume, cavern.stock) == (3e8, 2.5e8)
