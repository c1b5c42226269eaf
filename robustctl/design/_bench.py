"""Everything that the refinement of one set of loops needs, built once from the full models."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..linear._frequency import band_to_rad
from ..linear._modes import damping_ratio
from ..linear._plant_set import PlantSet
from ..linear._system import Array, System, gain, series
from ._closed_loop import OSCILLATORY, least_damping, oscillatory
from ._controller import washout
from ._delays import designed_delays, judged_delays
from ._model import COARSE, reducers, unit_scaling
from ._problem import Problem
from ._result import LeadLagSettings
from ._specification import Goal, Loop
from ._structures import LeadLag, structure_for
from ._verification import Verification, closed_loops, loop_plants, verification


def target_poles(plants: Sequence[System], goal: Goal) -> Array:
    """What the loops should act on, least damped first, at the worst point. Never empty."""
    poles = min(plants, key=lambda plant: least_damping(plant.poles, goal.band_hz)).poles
    inside, outside = oscillatory(poles, goal.band_hz)
    weak = np.r_[inside[damping_ratio(inside) < goal._ratio], outside[outside.real > 0]]
    low, high = band_to_rad(goal.band_hz)
    return np.asarray(weak if len(weak) else np.r_[inside, 1j * np.sqrt(max(low, high / 100) * high)][:1])


class Bench:
    def __init__(self, plants: PlantSet, loops: Sequence[Loop], goal: Goal) -> None:
        self.names, self.loops, self.goal = plants.names, loops, goal
        self.plants = loop_plants(plants, loops)
        low, high = band_to_rad(goal.band_hz)
        self.band = max(low, OSCILLATORY), high
        self.targets = target_poles(self.plants, goal)
        self.focus = self.targets.imag.min() / 1.5, self.targets.imag.max() * 1.5
        self.scaling = unit_scaling(self.plants, self.focus)
        self.reducers = reducers(self.plants, self.scaling, self.band, goal._ratio, 10 * self.focus[1])
        self.structures = [
            structure_for(loop, self.focus, self.targets[0].imag, goal._ratio) for loop in loops
        ]
        self.ceiling = min(reducer.ceiling for reducer in self.reducers)
        self.delays = designed_delays(loops)
        self._problems: dict[int, Problem] = {}

    def drop_further_delays(self) -> bool:
        """Design for the delays of the rules alone. False if there were no others."""
        judged = judged_delays(self.loops)
        if judged == self.delays:
            return False
        self.delays = judged
        self._problems.clear()
        return True

    def problem(self, detail: int) -> Problem:
        if detail not in self._problems:
            models = [reducer.model(detail) for reducer in self.reducers]
            self._problems[detail] = Problem(
                models,
                self.scaling,
                self.loops,
                self.structures,
                self.goal,
                self.band,
                self.focus,
                self.delays,
            )
        return self._problems[detail]

    def controllers(self, x: Array) -> list[System]:
        """In the plant's units, with their washouts."""
        parts = zip(self.loops, self.structures, self.problem(COARSE).parts, self.scaling.loops, strict=True)
        return [
            series(series(washout(loop.washout), structure.model(x[part])), gain(1 / scale))
            for loop, structure, part, scale in parts
        ]

    def lead_lags(self, x: Array) -> tuple[LeadLagSettings, ...]:
        found = []
        for k, (loop, structure) in enumerate(zip(self.loops, self.structures, strict=True)):
            if isinstance(structure, LeadLag):
                size, filter_time, leads, lags = structure.settings(x[self.problem(COARSE).parts[k]])
                times = loop.washout, filter_time, tuple(leads.tolist()), tuple(lags.tolist())
                found.append(LeadLagSettings(loop.actuator, size / float(self.scaling.loops[k]), *times))
        return tuple(found)

    def verify(self, controllers: Sequence[System]) -> Verification:
        return verification(
            closed_loops(self.names, self.plants, controllers, self.loops), self.loops, self.goal
        )

    def residue_starts(self, seed: int) -> Iterator[Array]:
        """Endless starts of no gain, from which the first step follows the residues. Two are not random."""
        yield self._silent(lambda order: order, 0.3)
        yield self._silent(lambda order: np.roll(order, 1), 0.6)
        random = np.random.default_rng(seed)
        while True:
            yield self._silent(
                lambda order: random.permutation(order) * random.lognormal(0, 0.3, len(order)),
                random.uniform(0.2, 1.0),
            )

    def _silent(self, arrange: Callable[[Array], Array], spread: float) -> Array:
        # Just beside a pole, the response has the phase of its residue.
        worst = min(self.plants, key=lambda plant: least_damping(plant.poles, self.goal.band_hz))
        residues = np.einsum("kii->ik", worst.schur.evaluate(self.targets + 1e-6 * abs(self.targets)))
        starts = []
        for structure, loop, own in zip(self.structures, self.loops, residues, strict=True):
            order = np.argsort(-abs(own) / abs(self.targets), kind="stable")
            first = self.targets[order[0]]
            direction = -own[order[0]].conj() * np.exp(first * loop._delay_at(0.5))
            starts.append(structure.silent(arrange(self.targets.imag[order]), direction, spread))
        return np.concatenate(starts)

    def fitted(self, controllers: Sequence[System | None]) -> Array:
        """The parameters nearest to these controllers. A loop that has none starts without gain."""
        x, omega = next(self.residue_starts(0)), np.geomspace(self.focus[0] / 2, self.focus[1] * 2, 80)
        for k, (controller, part) in enumerate(zip(controllers, self.problem(COARSE).parts, strict=True)):
            if controller is not None and controller.order:
                rate = 1 / self.loops[k].washout
                wanted = (
                    controller.response(omega)[:, 0, 0] * self.scaling.loops[k] * (1 + rate / (1j * omega))
                )
                poles = np.delete(controller.poles, abs(controller.poles + rate).argmin())
                x[part] = self.structures[k].fitted(poles, wanted, omega)
        return x

    def design_model(self, loop: int) -> System:
        """One loop's channel of the first point's design model, in the plant's units."""
        model = self.reducers[0].model(COARSE).schur.channels([loop], [loop]).system()
        return series(model, gain(self.scaling.loops[loop]))
