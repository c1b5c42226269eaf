import control
import numpy as np
import pytest

from robustctl import InputError
from robustctl.hvdc import relative_gain_array


def random_model(outputs, inputs):
    random = np.random.default_rng(0)
    a, b, c = (random.standard_normal(size) for size in ((6, 6), (6, inputs), (outputs, 6)))
    return control.ss(a - 3 * np.eye(6), b, c, 0)


def test_two_by_two_in_closed_form():
    model = random_model(2, 2)
    gains = relative_gain_array(model)
    g = model(1j * gains.omega)
    first = 1 / (1 - g[0, 1] * g[1, 0] / (g[0, 0] * g[1, 1]))
    assert gains.values[:, 0, 0] == pytest.approx(first)
    assert gains.interaction == pytest.approx(4 * abs(1 - first))
    assert (
        gains.interaction.max()
        >= relative_gain_array(model, np.linspace(0.5, 9, 5000)).interaction.max() - 1e-6
    )


def test_units_do_not_matter_and_names_select():
    model = random_model(3, 3)
    scaled = control.ss(model.A, model.B * [1e-9, 1, 1e9], model.C * [[1e8], [1], [1e-8]], 0)
    values = relative_gain_array(model, [0, 1]).values
    assert relative_gain_array(scaled, [0, 1]).values == pytest.approx(values)
    assert relative_gain_array(model, [0, 1], inputs=["u[2]", "u[1]", "u[0]"]).values == pytest.approx(
        values[..., ::-1]
    )


def test_the_rows_of_a_wide_model_sum_to_one():
    assert relative_gain_array(random_model(2, 4), [0.5, 2]).values.sum(axis=2) == pytest.approx(
        np.ones((2, 2))
    )


def test_frequencies_without_an_array_are_refused():
    with pytest.raises(InputError, match="singular at 1 rad/s"):
        relative_gain_array(control.ss(-1, [[1, 2]], [[1], [3]], 0), [1])
    with pytest.raises(InputError, match="pole at 0 rad/s"):
        relative_gain_array(control.ss(0, 1, 1, 0), [0, 1])
    with pytest.raises(InputError, match="list of frequencies"):
        relative_gain_array(random_model(2, 2), [])
