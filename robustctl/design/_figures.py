"""How near one set of parameters comes to the rules, with exact derivatives.

A pole's derivative by loop i's gain is the residue there of the closed loop's transfer from actuator i to
signal i. That needs no eigenvectors, so an evaluation costs one eigenvalue call per scenario.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linear._modes import damping_ratio
from ..linear._system import Array
from ._closed_loop import OSCILLATORY, STAYS_PUT
from ._problem import Problem, Scenario
from ._rules import ALLOWED_LOSS, floors_elsewhere
from ._sweep import Sweep, sensitivity

PER_SENSITIVITY = 0.1  # damping that counts as much as a factor e in sensitivity
_RANGES = 8  # of frequency, each with its own bound on the sensitivity
_FAR = 10.0  # the slack of a pole that no rule concerns
_NUDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Candidate:
    """``level`` is the damping reached, up to that asked. ``harm`` is the most that another rule lacks."""

    x: Array
    level: float
    harm: float
    effort: float

    def rank(self) -> tuple[float, float, float]:
        """Less is better: be stable and keep the other rules, then come near the goal, then save effort."""
        return round(self.harm + (self.level <= 0), 6), -round(self.level, 6), self.effort

    def reaches(self, level: float) -> bool:
        return self.rank()[:2] <= (0.0, -round(level, 6))


class Figures:
    """Arrays have a row per scenario. A ``soft`` pole is one that the band's damping goal holds."""

    def __init__(
        self,
        problem: Problem,
        x: Array,
        scenarios: Sequence[Scenario],
        level: float,
        margin: float,
        peaks_count: bool = True,
    ) -> None:
        self.problem, self.x, self.margin = problem, x, margin
        self.plants, self.lost = np.array([(one.plant, one.lost) for one in scenarios]).T
        self.whole, self.points = self.lost < 0, problem.point[self.plants]
        self.poles = problem.poles(x, self.plants, self.lost)
        self._set_demands(level)
        self._set_slacks()
        self.sweep = Sweep(problem, x, self.plants[self.whole])
        peaks, self.places = self.sweep.peaks(_RANGES)
        limit = np.log(problem.goal.max_sensitivity) * (0.99 - 20 * margin)  # the grid may miss a peak's top
        self.room = PER_SENSITIVITY * (limit - peaks) + (0.0 if peaks_count else _FAR)
        self.powers = self.sweep.powers(problem.effort_weights)
        # Half the margin is the optimiser's to use, since it reaches its constraints from outside.
        self.lacks = np.maximum(0, -margin / 2 - np.where(self.soft, self.slacks, 0).min(axis=1))
        self.harms = np.maximum(0, -margin / 2 - np.where(self.soft, 0, self.slacks).min(axis=1))
        self.harms[self.whole] = np.maximum(self.harms[self.whole], -margin / 2 - self.room.min(axis=(1, 2)))
        effort = problem.effort_unit * float(np.sqrt(self.powers.max()))
        self.candidate = Candidate(x, level - float(self.lacks.max()), float(self.harms.max()), effort)

    def _set_demands(self, level: float) -> None:
        """The damping that each pole needs, and that figure's slope by frequency."""
        problem, poles, goal = self.problem, self.poles, self.problem.goal._ratio
        outside, ratios = problem.outside(poles), damping_ratio(poles)
        floors = np.zeros(poles.shape)
        for row in np.flatnonzero(self.whole):
            places = np.flatnonzero((outside[row] > 0) & (poles[row].imag > OSCILLATORY))
            places = places[np.argsort(ratios[row, places])]
            floors[row, places] = floors_elsewhere(problem.elsewhere[self.points[row]], len(places), goal)
        floors = np.maximum(floors, 0.0)
        after_loss = np.minimum(problem.open_damping[self.points], goal) - ALLOWED_LOSS
        # Past the band's edge the demand falls along a ramp, so that no constraint jumps.
        steepness, (low, high) = max(goal, 0.1) / problem.ramp_width, problem.band
        in_band = np.where(self.whole, level, after_loss)[:, None] - steepness * outside
        on_ramp = (outside > 0) & (in_band > floors)
        self.demands = np.maximum(in_band, floors) + self.margin
        self.ramp = on_ramp * steepness * np.where(poles.imag > high, -1 / high, 1 / low)
        self.soft = self.whole[:, None] & (on_ramp | (outside == 0))

    def _set_slacks(self) -> None:
        """Damping to spare. For slow and real poles it blends into the distance from the axis."""
        poles = self.poles
        self.sizes = np.hypot(abs(poles), 0.02 * self.problem.focus[0])
        spare = (-poles.real - self.demands * abs(poles)) / self.sizes
        stayed = (abs(poles[:, :, None] - self.problem.excusable[self.points, None]) < STAYS_PUT / 2).any(
            axis=2
        )
        self.slacks = np.where(stayed | (poles.imag < 0), _FAR, spare)

    def mobility(self, chosen: Array) -> tuple[Array, list[Array]]:
        """For the chosen poles: their derivatives by each loop's K there, and K's by its parameters."""
        step = _NUDGE * np.take_along_axis(self.sizes, chosen, 1)
        s = np.take_along_axis(self.poles, chosen, 1) + step
        plant = self.problem.plant_response(self.plants, s)
        values, slopes = self.problem.controller_responses(self.x, s)
        alive = (np.arange(len(slopes)) != self.lost[:, None])[:, None]
        closed = np.einsum("...ij,...ji->...i", sensitivity(plant, values * alive), plant)
        return closed * step[:, :, None] * alive, slopes

    def slack_slopes(self, chosen: Array) -> Array:
        poles, slacks, demands, ramp, sizes = (
            np.take_along_axis(item, chosen, 1)
            for item in (self.poles, self.slacks, self.demands, self.ramp, self.sizes)
        )
        unit = poles / np.maximum(abs(poles), 1e-300)
        # The slack's gradient in the complex plane.
        towards = (-1 - demands * unit - 1j * ramp * abs(poles) - slacks * poles / sizes) / sizes
        with np.errstate(all="ignore"):
            mobility, slopes = self.mobility(chosen)
            factors = towards.conj()[:, :, None] * mobility
            found = np.concatenate([(factors[:, :, k, None] * d).real for k, d in enumerate(slopes)], axis=-1)
        return np.asarray(np.where(np.isfinite(found) & (slacks < _FAR)[:, :, None], found, 0.0))
