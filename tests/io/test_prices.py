"""Prices and priorities in each format."""

import pytest

import gaspyomo as gp
from tests.cases import PLAIN, line, network

MATGAS = """function mgc = market
mgc.gas_specific_gravity = 0.6;
mgc.specific_heat_capacity_ratio = 1.3;
mgc.temperature = 285;
mgc.compressibility_factor = 1;
mgc.units = 'si';
mgc.junction = [
1 3e6 7e6 6e6 1 1
2 3e6 7e6 5e6 0 1
];
mgc.pipe = [
1 1 2 0.7 30000 0.01 3e6 7e6 1
];
mgc.receipt = [
1 1 0 50 40 1 1 1
2 1 0 50 40 1 1 3
];
mgc.delivery = [
1 2 0 40 40 1 1 4
2 2 0 30 30 1 1 2
3 2 0 5 5 0 1 9
];
%column_names% priority
mgc.delivery_data = [
1
7
1
];
end
"""


def priced():
    prices = {"currency": "EUR", "energy": 0.05, "fuel": 0.03, "electricity": 0.1, "co2": 80, "grid_co2": 0.3}
    case = network(objective="money", prices=prices, compressor_types=[PLAIN | {"fuel": [0, 3]}])
    nodes = {"s": {"price": 0.3, "set_pressure": 50}, "t": {"price": 0.4, "priority": 2}}
    return case.with_changes(nodes | {"cs": {"electricity_price": 0.2, "set_p_out": 65, "set_units": 1}})


@pytest.mark.parametrize("objective", ["energy", "money", "curtailment"])
@pytest.mark.parametrize("name", ["case.json", "case.xlsx", "case.m", "tables/"])
def test_prices_and_set_points_are_written_and_read_again(name, objective, tmp_path):
    gp.write(case := priced().with_changes(objective=objective), f"{tmp_path}/{name}")
    again = gp.read(tmp_path / name)
    assert (again.objective, again.prices, again.nodes, again.stations) == (
        objective,
        case.prices,
        case.nodes,
        case.stations,
    )


def test_the_builder_and_a_graph_hold_them():
    assert gp.NetworkBuilder.of(priced()).build() == priced() == gp.from_networkx(gp.to_networkx(priced()))


def test_any_format_takes_prices_as_conventions(tmp_path):
    gp.write(network(prices={"co2": 80}), tmp_path / "case.json")
    case = gp.read(tmp_path / "case.json", objective="money", conventions={"energy_price": 0.1, "currency": "CHF"})
    assert (case.objective, case.prices.energy, case.prices.co2, case.prices.currency) == ("money", 0.1, 80, "CHF")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objective": "mony"}, "unknown objective 'mony'; did you mean 'money'"),
        ({"prices": {"fule": 1}}, "prices: unknown key 'fule'; did you mean 'fuel'"),
        ({"prices": {"fuel": "high"}}, "prices: 'fuel' should be a valid number"),
        ({"prices": 3}, "prices: expected an object"),
        ({"stations": [line()["stations"][0] | {"drive": "gas", "electricity_price": 1}]}, "both be electric"),
    ],
)
def test_what_is_no_price_is_refused(changes, words):
    with pytest.raises(gp.InputError, match=words):
        network(**changes)


def tables(folder, price, settings):
    nodes = f"id,supply [kg/s],p_min [bar],p_max [bar],{price}\na,1,1,50,7.2\nb,-1,1,50,\n"
    (folder / "nodes.csv").write_text(nodes, encoding="utf-8")
    (folder / "pipes.csv").write_text("id,from,to,k\np,a,b,1\n")
    (folder / "network.csv").write_text(f"setting,value,unit\n{settings}\n", encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("heading", "per_kg", "currency"),
    [
        ("price", 7.2, None),
        ("Price (€/t)", 0.0072, "EUR"),
        ("price [EUR/MWh LHV]", 7.2 * 45 / 3600, "EUR"),
        ("price [EUR/MWh]", 7.2 * 45 / 0.902 / 3600, "EUR"),
        ("Price ($/MMBtu)", 7.2 * 45 / 0.902 / 1055.05585, "USD"),
        ("price [p/therm]", 0.072 * 45 / 0.902 / 105.505585, "GBP"),
        ("price [NOK per GJ]", 7.2 * 0.045 / 0.902, "NOK"),
    ],
)
def test_a_nodes_price_is_converted_to_a_kg(heading, per_kg, currency, tmp_path):
    case = gp.read(tables(tmp_path, heading, "heating value,45,MJ/kg"))
    assert (case.nodes[0].price, case.prices.currency) == (pytest.approx(per_kg), currency)


