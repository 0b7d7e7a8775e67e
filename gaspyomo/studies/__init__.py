"""Questions that take more than one solve, or read more from one."""
