"""From what is declared of tables and arrays to a stored dataset. Start at `assemble.py`, where all ways end."""
