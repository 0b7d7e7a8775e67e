"""What every package needs: errors, typed fields, units, safe files and what is shown to people."""
