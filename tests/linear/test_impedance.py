import control
import numpy as np
import pytest

from robustctl import InputError
from robustctl.hvdc import impedance_margins

ONE = control.ss([], [], [], 1)


def random_side(random, ports):
    n = random.integers(1, 6)
    a = random.standard_normal((n, n)) * 10 ** random.uniform(-1, 1) - np.eye(n)
    return control.ss(a, *(random.standard_normal(size) for size in ((n, ports), (ports, n), (ports, ports))))


@pytest.mark.parametrize("ports", [1, 2])
def test_the_nyquist_count_is_the_number_of_unstable_poles(ports):
    random, counts = np.random.default_rng(ports), set()
    for _ in range(20):
        z, y = random_side(random, ports), random_side(random, ports)
        count = np.sum(control.feedback(z, y).poles().real > 0)
        assert impedance_margins(z, y).unstable_poles == count
        counts.add(count)
    assert len(counts) > 2


def test_margins_of_three_equal_lags():
    margins = impedance_margins(control.tf(4, [1, 2, 1]), control.tf(1, [1, 1]))
    crossover = np.sqrt(4 ** (2 / 3) - 1)
    assert (margins.gain_margin_db, margins.gain_margin_rad_s) == pytest.approx(
        (20 * np.log10(2), np.sqrt(3))
    )
    assert margins.phase_margin_deg == pytest.approx(180 - 3 * np.degrees(np.arctan(crossover)))
    assert margins.stable and "Stable" in str(margins)


def test_two_mixed_ports_have_the_margins_of_the_weaker_locus():
    weaker, other = control.ss(control.tf(4, [1, 3, 3, 1])), control.ss(control.tf(30, [1, 12, 20]))
    mix = np.array([[1.0, 2.0], [-1.0, 0.5]])
    both = impedance_margins(mix * control.append(weaker, other), control.ss([], [], [], np.linalg.inv(mix)))
    alone = impedance_margins(weaker, ONE)
    assert (both.phase_margin_deg, both.gain_margin_db) == pytest.approx((alone.phase_margin_deg, 6.0206))


@pytest.mark.parametrize(("share", "stable"), [(0.9999, True), (1.0001, False)])
def test_a_constant_power_load_behind_a_filter(share, stable):
    # The negative conductance that cancels the filter's damping is r c / l.
    r, inductance, c = 0.01, 1e-3, 1e-4
    impedance = control.tf([inductance, r], [inductance * c, r * c, 1])
    assert impedance_margins(impedance, -share * r * c / inductance * ONE).stable is stable


def test_poles_on_the_axis():
    capacitor = control.tf(1e9, [1, 0])
    assert impedance_margins(capacitor, ONE).stable
    assert impedance_margins(capacitor, ONE).phase_margin_deg == pytest.approx(90)
    assert impedance_margins(control.tf(1, [1, 0]), control.tf(1, [1, 0])).unstable_poles == 2


def test_sides_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="one output per port"):
        impedance_margins(control.append(ONE, ONE), ONE)
    with pytest.raises(InputError, match="no solution"):
        impedance_margins(ONE, -ONE)
