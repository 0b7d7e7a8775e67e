"""The DP: the best pressures, unit counts and modes for fixed flows. Start at `pressures.py`."""
