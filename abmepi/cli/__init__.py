"""The command line: one module for each command, and the tables that they print."""

from abmepi.cli.program import app, main

__all__ = ["app", "main"]
