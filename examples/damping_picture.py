"""Design for the 68-bus grid, and draw its poles beside a load step on the nonlinear model."""

import control
import numpy as np
from matplotlib.figure import Figure

from robustctl.report import plot_poles, plot_runs
from robustctl.studies import design_study, load_study, simulate

study = load_study("mtdc")
design = design_study(study)
step = simulate(study, design.controllers, events=["load"], points=["2470MW"])

plants = study.plants.select([k.actuator for k in design.controllers], [k.signal for k in design.controllers])
controllers = control.append(*(k.model for k in design.controllers))
poles = {
    "without controllers": np.concatenate([plant.poles() for plant in plants]),
    "with controllers": np.concatenate([plant.feedback(controllers, sign=+1).poles() for plant in plants]),
}

figure = Figure((11.5, 3.9), layout="constrained")
left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.05})
plot_poles(left, poles, study.goal.damping, study.goal.band_hz)
left.set(xlim=(-0.75, 0.05), ylim=(0.2, 1.0))
left.set_title("Inter-area modes at four operating points", loc="left", pad=24)
plot_runs(right, step.runs)
right.set_xlim(0, 30)
right.set_title("A line's power after a load step (nonlinear)", loc="left", pad=24)
figure.savefig("damping.png", dpi=100)
print(design.verification.verdict, step.verdict, "Wrote damping.png", sep="\n")
