"""The modes of whatever a user names: a plant file or any study that has linear models."""

from pathlib import Path

from .._errors import InputError
from ..linear._frequency import Band
from ..linear._matching import MatchedModes, match_modes
from ._source import read_study
from ._study import load_study, study_plants

_ALL_FREQUENCIES = (0.0, 1e12)


def source_modes(source: Path, band_hz: Band | None, max_damping: float) -> MatchedModes:
    if not 0 < max_damping <= 1:
        raise InputError(f"Damping is a ratio from 0 to 1, not {max_damping:g}: write 0.30 for 30 %.")
    if source.suffix.lower() not in ("", ".toml"):
        from ..io import load_plants

        return match_modes(load_plants(source), band_hz or _ALL_FREQUENCIES, max_damping)
    if "link" in read_study(source)[1]:
        return match_modes(study_plants(source), band_hz or _ALL_FREQUENCIES, max_damping)
    study = load_study(source)
    return match_modes(study.plants, band_hz or study.goal.band_hz, max_damping)
