"""Workbooks in the styles of four houses, and the small US line that other tests vary."""

import math

import openpyxl

PERCENT = object()

BRITISH = {
    "Read Me": [["Northern feeder model"], ["Prepared for the winter outlook", 2026]],
    "Node List": [
        ["Northern Feeder - network points"],
        [],
        ["Node Ref", "Site Name", "Category", "Flow", "Pressure limits (barg)", None, "Level"],
        [None, None, None, "mcm/d", "Lower", "Upper", "m AOD"],
        ["N01", "Beach Terminal", "Entry", 28, 45, 68, 12],
        ["N02", "Moor Inlet", "Junction", None, 38, None, 180],
        ["N03", "Moor Outlet", "Junction", None, 38, None, 180],
        ["N04", "Vale Offtake", "LDZ Offtake", 8.5, "45*", None, 95],
        ["N05", "River CCGT", "Power Station", 2.5, 40, None, 20],
        ["N06", "Southern Boundary", "Exit", 17, 55, None, 60],
        [],
        ["* assured offtake pressure at start of day"],
    ],
    "Pipe Sections": [
        [
            "Section Ref",
            "Upstream Node",
            "Downstream Node",
            "Length / km",
            "Nominal Dia. (mm)",
            "W.T. (mm)",
            "MOP (barg)",
            "Commissioned",
            "In Service?",
        ],
        ["F1", "N01", "N02", 88, 900, 12.7, 70, 1978, "Yes"],
        ["F2", "N03", "N04", 61, 900, 12.7, 75, 1982, "Yes"],
        ["F2 spur", "N04", "N05", 9.5, 450, 9.5, 75, 1994, "Yes"],
        ["F3", "N04", "N06", 70, 750, 11.9, 75, 1982, "Yes"],
        ["F3 old", "N04", "N06", 72, 600, 9.5, 70, 1969, "No"],
    ],
    "Compressors": [
        [
            "Site",
            "Inlet Node",
            "Outlet Node",
            "No. of Units",
            "Drive",
            "Unit Rating (MW)",
            "Max PR",
            "Isentropic Eff.",
            "Thermal Eff.",
            "Max Outlet Pressure (barg)",
        ],
        ["Moor", "N02", "N03", 2, "Gas Turbine", 11.5, 1.45, (0.82, PERCENT), (0.33, PERCENT), 74],
    ],
    "Assumptions": [
        ["Item", "Value", "Unit", "Source"],
        ["Relative density", 0.61, "-", "Ten year statement"],
        ["Gross CV", 39.6, "MJ/m3", None],
        ["Gas temperature", 10, "deg C", None],
        ["Compressibility factor", 0.87, None, None],
        ["Pipe roughness", 0.02, "mm", None],
        ["Fuel gas price", 85, "p/therm", None],
    ],
}

GERMAN = {
    "Knoten": [
        [
            "Nr.",
            "Bezeichnung",
            "Einspeisung [Nm³/h]",
            "Ausspeisung [Nm³/h]",
            "p min [barü]",
            "p max [barü]",
            "Höhe [m ü. NN]",
            "Bemerkung",
        ],
        [1, "Grenze", "1.200.000", None, 50, "62,5", 15, "Importpunkt"],
        [2, "VDS Eingang", None, None, 40, 80, 70, None],
        [3, "VDS Ausgang", None, None, 40, 80, 70, None],
        [4, "Stadtwerke", None, "250.000", 35, 80, 120, None],
        [5, "Speicher Süd", None, "950.000", 60, 80, 310, None],
        ["Summe", None, "1.200.000", "1.200.000"],
    ],
    "Leitungen": [
        ["Leitung", "von Knoten", "nach Knoten", "Länge [km]", "DN", "Da [mm]", "s [mm]", "k [mm]", "DP [barü]"],
        ["L 10", "Grenze", "VDS Eingang", "95,5", 1000, 1016, "14,2", "0,012", 80],
        ["L 20", "VDS Ausgang", "Stadtwerke", 60, 1000, 1016, "14,2", "0,012", 80],
        ["L 30", "Stadtwerke", "Speicher Süd", 110, 900, 914, "12,5", "0,012", 80],
    ],
    "Verdichterstationen": [
        [
            "Station",
            "Saugseite",
            "Druckseite",
            "Anzahl Maschinen",
            "Leistung je Maschine [MW]",
            "max. Druckverhältnis",
            "Wirkungsgrad [%]",
            "Antrieb",
        ],
        ["VDS Mitte", "VDS Eingang", "VDS Ausgang", 3, 8, "1,5", 83, "Elektromotor"],
    ],
    "Gasdaten": [
        ["Größe", "Wert", "Einheit"],
        ["Normdichte", "0,78", "kg/m³"],
        ["Brennwert", "11,4", "kWh/m³"],
        ["Gastemperatur", 10, "°C"],
        ["Realgasfaktor", "0,87"],
        ["Isentropenexponent", "1,3"],
        ["Strompreis", 140, "€/MWh"],
    ],
}

