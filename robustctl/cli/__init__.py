"""The command line: parse, call, print. Exit 0: goals met. 1: a goal missed. 2: bad input."""

from ._app import main

__all__ = ["main"]
