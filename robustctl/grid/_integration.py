"""Time integration of any compiled model, by SUNDIALS IDAS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from ..linear._system import Array
from ._dae import Dae, Equilibrium
from ._equations import LIMITS


@dataclass(frozen=True)
class Change:
    """An input or parameter moves to ``value``, starting at ``time`` and taking ``ramp`` seconds."""

    time: float
    name: str
    value: float
    ramp: float = 0.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """``w`` has a column per time. ``failure`` says when and why a run ended early."""

    dae: Dae
    time: Array
    w: Array
    failure: str | None

    def __getitem__(self, name: str) -> Array:
        """The series of an output or a variable."""
        if name not in self.dae.equations.outputs:
            return np.asarray(self.w[self.dae.place(name)])
        output = ca.Function("output", [self.dae.w], [self.dae.equations.outputs[name]])
        return np.asarray(output.map(len(self.time))(self.w).full().ravel())


def integrate(
    start: Equilibrium,
    changes: Sequence[Change],
    duration: float,
    step: float = 0.01,
    tolerance: float = 1e-7,
) -> Trajectory:
    """Run from a steady state with limits on, sampling every ``step`` seconds."""
    dae = start.dae
    n, moving = len(dae.states), len(dae.states) + len(dae.algebraics)
    t, slope = ca.SX.sym("t"), ca.SX.sym("slope", len(dae.variables) - moving)
    held = dae.w[moving:]
    f, g = ca.substitute([dae.f, dae.g], [held], [held + slope * t])
    problem = {"t": t, "x": dae.w[:n], "z": dae.w[n:moving], "p": ca.vertcat(held, slope), "ode": f, "alg": g}
    options = {"abstol": tolerance, "reltol": tolerance, "disable_internal_warnings": True}
    samples = np.arange(round(duration / step) + 1) * step
    marks = {time for change in changes for time in (change.time, change.time + change.ramp)}
    edges = sorted({0.0, float(samples[-1]), *(time for time in marks if 0 < time < samples[-1])})
    w = start.w.copy()
    w[dae.place(LIMITS)] = 1.0
    columns, failure = [w[:, None].copy()], None
    for begin, end in pairwise(edges):
        rates = np.zeros(len(w))
        for change in changes:
            place, finish = dae.place(change.name), change.time + change.ramp
            if change.time <= begin < finish:
                rates[place] = (change.value - w[place]) / (finish - begin)
            elif finish == begin:
                w[place] = change.value
        inside = samples[(samples > begin + 1e-9) & (samples <= end + 1e-9)]
        grid = np.r_[inside[inside < end - 1e-9], end] - begin
        solver = ca.integrator("run", "idas", problem, 0.0, grid, options)
        try:
            result = solver(x0=w[:n], z0=w[n:moving], p=np.r_[w[moving:], rates[moving:]])
        except RuntimeError:
            failure = f"The integration did not converge between {begin:g} s and {end:g} s."
            break
        block = w[:, None] + rates[:, None] * grid
        block[:n], block[n:moving] = result["xf"].full(), result["zf"].full().reshape(-1, len(grid))
        columns.append(block[:, : len(inside)])
        w = block[:, -1].copy()
    series = np.hstack(columns)
    return Trajectory(dae, samples[: series.shape[1]], series, failure)
