"""The dc network: any radial or meshed set of lines. A node exists by being named."""

from collections import defaultdict

from pydantic import Field

from .._errors import InputError
from .._schema import Name, Record
from ._equations import Equations, Expr


class DcLine(Record):
    """Per unit of the case's power base and the dc voltage. ``l`` is L over the base impedance, in s."""

    name: Name
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r: float = Field(gt=0)
    l: float = Field(0.0, ge=0)  # noqa: E741


class DcNetwork:
    """Collects what converters put on each node, then closes the current balances."""

    def __init__(self, model: Equations) -> None:
        self.model = model
        self._voltages: dict[str, Expr] = {}
        self._capacitances: dict[str, Expr] = {}
        self._currents: dict[str, Expr] = defaultdict(float)

    def capacitor(self, node: str, capacitance: Expr) -> Expr:
        """Put a capacitance (C times the base impedance, in s) on a node; returns the node's voltage."""
        if node not in self._voltages:
            self._voltages[node] = self.model.state(f"{node}.vdc", 1.0)
        self._capacitances[node] = self._capacitances.get(node, 0.0) + capacitance
        return self._voltages[node]

    def inject(self, node: str, current: Expr) -> None:
        self._currents[node] += current

    def connect(self, line: DcLine) -> None:
        """Call after every ``capacitor``: a node that has none is algebraic."""
        if line.start == line.end:
            raise InputError(f"The dc line '{line.name}' starts and ends at '{line.end}'. Correct one end.")
        for node in (line.start, line.end):
            if node not in self._voltages:
                self._voltages[node] = self.model.algebraic(f"{node}.vdc", 1.0)
        drop = self._voltages[line.start] - self._voltages[line.end]
        current = drop / line.r
        if not isinstance(line.l, float) or line.l > 0:
            current = self.model.lag(f"{line.name}.idc", current, line.l / line.r)
        self.inject(line.start, -current)
        self.inject(line.end, current)
        self.model.output(f"Idc:{line.name}", current)

    def close(self) -> None:
        for node, voltage in self._voltages.items():
            if node in self._capacitances:
                self.model.derivative(voltage, self._currents[node] / self._capacitances[node])
            else:
                self.model.constrain(f"dc node {node}", self._currents[node])
            self.model.output(f"Vdc:{node}", voltage)