AUSTRALIAN = {
    "1. Receipts": [
        ["Receipt Point", "Location", "MDQ (TJ/day)", "Max Receipt Pressure (kPag)"],
        ["Basin Gas Plant", "Basin", 400, 9000],
    ],
    "2. Deliveries": [
        ["Customer", "Location", "Nomination (TJ/day)", "Min Delivery Pressure (kPag)"],
        ["Nickel smelter", "Junction Bore", 40, 3500],
        ["Township", "Junction Bore", 5, 2000],
        ["Retailers", "City Gate", 160, 5500],
        ["Peaker", "City Gate", 35, 4000],
        ["Total", None, 240],
    ],
    "3. Pipeline": [
        [
            "From",
            "To",
            "KP Start",
            "KP End",
            "Length (km)",
            "Size (NPS)",
            "Wall Thickness (mm)",
            "Grade",
            "MAOP (MPag)",
        ],
        ["Basin", "CS1", 0, 210, 210, 20, 8.7, "X70", 10.2],
        ["CS1", "Junction Bore", 210, 330, 120, 20, 8.7, "X70", 10.2],
        ["Junction Bore", "City Gate", 330, 520, 190, 18, 7.9, "X70", 10.2],
    ],
    "4. Compression": [
        [
            "Facility",
            "Units Installed",
            "Site Rated Power (kW/unit)",
            "Heat Rate (kJ/kWh)",
            "Maximum Compression Ratio",
            "Adiabatic Efficiency (%)",
            "Min Suction (kPag)",
            "Status",
            "Discharge Set Point (kPag)",
        ],
        ["CS1", 2, 4500, 11800, 1.8, 79, 4500, "Available", 10000],
    ],
    "Gas Spec": [
        ["HHV", "38.2 MJ/Sm3"],
        ["SG", 0.62],
        ["Ground temp", "25 °C"],
        ["Z avg", 0.86],
        ["Gas price", "11.50 AUD/GJ"],
    ],
}

