import numpy as np
import pytest

from robustctl import InputError
from robustctl.linear._ringdown import ringdown

TIME = np.arange(2001) * 0.01
SLOW, FAST = -0.12 + 2.5j, -0.4 + 6.0j


def wave(pole, amplitude, time=TIME):
    return (amplitude * np.exp(pole * time)).real


def test_clean_modes_are_exact_despite_an_offset_and_a_trend():
    values = 12 + 3 * np.exp(-0.2 * TIME) + wave(SLOW, 2j) + wave(FAST, 0.7)
    found = ringdown(TIME, values, start=0)
    assert [mode.pole for mode in found.modes] == pytest.approx([SLOW, FAST], abs=1e-6)
    assert [mode.shape[0] for mode in found.modes] == pytest.approx([2j, 0.7], abs=1e-5)
    assert found.modes[0].damping == pytest.approx(0.12 / abs(SLOW))
    assert found.misfit < 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_damping_survives_noise(seed):
    random = np.random.default_rng(seed)
    damping, speed = random.uniform(0.01, 0.15), random.uniform(2, 8)
    pole = speed * complex(-damping, np.sqrt(1 - damping**2))
    values = wave(pole, 1) + wave(1.5 * pole, 0.3) + 0.02 * random.standard_normal(len(TIME))
    dominant = ringdown(TIME, values).modes[0]
    assert dominant.damping == pytest.approx(damping, abs=0.01)
    assert dominant.pole.imag == pytest.approx(pole.imag, rel=0.01)


def test_uneven_steps_and_several_signals_in_any_units():
    time = np.sort(np.r_[0, np.random.default_rng(0).uniform(0, 20, 1500)])
    signals = [wave(SLOW, 500, time), wave(SLOW, -1e-4, time) + wave(FAST, 1e-4, time), np.ones(len(time))]
    slow, fast = ringdown(time, signals, start=0).modes
    assert (slow.pole, fast.pole) == pytest.approx((SLOW, FAST), abs=1e-4)
    assert slow.shape == pytest.approx((500, -1e-4, 0), rel=1e-3)


def test_the_window_starts_after_a_fault():
    values = np.select([TIME <= 2, TIME <= 2.1], [1.0, -4.0], 1 + wave(SLOW, 1))
    found = ringdown(TIME, values)
    assert 2.1 < found.start < 4
    assert found.modes[0].pole == pytest.approx(SLOW, abs=1e-6)


def test_a_growing_mode_has_negative_damping():
    assert ringdown(TIME, wave(0.2 + 4j, 0.01)).modes[0].pole == pytest.approx(0.2 + 4j, abs=1e-6)


def test_noise_alone_is_flagged():
    assert "poor fit" in str(ringdown(TIME, np.random.default_rng(0).standard_normal(len(TIME)), start=0))


def test_a_plain_decay_has_no_mode():
    assert ringdown(TIME, np.exp(-TIME)).modes == ()


@pytest.mark.parametrize(
    ("time", "values", "keys", "message"),
    [
        (TIME, np.ones(len(TIME)), {}, "constant"),
        (TIME, TIME[:-1], {}, "one value per time"),
        (TIME[::-1], TIME, {}, "backwards"),
        (TIME, TIME * np.nan, {}, "NaN"),
        (TIME[:5], TIME[:5], {}, "5 samples"),
        (TIME, wave(SLOW, 1), {"start": 25}, "from 0 s to 20 s"),
        (TIME, wave(SLOW, 1), {"order": 5000}, "Choose from 2"),
    ],
)
def test_bad_data_are_explained(time, values, keys, message):
    with pytest.raises(InputError, match=message):
        ringdown(time, values, **keys)


def test_the_command_fits_a_named_column(cli, tmp_path):
    table = np.column_stack([TIME, wave(SLOW, 1), wave(FAST, 1)])
    np.savetxt(tmp_path / "pmu.csv", table, delimiter=",", header="time,tie,local", comments="")
    assert "0.398           4.79" in cli("ringdown", "pmu.csv").out
    assert "0.955           6.65" in cli("ringdown", "pmu.csv", "--column", "local", "--start", 1).out
    wrong = cli("ringdown", "pmu.csv", "--column", "locl")
    assert wrong.code == 2
    assert "Did you mean 'local'" in wrong.err
