"""Rows in the words of the field, as the elements of a case file."""
