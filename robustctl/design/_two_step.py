"""Sequential SISO design by the two LMI steps (Li 2017, chapter 3)."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._parallel import Progress, one_blas_thread
from ..linear._frequency import Band
from ..linear._system import System, series
from ..lmi._objective import Objective
from ..lmi._regions import cone
from ..lmi._solver import solver_title
from ..lmi._steps import LOOSE, ROUGH, Steps
from ._closed_loop import least_damping
from ._controller import washout
from ._loop_models import (
    LoopModels,
    LoopReduction,
    extreme_points,
    intermediate,
    loop_models,
    seen_by_loop,
    weak_band,
)
from ._shortfall import shortfall
from ._specification import Goal, Loop, Options

Case = tuple[int, float]  # an operating point, and the share of each loop's range of delay
_NUMERICAL = (np.linalg.LinAlgError, ArithmeticError, ValueError)
_JUDGED_IN_FULL = 250  # states; above this an eigenproblem per candidate costs more than its LMIs
_NO_SHORTFALL = 1e-5


@dataclass(frozen=True, eq=False)
class LoopStep:
    """One loop's outcome, in the plant's units. ``controller`` (u = +K y) includes the washout.

    ``full`` and ``reduced`` are the loop's plant at the first point as the LMIs see it: with the earlier
    loops closed, and behind the loop's washout and middle delay.
    """

    controller: System | None
    note: str
    full: System
    reduced: System | None


@dataclass(frozen=True)
class _Rung:
    width: float  # of the reduction's band, beyond the weak modes
    order: int  # the most states in the LMIs, whose cost grows with its sixth power
    reach: float  # step 1's damping, over the goal's


_QUICK = (_Rung(1.25, 7, 1.15), _Rung(1.6, 7, 1.15))
_THOROUGH = tuple(
    _Rung(width, order, reach)
    for width, order in ((1.25, 7), (1.6, 7), (2.2, 7), (1.25, 5), (1.4, 9))
    for reach in ((1.15, 1.4) if order == 7 else (1.2,))
)


@dataclass(frozen=True, eq=False)
class _Candidate:
    controller: System | None
    shortfall: float
    note: str
    rung: _Rung | None = None
    aim: float = 0.0
    band: Band = (0.0, 0.0)
    order: int = 0


def two_step_loops(
    plants: Sequence[System],
    loops: Sequence[Loop],
    goal: Goal,
    options: Options,
    progress: Progress,
    thorough: bool,
) -> list[LoopStep]:
    """Design the loops one after another, each on the plant with the earlier ones closed.

    The quick form, a start for the refinement, looks only at the two extreme points. The thorough form
    climbs a longer ladder, checks every point, and carries the two best designs on to each next loop.
    """
    solver_title(options.solver)  # a solver that cannot run is bad input, not a numerical failure
    with one_blas_thread():
        search = _Search(plants, loops, goal, options, thorough)
        paths: list[list[_Candidate]] = [[]]
        for k, loop in enumerate(loops):
            progress(f"Two LMI steps for loop {k + 1} of {len(loops)} ({loop.actuator})")
            longer = [[*path, one] for path in paths for one in search.best_next(_controllers(path))]
            width = 2 if thorough and k < 2 else 1
            paths = sorted(longer, key=lambda path: path[-1].shortfall)[:width]
        return [search.step(_controllers(paths[0][:k]), one) for k, one in enumerate(paths[0])]


def _controllers(path: Sequence[_Candidate]) -> list[System | None]:
    return [one.controller for one in path]


class _Search:
    def __init__(
        self, plants: Sequence[System], loops: Sequence[Loop], goal: Goal, options: Options, thorough: bool
    ) -> None:
        self.plants, self.loops, self.goal, self.options, self.thorough = (
            plants,
            loops,
            goal,
            options,
            thorough,
        )
        self.extremes = extreme_points(plants, goal)
        varies = any(loop._delay_at(0.0) != loop._delay_at(1.0) for loop in loops)
        self.shares = (0.0, 1.0) if varies else (0.5,)
        self._small: dict[int, System] = {}

    def small(self, point: int) -> System:
        if point not in self._small:
            self._small[point] = intermediate(self.plants[point], self.goal)
        return self._small[point]

    def worst(self, controllers: Sequence[System | None], points: Sequence[int]) -> tuple[float, Case]:
        """The largest shortfall over these points and the ends of the delay range, and where it is."""

        def at(point: int, share: float) -> float:
            plant = self.plants[point]
            with contextlib.suppress(*_NUMERICAL):
                if not self.thorough or plant.order > _JUDGED_IN_FULL:
                    plant = self.small(point)
                return float(
                    np.nan_to_num(shortfall(plant, controllers, self.loops, share, self.goal), nan=np.inf)
                )
            return np.inf

        return max((at(point, share), (point, share)) for point in points for share in self.shares)

    def best_next(self, earlier: Sequence[System | None]) -> list[_Candidate]:
        """The best one or two controllers for the next loop, or else one candidate that leaves it open."""
        cases = [(point, 0.5) for point in self.extremes]
        before = self.worst(earlier, self.extremes)[0]
        try:
            designer = _Designer(self, earlier, cases)
        except _NUMERICAL:
            return [_Candidate(None, before, "The loop's plant could not be reduced.")]
        found = designer.climb(before)
        if not found:
            return [_Candidate(None, before, designer.failure)]
        if not self.thorough:
            return found[:1]
        return [self._at_every_point(earlier, designer, one) for one in found[:2]]

    def _at_every_point(
        self, earlier: Sequence[System | None], designer: _Designer, start: _Candidate
    ) -> _Candidate:
        """Lower the norms inside the cone, then add the worst case to the LMIs for as long as that helps."""
        assert start.rung
        best = min(
            [start, *designer.candidates(start.rung, start.aim, lower_norms=True)],
            key=lambda one: one.shortfall,
        )
        points, cases = range(len(self.plants)), designer.cases
        value, case = self.worst([*earlier, best.controller], points)
        best = replace(best, shortfall=value)
        for _ in range(2):
            if value < _NO_SHORTFALL or case in cases:
                break
            cases, found = [*cases, case], []
            with contextlib.suppress(*_NUMERICAL):
                found = _Designer(self, earlier, cases).candidates(start.rung, start.aim)
            if not found:
                break
            value, case = self.worst([*earlier, found[0].controller], points)
            if value >= best.shortfall:
                break
            best = replace(found[0], shortfall=value)
        return best

    def step(self, earlier: Sequence[System | None], chosen: _Candidate) -> LoopStep:
        reduced = None
        if chosen.order:
            with contextlib.suppress(*_NUMERICAL):
                plant = seen_by_loop(self.small(0), earlier, self.loops, 0.5)
                reduced = LoopReduction(plant, chosen.band).model(chosen.order)
        full = seen_by_loop(self.plants[0], earlier, self.loops, 0.5)
        return LoopStep(chosen.controller, chosen.note, full, reduced)


class _Designer:
    """One loop's LMIs on a fixed set of cases."""

    def __init__(self, search: _Search, earlier: Sequence[System | None], cases: Sequence[Case]) -> None:
        self.search, self.earlier, self.cases, self.loop = search, earlier, cases, search.loops[len(earlier)]
        self.plants = [
            seen_by_loop(search.small(point), earlier, search.loops, share) for point, share in cases
        ]
        self.poles = np.concatenate([plant.poles for plant in self.plants])
        self.failure = "The signal shows nothing of the actuator near the weak modes."
        self._models: dict[tuple[float, int], tuple[Band, LoopModels | None]] = {}
        self._tried: set[tuple[float, int, float, float, bool]] = set()

    def climb(self, before: float) -> list[_Candidate]:
        """The candidates that improve on the open loop, best first."""
        search, goal = self.search, self.search.goal._ratio
        ladder, found = _THOROUGH if search.thorough else _QUICK, []

        def useful() -> list[_Candidate]:
            better = (one for one in found if one.shortfall < max(before, _NO_SHORTFALL))
            return sorted(better, key=lambda one: one.shortfall)

        for rung in ladder:
            found += self.candidates(rung, goal)
            if any(one.shortfall < _NO_SHORTFALL for one in found):
                break
        # The goal may be beyond this loop alone; part of the way is still worth having.
        now = min(max(least_damping(self.poles, search.goal.band_hz), 0.0), goal)
        if search.thorough or not useful():
            for rung in ladder[: 4 if search.thorough else 1 : 2]:
                found += self.candidates(replace(rung, order=7 if search.thorough else 4), (now + goal) / 2)
        return useful()

    def candidates(self, rung: _Rung, aim: float, lower_norms: bool = False) -> list[_Candidate]:
        """None or one: the controller for poles with damping ``aim``, with its shortfall at the extremes."""
        try:
            with np.errstate(all="ignore"):
                return self._solved(rung, aim, lower_norms)
        except _NUMERICAL:
            self.failure = "The LMIs were too badly conditioned to solve."
            return []

    def _solved(self, rung: _Rung, aim: float, lower_norms: bool) -> list[_Candidate]:
        search, solver = self.search, self.search.options.solver
        band, models = self._reduced(rung.width, min(rung.order, self.loop.order))
        if models is None:
            return []
        order = models.models[0].order
        if (key := (rung.width, order, rung.reach, aim, lower_norms)) in self._tried:
            return []
        self._tried.add(key)
        first, second = (min(aim * factor, (1 + aim) / 2) for factor in (rung.reach, 1.04))
        gain = Steps(models.models, solver, settings=LOOSE).gain(cone(first))
        if gain is None:
            self.failure = f"No state feedback gives {100 * first:.3g} % damping at order {order}."
            return []
        # Noise on the signal weighs as much as peak sensitivity, on a plant of unit gain.
        objective = Objective(h2=1.0, hinf=1.0) if lower_norms else None
        steps = Steps(models.models, solver, settings=LOOSE if lower_norms else ROUGH)
        observer = steps.observer(gain, cone(second), objective, stable=True)
        if observer is None or not observer.controller.schur.is_stable():
            self.failure = f"Step 2 found no stable controller of order {order}."
            return []
        self.failure = f"No controller of order {order} from the LMIs improved the full model."
        controller = series(
            washout(self.loop.washout), models.scaling.restored_controller(observer.controller)
        )
        cones = f"cones of {100 * first:.3g} % and {100 * second:.3g} % damping"
        note = f"Order {order}, {cones}, by {solver_title(solver)}"
        note += (
            "." if models.alike else ", at one point, since the points' reduced models keep different modes."
        )
        value = search.worst([*self.earlier, controller], search.extremes)[0]
        return [_Candidate(controller, value, note, rung, aim, band, order)]

    def _reduced(self, width: float, order: int) -> tuple[Band, LoopModels | None]:
        if (width, order) not in self._models:
            band = weak_band(self.poles, self.search.goal, width)
            reductions = [LoopReduction(plant, band) for plant in self.plants]
            if (unstable := max(one.kept.order for one in reductions)) > order:
                self.failure = f"The loop sees {unstable} zero or unstable poles, too many for order {order}."
            self._models[width, order] = (
                band,
                loop_models(reductions, order, band, self.search.options.alignment),
            )
        return self._models[width, order]
