"""Plants and plant sets, modes, residues, reduction, norms and margins."""

from ._alignment import align_states
from ._margins import Margins, loop_margins
from ._matching import MatchedModes, match_modes
from ._modes import Mode, Modes, modes
from ._norms import h2_norm, hinf_norm
from ._plant_set import PlantSet
from ._reduction import Reduction, balanced_truncation
from ._residues import Residues, residues
from ._ringdown import Ringdown, RingdownMode, ringdown

__all__ = [
    "Margins",
    "MatchedModes",
    "Mode",
    "Modes",
    "PlantSet",
    "Reduction",
    "Residues",
    "Ringdown",
    "RingdownMode",
    "align_states",
    "balanced_truncation",
    "h2_norm",
    "hinf_norm",
    "loop_margins",
    "match_modes",
    "modes",
    "residues",
    "ringdown",
]
