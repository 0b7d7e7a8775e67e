function mgc = defaults

mgc.gas_specific_gravity = 0.590537485877521;
mgc.specific_heat_capacity_ratio = 1.30076293112119;
mgc.temperature = 288.15;
mgc.compressibility_factor = 0.88;
mgc.units = 'si';
mgc.gas_molar_mass = 0.017101965591013;
mgc.R = 8.314;
mgc.sound_speed = 351.10146691484;
mgc.base_pressure = 8000000;
mgc.base_length = 5000;
mgc.is_per_unit = 0;
mgc.name = 'defaults';

% id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon
mgc.junction = [
1	2000000	5500000	3750000	0	1	''	''	0	0
2	2000000	8000000	5000000	0	1	''	''	0	0
3	2000000	8000000	5000000	0	1	''	''	0	0
4	2000000	8000000	5000000	0	1	''	''	0	0
5	2000000	8000000	5000000	0	1	''	''	0	0
6	6200000	8000000	7100000	0	1	''	''	0	0
];

% id fr_junction to_junction diameter length friction_factor p_min p_max status is_bidirectional
mgc.pipe = [
1	1	2	0.7	80000	0.00878384589789271	2000000	8000000	1	1
2	3	4	0.7	60000	0.0112448334749249	2000000	8000000	1	1
3	5	6	0.7	60000	0.0105775592365656	2000000	8000000	1	1
];

%column_names% flow_max
mgc.pipe_data = [
140
1e+100
1e+100
];

% id fr_junction to_junction c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min outlet_p_max status operating_cost directionality
mgc.compressor = [
1	2	3	1	2	1e+100	0	1e+100	0	8000000	2000000	6200000	1	0	1
2	4	5	1	2	1e+100	0	1e+100	0	8000000	2000000	1e+100	1	0	1
];

% id junction_id injection_min injection_max injection_nominal is_dispatchable status offer_price
mgc.receipt = [
1	1	0	150	150	1	1	0
];

% id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status bid_price
mgc.delivery = [
6	6	95.0370913608176	95.0370913608176	95.0370913608176	0	1	0
];

%column_names% component id key value
mgc.gaspyomo = [
'network'	'0'	'prices'	'<"currency": "EUR", "fuel": 0.03, "electricity": 0.1>'
'gas'	'0'	'composition'	'<"methane": 0.92, "ethane": 0.05, "nitrogen": 0.03>'
'gas'	'0'	'heating_value'	'47.34993396331241'
'compressor_types'	'unit1'	'id'	'null'
'compressor_types'	'1'	'id'	'"set"'
'compressor_types'	'1'	'kind'	'"ratio"'
'compressor_types'	'1'	'fuel'	'(0.0, 3.0)'
'compressor_types'	'1'	'ratio_max'	'2.0'
'compressor_types'	'1'	'efficiency'	'0.8'
'compressor_types'	'1'	'position'	'0'
'nodes'	'1'	'id'	'"well"'
'nodes'	'2'	'id'	'"a"'
'nodes'	'3'	'id'	'"b"'
'nodes'	'4'	'id'	'"c"'
'nodes'	'5'	'id'	'"d"'
'nodes'	'6'	'id'	'"city"'
'nodes'	'6'	'energy'	'-4500.0'
'pipes'	'1'	'id'	'"p1"'
'pipes'	'2'	'id'	'"p2"'
'pipes'	'3'	'id'	'"p3"'
'pipes'	'3'	'friction'	'"weymouth"'
'pipes'	'3'	'roughness_mm'	'null'
'stations'	'1'	'id'	'"turbine"'
'stations'	'1'	'type'	'"set"'
'stations'	'1'	'flow_min'	'null'
'stations'	'2'	'id'	'"motor"'
'stations'	'2'	'type'	'"set"'
'stations'	'2'	'drive'	'"electric"'
'stations'	'2'	'flow_min'	'null'
];

end
