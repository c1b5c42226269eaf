"""Plant files."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, require_file, safe_name, write_files
from ..linear._plant_set import PlantSet, as_plant_set
from ..linear._system import checked_system


def load_plants(files: PathLike | Sequence[PathLike]) -> PlantSet:
    systems = {}
    for path in [files] if isinstance(files, str | os.PathLike) else files:
        data = np.load(require_file(path, "plant file"), allow_pickle=False)
        names = {key: data.get(key) for key in ("inputs", "outputs", "states")}
        systems[Path(path).stem] = checked_system(*(data[key] for key in "ABCD"), what=f"'{path}'", **names)
    return PlantSet(systems)


def plant_files(plants: PlantSet) -> dict[str, bytes]:
    """One .npz per operating point, by file name. The names sort in the set's order."""
    files, width = {}, len(str(len(plants) - 1))
    for k, (name, system) in enumerate(zip(plants.names, plants._systems, strict=True)):
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {key: getattr(system, key.lower()) for key in "ABCD"}
        np.savez_compressed(
            buffer, **arrays, inputs=system.inputs, outputs=system.outputs, states=system.states
        )
        files[f"{k:0{width}d}_{safe_name(name)}.npz"] = buffer.getvalue()
    return files


def save_plants(plants: Any, folder: PathLike) -> list[Path]:
    return write_files(folder, plant_files(as_plant_set(plants)))
