"""A Pyomo model as the search sees it: read into arrays, polished by Ipopt, written back and verified."""
