"""The ac-only 68-bus grid in robustctl and in ANDES: the same modes, and the same 20 s run timed in both.

The ANDES case is built from the numbers in the case file, with ANDES's own models. Needs the extra [andes].
"""

import json
import os
import tempfile
import time
import tomllib
from importlib.resources import files
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.interpolate import CubicSpline

from robustctl import grid, load_study

DURATION, TRIP_TIME, LINE = 20.0, 1.0, "L86"


def andes_case():
    """GENROU without saturation is the sixth-order machine; SEXS and IEEEST are its controls."""
    case = tomllib.loads(files("robustctl.grid").joinpath("cases/nets-nyps.toml").read_text())
    base, lines, machines = case["base_mva"], case["line"], case["machine"]
    shares = {"p2z": 0, "p2i": 0.5, "p2p": 0.5, "q2z": 0, "q2i": 0.5, "q2q": 0.5}

    def generator(one):
        return {"idx": one["name"], "bus": one["bus"], "p0": one["p_mw"] / base, "v0": one["v_pu"]}

    def machine(one):
        same = {key: one[key] for key in ("bus", "ra", "xl", "xd", "xd1", "xd2", "xq", "xq1", "xq2")}
        times = {"Td10": one["td01"], "Td20": one["td02"], "Tq10": one["tq01"], "Tq20": one["tq02"]}
        rotor = {"Sn": one["mva"], "M": 2 * one["h"], "D": one.get("d", 0)}
        return {"idx": one["name"], "gen": one["name"], **same, **times, **rotor}

    def stabilizer(name, one):
        times = {key.upper(): one[key] for key in ("t1", "t2", "t3", "t4")}
        filters = {f"A{k}": 0 for k in range(1, 7)}
        gain = {"KS": one["k"], "T5": one["tw"], "T6": one["tw"], "LSMIN": -0.05, "LSMAX": 0.2}
        return {"avr": name, "MODE": 1, **times, **filters, **gain}

    exciter = {"K": 100, "TE": 0.01, "TATB": 1, "TB": 1, "EMIN": -5, "EMAX": 5}
    return {
        "_config": [{"section": "PQ", "key": key, "value": value} for key, value in shares.items()],
        "Bus": [{"idx": bus} for bus in sorted({one[end] for one in lines for end in ("from", "to")})],
        "Line": [
            {"idx": one["name"], "bus1": one["from"], "bus2": one["to"]}
            | {key: one[key] for key in ("r", "x", "b", "tap") if key in one}
            for one in lines
        ],
        "PQ": [
            {"bus": one["bus"], "p0": one["p_mw"] / base, "q0": one.get("q_mvar", 0) / base}
            for one in case["load"]
        ],
        "PV": [generator(one) for one in machines if not one.get("slack")],
        "Slack": [generator(one) for one in machines if one.get("slack")],
        "GENROU": [machine(one) for one in machines],
        "SEXS": [{"idx": one["name"], "syn": one["name"], **exciter} for one in machines],
        "IEEEST": [stabilizer(one["name"], one["stabilizer"]) for one in machines if "stabilizer" in one],
    }


def paired_modes(folder):
    """Our 15 electromechanical poles, and for each the nearest of ANDES's."""
    (folder / "68.json").write_text(json.dumps(andes_case()))
    (folder / "68.toml").write_text('[plant]\ncase = "68.json"')
    theirs = np.linalg.eigvals(load_study(folder / "68.toml").plants[0].A)
    model = grid.linearize("nets-nyps")[0]
    poles, right = np.linalg.eig(model.A)
    shares = abs(right * np.linalg.pinv(right).T)
    speeds = [name.endswith("omega") for name in model.state_labels]
    mechanical = np.where(poles.imag > 1, shares[speeds].sum(axis=0) / shares.sum(axis=0), 0)
    ours = sorted(poles[np.argsort(-mechanical)[:15]], key=np.imag)
    return np.array(ours), np.array([theirs[abs(theirs - pole).argmin()] for pole in ours])


def damping_percent(poles):
    return -100 * poles.real / abs(poles)


def run_andes(folder, step):
    """ANDES by itself, with its default tolerance. Returns times, speeds, and CPU seconds: all, and TDS."""
    import andes

    start = time.process_time()
    system = andes.load(str(folder / "68.json"), setup=False, no_output=True, default_config=True)
    system.add("Toggle", {"model": "Line", "dev": LINE, "t": TRIP_TIME})
    system.setup()
    system.PFlow.run()
    system.TDS.config.update({"tf": DURATION, "tstep": step, "no_tqdm": 1})
    system.TDS.init()
    ready = time.process_time()
    assert system.TDS.run(no_summary=True)
    end = time.process_time()
    return system.dae.ts.t, system.dae.ts.x[:, system.GENROU.omega.a], end - start, end - ready


def run_ours(tolerance):
    """As ``run_andes``. The run by itself is timed as what each further copy of the event adds."""
    options = grid.SimulationOptions(duration=DURATION, step=1 / 30, tolerance=tolerance)

    def timed(copies):
        events = [grid.Event(name=k, kind="trip", line=LINE, time=TRIP_TIME) for k in range(1, copies + 1)]
        start = time.process_time()
        run = grid.simulate("nets-nyps", events, options=options).runs[0]
        return time.process_time() - start, run

    (once, run), (many, _) = (min((timed(n) for _ in range(2)), key=lambda pair: pair[0]) for n in (1, 11))
    return run.time, np.column_stack([run[f"omega:G{k}"] for k in range(1, 17)]), once, (many - once) / 10


def main(folder):
    ours, theirs = paired_modes(folder)
    print("mode  robustctl Hz / %     ANDES Hz / %")
    for k, pair in enumerate(zip(ours, theirs, strict=True), 1):
        print(f"{k:4d}", *(f"{pole.imag / 2 / np.pi:9.5f} / {damping_percent(pole):7.4f}" for pole in pair))
    print(
        f"Largest differences: {100 * abs(theirs.imag / ours.imag - 1).max():.1g} % in frequency, "
        f"{abs(damping_percent(theirs) - damping_percent(ours)).max():.1g} point in damping\n"
    )

    times, speeds, *_ = run_ours(1e-10)
    exact = CubicSpline(times[times >= TRIP_TIME], speeds[times >= TRIP_TIME])

    def error(times, values):
        """In the speeds against their mean, as a share of the largest swing."""
        late = times >= TRIP_TIME
        wanted, found = (v - v.mean(axis=1, keepdims=True) for v in (exact(times[late]), values[late]))
        return abs(found - wanted).max() / abs(wanted).max()

    print(f"{DURATION:g} s after opening {LINE}; errors against robustctl at a tolerance of 1e-10")
    runs = []
    for tolerance in (1e-5, 1e-6, 1e-7):
        times, values, total, alone = run_ours(tolerance)
        runs.append((error(times, values), total, alone))
        print(f"robustctl, tolerance {tolerance:g}: {figures(*runs[-1])}")
    for steps in (30, 120):
        times, values, total, alone = run_andes(folder, 1 / steps)
        found = error(times, values)
        _, our_total, our_run = next(run for run in runs if run[0] <= found)
        print(f"ANDES, step 1/{steps} s: {figures(found, total, alone)}")
        print(
            f"  at that accuracy or better, robustctl's run is {alone / our_run:.0f} times as fast, "
            f"and {total / our_total:.1f} times with set-up"
        )


def figures(error, total, alone):
    return f"error {error:.2%}, run {alone:.3f} s, with set-up {total:.2f} s of CPU"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
