"""From tables and arrays, with what is declared of them, to a stored dataset. All ends in `assemble.py`."""
