"""Exit statuses beyond 0 for a verified point and 1 for none."""

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141
