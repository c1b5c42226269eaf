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
        from ..grid._case import builtin_cases

        if str(source) in builtin_cases():
            raise InputError(
                f"'{source}' is a grid case, not a study. In a study file, write [plant] case = \"{source}\"."
            )
        error = unknown_name("built-in study", str(source), builtin_studies())
        raise InputError(f"{error} A study file's name ends in .toml.")
    return builtin_studies()[str(source)]


def read_study(source: PathLike) -> tuple[Path, dict[str, Any]]:
    """The file and its tables, for any kind of study."""
    path = find_study(source)
    if path.suffix.lower() in (".npz", ".mat"):
        raise InputError(f"'{path}' is a plant file. Give a study (.toml) that names it under [plant] files.")
    data = read_toml(path, "study file")
    check_format(data, STUDY_FORMAT, path)
    return path, data
