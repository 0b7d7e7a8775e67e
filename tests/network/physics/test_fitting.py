import xml.etree.ElementTree as ET
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import polynomial as poly

import gaspyomo as gp
from gaspyomo.network.physics.compressors import operate
from tests.cases import SHARED, needs_shared


def measured(unit, speeds=3, flows=6):
    speed, x = np.meshgrid(
        np.linspace(unit.speed_min, unit.speed_max, speeds), np.linspace(unit.surge, unit.stonewall, flows)
    )
    speed, x = speed.ravel(), x.ravel()
    head, efficiency = speed**2 * poly.polyval(x, unit.head), poly.polyval(x, unit.efficiency)
    return pd.DataFrame({"speed_rpm": speed, "flow_m3_s": x * speed, "head_kj_kg": head, "efficiency": efficiency})


def fitted(points, **keywords):
    builder = gp.NetworkBuilder(p_min=1, p_max=2)
    builder.add_node("n")
    errors = builder.fit_compressor("unit", points, **keywords)
    return builder.build(), errors


UNIT = gp.example("A").compressor_types[1]


def test_exact_points_give_the_map_back(caplog):
    network, errors = fitted(measured(UNIT).sample(frac=1, random_state=0))
    for key in ("speed_min", "speed_max", "surge", "stonewall", "head", "efficiency"):
        assert getattr(network.compressor_types[0], key) == pytest.approx(getattr(UNIT, key), rel=1e-6, abs=0)
    assert errors[["head_error", "efficiency_error"]].abs().max().max() < 1e-9
    assert not caplog.records


@pytest.mark.parametrize("kind", ["cubic", "biquadratic"])
def test_noisy_points_give_nearly_the_same_cost(kind):
    network, rng = gp.example("A"), np.random.default_rng(0)
    builder = gp.NetworkBuilder.of(network)
    for unit in network.compressor_types:
        points = measured(unit, 5, 8)
        builder.fit_compressor(f"{unit.id} fitted", points * rng.normal(1, 0.002, points.shape), kind=kind)
    changed = builder.build().with_changes({s.id: {"type": f"{s.type} fitted"} for s in network.stations})
    assert gp.solve(changed).objective == pytest.approx(gp.solve(network).objective, rel=0.03)


def test_one_speed_line_serves_with_a_range_of_speeds():
    (unit,) = fitted(measured(UNIT, speeds=1).to_dict("list"), speed_max=9400)[0].compressor_types
    assert (unit.speed_min, unit.speed_max) == (5000, 9400)
    assert unit.head == pytest.approx(UNIT.head, rel=1e-6, abs=0)


def test_an_outlier_and_uneven_lines_are_warned_of(caplog):
    points = measured(UNIT)
    points.loc[7, "head_kj_kg"] *= 1.2
    assert fitted(points.drop(0))[1].head_error.abs().idxmax() == 7
    assert "misses a point's head" in caplog.text
    assert "speed lines end at different flows" in caplog.text


@needs_shared
def test_gaslibs_measurements_lie_on_and_in_their_fitted_map():
    with zipfile.ZipFile(SHARED / "gaslib/GasLib-135.zip") as archive:
        name = next(name for name in archive.namelist() if name.endswith(".cs") and "MACOSX" not in name)
        diagram = ET.fromstring(archive.read(name)).find(".//{*}characteristicDiagramMeasurements")
    points = [
        [float(point.find(f"{{*}}{tag}").get("value")) for tag in ("speed", "volumetricFlowrate", "adiabaticHead")]
        + [float(contour.get("value"))]
        for contour in diagram
        for point in contour
    ]
    table = pd.DataFrame(points, columns=["speed_rpm", "flow_m3_s", "head_kj_kg", "efficiency"])
    network, errors = fitted(table, kind="biquadratic")
    assert errors.head_error.abs().mean() < 0.02
    gas, (_, flow, head, _) = network.gas, table.to_numpy().T
    assert operate(gas, network.compressor_types[0], flow * gas.density(50), 50, head).distance.max() < 0.02


@pytest.mark.parametrize(
    ("spoil", "kind", "message"),
    [
        (lambda p: p.assign(efficiency=100 * p.efficiency), "cubic", "point 1: efficiency should be .* at most 1 "),
        (lambda p: p.assign(head_kj_kg=1000 * p.head_kj_kg), "cubic", "point 1: head_kj_kg"),
        (lambda p: p.astype(object).replace(7200.0, "n/a"), "cubic", "point 2: speed_rpm .*'n/a'"),
        (lambda p: p.rename(columns={"flow_m3_s": "flow"}), "cubic", "need one column 'flow_m3_s'"),
        (lambda p: p.head(9), "cubic", "four or more values"),
        (lambda p: p.head(0), "cubic", "four or more values"),
        (lambda p: p[p.speed_rpm > 5000], "biquadratic", "three or more speed lines"),
        (lambda p: "points.csv", "cubic", "should be a table"),
        (lambda p: p, "ratio", "expected one of cubic, biquadratic"),
    ],
)
def test_unusable_points_are_named(spoil, kind, message):
    with pytest.raises(gp.InputError, match=f"compressor type 'unit': .*{message}"):
        fitted(spoil(measured(UNIT)), kind=kind)
