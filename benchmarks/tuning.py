"""Tune the 20 gains of the built-in MMC link at its 17 points: sensitivities against simulated annealing.

Run it with: python benchmarks/tuning.py [--annealing SCR ...]
Times are CPU seconds of the whole call, with building the model and checking the result.
"""

import argparse
import time

from robustctl.hvdc import TuningGoal, tune_gains
from robustctl.studies import load_link_study

MOST_SECONDS, LEAST_RATIO = 2.0, 100


def timed(study, changes, goal, label, **options):
    start = time.process_time()
    tuning = tune_gains(study.link.changed(changes), study.parameters, goal, study.points, **options)
    seconds = time.process_time() - start
    figures = " ".join(f"{item.value:.4f}" for item in tuning.requirements if item.value is not None)
    verdict = "met" if tuning.met else "MISSED"
    print(f"{label:28}{tuning.evaluations:7} evaluations {seconds:7.2f} s  {verdict}: {figures}", flush=True)
    return tuning.evaluations, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--annealing", nargs="*", type=float, default=[2.0], metavar="SCR")
    annealed = parser.parse_args().annealing
    study, delayed = load_link_study("mmc-link"), load_link_study("mmc-link-delays")

    found = {
        scr: timed(study, {"*.scr": scr}, study.goal, f"gradient, SCR {scr:g}") for scr in (5, 3, 2, 1.5)
    }
    slowest = max(seconds for _, seconds in found.values())
    print(f"Slowest: {slowest:.2f} s (target: at most {MOST_SECONDS:g} s)\n")
    for first, second in ((3, 3), (3, 1.5), (1.5, 3), (1.5, 1.5)):
        changes = {"T1.scr": first, "T2.scr": second}
        timed(delayed, changes, delayed.goal, f"with delays, SCR {first:g} / {second:g}")

    # Classes by frequency alone are a little easier to meet, and spare the annealing the eigenvectors.
    classes = [item.model_copy(update={"states": ()}) for item in study.goal.classes]
    goal = TuningGoal(classes=classes, max_real=study.goal.max_real)
    for scr in annealed:
        print()
        few, _ = timed(study, {"*.scr": scr}, goal, f"gradient, SCR {scr:g}")
        many, _ = timed(
            study, {"*.scr": scr}, goal, f"annealing, SCR {scr:g}", method="annealing", max_evaluations=30_000
        )
        print(f"Annealing takes {many / few:.0f} times the evaluations (target: at least {LEAST_RATIO})")


if __name__ == "__main__":
    main()
