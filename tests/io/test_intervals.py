"""Profiles as people have them: rows that hold over an interval, gas days, and long tables."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.io.profiles import read_profile
from tests.io.samples import MATGAS
from tests.studies.planning.lines import faults, trunk

NETWORK = trunk()
DEMAND = "city demand [kg/s]"
HOURS = list(range(24))
GAS_DAY = [(6 + hour) % 24 for hour in HOURS]


def demands(profile, *hours):
    return [-profile.at(NETWORK, profile.first + hour).nodes[-1].supply for hour in hours]


def clocks(hours):
    return [f"{hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    "times",
    [
        {"Hour ending": [hour + 1 for hour in HOURS]},
        {"Hour": [hour + 1 for hour in HOURS]},
        {"Hour": GAS_DAY},
        {"time": clocks(HOURS)},
        {"HE": clocks([*HOURS[1:], 0])},
        {"Hour beginning": HOURS},
        {"Date": ["2031-02-03"] * 24, "HE": [hour + 1 for hour in HOURS]},
        {"Date": ["03.02.2031"] * 24, "Hour ending": clocks([*HOURS[1:], 0])},
        {"Gas day": ["2031-02-03"] * 24, "Time": clocks(GAS_DAY)},
        {"Gas day": ["2031-02-03"] * 24, "From": clocks(GAS_DAY), "To": clocks([*GAS_DAY[1:], 6])},
        {"From": clocks(GAS_DAY), "To": [f"{hour:02}:59" for hour in GAS_DAY]},
        {"Date": ["2031-02-03"] * 24, "Time": [f"{hour:02}:00-{hour + 1:02}:00" for hour in HOURS]},
        {"Zeitstempel": pd.date_range("2031-02-03 06:00", periods=24, freq="h", tz="Europe/Berlin")},
    ],
    ids=lambda times: " ".join(times),
)
def test_24_hourly_rows_are_24_hours_and_each_holds(times):
    profile = read_profile(times | {DEMAND: [50 + hour for hour in HOURS]}, NETWORK)
    assert profile.last - profile.first == 24
    assert demands(profile, 0, 0.9, 1, 18.5, 24) == pytest.approx([50, 50, 51, 68, 73])


@pytest.mark.parametrize(("heading", "start"), [("Date", "2031-02-03T00:00:00"), ("Gas day", "2031-02-03T06:00:00")])
def test_seven_dates_are_seven_days(heading, start):
    dates = [datetime.date(2031, 2, 3 + day) for day in range(7)]
    profile = read_profile({heading: dates, DEMAND: range(50, 57)}, NETWORK)
    assert (profile.last, profile.clock, demands(profile, 23, 24, 168)) == (168, start, [50, 51, 56])


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        ({"From": ["06:00", "14:00", "22:00"], "To": ["14:00", "22:00", "06:00"]}, [8, 16, 24]),
        ({"Start [h]": [0, 7, 22], "End [h]": [7, 22, 24]}, [7, 22, 24]),
        ({"Until": ["07:00", "22:00", "24:00"]}, [7, 22, 24]),
        (
            {"From": ["2031-02-01", "2031-02-03", "2031-02-04"], "To": ["2031-02-02", "2031-02-03", "2031-02-05"]},
            [48, 72, 120],
        ),
        (
            {"From": ["2031-02-01", "2031-02-03", "2031-02-04"], "To": ["2031-02-03", "2031-02-04", "2031-02-05"]},
            [48, 72, 96],
        ),
        (
            {"periodFrom": ["2030-10-26T06:00+02:00", "2030-10-27T06:00+01:00", "2030-10-28T06:00+01:00"]}
            | {"periodTo": ["2030-10-27T06:00+01:00", "2030-10-28T06:00+01:00", "2030-10-29T06:00+01:00"]},
            [25, 49, 73],
        ),
    ],
    ids=["shifts", "hours", "until", "last dates that count", "last dates that do not", "clocks go back"],
)
def test_rows_with_an_end_hold_until_it(times, hours):
    profile = read_profile(times | {DEMAND: [50, 30, 10]}, NETWORK)
    assert profile.last - profile.first == hours[-1] and demands(profile, *hours[:2]) == [30, 10]
    assert demands(profile, *np.subtract(hours, 0.01)) == [50, 30, 10]


def test_a_plan_delivers_what_the_intervals_add_up_to():
    shifts = {"From": ["06:00", "14:00", "22:00"], "To": ["14:00", "22:00", "06:00"], DEMAND: [100, 90, 60]}
    plan = gp.plan(NETWORK, shifts, step=60)
    taken = -plan.nodes["supply"]["city"]
    assert np.diff(taken.index) @ taken.rolling(2).mean().to_numpy()[1:] == pytest.approx(8 * 250, rel=1e-4)
    assert plan.status == "feasible" and faults(NETWORK, plan, shifts) == []


def test_instants_stay_instants_and_may_come_round_to_their_first_hour():
    profile = read_profile({"Time": ["06:00", "12:00", "17:00", "06:00"], DEMAND: [50, 80, 80, 50]}, NETWORK)
    assert (profile.last - profile.first, demands(profile, 3)) == (24, [65])
    stamps = pd.date_range("2031-02-03 06:00", periods=3, freq="6h")
    assert read_profile({"periodFrom": stamps, DEMAND: [20, 45, 25]}, NETWORK).last == 12


def test_a_tariff_holds_until_the_next_price():
    profile = read_profile({"time": ["00:00", "07:00", "22:00", "24:00"], "electricity price": [1, 3, 1, 1]}, NETWORK)
    assert [profile.at(NETWORK, hour).prices.electricity for hour in (6.9, 7, 21.9, 23)] == [1, 3, 3, 1]


def test_an_outage_ends_with_its_row():
    day = {"From": [0, 2, 8], "To": [2, 4, 9], "outage": [None, "cs", None]}
    profile = read_profile(day, NETWORK)
    assert [profile.at(NETWORK, hour).stations[0].modes[0] for hour in (1, 3, 5)] == ["active", "closed", "active"]


@pytest.mark.parametrize("first", [0, 6])
def test_a_spreadsheets_times_of_day_run_past_midnight(first, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", DEMAND])
    for row, hour in enumerate(range(first, first + 49, 12), start=2):
        book.active.append([hour / 24, row])
        book.active.cell(row, 1).number_format = "h:mm"
    book.save(tmp_path / "day.xlsx")
    profile = read_profile(tmp_path / "day.xlsx", NETWORK)
    assert (profile.first, profile.last, demands(profile, 24)) == (first, first + 48, [4])


def test_a_fixed_pressure_is_both_limits():
    well = read_profile({"time [h]": [0, 4], "well fixed pressure [bar]": [40, 50]}, NETWORK).at(NETWORK, 2).nodes[0]
    assert (well.p_min, well.p_max) == (45, 45)


def test_a_long_table_is_read_like_its_wide_twin():
    wide = read_profile({"time [h]": [0, 3], DEMAND: [20, 35], "well p_max [bar]": [50, 45]}, NETWORK)
    by_column = {"node": ["city", "city", "well", "well"], "time [h]": [3, 0, 0, 3]}
    by_row = by_column | {"parameter": ["demand", "demand", "p_max", "p_max"], "value": [35, 20, 50, 45]}
    by_row |= {"unit": ["kg/s", "kg/s", "bar", "bar"]}
    by_column |= {"demand [kg/s]": [35, 20, None, None], "p_max [bar]": [None, None, 50, 45]}
    for long in by_column, by_row:
        assert read_profile(long, NETWORK).at(NETWORK, 1) == wide.at(NETWORK, 1)


def test_a_long_table_may_have_units_below_its_header_a_total_and_any_capitals():
    typed = {"time [h]": [None, 0, 3, None], "point": [None, "CITY", "City", "Total"], "demand": ["t/h", 72, 126, 198]}
    assert demands(read_profile(typed, NETWORK), 0, 3) == pytest.approx([20, 35])


@pytest.mark.parametrize(
    ("times", "hours", "start"),
    [
        ({"From": [47892.25, 47892.5], "To": [47892.5, 47893.25]}, 24, "2031-02-13T06:00:00"),
        ({"Gas day": [47892, 47893]}, 48, "2031-02-13T06:00:00"),
        ({"Date": [47892, 47892], "Time": ["07:00", "09:00"]}, 2, "2031-02-13T07:00:00"),
        ({"time [s]": [36000, 72000]}, 10, None),
    ],
)
def test_dates_that_lost_their_format_are_still_dates(times, hours, start):
    profile = read_profile(times | {DEMAND: [20, 35]}, NETWORK)
    assert (profile.last - profile.first, profile.clock) == (hours, start)


def portal(*rows):
    """An export with the columns of ENTSOG's transparency platform."""
    lines = [
        {"id": f"1{indicator}{day}{point}", "dataSet": 1, "indicator": indicator, "periodType": "day"}
        | {"periodFrom": f"2031-02-0{day}T06:00:00+01:00", "periodTo": f"2031-02-0{day + 1}T06:00:00+01:00"}
        | {"operatorKey": "XX-TSO-0001", "pointKey": f"ITP-{len(point)}", "pointLabel": point, "directionKey": way}
        | {"unit": "kWh/d", "value": value, "lastUpdateDateTime": f"2031-03-0{day}T09:12:44+01:00"}
        | {"flowStatus": "Confirmed", "idPointType": 0, "isArchived": False}
        for day, point, way, value, indicator in rows
    ]
    return pd.DataFrame(lines)


