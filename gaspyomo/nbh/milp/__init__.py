"""MILPs that propose modes, for networks in which hardly any random setting works. Start at `proposals.py`."""
