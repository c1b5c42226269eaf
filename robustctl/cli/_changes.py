"""The options by which `link` and `tune` change a study's model without editing the file."""

from pathlib import Path
from typing import Annotated

import typer

GainsOption = Annotated[
    Path | None, typer.Option("--gains", metavar="FILE", help="Use the values in a gains.toml from `tune`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a value, such as T1.scr=1.5. May be repeated."),
]
