"""The ac network as devices see it: bus voltages in, currents out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca
from pydantic import Field

from .._errors import unknown_name
from .._schema import Name, Record
from ._dc_network import DcNetwork
from ._equations import Equations, Expr


class Line(Record):
    """A pi section in per unit, with an ideal tap at the ``from`` end. ``b`` is the total charging."""

    name: Name
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r: float = 0.0
    x: float
    b: float = 0.0
    tap: float = Field(1.0, gt=0)
    in_service: bool = True


@dataclass
class Bus:
    """The voltage phasor, and the current that flows into the bus."""

    name: str
    re: Expr
    im: Expr
    magnitude: Expr
    current_re: Expr = 0.0
    current_im: Expr = 0.0

    def inject_current(self, re: Expr, im: Expr) -> None:
        self.current_re += re
        self.current_im += im

    def inject_aligned(self, active: Expr, reactive: Expr, magnitude: Expr) -> None:
        """The current (active - j reactive) V / magnitude."""
        re, im = self.re / magnitude, self.im / magnitude
        self.inject_current(active * re + reactive * im, active * im - reactive * re)


class Network:
    """Phasors turn with the centre of inertia, so angles stay bounded when the frequency drifts."""

    def __init__(
        self, buses: Iterable[str], lines: Iterable[Line], base_mva: float, frequency_hz: float
    ) -> None:
        self.model = Equations()
        self.dc = DcNetwork(self.model)
        self.base_mva = base_mva
        self.base_speed = 2 * math.pi * frequency_hz
        self.lines = {line.name: line for line in lines}
        self.buses: dict[str, Bus] = {}
        for name in buses:
            re, im = self.model.algebraic(f"bus{name}.re", 1.0), self.model.algebraic(f"bus{name}.im")
            self.buses[name] = Bus(name, re, im, ca.sqrt(re**2 + im**2))
        self._series: dict[str, Expr] = defaultdict(float)
        self._rotors: list[tuple[Expr, Expr, Expr]] = []

    def line(self, name: str) -> Line:
        if name not in self.lines:
            raise unknown_name("line", name, self.lines)
        return self.lines[name]

    def add_series_reactance(self, line: str, reactance: Expr) -> None:
        self._series[self.line(line).name] += reactance

    def add_rotor(self, angle: Expr, speed: Expr, inertia: Expr) -> None:
        """The network gives the angle its equation, since that needs every rotor's speed."""
        self._rotors.append((angle, speed, inertia))

    def close(self) -> Equations:
        """Add the lines and the current balances, once every device is connected."""
        model = self.model
        self._close_rotors()
        flows = [self._connect(line) for line in self.lines.values()]
        for kind, values in zip("PQI", zip(*flows, strict=True), strict=False):
            for line, value in zip(self.lines.values(), values, strict=True):
                model.output(f"{kind}:{line.name}:{line.start}-{line.end}", value)
        for bus in self.buses.values():
            fault = model.parameter(f"bus{bus.name}.fault")  # the susceptance of a short circuit
            model.constrain(f"bus {bus.name}", bus.current_re - fault * bus.im)
            model.constrain(f"bus {bus.name}", bus.current_im + fault * bus.re)
            model.output(f"V:{bus.name}", bus.magnitude)
        for bus in self.buses.values():
            model.output(f"angle:{bus.name}", ca.atan2(bus.im, bus.re))
        self.dc.close()
        return model

    def _close_rotors(self) -> None:
        total = sum(inertia for _, _, inertia in self._rotors)
        centre = sum(inertia * speed for _, speed, inertia in self._rotors) / total
        with self.model.deferred():
            # Against the centre of inertia the angle equations sum to zero. Shifting them all by this
            # parameter, which comes out as zero, gives that redundancy to the condition on the speed.
            shift = self.model.parameter("frame.shift")
            self.model.trim(shift, centre - 1)
            for angle, speed, _ in self._rotors:
                self.model.derivative(angle, self.base_speed * (speed - centre) + shift)

    def _connect(self, line: Line) -> tuple[Expr, Expr, Expr]:
        start, end = self.buses[line.start], self.buses[line.end]
        closed = self.model.parameter(f"{line.name}.in_service", float(line.in_service))
        x = line.x + self._series[line.name]
        g, b = line.r / (line.r**2 + x**2), -x / (line.r**2 + x**2)
        inner_re, inner_im = start.re / line.tap, start.im / line.tap
        drop_re, drop_im = inner_re - end.re, inner_im - end.im
        series_re, series_im = g * drop_re - b * drop_im, g * drop_im + b * drop_re
        re, im = (
            (series_re - line.b / 2 * inner_im) / line.tap,
            (series_im + line.b / 2 * inner_re) / line.tap,
        )
        start.inject_current(-closed * re, -closed * im)
        end.inject_current(
            closed * (series_re + line.b / 2 * end.im), closed * (series_im - line.b / 2 * end.re)
        )
        p, q = start.re * re + start.im * im, start.im * re - start.re * im
        # The tiny term keeps the slope finite on a line that carries nothing.
        return closed * p, closed * q, closed * ca.sqrt(re**2 + im**2 + 1e-20)
