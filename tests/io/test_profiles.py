import datetime

import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.io.profiles import read_profile
from tests.cases import SHARED, needs_shared
from tests.studies.planning.lines import trunk

NETWORK = trunk()


@pytest.fixture
def read(tmp_path):
    def read(text, network=NETWORK):
        (tmp_path / "day.csv").write_text(text, encoding="utf-8")
        return read_profile(tmp_path / "day.csv", network)

    return read


def table(times, heading="time"):
    return f"{heading};city demand [kg/s]\n" + "".join(f"{time};{10 + row}\n" for row, time in enumerate(times))


def hours_of(profile):
    """In the order of the rows."""
    (series,) = profile.ramps.values()
    return [hour for _, hour in sorted(zip(-series.values, series.hours.tolist(), strict=True))]


def demand(profile, hour, network=NETWORK):
    return -profile.at(network, hour).nodes[-1].supply


@pytest.mark.parametrize(
    ("heading", "times", "hours"),
    [
        ("time [h]", ["6", "6,5", "30"], [6, 6.5, 30]),
        ("t (min)", [0, 90], [0, 1.5]),
        ("Seconds", [0, 1800], [0, 0.5]),
        ("Stunde", [2, 1, 0], [2, 1, 0]),
        ("time", ["22:00", "23:30", "00:00", "06:00"], [22, 23.5, 24, 30]),
        ("time", ["11:00 AM", "12:00 PM", "1:00 pm", "12:00 AM"], [11, 12, 13, 24]),
        ("timestamp", ["2030-01-31", "2030-01-31T06:00:00", "2030-01-31 24:00"], [0, 6, 24]),
        ("Datum", ["28.02.2030 23:00", "01.03.2030 01:00"], [0, 2]),
        ("date", ["03/04/2030 06:00", "03/05/2030 06:00"], [0, 24]),
        ("date", ["03/04/2030 06:00", "04/04/2030 06:00"], [0, 24]),
        ("time", ["31 Jan 2030 23:00", "01-Feb-30 01:00", "February 1, 2030 2:00 AM"], [0, 2, 3]),
        ("timestamp", ["47496.25", "47496.770833"], [0, 12.5]),
        ("timestamp", [1893456000, 1893461400], [0, 1.5]),
        ("time", ["0 h", "90 min"], [0, 1.5]),
        ("date;hour", ["2030-01-01;23", "2030-01-02;1"], [0, 2]),
        ("date;time", ["2030-01-01;23:30", "2030-01-02;01:00"], [0, 1.5]),
        ("time", ["2030-03-31T01:00+01:00", "2030-03-31T03:00+02:00", "2030-03-31T02:00Z"], [0, 1, 2]),
        ("time", ["2030-11-03 01:00 EDT", "2030-11-03 01:00 EST"], [0, 1]),
    ],
)
def test_times_are_read_as_hours(read, heading, times, hours):
    assert hours_of(read(table(times, heading))) == pytest.approx(hours)


@pytest.mark.parametrize(
    ("day", "clock", "last", "note"),
    [
        ("2030-03-31", [0, 1, 3, 4, 5, 6], 5, "go forward an hour"),
        ("2030-10-27", [0, 1, 2, 2, 3, 4], 5, "go back an hour"),
        ("2030-03-28", [0, 1, 3, 4, 5, 6], 6, "rows seem to be missing"),
    ],
)
def test_a_change_of_the_clocks_is_told_from_a_gap(read, day, clock, last, note):
    profile = read(table(f"{day} {hour:02}:00" for hour in clock))
    assert profile.last == last and note in profile.notes[0] and profile.clock == f"{day}T00:00:00"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table([0, 2, 1, 3]), r"out of order: row 4 \(1\) follows row 3 \(2\)"),
        (table([0, 1, 1, 3]), r"row 4 \(1\) has the time of row 3"),
        (table(["2030-06-04 01:00", "2030-06-04 01:00"]), "give UTC offsets"),
        (table([0, "", 3]), "row 3 has no time"),
        (table([0, "noon"]), "row 3: the time should be hours or a timestamp"),
        (table(["2030-02-28", "2030-02-30"]), "row 3: there is no such date"),
        (table(["2030-02-01 00:00Z", "2030-02-01 01:00"]), "some timestamps name a time zone"),
        (table([0, 1], "time [bar]"), "unknown unit 'bar'"),
        (table([0, 1], "timestamp"), "row 2: '0' is no timestamp"),
        ("time [h],demand factor\n0,\n1,\n", "holds no values"),
        (table([0]), "two rows or more"),
        ("city demand [kg/s]\n1\n2\n", "first column should be"),
        ("time [h],town demand [kg/s]\n0,1\n1,2\n", "unknown column 'town demand"),
        ("time [h],city demand [kg/s]\n0,1\n1,lots\n", "row 3, column 'city demand"),
        ("time [h],main length [km]\n0,1\n1,2\n", "length_km of pipe 'main' cannot change"),
        ("time [h],hydrogen\n0,0\n1,0.1\n", "the gas cannot change"),
        ("time [h],outage\n0,\n1,main\n", "pipe 'main' cannot be out"),
        ("time [h],demand factor\n0,1\n1,-1\n", "factor should be a number from 0"),
        ("timestamp,component_type,component_id,parameter,value\n", "give the matgas file"),
    ],
)
def test_a_fault_is_named_with_its_file(read, text, cause):
    with pytest.raises(gp.InputError, match=rf"day\.csv: .*{cause}"):
        read(text)


