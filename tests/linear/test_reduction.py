import control
import numpy as np
import pytest
import scipy.linalg as la
from small_models import disguised, gains, random_stable, response, swing_pole, with_poles

from robustctl import InputError, balanced_truncation

OMEGA = np.linspace(0.01, 30, 3000)


def swept_error(model, found, omega=OMEGA):
    return gains(response(model, omega) - response(found.model, omega)).max()


def test_growing_swing_is_kept():
    model = with_poles([0.125 + 4j, -0.5 + 7j, -30], [0, 1, 0, 1, 1], [1, 0, 1, 0, 0.25])
    found = balanced_truncation(model, 4)
    assert found.order == found.model.nstates == 4
    assert found.kept_poles == pytest.approx([0.125 + 4j, 0.125 - 4j])
    assert abs(found.model.poles() - (0.125 + 4j)).min() < 1e-12
    assert found.hankel_values == pytest.approx([0.535870172529, 0.464308080873, 0.00367056485861], rel=1e-6)
    assert found.error_bound == pytest.approx(0.00734112971722, rel=1e-6)
    assert found.error == pytest.approx(found.error_bound, rel=1e-6)


def test_order_below_the_unstable_poles_is_refused():
    with pytest.raises(InputError, match="order 2 or more"):
        balanced_truncation(with_poles([0.125 + 4j, -3], [0, 1, 1], [1, 0, 1]), 1)


@pytest.mark.parametrize("mixed", [False, True])
def test_non_minimal_model_comes_back_exact_and_smaller(mixed):
    model = with_poles([-1, -2, -4, -8, -16], [1, 1, 0, 0, 0])
    found = balanced_truncation(disguised(model, decades=0) if mixed else model, 4)
    assert found.order == 2
    assert np.sort(found.model.poles()) == pytest.approx([-2, -1])
    assert found.hankel_values == pytest.approx([0.731000156055, 0.0189998439451, 0, 0, 0], abs=1e-11)
    assert max(found.error, swept_error(model, found)) < 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_error_lies_between_its_bounds_in_any_states(seed):
    a, b, c, d = random_stable(seed, inputs=2, outputs=1 + seed % 3)
    model = a, b, c, d + 0.7
    product = la.solve_continuous_lyapunov(a, -b @ b.T) @ la.solve_continuous_lyapunov(a.T, -c.T @ c)
    values = np.sqrt(np.sort(np.linalg.eigvals(product).real)[::-1])
    found = balanced_truncation(disguised(model, seed), 4)
    assert found.hankel_values == pytest.approx(values, rel=1e-5)
    assert found.stable and found.model.poles().real.max() < 0
    assert values[4] <= found.error <= found.error_bound * (1 + 1e-9)
    assert found.error == pytest.approx(swept_error(model, found), rel=0.01)
    assert np.array_equal(found.model.D, model[3])


def test_band_limited_hankel_values_match_the_matrix_logarithm():
    model = a, b, c, _ = random_stable(1)
    shifted = [a + 2j * np.pi * hertz * np.eye(len(a)) for hertz in (0.3, 1.2)]
    window = (1j / np.pi * la.logm(np.linalg.solve(shifted[1], shifted[0]))).real
    reach, observe = la.solve_continuous_lyapunov(a, -b @ b.T), la.solve_continuous_lyapunov(a.T, -c.T @ c)
    product = (window @ reach + reach @ window.T) @ (window.T @ observe + observe @ window)
    values = np.sqrt(np.sort(abs(np.linalg.eigvals(product)))[::-1])
    assert balanced_truncation(model, 4, (0.3, 1.2)).hankel_values[:4] == pytest.approx(values[:4], rel=1e-5)


def test_band_keeps_the_mode_inside_it():
    model = with_poles([swing_pole(3, 0.05), swing_pole(40, 0.001)])
    plain, limited = balanced_truncation(model, 2), balanced_truncation(model, 2, (0.3, 0.7))
    assert abs(plain.model.poles()) == pytest.approx(40, rel=0.01)
    assert abs(limited.model.poles()) == pytest.approx(3, rel=0.01)
    assert limited.error_bound is None and "none for this method" in repr(limited)
    assert limited.error == pytest.approx(
        swept_error(model, limited, np.linspace(0.6, 1.4, 500) * np.pi), 1e-3
    )


@pytest.mark.parametrize("copies", [1, 2, 3, 4])
def test_a_chain_of_integrators_is_kept_whole(copies):
    a, b, c, d = with_poles([0] * copies + [-3, -5])
    a[:copies, :copies] = np.eye(copies, k=1)
    found = balanced_truncation(disguised((a, b, c, d), copies, decades=2), copies + 1)
    assert len(found.kept_poles) == copies
    assert swept_error((a, b, c, d), found, OMEGA[50:]) <= found.error_bound * 1.001


def test_undamped_pair_is_kept():
    assert balanced_truncation(disguised(with_poles([2j, -1, -7])), 2).kept_poles == pytest.approx([2j, -2j])


def test_cutting_between_equal_hankel_values_is_reported_truly():
    for band in None, (0, 1):
        found = balanced_truncation(control.tf([1, 0], [1, 0.1, 4]), 1, band)
        assert not found.stable or found.model.poles().real.max() < -1e-14
        assert found.error >= 5


def test_orders_at_the_ends_and_names():
    model = control.ss(*with_poles([-1, -2])[:3], 0.5, inputs="valve", outputs="flow")
    assert balanced_truncation(model, 0).error == pytest.approx(1.5)
    whole = balanced_truncation(model, 9)
    assert (whole.order, whole.model.input_labels, whole.model.output_labels) == (2, ["valve"], ["flow"])
    assert balanced_truncation(control.ss([], [], [], [[2]]), 3).model.D == 2


@pytest.mark.parametrize("order", [-1, 1.5, "2", True, None])
def test_bad_order(order):
    with pytest.raises(InputError, match="whole number"):
        balanced_truncation(with_poles([-1]), order)


@pytest.mark.parametrize(
    "band", [(2, 1), (1,), 3, ("a", "b"), (0, np.nan), (0, np.inf), (1j, 2j), [[1, 2], [3]]]
)
def test_bad_band(band):
    with pytest.raises(InputError, match="band_hz"):
        balanced_truncation(with_poles([-1]), 1, band)
