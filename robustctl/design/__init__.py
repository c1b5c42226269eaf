"""Goals, signal choice, sequential loops, refinement and verification."""

from typing import TYPE_CHECKING

from .._exports import lazy_getattr

if TYPE_CHECKING:
    from ._controller import Controller
    from ._engine import design_damping
    from ._result import Design
    from ._specification import Goal, Loop, Options
    from ._trade_offs import EffortCurve, effort_curve, lowest_order
    from ._verification import Verification, verify
else:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "._controller": ["Controller"],
            "._engine": ["design_damping"],
            "._result": ["Design"],
            "._specification": ["Goal", "Loop", "Options"],
            "._trade_offs": ["EffortCurve", "effort_curve", "lowest_order"],
            "._verification": ["Verification", "verify"],
        },
    )

__all__ = [
    "Controller",
    "Design",
    "EffortCurve",
    "Goal",
    "Loop",
    "Options",
    "Verification",
    "design_damping",
    "effort_curve",
    "lowest_order",
    "verify",
]
