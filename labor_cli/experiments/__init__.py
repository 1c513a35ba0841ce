"""A folder per experiment.

In each, `record.py` declares the settings and what is measured, `run.py` measures it, and `__init__.py` shows
it as tables, a finding and figures. Its `KIND` is how its results are stored, shown and judged.
"""
