"""Robust damping control for power grids by convex optimisation."""

from ._errors import ConvergenceError, InputError, RobustctlError, SynthesisError
from ._exports import lazy_getattr

__all__ = ["ConvergenceError", "InputError", "RobustctlError", "SynthesisError"]
__getattr__ = lazy_getattr(
    __name__,
    {
        ".linear": ["PlantSet", "balanced_truncation", "h2_norm", "hinf_norm", "modes"],
        ".lmi._synthesis": ["synthesize"],
        ".design": ["Controller", "Goal", "Loop", "Options", "design_damping", "verify"],
        ".io": ["load_controllers", "load_plants", "save_controllers", "save_plants"],
        ".studies": ["compare", "design_study", "load_study", "save_design", "screen", "simulate"],
    },
)
