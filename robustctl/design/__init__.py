"""Goals, signal choice, sequential loops, refinement and verification."""

from ._controller import Controller
from ._result import Design
from ._specification import Goal, Loop, Options
from ._verification import Verification, verify

__all__ = ["Controller", "Design", "Goal", "Loop", "Options", "Verification", "verify"]
