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
from ._controller import Controller
from ._lead_lag import residue_design
from ._preparation import open_damping, prepared
from ._result import Design, Stage
from ._specification import Goal, Loop, Options
from ._tuning import highest_damping, tune
from ._verification import Verification, closed_loops, worst_figures


def design_damping(
    plants: Any,
    loops: Loop | Sequence[Loop],
    goal: Goal | None = None,
    options: Options | None = None,
    progress: Progress = silent,
) -> Design:
    """Design one SISO controller per loop. A missed goal raises nothing: see ``met`` and ``advice``."""
    plants, goal, options = as_plant_set(plants), goal or Goal(), options or Options()
    with one_blas_thread():
        loops, choices = prepared(plants, loops, goal, options, progress)
        earlier: list[System] = []
        if goal.damping == "max":
            opened = open_damping(plants, goal)
            level, earlier = highest_damping(plants, loops, goal, opened, options.seed, progress)
            goal = goal._at(level)
        return replace(Designer(plants, loops, goal, options, progress).design(earlier), choices=choices)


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
            idle = bench.verify([gain(0.0)] * len(bench.loops))
            if idle.met:
                note = "It meets the goal already, so the controllers have no gain."
                self.stages[0] = replace(self.stages[0], note=note)
                return self._result(idle)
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
        note = [*starts, fallback][min(tuned.start, len(starts))]
        return self._finished("refined", tuned.x, tuned.verification, note)

    def _finished(self, stage: str, x: Array, found: Verification, note: str) -> Design:
        self.stages.append(Stage(stage, found.damping, found.sensitivity, found.effort, note))
        return replace(self._result(found), lead_lags=self.bench.lead_lags(x))

    def _result(self, verification: Verification) -> Design:
        pairs = zip(verification.loops, verification._cases[0].controllers, strict=True)
        return Design(
            controllers=tuple(Controller(loop.actuator, loop.signal, system) for loop, system in pairs),
            verification=verification,
            stages=tuple(self.stages),
            choices=(),
            advice=advice(self.plants, verification, self.options),
            _plants=self.plants,
            _reductions=tuple(self.reductions),
        )
