"""The six rules that make a met goal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._tables import percent
from ..linear._frequency import panel_edges, whole_axis
from ..linear._modes import damping_ratio
from ..linear._system import Array, System
from ._closed_loop import ClosedLoop, least_damping, off_left_half_plane, oscillatory
from ._specification import Goal, Loop

ALLOWED_LOSS = 0.005  # of damping, for a mode that the goal does not name
ENOUGH_ELSEWHERE = 0.10


@dataclass(frozen=True)
class Rule:
    """``detail`` gives the figure at the worst place, whether or not the rule held."""

    name: str
    held: bool
    detail: str


def mode_text(pole: complex) -> str:
    return f"the {pole.imag / (2 * np.pi):.3f} Hz mode"


def damping_text(pole: complex) -> str:
    return f"{percent(float(damping_ratio(np.array(pole))))} %"


def floors_elsewhere(opened: Array, count: int, goal: float) -> Array:
    """What the ``count`` least damped modes outside the band must keep, given the open loop's, sorted."""
    floors = np.full(count, min(goal, ENOUGH_ELSEWHERE))
    shared = min(count, len(opened))
    floors[:shared] = np.minimum(floors[:shared], opened[:shared] - ALLOWED_LOSS)
    return floors


def floor_after_loss(opened: Array, goal: Goal) -> float:
    return min(least_damping(opened, goal.band_hz), goal._ratio) - ALLOWED_LOSS


def judge(cases: Sequence[ClosedLoop], loops: Sequence[Loop], goal: Goal) -> tuple[Rule, ...]:
    return (
        _stability(cases),
        _damping(cases, goal),
        _other_modes(cases, goal),
        _sensitivity(cases, loops, goal),
        _loop_loss(cases, loops, goal),
        _controllers(cases[0].controllers, loops),
    )


def _pole_text(pole: complex) -> str:
    if pole.imag:
        return f"{mode_text(complex(pole.real, abs(pole.imag)))} has {damping_text(pole)} damping"
    return f"a real pole lies at {pole.real:+.3g} 1/s"


def _stability(cases: Sequence[ClosedLoop]) -> Rule:
    found = [(case, *off_left_half_plane(case.poles, case.plant.poles)) for case in cases]
    unstable = [(poles[0], case) for case, poles, _ in found if len(poles)]
    if unstable:
        pole, case = max(unstable, key=lambda item: item[0].real)
        return Rule("stability", False, f"Unstable at {case.place}: {_pole_text(pole)}.")
    fixed = max((poles.real for _, _, poles in found), key=lambda poles: (poles.round(6).sum(), len(poles)))
    places = ", ".join(f"{round(pole, 6) + 0.0:.3g}" for pole in fixed)
    kept = f", apart from real poles that the loops leave in place ({places} 1/s)" if len(fixed) else ""
    return Rule("stability", True, f"Stable{kept}.")


def _damping(cases: Sequence[ClosedLoop], goal: Goal) -> Rule:
    case = min(cases, key=lambda case: least_damping(case.poles, goal.band_hz))
    inside = oscillatory(case.poles, goal.band_hz)[0]
    if not len(inside):
        return Rule("damping", True, "No mode lies in the band.")
    detail = f"The least damped is {mode_text(inside[0])} at {case.place}: {damping_text(inside[0])}."
    return Rule("damping", least_damping(inside, goal.band_hz) >= goal._ratio, detail)


def _other_modes(cases: Sequence[ClosedLoop], goal: Goal) -> Rule:
    slack, detail = np.inf, "No mode lies outside the band."
    for case in cases:
        before = damping_ratio(oscillatory(case.plant.poles, goal.band_hz)[1])
        poles = oscillatory(case.poles, goal.band_hz)[1]
        floors = floors_elsewhere(before, len(poles), goal._ratio)
        room = damping_ratio(poles) - floors
        if room.min(initial=np.inf) < slack:
            slack, k = room.min(), room.argmin()
            detail = (
                f"Outside the band, {mode_text(poles[k])} at {case.place} has {damping_text(poles[k])} "
                f"and needs {percent(floors[k])} %."
            )
    return Rule("other modes", bool(slack >= 0), detail)


def _sensitivity(cases: Sequence[ClosedLoop], loops: Sequence[Loop], goal: Goal) -> Rule:
    case, k = max(((case, k) for case in cases for k in range(len(loops))), key=lambda x: x[0].peaks[x[1]][0])
    value, omega = case.peaks[k]
    if not case.stable:
        return Rule("sensitivity", False, "An unstable loop has no peak sensitivity.")
    detail = (
        f"The peak is {value:.3f} (limit {goal.max_sensitivity:g}) at {loops[k].signal}, "
        f"{omega / (2 * np.pi):.3g} Hz, at {case.place}."
    )
    return Rule("sensitivity", value <= goal.max_sensitivity, detail)


def _loop_loss(cases: Sequence[ClosedLoop], loops: Sequence[Loop], goal: Goal) -> Rule:
    if not goal._losses(len(loops)):
        reason = "Losing the only loop leaves the open loop." if goal.survive_loop_loss else "Not asked."
        return Rule("loop loss", True, reason)
    slack, detail = np.inf, "Stable after any one loss, with no mode in the band."
    for case in cases:
        floor = floor_after_loss(case.plant.poles, goal)
        for k, loop in enumerate(loops):
            poles, lost = case.poles_without(k), f"Without the loop on {loop.actuator}"
            unstable = off_left_half_plane(poles, case.plant.poles)[0]
            if len(unstable):
                return Rule(
                    "loop loss", False, f"{lost}, {case.place} is unstable: {_pole_text(unstable[0])}."
                )
            inside, room = oscillatory(poles, goal.band_hz)[0], least_damping(poles, goal.band_hz) - floor
            if len(inside) and room < slack:
                slack = room
                detail = (
                    f"{lost}, {mode_text(inside[0])} at {case.place} has {damping_text(inside[0])} "
                    f"and needs {percent(floor)} %."
                )
    return Rule("loop loss", bool(slack >= 0), detail)


def _controllers(controllers: Sequence[System], loops: Sequence[Loop]) -> Rule:
    for controller, loop in zip(controllers, loops, strict=True):
        fault = _controller_fault(controller, loop)
        if fault:
            return Rule("controllers", False, f"The controller for {loop.actuator} {fault}.")
    return Rule("controllers", True, "Each is stable, within its order, and has no gain at zero frequency.")


def _controller_fault(controller: System, loop: Loop) -> str | None:
    if controller.order > loop.order + 1:
        return f"has {controller.order} states; order {loop.order} and a washout allow {loop.order + 1}"
    if not controller.schur.is_stable():
        return f"is not stable by itself: it has a pole with real part {controller.poles.real.max():+.3g} 1/s"
    sizes = abs(controller.response(panel_edges(controller.poles, 0.0, whole_axis(controller.poles)[1], 2)))
    if sizes.flat[0] > 1e-6 * sizes.max():
        return f"has the gain {sizes.flat[0]:.3g} at zero frequency, so it lacks a washout"
    return None
