"""From starts to verified controllers: refine on the coarse models, mend on the fine, judge on the full."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from .._parallel import Progress
from .._tables import percent
from ..linear._plant_set import PlantSet
from ..linear._system import Array, System
from ._bench import Bench
from ._figures import Candidate
from ._model import COARSE, FINE
from ._refinement import Refiner
from ._specification import Goal, Loop, Options
from ._verification import Verification

_MARGINS = (5e-4, 1.5e-3, 4e-3, 1e-2)  # of damping, in turn, until the full model agrees
_ITERATIONS = 150
_RESIDUE_STARTS = 2
_STARTS_ON_A_MISS = 6
_WORTH_A_SWITCH = 0.97  # a later start must save this much effort to displace an earlier one
_HIGHEST = 0.7


@dataclass(frozen=True, eq=False)
class Tuned:
    """``start`` counts the given starts first, then the residue starts."""

    x: Array
    verification: Verification
    start: int


def reach(bench: Bench, starts: Iterable[Array], level: float) -> Candidate:
    """The first start that reaches the level on the coarse models, or else the one that comes nearest."""
    refiner, found = Refiner(bench.problem(COARSE), _MARGINS[0]), []
    for x in starts:
        found.append(refiner.explore(x, level))
        if found[-1].reaches(level):
            break
    return min(found, key=Candidate.rank)


def tune(bench: Bench, starts: Sequence[Array], options: Options, progress: Progress) -> Tuned:
    tuned = _tuned(bench, starts, options, progress)
    if tuned.verification.met or not bench.drop_further_delays():
        return tuned
    # The goal may yet be met at the delays that the rules name. The verdict then warns of the others.
    again = _tuned(bench, [tuned.x], options, progress)
    return (
        replace(again, start=len(starts) if again.start else tuned.start) if again.verification.met else tuned
    )


def _tuned(bench: Bench, starts: Sequence[Array], options: Options, progress: Progress) -> Tuned:
    thrifty = options.minimize_effort
    level, refiner = bench.goal._ratio, Refiner(bench.problem(COARSE), _MARGINS[0])
    enough = len(starts) + _RESIDUE_STARTS if thrifty else 1
    found: list[Candidate] = []
    for x in [*starts, *islice(bench.residue_starts(options.seed), _STARTS_ON_A_MISS)]:
        progress(f"Refining all loops together, from start {len(found) + 1}")
        candidate = refiner.explore(x, level)
        found.append(
            refiner.economise(candidate, _ITERATIONS) if thrifty and candidate.reaches(level) else candidate
        )
        if len(found) >= enough and any(one.reaches(level) for one in found):
            break
    start = 0
    for k, one in enumerate(found):
        if (*one.rank()[:2], one.effort / _WORTH_A_SWITCH) < found[start].rank():
            start = k
    best = found[start]
    if thrifty and not best.reaches(level) and not best.harm and best.level > 0.002:
        # The last hundredths of a point would cost far more effort than they are worth.
        best = refiner.economise(refiner.reach(best.x, best.level - 0.0003), _ITERATIONS)
    progress("Verifying on the full model")
    return Tuned(*_mended(bench, best, thrifty), start)


def _mended(bench: Bench, coarse: Candidate, thrifty: bool) -> tuple[Array, Verification]:
    x = coarse.x
    tried: list[tuple[Array, Verification]] = []
    for margin in _MARGINS:
        refiner = Refiner(bench.problem(FINE), margin)
        # A miss on the coarse models may be their fault, so the fine ones try for the goal again.
        fine = refiner.reach(x, coarse.level)
        if not coarse.reaches(bench.goal._ratio) and not tried:
            again = refiner.reach(x, bench.goal._ratio)
            fine = again if again.level > fine.level + 0.003 or again.reaches(bench.goal._ratio) else fine
        if thrifty and fine.effort > 1.1 * coarse.effort:
            fine = refiner.economise(fine, _ITERATIONS // 3)
        x = fine.x
        verification = bench.verify(bench.controllers(x))
        tried.append((x, verification))
        expected = min(fine.level - _MARGINS[0], bench.goal._ratio, bench.ceiling - _MARGINS[0])
        as_foreseen = not _harms(verification) and verification.damping >= expected
        if (
            verification.met
            or fine.harm
            or (as_foreseen and verification.damping < bench.goal._ratio - 2 * _MARGINS[0])
        ):
            break
    return min(tried, key=lambda item: (len(_harms(item[1])), -min(item[1].damping, bench.goal._ratio)))


def _harms(verification: Verification) -> tuple[str, ...]:
    return tuple(rule.name for rule in verification.rules if not rule.held and rule.name != "damping")


def highest_damping(
    plants: PlantSet, loops: Sequence[Loop], goal: Goal, opened: float, seed: int, progress: Progress
) -> tuple[float, list[System]]:
    """Raise the goal in steps until it is missed. Returns a goal that was met, and its controllers."""
    met, step = opened, 0.04
    best: list[System] = []
    for _ in range(14):
        target = min(met + step, _HIGHEST)
        progress(f"Looking for the highest damping: trying {percent(target, 1)} %")
        bench = Bench(plants, loops, goal._at(target))
        level = min(target, bench.ceiling)
        starts = [bench.fitted(best)] if best else []
        found = reach(bench, [*starts, *islice(bench.residue_starts(seed), 3)], level)
        found = Refiner(bench.problem(FINE), _MARGINS[0]).reach(found.x, level)
        gained = not found.harm and found.level > met + 0.001
        if gained:
            met, best = found.level, bench.controllers(found.x)
        # The rules tighten with the goal, so a step that fell short is tried again from nearer.
        step *= 1.3 if found.reaches(target) else 0.3
        if step < 0.004 or met >= min(_HIGHEST, bench.ceiling):
            break
    return max(float(np.floor(met * 1000 - 1)) / 1000, 0.001), best
