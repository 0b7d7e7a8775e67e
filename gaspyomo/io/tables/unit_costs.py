def with_unit_costs(case, costs):
    return case if costs is None else case.with_changes(build_costs=costs)
