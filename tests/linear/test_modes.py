import numpy as np
import pytest
from small_models import disguised, random_stable, response, swing_pole, with_poles

from robustctl import InputError, PlantSet, modes
from robustctl.linear import match_modes, residues


def test_zero_pole_is_flagged_and_frequencies_are_told_apart():
    undamped, damped, zero = modes(with_poles([0, -3 + 4j, 2j], [1, 0, 1, 0, 1], [1, 1, 0, 1, 0]))
    expected = [
        (damped, -3 + 4j, 0.6, 0.63661977236758, 0.79577471545948, -0.5j),
        (undamped, 2j, 0, 0.31830988618379, 0.31830988618379, -0.5j),
    ]
    for mode, *figures in expected:
        found = [mode.pole, mode.damping, mode.frequency_hz, mode.natural_frequency_hz, mode.residue.item()]
        assert found == pytest.approx(figures, abs=1e-10)
    assert (zero.pole, zero.damping, zero.residue.item()) == (0, None, pytest.approx(1))
    assert "zero pole" in repr(zero)


def test_participation_stays_with_its_pole():
    swing, real = modes(([[0, 1, 0], [-16, -0.5, -4], [2, 0, -2]], [[0], [0], [1]], [[0, 1, 0]], [[0]]))
    assert [swing.pole, swing.damping, swing.residue.item()] == pytest.approx(
        [-0.055037613897498 + 4.0907089052318j, 0.013453079758547, -0.2154483136298 + 0.36593962902426j],
        abs=1e-8,
    )
    assert [real.pole, real.damping, real.residue.item()] == pytest.approx(
        [-2.389924772205, 1, 0.4308966272596], abs=1e-8
    )
    assert swing.participation == pytest.approx([0.47870098, 0.475936997, 0.0453620229], abs=1e-8)
    assert real.participation == pytest.approx([0.0332165266, 0.0420043173, 0.924779156], abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_modes_rebuild_the_response_and_ignore_units(seed):
    model = random_stable(seed, inputs=2, outputs=3)
    scaled = disguised(model, seed, decades=7, mix=False)
    total = 0
    for mode, plain in zip(modes(scaled), modes(model), strict=True):
        assert np.sort(mode.participation) == pytest.approx(np.sort(plain.participation), abs=1e-8)
        assert model[0] @ plain.shape == pytest.approx(plain.pole * plain.shape)
        assert abs(mode.shape).max() == pytest.approx(1)
        total += mode.residue / (2j - mode.pole)
        total += mode.residue.conj() / (2j - mode.pole.conjugate()) if mode.pole.imag else 0
    assert total == pytest.approx(response(model, [2])[0])


@pytest.mark.parametrize("copies", [2, 3, 4])
@pytest.mark.parametrize("pole", [0, -0.1])
def test_defective_pole_is_flagged_and_spoils_no_other(pole, copies):
    a, b, c, d = with_poles([pole] * copies + [-0.2 + 3j, -1e3])
    a[:copies, :copies] += np.eye(copies, k=1)
    for model in (a, b, c, d), disguised((a, b, c, d), copies, decades=2):
        found = modes(model)
        (swing,) = (mode for mode in found if mode.frequency_hz > 0.1)
        assert swing.residue.item() == pytest.approx(1, abs=1e-6)
        chain = [mode for mode in found if abs(mode.pole) < 1]
        assert chain and all(mode.defective and mode.residue is None for mode in chain)
        assert all((mode.damping is None) == (pole == 0) for mode in chain)


def test_close_modes_stay_apart():
    found = modes(disguised(with_poles([-0.1 + 4j, -0.1 + 4.00001j], [1, 1, 2, 2])))
    assert [mode.residue.item() for mode in found] == pytest.approx([2, 1], abs=1e-5)


def test_identical_machines_have_one_residue_in_any_states():
    model = with_poles([-0.1 + 4j, -0.1 + 4j], [1, 1, 2, 2])
    for seed in range(4):
        assert sum(mode.residue.item() for mode in modes(disguised(model, seed))) == pytest.approx(3)
        assert np.sort(abs(residues(disguised(model, seed), "u[0]").values.ravel())) == pytest.approx([0, 3])


def test_band_bare_matrix_and_static_model():
    a = with_poles([-1 + 3j, -1 + 30j, -2])[0]
    assert [mode.pole for mode in modes(a, (0.1, 2))] == [pytest.approx(-1 + 3j)]
    assert len(modes(([], [], [], [[1]]))) == 0


def test_crossing_modes_are_matched_by_their_pattern():
    def point(first, second, seed):
        poles = [swing_pole(first, 0.04), swing_pole(second, 0.04)]
        return disguised(with_poles(poles, np.eye(4)[:, [1, 3]], np.eye(4)[[0, 2]]), seed)

    found = match_modes({"low": point(4.0, 4.06, 0), "high": point(4.08, 4.02, 1)})
    assert sorted(tuple(round(mode.pole.imag, 6) for mode in row) for row in found.modes) == [
        (4.0, 4.08),
        (4.06, 4.02),
    ]


def test_a_mode_that_one_point_lacks():
    plants = [with_poles([swing_pole(3, 0.05), swing_pole(9, 0.02)]), with_poles([swing_pole(3.1, 0.2), -4])]
    found = match_modes(plants, max_damping=0.1)
    assert [[mode and round(mode.pole.imag, 6) for mode in row] for row in found.modes] == [
        [3, 3.1],
        [9, None],
    ]
    assert np.isnan(residues(plants, "u[0]").values[-1, 1, 0])


def test_residues_rank_within_one_kind_of_signal():
    model = with_poles([-0.1 + 4j, -5], [0, 1, 1], [[1, 0, 9], [3, 0, 0], [100, 0, 0]])
    found = residues(
        PlantSet([model, disguised(model)], inputs=["T1.p"], outputs=["P:a", "P:b", "V:c"]), "T1.p"
    )
    assert found.values == pytest.approx(np.tile([-0.5j, -1.5j, -50j], (1, 2, 1)))
    assert (found.ranking(0), found.ranking(0, "V")) == (["P:b", "P:a"], ["V:c"])
    assert "P:b" in repr(found)
    with pytest.raises(InputError, match="counted from 0"):
        found.ranking(1)


def test_no_weak_mode_and_bad_arguments():
    model = with_poles([-3 + 4j])
    assert "No mode" in repr(residues(model, "u[0]"))
    for arguments, message in [
        ({"actuator": "u[9]"}, "Did you mean"),
        ({"actuator": 0}, "Unknown input"),
        ({"actuator": "u[0]", "signals": []}, "no signal"),
        ({"actuator": "u[0]", "max_damping": "high"}, "max_damping"),
    ]:
        with pytest.raises(InputError, match=message):
            residues(model, **arguments)
