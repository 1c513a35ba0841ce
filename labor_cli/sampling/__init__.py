"""Samplers, their names and options, and the loader."""
