"""Assemble the commands, and turn errors into one message and an exit code."""

import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

import typer

from .._errors import RobustctlError, SynthesisError
from . import _commands


def main(arguments: Sequence[str] | None = None) -> None:
    # Read once, when NumPy loads. Cores go to operating points and starts instead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(
        help="Robust damping control for power grids by convex optimisation.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(_commands.__path__):
        app.command(module.name)(importlib.import_module(f"{_commands.__name__}.{module.name}").command)
    try:
        app(args=arguments, prog_name="robustctl")
    except RobustctlError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SynthesisError) else 2)
