"""Studies of many scenarios; start at `study.py`. Nothing is imported here, so that a worker starts at once."""
