"""The main job from a script: modes, residues, a design with signals left open, and what damping costs."""

import robustctl
from robustctl.design import effort_curve
from robustctl.grid import OperatingPoint, linearize
from robustctl.linear import match_modes, residues

points = [OperatingPoint(name=f"{load}MW", loads={18: load}) for load in (2470, 2770)]
plants = linearize("nets-nyps-mtdc", points)
print(match_modes(plants, max_damping=0.1))
print(residues(plants, "T2.vac_ref", [name for name in plants.outputs if name.startswith("P:")]))

loops = [robustctl.Loop(actuator=name, order=4, delay=0.05) for name in ("T2.vac_ref", "T3.vac_ref")]
goal = robustctl.Goal(damping=0.10, band_hz=(0.1, 0.9))
design = robustctl.design_damping(plants, loops, goal, robustctl.Options(method="direct"))
print(design)
robustctl.save_controllers(design.controllers, "controllers.json")

print(effort_curve(plants, design.verification.loops, [0.08, 0.12], goal))
