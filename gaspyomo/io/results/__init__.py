"""What a solve returns: a result, and with no operating point a diagnosis."""