def test_the_sheet_of_settings_has_the_other_prices(tmp_path):
    settings = (
        "Objective,Money,\nFuel price,3.25,$/MMBtu\nElectricity price,8,ct/kWh\nCO₂ price,50,USD/t\nGrid CO2,400,g/kWh"
    )
    case = gp.read(tables(tmp_path, "price [$/kg]", settings))
    prices = case.prices.fuel, case.prices.electricity, case.prices.co2, case.prices.grid_co2
    assert (case.objective, case.prices.currency) == ("money", "USD")
    assert prices == pytest.approx((3.25 / 293.07107 / 0.902, 0.08, 50, 0.4))


def test_two_currencies_are_refused(tmp_path):
    with pytest.raises(gp.InputError, match="in EUR and USD; use one"):
        gp.read(tables(tmp_path, "price [EUR/kg]", "fuel price,3,$/MMBtu"))


@pytest.mark.parametrize(
    ("heading", "words"), [("price [EUR/MWh]", "heating_value"), ("price [EUR/crate]", "EUR/crate")]
)
def test_a_price_that_cannot_be_converted_stops_only_a_solve_for_money(heading, words, tmp_path, caplog):
    assert gp.read(tables(tmp_path, heading, "name,x,")).nodes[0].price is None and "left out" in caplog.text
    with pytest.raises(gp.InputError, match=words):
        gp.read(tmp_path, objective="money")


@pytest.fixture
def matgas(tmp_path):
    (tmp_path / "market.m").write_text(MATGAS)
    return tmp_path / "market.m"


def test_several_bids_and_offers_at_a_junction_clear_in_their_order(matgas):
    result = gp.solve(gp.read(matgas, objective="money"))
    expected = {"1": 50, "1 receipt 2": 0, "2": -40, "2 delivery 2": -5, "2 delivery 3": -5}
    assert result.nodes.supply.to_dict() == pytest.approx(expected, abs=1e-5)
    assert result.objective == pytest.approx(3600 * (50 - 160 - 10)) and result.nodes.price["2"] == pytest.approx(2)


def test_several_priorities_at_a_junction_are_served_in_their_order(matgas):
    matgas.write_text(MATGAS.replace("0 50 40 1 1", "0 20 20 1 1"))
    assert gp.solve(gp.read(matgas, objective="curtailment")).nodes.cut.dropna().to_dict() == pytest.approx(
        {"2": 35, "2 delivery 2": 0}, abs=1e-4
    )


def test_for_the_cost_in_kw_a_junction_stays_one_node(matgas, caplog):
    assert [(each.id, each.supply_range) for each in gp.read(matgas).nodes] == [("1", (0, 100)), ("2", (-75, -5))]
    assert "prices, which the objective money reads" in caplog.text


def test_a_transfer_buys_at_its_bid_and_sells_at_its_offer(matgas):
    transfer = "mgc.transfer = [\n1 2 -10 10 0 1 1 {} {}\n];\nend"
    for bid, offer, supply in (0.5, 0.8, 10), (2.5, 2.8, -5), (1.5, 2.5, 0):
        matgas.write_text(MATGAS.replace("end", transfer.format(bid, offer)))
        supplies = gp.solve(gp.read(matgas, objective="money")).nodes.supply
        assert supplies[supplies.index.str.contains("transfer")].sum() == pytest.approx(supply, abs=1e-4)
