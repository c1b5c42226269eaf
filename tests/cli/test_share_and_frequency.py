import json
from pathlib import Path

import numpy as np
import pytest

from robustctl.grid import power_flow
from robustctl.io import load_series
from robustctl.studies import load_study

SAMPLES = Path(__file__).parents[1] / "samples"
SHARING, FREQUENCY = (SAMPLES / f"{kind}-format-1.toml" for kind in ("sharing", "frequency"))


def result():
    return json.loads(next(Path("results").glob("*/result.json")).read_text())


def edited(sample, *pairs):
    text = sample.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path("study.toml").write_text(text)
    return "study.toml"


def assert_still_holds(stored, fresh):
    """Every stored key is still there, with the same value."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"verdict", "gap", "rank_ratio"}:
            assert_still_holds(stored[key], fresh[key])
    elif isinstance(stored, list):
        for old, new in zip(stored, fresh, strict=True):
            assert_still_holds(old, new)
    else:
        assert fresh == (pytest.approx(stored, rel=1e-4, abs=6e-3) if isinstance(stored, float) else stored)


def test_the_built_in_grid_is_solved_at_full_wind(cli):
    assert cli("share", "mtdc5").code == 0
    data = result()
    terminals = {terminal["name"]: terminal for terminal in data["terminals"]}
    leaving = dict.fromkeys(terminals, 0.0)
    for line in data["lines"]:
        drop = terminals[line["from"]]["voltage_kv"] - terminals[line["to"]]["voltage_kv"]
        leaving[line["from"]] += drop / line["resistance_ohm"]
        leaving[line["to"]] -= drop / line["resistance_ohm"]
    for name, terminal in terminals.items():
        assert terminal["dc_power_mw"] == pytest.approx(terminal["voltage_kv"] * leaving[name])
    powers = np.array([terminal["ac_power_mw"] for terminal in terminals.values()])
    assert [terminal["share"] for terminal in terminals.values()] == [0.4, 0.2, 0.4, None, None]
    assert powers[:3] / powers[:3].sum() == pytest.approx([0.4, 0.2, 0.4]) and powers[3:].sum() == -140
    for scenario in data["scenarios"]:
        assert all(stage["share_error"] < 1e-3 for stage in scenario["secondary"]["stages"])
        assert all(stage["share_error"] > 1e-2 for stage in scenario["droop_alone"]["stages"])
    assert load_series("results/sharing/2-equal-shares.csv")["secondary:VSC2:share"][-1] == pytest.approx(
        1 / 3
    )


def test_the_built_in_frequency_study(cli):
    assert cli("init", "mmc-support").code == 0
    assert cli("frequency", edited(Path("mmc-support.toml"), ("duration_s = 30", "duration_s = 9"))).code == 0
    data = result()
    assert [round(converter["stored_kj_per_mw"]) for converter in data["converters"]] == [40, 267]
    assert [len(sweep["cases"]) for sweep in data["sweeps"]] == [24] * 6 and len(
        data["settling"]["cases"]
    ) == 36
    series = load_series("results/frequency/load_step.csv")
    for converter in data["converters"]:
        delivered = np.trapezoid(series[f"{converter['name']}:support_mw"], series.time)
        assert delivered == pytest.approx(3 * converter["stored_mj"] * (1 - 0.95**2), rel=1e-4)
        assert series[f"{converter['name']}:frequency_hz"].min() == pytest.approx(
            converter["nadir"]["frequency_hz"]
        )


@pytest.mark.parametrize(("command", "kind"), [("share", "sharing"), ("frequency", "frequency")])
def test_stored_studies_give_their_stored_results(cli, command, kind):
    assert cli(command, SAMPLES / f"{kind}-format-1.toml").code == 0
    assert_still_holds(json.loads((SAMPLES / f"{kind}-result-format-1.json").read_text()), result())


def test_an_infeasible_study_exits_with_1_and_keeps_names_as_text(cli):
    run = cli("share", edited(SHARING, ("limit_mw = 350", "limit_mw = 100"), ("North", "<b>$N^")))
    assert run.code == 1 and "line power limit of hub-<b>$N^" in run.out
    assert (result()["status"], result()["references"]) == ("infeasible", None)
    page = Path("results/sharing/report.html").read_text()
    assert "<b>$" not in page and "&lt;b&gt;$N^" in page


def test_a_frequency_that_does_not_recover_exits_with_1(cli):
    run = cli("frequency", edited(FREQUENCY, ("load_step = 0.05", "load_step = 0.3")))
    assert run.code == 1 and "cannot follow" in run.out
    assert result()["unsupported"]["nadir"]["frequency_hz"] is None


def test_the_written_operating_point_serves_a_damping_study(cli):
    assert cli("share", Path(__file__).parents[2] / "examples" / "shared_68_bus.toml").code == 0
    point = Path("results/sharing/operating_point.toml").read_text()
    Path("damping.toml").write_text(f'[plant]\ncase = "nets-nyps-mtdc"\n{point}')
    study = load_study("damping.toml")
    signals = power_flow(study.case, study.points[0]).signals
    for terminal in result()["terminals"]:
        assert 640 * signals[f"Vdc:{terminal['name']}"] == pytest.approx(terminal["voltage_kv"])
        assert 100 * signals[f"Pconv:{terminal['name']}"] == pytest.approx(terminal["ac_power_mw"])
    assert cli("modes", "damping.toml").code == 0


@pytest.mark.parametrize(
    ("command", "sample", "old", "new", "message"),
    [
        ("share", SHARING, "limit_ka", "limit_kA", "Did you mean 'limit_ka'"),
        ("share", SHARING, "format = 1", "format = 2", "Upgrade"),
        ("share", SHARING, "power_scale = 0.5", 'outages = ["Nort"]', "'lull': Unknown terminal 'Nort'"),
        ("share", SHARING, ", capacitance_uf = 10", "", "meet at hub"),
        ("share", SHARING, "duration_s = 4.0", "duration_s = 1e9", "too many samples"),
        ("share", FREQUENCY, "", "", "robustctl init mtdc5"),
        ("frequency", SHARING, "", "", "robustctl init mmc-support"),
        ("frequency", FREQUENCY, "inertias_s = [3, 5]", "converter_shares = [60]", "sweep #1"),
        ("frequency", FREQUENCY, "steps = [0.05]", 'converter = "Lnk"', "Did you mean 'Link'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, command, sample, old, new, message):
    run = cli(command, edited(sample, (old, new)))
    assert run.code == 2 and message in run.err
    assert not Path("results").exists()