CANADIAN = {
    "Points": [
        ["Point", "Rate", "UOM", "Rec/Del", "Min P", "Max P", "Pressure Units", "Elev. (m)"],
        ["Foothills Plant", 14000, "e3m3/d", "Receipt", 4000, 6200, "kPag", 1100],
        ["Stn 1 Suct", None, None, None, 3500, 8450, "kPag", 950],
        ["Stn 1 Disch", None, None, None, 3500, 8450, "kPag", 950],
        ["Border", 450, "MMcf/d", "Delivery", 900, 1225, "psig", 700],
        ["Prairie Town", "balance", "e3m3/d", "Delivery", 2800, 8450, "kPag", 820],
    ],
    "Line Segments": [
        [
            "Seg #",
            "U/S Node",
            "D/S Node",
            "Length (km)",
            "O.D. (mm)",
            "W.T. (mm)",
            "Roughness (micron)",
            "Licensed MOP (kPag)",
        ],
        [1, "Foothills plant", "Stn 1 Suct", 70, 762, 9.8, 15, 8450],
        [2, "Stn 1 Disch", "Prairie Town", 45, 762, 9.8, 15, 8450],
        [3, "Prairie Town", "Border", 85, 762, 9.8, 15, 8450],
    ],
    "Stations": [
        ["Station Name", "Suction", "Discharge", "Wheel", "Qty", "Total Power (MW)", "Bypass (Y/N)"],
        ["Stn 1", "Stn 1 Suct", "Stn 1 Disch", "RF-24", 2, 16, "N"],
    ],
    "RF-24 Wheel Map": [
        ["Speed", "Inlet Flow", "Polytropic Head", "Polytropic Eff"],
        ["rpm", "m3/h", "kJ/kg", "%"],
        *(
            [speed if not at else None, share * speed, head * (speed / 9000) ** 2, efficiency]
            for speed in (6000, 7500, 9000)
            for at, (share, head, efficiency) in enumerate(
                [(0.6, 62, 80), (0.8, 59, 84), (1.0, 53, 85), (1.2, 44, 81), (1.35, 34, 74)]
            )
        ),
    ],
    "Gas Analysis": [
        ["Component", "Mole %"],
        ["C1", 93.5],
        ["C2", 3.6],
        ["C3", 0.7],
        ["N2", 1.4],
        ["CO2", 0.8],
        ["Total", 100],
    ],
    "Basis": [
        ["Flowing temp (°C)", "Atmospheric pressure (kPa)", "Base temp (°C)", "Base pressure (kPaa)"],
        [12, 91, 15, 101.325],
    ],
}
HOUSES = {"british": BRITISH, "german": GERMAN, "australian": AUSTRALIAN, "canadian": CANADIAN}


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, start=1):
            for position, value in enumerate(row, start=1):
                cell = sheet.cell(number, position, value[0] if isinstance(value, tuple) else value)
                cell.number_format = "0%" if isinstance(value, tuple) else "General"
    book.save(path)
    return path


LINE = {
    "nodes": "name,supply (MMSCFD),min pressure (psig),max pressure (psig)\n"
    "Well,300,600,800\nSuction,,400,1000\nCity,-300,900,1000\n",
    "pipes": "name,from,to,length (mi),diameter (in)\nL1,Well,Suction,40,24\n",
    "stations": "name,from,to,type,units\nCS,Suction,City,T,2\n",
    "compressor_types": "name,kind,max ratio,efficiency,max power (hp)\nT,ratio,2,0.8,5000\n",
    "network": "setting,value\nspecific gravity,0.6\ntemperature (F),60\nz,0.9\nkappa,1.3\n",
}
PSI, HP, R = 0.06894757293, 0.745699872, 8314.462618 / (0.6 * 28.9647)
MMSCFD = 1e6 * 0.3048**3 / 86400 * 101325 / (R * 288.705556)  # kg/s of that gas


def line(folder, **changes):
    """A change is a sheet's whole text, None, or pairs of old and new text."""
    (folder := folder / f"line {len(list(folder.iterdir()))}").mkdir()
    for name, text in (LINE | changes).items():
        if isinstance(text, tuple):
            pairs, text = zip(text[::2], text[1::2], strict=True), LINE[name]
            for old, new in pairs:
                assert old in text, old
                text = text.replace(old, new)
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def psig(pressure):
    return pressure * PSI + 1.01325


def _line_power():
    """The line's kW by hand: the general flow equation with Colebrook's friction, and the adiabatic head."""
    flow, diameter, zrt = 300 * MMSCFD, 24 * 0.0254, 0.9 * R * 288.7055556
    reynolds, root = 4 * flow / (math.pi * diameter * 1.1e-5), 8.0
    for _ in range(30):
        root = -2 * math.log10(0.012e-3 / diameter / 3.71 + 2.51 * root / reynolds)
    loss = 16 / root**2 * zrt * 40 * 1609.344 / (math.pi**2 * diameter**5) / 1e10 * flow**2
    ratio, m = psig(900) / math.sqrt(psig(800) ** 2 - loss), 1 - 1 / 1.3
    return flow * zrt / m * (ratio**m - 1) / 1000 / 0.8


LINE_POWER = _line_power()
