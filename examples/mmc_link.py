"""Find the weak modes of an MMC-HVDC link, tune its 20 gains, and reverse the power in 0.4 s."""

from robustctl.hvdc import LinkEvent, classify_modes, estimate_scr, simulate_link, sweep_link, tune_gains
from robustctl.studies import load_link_study

study = load_link_study("mmc-link")
print(classify_modes(study.link), end="\n\n")
print(sweep_link(study.link, "*.scr", [1.15, 1.5, 2, 3, 5]), end="\n\n")
print(estimate_scr(study.link, "T2"), end="\n\n")

tuning = tune_gains(study.link, study.parameters, study.goal, study.points)
print(tuning, end="\n\n")

reversal = [LinkEvent(time=0.1, ramp=0.4, set={"T2.p_mw": -500})]
for label, link in (("initial", study.link), ("tuned", tuning.model)):
    run = simulate_link(link, reversal, duration=2.0)
    print(
        f"Reversal with the {label} gains:",
        run.failure or f"the dc voltage peaks at {run['Vdc:T1'].max():.2f} pu.",
    )
