"""The step of the search that proposes modes by mixed-integer linear programs; start at `proposals.py`."""
