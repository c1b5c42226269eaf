"""Pole regions, H2 and H-infinity conditions, two-step and full-order synthesis."""

from ._regions import Region, cone, decay_rate, disc

__all__ = ["Region", "cone", "decay_rate", "disc"]
