import control
import numpy as np
import pytest
from small_models import disguised, random_stable, response, with_poles

from robustctl import InputError
from robustctl.linear import loop_margins

s = control.tf("s")


def test_third_order_lag():
    found = loop_margins(4 / (s + 1) ** 3)
    crossover = np.sqrt(4 ** (2 / 3) - 1)
    phase = np.pi - 3 * np.arctan(crossover)
    assert found.stable
    assert (found.gain_margin_db, found.gain_margin_rad_s) == pytest.approx((20 * np.log10(2), np.sqrt(3)))
    assert (found.phase_margin_deg, found.phase_margin_rad_s) == pytest.approx((np.degrees(phase), crossover))
    assert (found.delay_margin_s, found.peak_sensitivity) == pytest.approx((phase / crossover, 3))


@pytest.mark.parametrize("rate", [1e-6, 1, 1e9])
def test_integrator(rate):
    found = loop_margins(rate / s)
    assert (found.stable, found.gain_margin_db, found.gain_margin_rad_s) == (True, np.inf, None)
    assert (found.phase_margin_deg, found.delay_margin_s * rate) == pytest.approx((90, np.pi / 2))


@pytest.mark.parametrize("loop", [10 / (s + 1) ** 3, 8 / (s + 1) ** 3, 1 / s**2, -1 / (s + 1), -1 / s])
def test_loops_on_or_over_the_edge_are_not_stable(loop):
    found = loop_margins(loop)
    assert not found.stable and "no margins" in repr(found)


@pytest.mark.parametrize(
    ("loop", "frequency"),
    [(2 / (s - 1), 0), (-0.5 / (s + 1), 0), (0.5 * (1 - s) / (1 + s), np.inf), (control.tf(-0.5, 1), np.inf)],
)
def test_gain_margin_at_the_ends_of_the_axis(loop, frequency):
    found = loop_margins(loop)
    assert found.stable
    assert (found.gain_margin_db, found.gain_margin_rad_s) == (pytest.approx(20 * np.log10(2)), frequency)


def test_zero_pole_out_of_reach_is_no_instability():
    found = loop_margins(disguised(with_poles([0, -1], [0, 1], [1, -0.5])))
    assert found.stable
    assert (found.gain_margin_db, found.peak_sensitivity) == pytest.approx((20 * np.log10(2), 2))


def test_integrator_behind_a_washout():
    found = loop_margins(control.ss(1 / s) * control.ss(10 * s / (10 * s + 1)))
    assert found.stable and found.gain_margin_db == np.inf


@pytest.mark.parametrize(("height", "width"), [(1.000001, 0.2), (5, 2e-6)])
def test_crossings_that_nearly_coincide(height, width):
    found = loop_margins(height * width * s / (s**2 + width * s + 1))
    assert found.phase_margin_deg == pytest.approx(180 - np.degrees(np.arccos(1 / height)), abs=1e-3)


def test_high_frequency_gain_over_one_tolerates_no_delay():
    assert loop_margins(2 * (s + 1) / (s + 3)).delay_margin_s == 0


@pytest.mark.parametrize("seed", range(8))
def test_each_margin_is_where_a_pole_reaches_the_axis(seed):
    model = a, b, c, _ = random_stable(seed)
    found = loop_margins(disguised(model, seed))

    def is_stable(factor):
        return np.linalg.eigvals(a - factor * b @ c).real.max() < 0

    assert found.stable == is_stable(1)
    for share, same in (0.999, True), (1.001, False):
        if np.isfinite(found.gain_margin_db):
            factor = 10 ** (share * found.gain_margin_db / 20)
            assert same == (is_stable(factor) == is_stable(1 / factor) == found.stable) or not found.stable
        if found.stable and np.isfinite(found.phase_margin_deg):
            assert is_stable(np.exp(1j * np.radians(share * found.phase_margin_deg))) == same
    swept = abs(1 / (1 + response(model, np.linspace(0, 30, 6000)))).max()
    assert found.peak_sensitivity >= swept * (1 - 1e-9)


def test_bad_loops():
    with pytest.raises(InputError, match="one input and one output"):
        loop_margins(random_stable(0, inputs=2))
    with pytest.raises(InputError, match="direct gain"):
        loop_margins(control.tf(-1, 1))
