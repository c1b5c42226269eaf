"""Devices. Each file here holds one, and is found by being here."""

import importlib
import pkgutil
from functools import cache
from typing import ClassVar, Self

from ..._schema import Name, Record
from .._network import Network


class Device(Record):
    """A device's data, as a case file gives it, and its equations.

    For gain tuning any float field may hold a CasADi symbol, so equations do not branch on those.
    """

    section: ClassVar[str]  # its key in a case file
    name: Name

    def connect(self, network: Network) -> None:
        """Declare the equations. They serve power flow, initialisation, linearisation and simulation."""
        raise NotImplementedError

    def location(self) -> str | None:
        """The ac bus, if the device has one."""
        return getattr(self, "bus", None)

    def scheduled_mw(self) -> float:
        """Active power into the bus, for the power flow's first guess."""
        return 0.0

    def holds_ac_voltage(self) -> bool:
        """Whether the power flow fixes the voltage of the device's bus; only one device on a bus can."""
        return False

    def at_load(self, scale: float) -> Self:
        """The device when the whole grid's load is scaled."""
        return self


@cache
def device_types() -> dict[str, type[Device]]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return {kind.section: kind for kind in Device.__subclasses__()}
