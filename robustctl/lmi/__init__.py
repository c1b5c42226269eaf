"""Pole regions, H2 and H-infinity conditions, two-step and full-order synthesis."""

from ._output_feedback import TwoStep, two_step
from ._regions import Region, cone, decay_rate, disc
from ._state_feedback import StateFeedback, state_feedback
from ._synthesis import Synthesis, synthesize

__all__ = [
    "Region",
    "StateFeedback",
    "Synthesis",
    "TwoStep",
    "cone",
    "decay_rate",
    "disc",
    "state_feedback",
    "synthesize",
    "two_step",
]