def test_the_times_may_stand_in_any_column_and_have_their_unit_below(read):
    profile = read("demand factor,time\n,min\n1,0\n1.2,120\n")
    assert profile.last == 2 and demand(profile, 1) == pytest.approx(99)


def test_blank_cells_are_bridged_and_columns_have_their_units(read):
    profile = read("time [h],city demand [t/h],city p_min [barg],demand factor\n0,360,,1\n1,,49,\n4,720,59,1\n")
    assert [demand(profile, hour) for hour in (0, 1, 4)] == pytest.approx([100, 125, 200])
    assert profile.at(NETWORK, 0).nodes[-1].p_min == pytest.approx(50.01325) and "blank cells" in profile.notes[0]


def test_a_factor_scales_the_demands_alone_and_a_count_holds_until_its_next_row(read):
    network = trunk({"units": 3}).with_changes("well", supply=90)
    profile = read("time [h],demand factor [%],cs units\n0,100,\n2,120,1\n4,100,2\n", network)
    assert demand(profile, 1, network) == pytest.approx(99) and profile.at(network, 2).nodes[0].supply == 90
    assert [profile.at(network, hour).stations[0].units for hour in (0, 1.9, 2, 3.9, 4)] == [3, 3, 1, 1, 2]


def test_prices_are_converted_and_noted_where_they_have_no_part(read):
    profile = read("time [h],electricity price [EUR/MWh],well price [EUR/t]\n0,50,300\n2,150,300\n")
    network = profile.at(NETWORK, 1.9)
    assert (network.prices.electricity, network.nodes[0].price) == pytest.approx((0.05, 0.3))
    assert profile.at(NETWORK, 2).prices.electricity == pytest.approx(0.15)
    assert profile.with_objective(NETWORK).objective == "money" and not profile.notes
    named = NETWORK.with_changes(objective="energy")
    assert "--objective money" in read("time [h],electricity price [EUR/MWh]\n0,50\n2,150\n", named).notes[0]
    with pytest.raises(gp.InputError, match="in USD, but the case's prices are in EUR"):
        read("time [h],fuel price [USD/MWh]\n0,1\n1,2\n", NETWORK.with_changes(prices={"currency": "EUR"}))


def test_a_limit_that_crosses_another_is_named_with_its_time(read):
    with pytest.raises(gp.InputError, match="at 2 h: node 'city': p_min"):
        gp.plan(NETWORK, read("time [h],city p_min [bar]\n0,50\n2,76\n"), step=120)


def test_frames_dicts_and_workbooks_are_read(tmp_path):
    times, values = pd.date_range("2030-03-31 01:00", periods=3, freq="h", tz="Europe/Berlin"), [10, 11, 12]
    column = {"city demand [kg/s]": values}
    book = openpyxl.Workbook()
    book.active.append(["some other sheet"])
    sheet = book.create_sheet("Profile")
    for row in ["Gas day"], ["Time", "city demand"], [None, "kg/s"]:
        sheet.append(row)
    for hour, value in zip((23, 0, 1), values, strict=True):
        sheet.append([datetime.time(hour), value])
    book.save(tmp_path / "day.xlsx")
    sources = [pd.DataFrame(column, index=index) for index in (times, None, pd.to_timedelta([0, 1, 2], unit="h"))]
    sources += [{"time [min]": [0, 60, 120], **column}, {"timestamp": times, **column}, tmp_path / "day.xlsx"]
    for profile in (read_profile(source, NETWORK) for source in sources):
        assert profile.last - profile.first == 2 and demand(profile, profile.first + 1.5) == 11.5


@needs_shared
@pytest.mark.parametrize("objective", ["energy", "money"])
def test_a_time_series_of_gasmodels_sets_the_trades_of_each_junction(objective):
    network, path = (
        gp.read(SHARED / "matgas/case-6.m", objective=objective),
        SHARED / "transient/time-series-case-6a.csv",
    )
    profile, rows = read_profile(path, network), pd.read_csv(path)
    last = rows[rows.timestamp == rows.timestamp.max()].set_index("component_id").value
    nodes = profile.at(network, 24).nodes
    taken = [-sum(node.supply_range[0] for node in nodes if node.id.split()[0] == name) for name in "234"]
    assert (profile.first, profile.last) == (0, 24)
    assert taken == pytest.approx([last[1], last[2] + last[4], last[3] + last[5]])
