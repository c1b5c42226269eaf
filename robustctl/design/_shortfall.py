"""One number for how far a partly closed loop is from the goal, to rank candidate controllers."""

from collections.abc import Sequence

import numpy as np

from ..linear._modes import damping_ratio
from ..linear._system import Array, System
from ._closed_loop import ClosedLoop, off_left_half_plane, oscillatory
from ._rules import floor_after_loss, floors_elsewhere
from ._specification import Goal, Loop

_PER_SENSITIVITY = 0.03  # the damping that weighs as much as a peak e times over its limit
_ROOM = 1.05  # a figure that clears its limit by less than this factor still counts a little


def shortfall(
    plant: System, controllers: Sequence[System | None], loops: Sequence[Loop], share: float, goal: Goal
) -> float:
    """The damping that all modes lack, summed, plus penalties for the other rules; 1 per unstable pole.

    The sum, not the worst mode, because an early loop often cannot reach the worst mode at all.
    """
    on = [k for k, one in enumerate(controllers) if one]
    opened = plant.poles
    if not on:
        return _pole_shortfall(opened, opened, goal)
    part = plant.schur.channels(on, on).system()
    case = ClosedLoop("", part, [one for one in controllers if one], [loops[k]._delay_at(share) for k in on])
    total = _pole_shortfall(case.poles, opened, goal)
    if case.stable:
        excess = np.log(max(value for value, _ in case.peaks) / goal.max_sensitivity)
        total += _PER_SENSITIVITY * _lack(np.array([-excess]), np.log(_ROOM))
    for lost in goal._losses(len(on)):
        inside = damping_ratio(oscillatory(case.poles_without(lost), goal.band_hz)[0])
        total += max(0.0, floor_after_loss(opened, goal) - inside.min(initial=1.0))
    return total


def _pole_shortfall(poles: Array, opened: Array, goal: Goal) -> float:
    inside, outside = map(damping_ratio, oscillatory(poles, goal.band_hz))
    floors = floors_elsewhere(damping_ratio(oscillatory(opened, goal.band_hz)[1]), len(outside), goal._ratio)
    unstable = len(off_left_half_plane(poles, opened)[0])
    return unstable + _lack(inside - goal._ratio, (_ROOM - 1) * goal._ratio) + _lack(outside - floors, 0.0)


def _lack(slacks: Array, room: float) -> float:
    return float(np.maximum(-slacks, 0.0).sum() + 0.01 * np.maximum(room - slacks, 0.0).sum())
