import control
import numpy as np
import pytest
import scipy.linalg as la
from small_models import disguised, gains, oscillator, random_stable, response, with_poles

from robustctl import h2_norm, hinf_norm


def test_needle_peak_is_finite():
    model = [[0, 1], [-16, -7.450580596923828e-09]], [[0], [16]], [[1, 0]], [[0]]
    assert hinf_norm(model) == pytest.approx(536870912.0, rel=1e-6)


def test_unstable_model_has_no_norm_although_its_peak_is_finite():
    model = oscillator(4, -0.0625)
    assert gains(response(model, np.linspace(3.9, 4.1, 2001))).max() == pytest.approx(8.015670925889912)
    assert hinf_norm(model) == h2_norm(model) == np.inf


def test_slow_pole_has_a_finite_h2_norm():
    model = np.diag([-3.725290298461914e-09, -2]), [[6.103515625e-05], [1]], [[1, 1]], [[0]]
    assert h2_norm(model) == pytest.approx(0.8660606417313607, rel=1e-8)


def test_repeated_calls_agree_and_leave_the_model_alone():
    model = control.ss([[0, 1], [-9, -0.5]], [[0], [1]], np.eye(2), 0)
    before = [matrix.copy() for matrix in (model.A, model.B, model.C, model.D)]
    assert [h2_norm(model) for _ in range(3)] == [pytest.approx(1.0540925533894598, rel=1e-12)] * 3
    assert hinf_norm(model) == hinf_norm(model)
    assert all(map(np.array_equal, before, (model.A, model.B, model.C, model.D)))


@pytest.mark.parametrize("natural", [1e-4, 4, 1e5])
@pytest.mark.parametrize("ratio", [0.5, 1e-3, 1e-8])
def test_oscillator_closed_forms(natural, ratio):
    model = oscillator(natural, ratio)
    assert hinf_norm(model) == pytest.approx(1 / (2 * ratio * np.sqrt(1 - ratio**2)), rel=1e-6)
    assert h2_norm(model) == pytest.approx(np.sqrt(natural / (4 * ratio)), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_mimo_norms_match_other_methods_in_any_states(seed):
    model = a, b, c, _ = random_stable(seed, inputs=1 + seed % 3, outputs=2)
    energy = np.sqrt(np.trace(c @ la.solve_continuous_lyapunov(a, -b @ b.T) @ c.T))
    swept = gains(response(model, np.linspace(0, 14, 6000))).max()
    for form in model, disguised(model, seed), disguised(model, seed, decades=8, mix=False):
        assert h2_norm(form) == pytest.approx(energy, rel=1e-8)
        assert swept * (1 - 1e-9) <= hinf_norm(form) <= swept * 1.001


def test_the_taller_of_two_close_needles_is_found():
    model = with_poles([-1e-7 + 4j, -1e-8 + 4.0001j], [0, 1, 0, 1], [1, 0, 1, 0])
    assert hinf_norm(model) == pytest.approx(0.5e8, rel=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_rounding_never_makes_a_pole_on_the_axis_stable(seed):
    coupled = np.triu(np.random.default_rng(seed).normal(size=(6, 6)) * 3, 1) - np.diag(
        [0, 0.1, 0.2, 1, 2, 3]
    )
    for model in (coupled, *with_poles([0] * 6)[1:]), with_poles([4j, -1, -2]):
        assert hinf_norm(disguised(model, seed)) == h2_norm(disguised(model, seed)) == np.inf


def test_repeated_slow_pole_is_stable():
    lag = control.ss(-1e-3, 1e-3, 1, 0)
    assert hinf_norm(lag * lag * lag * control.ss(-100, 100, 1, 0)) == pytest.approx(1)


def test_feedthrough_static_and_zero_models():
    assert hinf_norm(control.tf([2, 1], [1, 3])) == pytest.approx(2)  # reached only at infinity
    assert h2_norm(control.tf([2, 1], [1, 3])) == np.inf
    assert hinf_norm(control.ss([], [], [], [[3, 4]])) == pytest.approx(5)
    assert hinf_norm(([[-1]], [[0]], [[1]])) == h2_norm(([[-1]], [[0]], [[1]])) == 0
