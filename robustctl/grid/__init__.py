"""Networks and devices: power flow, linearisation and simulation from one set of equations."""

from ._case import Case, OperatingPoint, load_case
from ._model import PowerFlow, linearize, power_flow

__all__ = ["Case", "OperatingPoint", "PowerFlow", "linearize", "load_case", "power_flow"]
