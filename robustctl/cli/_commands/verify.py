from pathlib import Path
from typing import Annotated

import typer

from .._shared import ControllersArgument, StudyArgument, finish, show, show_written


def command(
    study: StudyArgument,
    controllers: ControllersArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write verification.json there.")
    ] = None,
) -> None:
    """Judge any controller file by the six rules, on the study's full models."""
    from ..._files import json_text, write_file
    from ...design import verify
    from ...io import load_controllers
    from ...studies import load_study
    from ...studies._design import verification_data

    loaded, found = load_study(study), load_controllers(controllers)
    verification = verify(loaded.plants, found, loaded.goal, loaded.loops)
    show(verification)
    if out:
        show_written(
            [write_file(out / "verification.json", json_text(verification_data(verification, loaded.title)))]
        )
    finish(verification.met)
