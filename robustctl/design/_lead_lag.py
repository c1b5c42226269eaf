"""The classic residue design, a baseline: one mode per loop, its phase by lead-lags, its gain by a scan."""

import math
from itertools import product

import numpy as np

from ..linear._system import Array
from ._bench import Bench
from ._figures import Figures
from ._model import COARSE
from ._problem import Problem
from ._structures import LeadLag

_GAINS = np.geomspace(0.02, 30, 40)
_FILTER = 0.1  # the low-pass filter's time constant, times the mode's frequency


def residue_design(bench: Bench) -> Array:
    """Loop after loop, with the earlier ones closed. Each tries every weak mode and keeps its best."""
    bench.drop_further_delays()
    problem, x = bench.problem(COARSE), next(bench.residue_starts(0))
    # The phase is set at the least damped point and the middle delay.
    nominal = int(problem.open_damping.argmin()) * problem.delays_per_point + problem.delays_per_point // 2
    for loop, (structure, part) in enumerate(zip(bench.structures, problem.parts, strict=True)):
        assert isinstance(structure, LeadLag)
        figures = Figures(problem, x, [problem.scenarios[nominal]], bench.goal._ratio, 5e-4)
        weak = np.flatnonzero(figures.soft[0] & (figures.slacks[0] < 0))
        residues = figures.mobility(weak[None])[0][0, :, loop]
        trials = [x]
        for pole, residue in zip(figures.poles[0, weak], residues, strict=True):
            for size, rounding in product(_GAINS, (math.floor, math.ceil)):
                trials.append(x.copy())
                phase = float(np.angle(-residue.conjugate()))
                trials[-1][part] = structure.compensating(
                    pole.imag, phase, size, _FILTER / pole.imag, rounding
                )
        x = min(trials, key=lambda trial: _faults(problem, trial))
    return x


def _faults(problem: Problem, x: Array) -> tuple[float, float, float]:
    """Harm first, then the damping that all modes together lack, then effort."""
    figures = Figures(problem, x, problem.scenarios, problem.goal._ratio, 5e-4)
    lacking = np.where(figures.soft, np.minimum(figures.slacks, 0), 0) ** 2
    return round(figures.candidate.harm, 6), round(float(np.sqrt(lacking.sum())), 6), figures.candidate.effort
