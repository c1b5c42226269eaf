"""Time `robustctl screen` on the 68-bus grid as a whole process, and against rebuilding each case's model."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from robustctl import ConvergenceError, Options, design_damping, load_study, save_controllers, screen, verify
from robustctl.grid import linearize


def whole_process(folder, *flags):
    command = [sys.executable, "-m", "robustctl", "screen", "mtdc", "controllers.json", "--out", ".", *flags]
    start = time.perf_counter()
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if run.returncode not in (0, 1):
        sys.exit(run.stderr)
    result = json.loads((folder / "screening.json").read_text(encoding="utf-8"))
    count = len(result["cases"])
    print(f"screen mtdc {' '.join(flags)}: {count} cases in {seconds:.1f} s, {count / seconds:.1f} a second")
    return result


def against_rebuilding(study, controllers):
    start = time.process_time()
    cases = screen(study, controllers, points=["2770MW"], loads=[1], lines=["L[12]?"], workers=1).cases
    shared, start = time.process_time() - start, time.process_time()
    for case in cases:
        try:
            verify(linearize(study.case, [case.operating_point]), controllers, study.goal, study.loops)
        except ConvergenceError:
            continue
    rebuilt = time.process_time() - start
    print(f"{len(cases)} cases, CPU time: {shared:.1f} s on one model, {rebuilt:.1f} s with a model for each")


if __name__ == "__main__":
    study = load_study("mtdc")
    controllers = design_damping(study.plants, study.loops, study.goal, Options(method="direct")).controllers
    with tempfile.TemporaryDirectory() as name:
        save_controllers(controllers, Path(name) / "controllers.json")
        whole_process(Path(name), "--workers", "1")
        print(whole_process(Path(name))["verdict"])
    against_rebuilding(study, controllers)
