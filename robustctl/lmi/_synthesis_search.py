"""The bounded sequence of solves: first the optimum, then the slowest controller that comes close to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from ..linear._system import System, gain
from ._regions import Region, disc
from ._solver import Solver, solve
from ._synthesis_frame import Frame
from ._synthesis_goal import MAX_STATES_WITH_CONE_OR_DISC, Target, direct_gains
from ._synthesis_lmis import Conditions
from ._synthesis_plant import Blocks

FASTEST = 1e4  # times the problem's natural speed; a singular problem would take infinitely fast poles
_MAX_SOLVES = 10
_MAX_FAILURES = 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least cost with no real part beyond ``-speed``, and the frame that is centred on it."""

    frame: Frame
    speed: float
    cost: float


def optima(frame: Frame, target: Target, tolerance: float, solver: Solver) -> list[Optimum]:
    """Under ever higher speed limits, until more speed buys nothing. A disc is the user's own limit."""
    own = [2 * (radius - centre) for centre, radius in target.region.discs]
    found: list[Optimum] = []
    for speed in [min(own)] if own else frame.rate * np.geomspace(10, FASTEST, 4):
        latest = _optimum(found[-1].frame if found else frame, target, speed, tolerance, solver)
        if latest is None:
            continue
        found.append(Optimum(latest, speed, target.cost(latest.levels)))
        if len(found) > 1 and found[-1].cost > found[-2].cost * (1 - min(tolerance, 1e-3) / 10):
            break
    return found


def _optimum(frame: Frame, target: Target, speed: float, tolerance: float, solver: Solver) -> Frame | None:
    accuracy = min(tolerance, 1e-3) / 10
    found, reached, share, failures = None, 0.0, 1.0, 0
    for _ in range(_MAX_SOLVES):
        eased = replace(target, region=_eased(target.region, share, frame.rate))
        lmis = Conditions(frame, eased, speed if share == 1 else max(speed, 10 * frame.rate))
        # Without a price on their size, unknowns that do not bear on the cost would drift without bound.
        price = accuracy / 20 * lmis.size
        if not lmis.solve(lmis.cost + price, lmis.constraints(), solver):
            failures += 1
            if found or failures == _MAX_FAILURES or target.region == Region():
                break
            share = (reached + share) / 2  # a tight region is approached in steps
            continue
        before, frame = target.cost(frame.levels), lmis.next_frame()
        if share < 1:
            reached, share = share, min(1.0, share + 1.5 * (share - reached))
            continue
        stalled = found and target.cost(frame.levels) > before * (1 - accuracy)
        found = frame
        if stalled or lmis.size.value < 5 * lmis.cost.value:
            break
    return found


def _eased(region: Region, share: float, rate: float) -> Region:
    """From about the left half plane at 0 to the region itself at 1."""
    if share == 1:
        return region
    discs = [(c, r * max(1.0, (2 * rate + abs(c)) / r) ** (1 - share)) for c, r in region.discs]
    return Region(share * region.damping, share * region.decay, tuple(discs))


def controllers(
    found: list[Optimum], target: Target, tolerance: float, solver: Solver
) -> Iterator[tuple[System, bool]]:
    """Controllers for the plant without D22: slowest first within the tolerance, then cheapest first beyond.

    The flag is true for the latter. At an optimum itself I - X Y is singular, which gives a pole at infinity.
    So the cost is relaxed, and the room is spent on the margin by which the LMIs hold.
    """
    least = min(one.cost for one in found)
    near = [(one, least * (1 + 0.8 * tolerance)) for one in found if one.cost < least * (1 + tolerance / 2)]
    far = [(one, one.cost * (1 + tolerance)) for one in found if one.cost >= least * (1 + tolerance / 2)]
    far += [(near[0][0], least * (1 + wider * tolerance)) for wider in (4, 20, 100, 1000)]
    for count, (one, ceiling) in enumerate(near + sorted(far, key=lambda item: item[1])):
        lmis, _ = _interior(one, target, ceiling, solver)
        # A limit on real parts is cheap, but lets fast poles ring. A disc costs more, and stops that.
        if (
            lmis
            and lmis.fastest_pole() > 2 * one.speed
            and len(one.frame.coupling) <= MAX_STATES_WITH_CONE_OR_DISC
        ):
            calm, margin = _interior(
                one, replace(target, region=target.region & disc(2 * one.speed)), ceiling, solver
            )
            lmis = calm if margin > 0 else lmis
        if lmis:
            yield lmis.controller(), count >= len(near)


def _interior(
    one: Optimum, target: Target, ceiling: float, solver: Solver
) -> tuple[Conditions | None, float]:
    """The solution with the largest margin under a ceiling on the cost, and that margin."""
    lmis, margin, ratio = Conditions(one.frame, target, one.speed), cp.Variable(), ceiling / one.cost
    constraints = [*lmis.constraints(margin), lmis.cost <= ratio**2]
    solved = lmis.solve((ratio - 1) / 70 * lmis.size - margin, constraints, solver)
    return (lmis, float(margin.value)) if solved else (None, -math.inf)


def best_gain(plant: Blocks, target: Target, solver: Solver) -> System:
    """For a plant without states, where no controller does better than a constant one."""
    fixed, free_u, free_y = direct_gains(plant, target)
    if "hinf" not in target.rows:
        return gain(fixed)
    d12 = plant.d12[target.rows["hinf"]]
    start = plant.d11[target.rows["hinf"]] + d12 @ fixed @ plant.d21
    size, terms = float(np.linalg.norm(start, 2)), []
    for left, right in ((free_u, np.eye(len(plant.d21))), (np.eye(len(fixed)), free_y)):
        if left.size and right.size:
            into, out_of = np.linalg.norm(d12 @ left, axis=0), np.linalg.norm(right @ plant.d21, axis=1)
            units = np.outer(*(np.where(sizes > 0, sizes, math.inf) for sizes in (into, out_of)))
            unknown = cp.Variable(units.shape)
            terms.append((unknown, left @ cp.multiply(1 / units, unknown) @ right))
    if not size or not terms:
        return gain(fixed)
    change = cp.sum([term for _, term in terms])
    cost = cp.sigma_max(start / size + d12 @ change @ plant.d21)
    price = 1e-8 * sum(cp.sum_squares(unknown) for unknown, _ in terms)
    solved = solve(cp.Problem(cp.Minimize(cost + price)), solver)
    return gain(fixed + size * change.value if solved else fixed)
