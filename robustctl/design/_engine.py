"""The main job: choose signals, design loop after loop, refine, verify."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._parallel import Progress, one_blas_thread, silent, thread_map
from ..linear._plant_set import PlantSet, as_plant_set
from ..linear._system import Array, System, gain
from ._advice import advice
from ._bench import Bench
from ._closed_loop import off_left_half_plane
from ._controller import Controller
from ._lead_lag import residue_design
from ._preparation import open_damping, prepared
from ._result import Design, Stage
from ._specification import Goal, Loop, Options, checked_goal
from ._tuning import highest_damping, tune
from ._verification import Verification, closed_loops, verification, worst_figures


def design_damping(
    plants: Any,
    loops: Loop | Sequence[Loop],
    goal: Goal | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Design:
    """Design one SISO controller per loop. A missed goal raises nothing: see ``met`` and ``advice``."""
    plants, goal, options = as_plant_set(plants), checked_goal(goal), options or Options()
    progress = progress or silent
    with one_blas_thread():
        loops, choices = prepared(plants, loops, goal, options, progress)
        if goal.damping == "max":
            return replace(_at_highest_damping(plants, loops, goal, options, progress), choices=choices)
        return replace(Designer(plants, loops, goal, options, progress).design(), choices=choices)


def _at_highest_damping(
    plants: PlantSet, loops: Sequence[Loop], goal: Goal, options: Options, progress: Progress
) -> Design:
    opened = max(open_damping(plants, goal), 0.001)
    level, earlier = highest_damping(plants, loops, goal, opened, options.seed, progress)
    # The search ran on reduced models. Where the full ones allow less, what they allow is the answer.
    for share in (1.0, 0.8, 0.5):
        asked = goal._at(min(level, round(opened + share * (level - opened), 3)))
        design = Designer(plants, loops, asked, options, progress).design(earlier)
        reached = design.verification if design.met else verification(design.verification._cases, loops, goal)
        if reached.met:
            return replace(design, verification=reached, advice=())
    return design


def _gains_nothing(found: Verification) -> bool:
    opened = [off_left_half_plane(case.plant.poles, case.plant.poles)[0] for case in found._cases]
    stabilised = found.rules[0].held and any(map(len, opened))
    return found.damping < min(found.open_loop_damping + 2e-4, found.goal._ratio) and not stabilised


class Designer:
    """One design, for loops that have their signals and a goal that is a number."""

    def __init__(
        self, plants: PlantSet, loops: Sequence[Loop], goal: Goal, options: Options, progress: Progress
    ) -> None:
        progress("Reducing the models")
        self.plants, self.options, self.progress = plants, options, progress
        self.bench = bench = Bench(plants, loops, goal)
        self.stages = [Stage("open loop", open_damping(plants, goal))]
        self.reductions = [
            {"full": bench.plants[0].schur.channels([k], [k]).system(), "design model": bench.design_model(k)}
            for k in range(len(loops))
        ]

    def design(self, earlier: Sequence[System] = ()) -> Design:
        """``earlier`` holds the controllers for a nearby goal, as one more start."""
        bench, method = self.bench, self.options.method
        if open_damping(self.plants, bench.goal) >= bench.goal._ratio:
            idle = self._idle("It meets the goal already, so the controllers have no gain.")
            if idle.met:
                return idle
        if method == "residue":
            x = residue_design(bench)
            return self._finished("residue lead-lag", x, bench.verify(bench.controllers(x)), "")
        controllers = [] if method == "direct" else self._two_step()
        if method == "two-step":
            return self._result(bench.verify([one or gain(0.0) for one in controllers]))
        return self._refined(controllers, earlier)

    def _two_step(self) -> list[System | None]:
        from ._two_step import two_step_loops

        bench, thorough = self.bench, self.options.method == "two-step"
        steps = two_step_loops(bench.plants, bench.loops, bench.goal, self.options, self.progress, thorough)
        for k, (loop, step) in enumerate(zip(bench.loops, steps, strict=True)):
            name = f"two-step, loop {k + 1} ({loop.actuator})"
            if step.reduced is not None:
                self.reductions[k] = {"full": step.full, f"order {step.reduced.order}": step.reduced}
            if step.controller is None:
                self.stages.append(Stage(name, None, note=step.note))
                continue
            closed = [
                one.controller if one.controller and n <= k else gain(0.0) for n, one in enumerate(steps)
            ]
            cases = closed_loops(bench.names, bench.plants, closed, bench.loops)
            thread_map(lambda case: case.poles, cases)
            self.stages.append(Stage(name, *worst_figures(cases, bench.goal), step.note))
        return [step.controller for step in steps]

    def _refined(self, two_step: Sequence[System | None], earlier: Sequence[System]) -> Design:
        bench, starts = self.bench, {}
        if any(two_step):
            gaps = [loop.actuator for loop, one in zip(bench.loops, two_step, strict=True) if one is None]
            note = f", with a fallback start from residues for {', '.join(gaps)}" if gaps else ""
            starts[f"Started from the two-step controllers{note}."] = bench.fitted(two_step)
        if earlier:
            starts["Started from the controllers for a nearby goal."] = bench.fitted(earlier)
        why = (
            "it did better than the two-step controllers" if any(two_step) else "the LMIs gave nothing usable"
        )
        fallback = (
            f"A fallback start from residues was used: {why}." if two_step else "Started from residues."
        )
        tuned = tune(bench, list(starts.values()), self.options, self.progress)
        if not tuned.verification.met and _gains_nothing(tuned.verification):
            return self._idle("No controller was found that raises it, so the controllers have no gain.")
        note = [*starts, fallback][min(tuned.start, len(starts))]
        return self._finished("refined", tuned.x, tuned.verification, note)

    def _idle(self, note: str) -> Design:
        design = self._result(self.bench.verify([gain(0.0)] * len(self.bench.loops)))
        return replace(design, stages=(replace(self.stages[0], note=note), *self.stages[1:]))

    def _finished(self, stage: str, x: Array, found: Verification, note: str) -> Design:
        self.stages.append(Stage(stage, found.damping, found.sensitivity, found.effort, note))
        return replace(self._result(found), lead_lags=self.bench.lead_lags(x))

    def _result(self, found: Verification) -> Design:
        pairs = zip(found.loops, found._cases[0].controllers, strict=True)
        return Design(
            controllers=tuple(Controller(loop.actuator, loop.signal, system) for loop, system in pairs),
            verification=found,
            stages=tuple(self.stages),
            choices=(),
            advice=advice(self.plants, self.bench, found, self.options),
            _plants=self.plants,
            _reductions=tuple(self.reductions),
        )
