"""Guessing which file, column or array is what. The outcome is a `Schema`; `convert.py` shows the order."""
