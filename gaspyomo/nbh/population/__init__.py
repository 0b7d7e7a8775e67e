"""Several searches side by side, and the best parts of their points put together. Start at `generations.py`."""
