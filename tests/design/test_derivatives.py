"""The refinement's models and derivatives, against the full model and finite differences."""

import numpy as np
import pytest
from swing_grid import swing_grid

from robustctl import Goal, Loop
from robustctl.design._bench import Bench
from robustctl.design._figures import Figures
from robustctl.design._model import COARSE, FINE


def bench_and_point(structure, count, order=5):
    loops = [
        Loop(
            actuator=f"Pinj:{k}",
            signal=f"omega:{k}",
            order=order,
            structure=structure,
            delay=0.1,
            weight=k + 1,
        )
        for k in range(count)
    ]
    bench, random = Bench(swing_grid(3), loops, Goal()), np.random.default_rng(1)
    problem, x = bench.problem(COARSE), next(bench.residue_starts(0))
    return bench, np.clip(x + 0.1 * random.normal(size=len(x)), problem.lower + 0.01, problem.upper - 0.01)


@pytest.mark.parametrize("structure", ["sections", "lead-lag"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_derivatives_match_finite_differences(structure, count):
    bench, x = bench_and_point(structure, count)
    problem, step = bench.problem(COARSE), 1e-6 * np.random.default_rng(2).normal(size=len(x))
    here, ahead, behind = (
        Figures(problem, at, problem.scenarios, 0.1, 5e-4) for at in (x, x + step, x - step)
    )

    def change(figure):
        return (figure(ahead) - figure(behind)) / 2

    slopes = here.slack_slopes(np.argsort(here.slacks, axis=1)[:, :3])
    assert slopes @ step == pytest.approx(
        change(lambda f: np.sort(f.slacks, axis=1)[:, :3]), rel=1e-3, abs=1e-11
    )
    peaks = here.sweep.peak_slopes(here.places)
    assert peaks @ step == pytest.approx(change(lambda f: f.sweep.peaks(8)[0]), rel=1e-3, abs=1e-11)
    power = here.sweep.power_slopes(problem.effort_weights, np.ones(len(here.powers)))
    assert power @ step == pytest.approx(change(lambda f: f.powers.sum()), rel=1e-4)


@pytest.mark.parametrize("structure", ["sections", "lead-lag"])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_form_and_its_matrices_agree_and_can_be_fitted(structure, order):
    bench, x = bench_and_point(structure, 1, order)
    form, omega = bench.structures[0], np.geomspace(0.5, 12, 30)
    assert form.model(x).response(omega).ravel() == pytest.approx(form.response(x, 1j * omega)[0])
    wanted = bench.controllers(x)[0].response(omega)
    again = bench.controllers(bench.fitted(bench.controllers(x)))[0].response(omega)
    assert abs(again - wanted).max() < 0.02 * abs(wanted).max()


def test_design_models_foresee_the_full_closed_loop(mtdc):
    bench = Bench(mtdc.plants, mtdc.loops, mtdc.goal)
    x = next(bench.residue_starts(0))
    x[[0, 1, 14]] = -0.1, 0.1, 0.1
    full = bench.verify(bench.controllers(x))
    for detail, tolerance in ((COARSE, 2e-3), (FINE, 1e-4)):
        problem = bench.problem(detail)
        foreseen = Figures(problem, x, problem.scenarios, 0.1, 0.0).candidate
        assert bench.reducers[0].model(detail).order < 60
        assert foreseen.level == pytest.approx(full.damping, abs=tolerance)
        assert foreseen.effort == pytest.approx(full.effort, rel=0.03)
