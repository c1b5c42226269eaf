"""One loop's two LMI steps, tried on a short ladder of bands, orders and cones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..linear._frequency import Band
from ..linear._system import System, series
from ..lmi._objective import Objective
from ..lmi._regions import cone
from ..lmi._solver import solver_title
from ..lmi._steps import LOOSE, ROUGH, Steps
from ._closed_loop import least_damping
from ._controller import washout
from ._loop_models import LoopModels, LoopReduction, loop_models, weak_band
from ._specification import Goal, Loop, Options

NUMERICAL = (np.linalg.LinAlgError, ArithmeticError, ValueError)
NO_SHORTFALL = 1e-5
_SECOND_REACH = 1.04  # step 2's damping over the aim, for what the reduction leaves out


@dataclass(frozen=True)
class Rung:
    width: float  # of the reduction's band, beyond the weak modes
    order: int  # the most states in the LMIs, whose cost grows with about its sixth power
    reach: float  # step 1's damping over the aim
    part_way: bool = False  # aim halfway to the goal, which may be beyond this loop alone


_QUICK = (Rung(1.25, 7, 1.15), Rung(1.6, 7, 1.15))
_QUICK_LAST_RESORT = Rung(1.25, 4, 1.15, part_way=True)
_THOROUGH = (
    *(Rung(width, 7, reach) for reach in (1.15, 1.4) for width in (1.25, 1.6, 2.2)),
    Rung(1.25, 5, 1.2),
    Rung(1.4, 9, 1.2),
    Rung(1.25, 7, 1.15, part_way=True),
    Rung(1.6, 4, 1.15, part_way=True),
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller with its washout, or None for an open loop, and what produced it."""

    controller: System | None
    shortfall: float
    note: str
    rung: Rung | None = None
    band: Band = (0.0, 0.0)
    order: int = 0


class Ladder:
    """``plants`` are the loop's SISO plants, and ``judge`` gives a controller's shortfall.

    ``failure`` says why the last attempt was of no use.
    """

    def __init__(
        self,
        plants: Sequence[System],
        loop: Loop,
        goal: Goal,
        options: Options,
        judge: Callable[[System], float],
    ) -> None:
        self._plants, self._loop, self._goal, self._options, self._judge = plants, loop, goal, options, judge
        self._models: dict[tuple[Band, int], LoopModels | None] = {}
        self._tried: set[tuple[Rung, bool]] = set()
        self.failure = "The signal shows nothing of the actuator near the weak modes."

    def climb(self, before: float, thorough: bool) -> list[Candidate]:
        """The candidates whose shortfall is under ``before``, best first."""
        found: list[Candidate] = []
        for rung in _THOROUGH if thorough else (*_QUICK, _QUICK_LAST_RESORT):
            if any(one.shortfall < NO_SHORTFALL for one in found) or (found and rung is _QUICK_LAST_RESORT):
                break
            one = self.attempt(rung)
            if one and one.shortfall < max(before - NO_SHORTFALL, NO_SHORTFALL):
                found.append(one)
        return sorted(found, key=lambda one: one.shortfall)

    def attempt(self, rung: Rung, lower_norms: bool = False) -> Candidate | None:
        """Step 2 seeks the widest margin, or with ``lower_norms`` the least norms within its cone."""
        try:
            with np.errstate(all="ignore"):
                return self._solved(rung, lower_norms)
        except NUMERICAL:
            self.failure = "The loop's models were too badly conditioned for the LMIs."
            return None

    def _solved(self, rung: Rung, lower_norms: bool) -> Candidate | None:
        solver, aim = self._options.solver, self._goal._ratio
        poles = np.concatenate([plant.poles for plant in self._plants])
        band = weak_band(poles, self._goal, rung.width)
        models = self._reduced(band, min(rung.order, self._loop.order))
        if models is None:
            return None
        order = models.models[0].order
        if (key := (replace(rung, order=order), lower_norms)) in self._tried:
            return None
        self._tried.add(key)
        if rung.part_way:
            aim = (aim + min(max(least_damping(poles, self._goal.band_hz), 0.0), aim)) / 2
        first, second = (min(aim * factor, (1 + aim) / 2) for factor in (rung.reach, _SECOND_REACH))
        gain = Steps(models.models, solver, settings=LOOSE).gain(cone(first))
        if gain is None:
            self.failure = f"No state feedback gives {100 * first:.3g} % damping at order {order}."
            return None
        # On a plant of unit gain, effort and peak sensitivity count alike.
        objective = Objective(h2=1.0, hinf=1.0) if lower_norms else None
        steps = Steps(models.models, solver, settings=LOOSE if lower_norms else ROUGH)
        observer = steps.observer(gain, cone(second), objective, stable=True)
        if observer is None or not observer.controller.schur.is_stable():
            self.failure = f"Step 2 found no stable controller of order {order}."
            return None
        self.failure = "No controller from the LMIs improved the full model."
        controller = series(
            washout(self._loop.washout), models.scaling.restored_controller(observer.controller)
        )
        cones = f"cones of {100 * first:.3g} % and {100 * second:.3g} % damping"
        alone = (
            "" if models.alike else ", at one point, since the points' reduced models keep different modes"
        )
        note = f"Order {order}, {cones}, by {solver_title(solver)}{alone}."
        return Candidate(controller, self._judge(controller), note, rung, band, order)

    def _reduced(self, band: Band, order: int) -> LoopModels | None:
        if (band, order) not in self._models:
            reductions = [LoopReduction(plant, band) for plant in self._plants]
            if (kept := max(one.kept.order for one in reductions)) > order:
                self.failure = f"The loop sees {kept} zero or unstable poles, too many for order {order}."
            self._models[band, order] = loop_models(reductions, order, band, self._options.alignment)
        return self._models[band, order]
