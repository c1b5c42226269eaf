"""Where a study comes from: a user's file, or a built-in one by name."""

import os
from pathlib import Path
from typing import Any

from .._errors import InputError, unknown_name
from .._files import PathLike, read_toml
from .._schema import check_format

STUDY_FORMAT = 1


def builtin_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def find_study(source: PathLike) -> Path:
    path = Path(source)
    if os.path.isfile(path) or path.suffix or len(path.parts) != 1:
        return path
    if str(source) not in builtin_studies():
        error = unknown_name("built-in study", str(source), builtin_studies())
        raise InputError(f"{error} A study file's name ends in .toml.")
    return builtin_studies()[str(source)]


def read_study(source: PathLike) -> tuple[Path, dict[str, Any]]:
    """The file and its tables, for any kind of study."""
    path = find_study(source)
    data = read_toml(path, "study file")
    check_format(data, STUDY_FORMAT, path)
    return path, data
