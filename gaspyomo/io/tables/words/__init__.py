"""What the names of sheets, columns and units mean."""
