"""Damp the 68-bus grid with an SVC and a STATCOM, and ride through a fault."""

from pathlib import Path

from robustctl.design import Goal, Loop, Options, design_damping
from robustctl.grid import Event, linearize, load_case, simulate

case = load_case(Path(__file__).parent / "svc_statcom_case.toml")
loops = [
    Loop(actuator="SVC.vac_ref", candidates=["P:*"], order=4, limit=0.05),
    Loop(actuator="STATCOM.vac_ref", candidates=["P:*"], order=4, limit=0.05),
]
design = design_damping(linearize(case), loops, Goal(damping=0.10), Options(method="direct"))
print(design)

fault = Event(kind="fault", bus=53, duration=0.08, line="L86", watch="P:L1:53-54")
print(simulate(case, fault, design.controllers, loops))