def test_a_portals_export_gives_the_flows_of_its_points(tmp_path):
    network = NETWORK.with_gas(composition="CH4 100")
    days = [
        (day, point, way, day * 1e8, "Physical Flow")
        for point, way in (("city", "exit"), ("well", "entry"))
        for day in (2, 1)
    ]
    portal(*days).to_csv(tmp_path / "export.csv", index=False)
    profile = read_profile(tmp_path / "export.csv", network)
    well, *_, city = profile.at(network, 30).nodes
    assert (profile.last, profile.clock) == (48, "2031-02-01T06:00:00+01:00")
    assert (well.supply, city.supply) == pytest.approx((2e8 * 3.6 / 86400 / 55.52, -well.supply), rel=1e-3)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            portal((1, "city", "exit", 1, "Physical Flow"), (1, "city", "exit", 2, "Nomination")),
            "differ in 'id', 'indicator'",
        ),
        (
            portal((1, "city", "exit", 1, "Physical Flow"), (1, "Mallnow", "exit", 2, "Physical Flow")),
            "no point 'Mallnow'",
        ),
        (portal((1, "city", "exit", 11, "GCV")), "'GCV \\[kWh/d\\]' is nothing that a profile can set"),
        ({"From": [0, 2], "To": [3, 4], DEMAND: [1, 2]}, "two rows overlap at hour 2"),
        ({"Time": ["06:00", "12:00", "09:00", "18:00"], DEMAND: [1, 2, 3, 4]}, "out of order: row 3"),
        ({"Time": [0, 2], DEMAND: [1, "no limit"]}, "the flow of 'city' at hour 2 has no limit"),
        ({"Time": [0, 2], "Point": ["city", None], "Demand [kg/s]": [1, 2]}, "it names no point"),
        ({"Time": [0, 2], "Demand [kg/s]": [1, 2]}, "which names no node"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_is_refused(table, words):
    with pytest.raises(gp.InputError, match=words):
        read_profile(table, NETWORK.with_gas(composition="CH4 100"))


@pytest.mark.parametrize(("top", "kg_s"), [("", 20), ("#si\n", 20), ("#english\n", 20 * 0.24086)])
def test_a_time_series_is_in_si_unless_it_says_otherwise(top, kg_s, tmp_path):
    bases = "is_per_unit = 1;\nmgc.base_pressure = 1;\nmgc.base_length = 1;\nmgc.base_flow = 0.5;"
    (tmp_path / "case.m").write_text(MATGAS.replace("is_per_unit = 0;", bases))
    times = "02:30:00+02:00", "02:00:00+01:00", "01:30:00+02:00"
    rows = "".join(f"2030-10-27T{time},delivery,1,withdrawal_nominal,20\n" for time in times)
    (tmp_path / "day.csv").write_text(f"{top}timestamp,component_type,component_id,parameter,value\n# remark\n{rows}")
    profile = read_profile(tmp_path / "day.csv", network := gp.read(tmp_path / "case.m"))
    assert (profile.last, profile.at(network, 1).nodes[2].supply) == pytest.approx((1.5, -kg_s), rel=1e-3)
