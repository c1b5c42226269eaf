"""Make the secondary control's set-points an operating point of a damping design on the 68-bus grid."""

from robustctl import design_damping, load_study
from robustctl.grid import linearize, power_flow
from robustctl.hvdc import DcGrid, share_power

study = load_study("mtdc")
controls = {
    "T1": {"control": "power", "ac_power_mw": -300},
    "T2": {"control": "droop", "share": 0.6},
    "T3": {"control": "droop", "share": 0.4},
}
sharing = share_power(DcGrid.from_case(study.case, 640, controls, voltage_limits_kv=(627.2, 652.8)))
point = sharing.operating_point(study.case)

signals = power_flow(study.case, point).signals
print("The secondary control, and the grid's own power flow:")
for name, terminal in sharing.flow.terminals.items():
    kv, mw = 640 * signals[f"Vdc:{name}"], study.case.base_mva * signals[f"Pconv:{name}"]
    print(f"  {name}: {terminal.voltage_kv:.4f} and {kv:.4f} kV, {terminal.ac_power_mw:.4f} and {mw:.4f} MW")

design = design_damping(linearize(study.case, [point]), study.loops, study.goal, study.options)
print(f"\n{design.verification}")
