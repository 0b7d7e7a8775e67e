"""Steps that choose modes where the DP cannot: on loops of pipes and bypasses."""
