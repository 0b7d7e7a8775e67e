"""The parts of a `Layout` that only some networks have."""
