"""From tables with keys, an edge list or named arrays to a graph with types or times.

Each `from_` file gives `TypedParts`, and `assemble.py` hands those to the store's writer.
"""
