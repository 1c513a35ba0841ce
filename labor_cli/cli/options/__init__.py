"""The options that commands share, each declared once, in a dataclass that also reads it.

A command takes a group as one parameter. `cli/parser.py` shows its fields to the parser as separate options.
The rest of labor is imported late here, so that `--help` is quick.
"""
