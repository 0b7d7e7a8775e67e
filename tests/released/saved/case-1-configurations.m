function mgc = configurations

mgc.gas_specific_gravity = 0.574171270718232;
mgc.specific_heat_capacity_ratio = 1.3;
mgc.temperature = 290;
mgc.compressibility_factor = 0.9;
mgc.units = 'si';
mgc.gas_molar_mass = 0.016628;
mgc.R = 8.314;
mgc.sound_speed = 361.247837363769;
mgc.base_pressure = 8000000;
mgc.base_length = 5000;
mgc.is_per_unit = 0;

% id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon
mgc.junction = [
1	2000000	5000000	3500000	0	1	''	''	0	0
2	2000000	8000000	5000000	0	1	''	''	0	0
3	2000000	8000000	5000000	0	1	''	''	0	0
4	5000000	8000000	6500000	0	1	''	''	0	0
5	2000000	8000000	5000000	0	1	''	''	0	0
6	2000000	8000000	5000000	0	1	''	''	0	0
7	1000000	8000000	4500000	0	1	''	''	0	0
];

% id fr_junction to_junction diameter length friction_factor p_min p_max status is_bidirectional
mgc.pipe = [
1	1	2	0.8	174000	0.00801147436124891	2000000	8000000	1	1
2	3	4	0.8	213000	0.00799893684268671	2000000	8000000	1	1
];

% id fr_junction to_junction drag diameter status is_bidirectional
mgc.resistor = [
4	5	6	20	0.3	1	1
];

%column_names% id fr_junction to_junction p_loss status is_bidirectional
mgc.loss_resistor = [
3	4	5	100000	1	1
];

% id fr_junction to_junction c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min outlet_p_max status operating_cost directionality
mgc.compressor = [
1	2	3	1	1.8225	1e+100	0	1e+100	0	8000000	2000000	1e+100	1	0	1
];

% id fr_junction to_junction reduction_factor_min reduction_factor_max flow_min flow_max status
mgc.regulator = [
1	6	7	0	1	0	1e+100	1
];

% id junction_id injection_min injection_max injection_nominal is_dispatchable status offer_price
mgc.receipt = [
1	1	100	100	100	0	1	0
];

% id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status bid_price
mgc.delivery = [
4	4	90	90	90	0	1	0
7	7	10	10	10	0	1	0
];

%column_names% component id key value
mgc.gaspyomo = [
'compressor_types'	'unit1'	'id'	'null'
'compressor_types'	'1'	'id'	'"plain"'
'compressor_types'	'1'	'kind'	'"ratio"'
'compressor_types'	'1'	'power_min'	'100.0'
'compressor_types'	'1'	'ratio_max'	'1.35'
'compressor_types'	'1'	'efficiency'	'0.8'
'compressor_types'	'1'	'position'	'0'
'compressor_types'	'2'	'id'	'"piston"'
'compressor_types'	'2'	'kind'	'"piston"'
'compressor_types'	'2'	'speed_min'	'100.0'
'compressor_types'	'2'	'speed_max'	'400.0'
'compressor_types'	'2'	'volume'	'0.5'
'compressor_types'	'2'	'efficiency'	'0.9'
'compressor_types'	'2'	'ratio_max'	'1.3'
'compressor_types'	'2'	'torque_max'	'400.0'
'compressor_types'	'2'	'position'	'1'
'nodes'	'1'	'id'	'"s"'
'nodes'	'2'	'id'	'"in"'
'nodes'	'3'	'id'	'"out"'
'nodes'	'4'	'id'	'"t"'
'nodes'	'5'	'id'	'"gate"'
'nodes'	'6'	'id'	'"filter"'
'nodes'	'7'	'id'	'"town"'
'pipes'	'1'	'id'	'"s-in"'
'pipes'	'1'	'length_km'	'null'
'pipes'	'1'	'diameter_mm'	'null'
'pipes'	'1'	'roughness_mm'	'null'
'pipes'	'1'	'position'	'0'
'pipes'	'2'	'id'	'"out-t"'
'pipes'	'2'	'length_km'	'null'
'pipes'	'2'	'diameter_mm'	'null'
'pipes'	'2'	'roughness_mm'	'null'
'pipes'	'2'	'position'	'1'
'pipes'	'3'	'id'	'"t-gate"'
'pipes'	'3'	'length_km'	'null'
'pipes'	'3'	'position'	'2'
'pipes'	'4'	'id'	'"gate-filter"'
'pipes'	'4'	'length_km'	'null'
'pipes'	'4'	'position'	'3'
'stations'	'1'	'id'	'"cs"'
'stations'	'1'	'loss_in'	'0.5'
'stations'	'1'	'drag_out'	'10.0'
'stations'	'1'	'diameter_out_mm'	'700.0'
'stations'	'1'	'configurations'	'<"one": (("plain")), "series": (("plain"), ("piston"))>'
'stations'	'1'	'flow_min'	'null'
'stations'	'1'	'type'	'null'
'regulators'	'1'	'id'	'"filter-town"'
'regulators'	'1'	'p_set'	'30.0'
'regulators'	'1'	'flow_min'	'null'
'regulators'	'1'	'modes'	'null'
];

end
